"""What every policy is: a function from queue lengths to the class that each server works on."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from qbasis.arrays import IDLE, Actions, States
from qbasis.basis.functions import Product
from qbasis.basis.linear import Approximation, Basis
from qbasis.errors import InputError, suggestion
from qbasis.network import Network
from qbasis.storage import save_record

RECORD_KIND = "policy"
_LONGEST_QUEUE = 10**9


class Policy(ABC):
    """A stationary scheduling rule for one network. Call it on queue lengths, or save it."""

    kind: ClassVar[str]

    def __init__(self, network: Network, name: str) -> None:
        self.network = network
        self.name = name
        self.control: Approximation | None = None
        """An estimate of the policy's differential cost, if one is at hand, to sharpen simulations."""

    def __repr__(self) -> str:
        return f"<Policy {self.name!r} for {self.network.name!r}>"

    def __call__(self, queues: ArrayLike | Mapping[str, int]) -> dict[str, str | None]:
        """Each server's class, or None if it idles. `queues` is in class order, or a dict by class name."""
        names = self.network.class_names
        if isinstance(queues, Mapping):
            for name in queues.keys() - set(names):
                raise InputError(f"queue lengths: unknown class {name!r}. {suggestion(str(name), names)}")
            queues = [queues.get(name, 0) for name in names]
        action = self.actions(queues)
        if action.ndim != 1:
            raise InputError("queue lengths: expected one state. For many at once, call `actions`.")
        served = (None if i == IDLE else names[i] for i in action)
        return dict(zip(self.network.servers, served, strict=True))

    def actions(self, states: ArrayLike) -> Actions:
        """For queue lengths along the last axis, the index of each server's class, or -1 if it idles."""
        size = self.network.size
        try:
            given = np.asarray(states, dtype=float)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"queue lengths: expected {size} numbers a state ({error}).") from error
        if given.shape[-1:] != (size,):
            raise InputError(f"queue lengths: expected {size}, one a class, and got shape {given.shape}.")
        if not ((given >= 0) & (given <= _LONGEST_QUEUE) & (given == np.floor(given))).all():
            raise InputError(f"queue lengths: must be whole numbers from 0 to {_LONGEST_QUEUE:,}.")
        actions = self._decide(given.reshape(-1, size).astype(np.int32, "C"))
        return actions.reshape(*given.shape[:-1], len(self.network.servers))

    def save(self, path: str | Path) -> None:
        """Write the policy and its network to a file that `load_policy` reads."""
        fields, arrays = self._contents()
        if self.control and all(isinstance(function, Product) for function in self.control.basis):
            fields["control"], arrays["control"] = (
                self._as_data(self.control.basis),
                self.control.coefficients,
            )
        header = {"rule": self.kind, "name": self.name, "network": self.network.to_dict()}
        save_record(path, RECORD_KIND, header | fields, arrays)

    @property
    def proved_stable(self) -> bool:
        """Whether a theorem says that the mean queue lengths are finite. False means only that none does."""
        return False

    @abstractmethod
    def _decide(self, states: States) -> Actions:
        """`actions` without its checks, for the simulator."""

    @abstractmethod
    def _contents(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The fields and arrays that define the rule in a file."""

    def _as_data(self, basis: Basis) -> list[dict[str, Any]]:
        for function in basis:
            if not isinstance(function, Product):
                raise InputError(
                    f"policy {self.name!r}: its function {function.name!r} is Python code, which a policy"
                    " file cannot hold."
                )
        return [function.to_dict() for function in basis if isinstance(function, Product)]
