"""Lower bounds, policies and optimality gaps for queueing networks.

The names below are the public API, and keep working from release to release. The submodules may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# Loaded on first use, so that `qbasis --help` does not wait for Numba.
_MODULES = {
    "api": ["Bound", "Selection", "lower_bound", "select"],
    "basis.functions": ["BasisFunction"],
    "basis.linear": ["Approximation"],
    "errors": ["InputError", "LimitError", "QbasisWarning", "SolverError"],
    "inputs": ["load_network"],
    "models.finite": ["FiniteMDP", "feature_basis"],
    "network": ["JobClass", "Network"],
    "optimal": ["OptimalCost", "optimal_cost"],
    "policy.rules.base": ["Policy"],
    "policy.simulation.evaluation": ["Evaluation", "evaluate"],
    "policy.storage.files": ["load_policy"],
    "solving.solution": ["Solution", "solve"],
    "policy.learning.task": ["Task"],
    "progress": ["show_progress"],
    "selection.context": ["Context"],
}
__all__ = sorted(name for names in _MODULES.values() for name in names)

if TYPE_CHECKING:
    from qbasis.api import Bound as Bound
    from qbasis.api import Selection as Selection
    from qbasis.api import lower_bound as lower_bound
    from qbasis.api import select as select
    from qbasis.basis.functions import BasisFunction as BasisFunction
    from qbasis.basis.linear import Approximation as Approximation
    from qbasis.errors import InputError as InputError
    from qbasis.errors import LimitError as LimitError
    from qbasis.errors import QbasisWarning as QbasisWarning
    from qbasis.errors import SolverError as SolverError
    from qbasis.inputs import load_network as load_network
    from qbasis.models.finite import FiniteMDP as FiniteMDP
    from qbasis.models.finite import feature_basis as feature_basis
    from qbasis.network import JobClass as JobClass
    from qbasis.network import Network as Network
    from qbasis.optimal import OptimalCost as OptimalCost
    from qbasis.optimal import optimal_cost as optimal_cost
    from qbasis.policy.learning.task import Task as Task
    from qbasis.policy.rules.base import Policy as Policy
    from qbasis.policy.simulation.evaluation import Evaluation as Evaluation
    from qbasis.policy.simulation.evaluation import evaluate as evaluate
    from qbasis.policy.storage.files import load_policy as load_policy
    from qbasis.progress import show_progress as show_progress
    from qbasis.selection.context import Context as Context
    from qbasis.solving.solution import Solution as Solution
    from qbasis.solving.solution import solve as solve
else:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"qbasis.{module}"), name)
        raise AttributeError(f"module 'qbasis' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
