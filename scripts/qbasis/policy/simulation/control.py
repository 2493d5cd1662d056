"""Control variates. The drift of any h has mean zero in the steady state.

With h near the policy's differential cost, adding the drift to the cost removes most of the variance.
"""

import contextlib
import itertools
import math

import numpy as np
from scipy.special import stdtrit

from qbasis.arrays import Floats
from qbasis.basis.functions import Product
from qbasis.basis.linear import Approximation, Basis
from qbasis.dynamics import Dynamics
from qbasis.policy.rules.differences import atom_pair
from qbasis.policy.simulation.budget import Budget, Exhausted
from qbasis.policy.simulation.engines import JUMPS_PER_CALL, Paths
from qbasis.policy.simulation.features import value_functions
from qbasis.policy.simulation.lstd import TemporalDifferences, shuffled, update_effort

_LOCAL_PRODUCTS, _MOST_FUNCTIONS = 60, 600
_ROUNDING = 1e-9


def controlled_mean(costs: Floats, drifts: Floats) -> tuple[float, float]:
    """The regression of costs on drifts at the drifts' true mean of zero, and its 95% half width."""
    count, spread = len(costs), drifts - drifts.mean()
    squares = spread @ spread or math.inf
    slope = spread @ costs / squares
    errors = costs - costs.mean() - slope * spread
    variance = errors @ errors / (count - 2) * (1 / count + drifts.mean() ** 2 / squares)
    mean = float(costs.mean() - slope * drifts.mean())
    return mean, max(float(stdtrit(count - 2, 0.975)) * math.sqrt(variance), _ROUNDING * abs(mean))


def ignores_starts(dynamics: Dynamics, h: Approximation) -> bool:
    """A start takes no time, so the drift would miss whatever it did to h."""
    starts = dynamics.moves[len(dynamics.jumps) :]
    for function in h.basis if len(starts) else ():
        if not isinstance(function, Product):
            return False
        for factor in function.factors:
            counters, weights = np.array(factor.form).reshape(-1, 2).T
            changes = starts[:, counters.astype(int)]
            if (changes @ weights).any() or (changes.any() and not atom_pair(function)):
                return False
    return True


def fit_control(paths: Paths, precision: float, rng: np.random.Generator, budget: Budget) -> None:
    """Fit h on stretches that the estimate does not use, for as long as that saves more than it costs."""
    scales, count, classes = paths.scales, len(paths.positions), paths.dynamics.classes
    fewest = min(classes**2 // 2 + _LOCAL_PRODUCTS, _MOST_FUNCTIONS)
    if 5 * update_effort(fewest, 64 * count) > budget.size or budget.expired:
        return
    basis = Basis(value_functions(paths.policy.network, _LOCAL_PRODUCTS, _MOST_FUNCTIONS))
    samples = int(np.clip(len(basis) // 2, 16, 64))
    gap = float(np.clip(2 * scales.relaxation / samples, 8 * scales.jump, JUMPS_PER_CALL * scales.jump / 8))
    with contextlib.suppress(Exhausted):
        stretch = paths.run(gap, samples, budget)
        with budget.compiling():
            basis.evaluate(paths.positions[:1])
        fit = TemporalDifferences(basis, shuffled(paths.policy.network, stretch.states, rng), classes, rng)
        for rounds in itertools.count(1):
            residuals = gap * (stretch.costs + stretch.drifts)
            fit.update(stretch.states, residuals, max(0.3, 2 / (1 + rounds)), np.ones(count))
            budget.spend(update_effort(len(basis), residuals.size))
            paths.control_with(fit.h)
            if rounds == 1:
                with budget.compiling():
                    paths.run(1e-9 * scales.jump)
            stretch = paths.run(gap, samples, budget)
            cost, half_width = controlled_mean(stretch.costs.mean(axis=1), stretch.drifts.mean(axis=1))
            if rounds > 2 and half_width**2 <= 3 * rounds * (precision * cost) ** 2:
                break
