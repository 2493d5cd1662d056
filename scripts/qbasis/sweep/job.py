"""The job that solves one point."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qbasis.errors import LimitError, QbasisWarning, SolverError
from qbasis.network import Network
from qbasis.solving.solution import solve
from qbasis.storage import save_record
from qbasis.sweep import POINT


def save_point(path: str, description: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    """A point that cannot be solved gets a note that says why, and does not stop the rest."""
    fields: dict[str, Any] = {"network": description, "parameters": options, "solution": {}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QbasisWarning)
        try:
            solution = solve(Network.from_dict(description), **options)
        except (LimitError, SolverError) as error:
            warnings.warn(str(error), QbasisWarning, stacklevel=2)
        else:
            print(solution)
            fields["solution"] = solution.to_dict()
            solution.policy.save(Path(path).with_suffix(".policy"))
    for warning in caught:
        warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    doubts = dict.fromkeys(str(warning.message) for warning in caught if warning.category is QbasisWarning)
    save_record(path, POINT, {**fields, "note": " ".join(doubts)})
