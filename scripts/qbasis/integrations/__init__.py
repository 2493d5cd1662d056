"""Policies and networks in other libraries. `ciw.Simulation` and `gymnasium.NetworkEnv` are public API."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def needing(extra: str) -> Iterator[None]:
    """Around the import of an optional library, which has the name of its extra."""
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name != extra:
            raise
        raise ModuleNotFoundError(
            f"qbasis.integrations.{extra} needs the package {extra}. Run `pip install {extra}`,"
            f" or install qbasis with its extra [{extra}].",
            name=extra,
        ) from None
