"""Independent sample paths of a network under any policy.

`paths` has what the engines share. `general` runs any dynamics, and `plain` is a faster way for plain ones.
"""

import numpy as np

from qbasis.policy.rules.base import Policy
from qbasis.policy.rules.static import FifoPolicy
from qbasis.policy.simulation.engines.general import GeneralPaths
from qbasis.policy.simulation.engines.paths import JUMPS_PER_CALL, Paths
from qbasis.policy.simulation.engines.plain import PlainPaths

__all__ = ["JUMPS_PER_CALL", "GeneralPaths", "Paths", "paths_of"]


def paths_of(policy: Policy, count: int, rng: np.random.Generator) -> Paths:
    plain = policy.network.is_plain and not isinstance(policy, FifoPolicy)
    return (PlainPaths if plain else GeneralPaths)(policy, count, rng)
