"""Independent sample paths of a network under any policy.

`paths` has what the engines share. `tracking` keeps a record of each job, `counting` does without, and
`plain` is a faster way for plain networks.
"""

import numpy as np

from qbasis.dynamics import dynamics_of
from qbasis.policy.rules.base import Policy
from qbasis.policy.rules.static import FifoPolicy
from qbasis.policy.simulation.engines.counting import CountingPaths
from qbasis.policy.simulation.engines.layout import order_matters
from qbasis.policy.simulation.engines.paths import JUMPS_PER_CALL, Paths
from qbasis.policy.simulation.engines.plain import PlainPaths
from qbasis.policy.simulation.engines.tracking import TrackingPaths

__all__ = ["JUMPS_PER_CALL", "Paths", "TrackingPaths", "general_paths", "paths_of"]


def paths_of(policy: Policy, count: int, rng: np.random.Generator) -> Paths:
    plain = policy.network.is_plain and not isinstance(policy, FifoPolicy)
    return PlainPaths(policy, count, rng) if plain else general_paths(policy, count, rng)


def general_paths(policy: Policy, count: int, rng: np.random.Generator) -> Paths:
    """Equal seeds give any two policies common random numbers."""
    ordered = isinstance(policy, FifoPolicy) or order_matters(dynamics_of(policy.network))
    return (TrackingPaths if ordered else CountingPaths)(policy, count, rng)
