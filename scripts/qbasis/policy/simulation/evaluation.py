"""A policy's long-run average cost, by simulation.

Independent paths are run past their warm-up, and each gives one time average. However correlated a path is
with its own past, these averages are independent, so Student's interval over them is valid. The drift
(P − I)h of any h has mean zero in the steady state. With h near the policy's differential cost, adding it to
the cost removes most of the variance: it is used as a control variate, with a fitted coefficient.
"""

import itertools
import math
import numbers
import warnings
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from qbasis.arrays import Floats
from qbasis.basis.linear import Approximation, Basis
from qbasis.clock import Clock, check_budget
from qbasis.errors import InputError, QbasisWarning
from qbasis.network import Network
from qbasis.policy.rules.base import Policy
from qbasis.policy.simulation.features import value_functions
from qbasis.policy.simulation.lstd import TemporalDifferences, shuffled
from qbasis.policy.simulation.paths import Paths, rule_of
from qbasis.policy.simulation.scales import Scales, scales_of
from qbasis.policy.simulation.stability import JUMPS_PER_CALL, comes_back, settle
from qbasis.policy.storage.sources import PolicySource, policy_from
from qbasis.progress import progress_bar
from qbasis.threads import one_thread

_FEWEST_PATHS, _MOST_PATHS = 16, 128
_JUMPS_PER_SECOND = 1e7  # roughly; it only decides how many paths share the budget
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Evaluation:
    """The average cost per unit of time lies in `average_cost` ± `half_width`, with 95% confidence.

    `stable` is False if the queues grow without bound, and None if the time ran out before that was clear.
    The cost, its half width and the mean number of `jobs` are then None. The interval can be trusted only if
    the queues had `settled`. `message` says what the time did not suffice for, if anything.
    """

    policy: Policy
    average_cost: float | None
    half_width: float | None
    stable: bool | None
    jobs: float | None = None
    settled: bool = False
    message: str = field(default="", repr=False)

    def to_dict(self) -> dict[str, object]:
        return {**vars(self), "policy": self.policy.name}


def evaluate(
    network: Network, policy: PolicySource, *, precision: float = 0.005, seconds: float = 60.0, seed: int = 0
) -> Evaluation:
    """Simulate until the 95% half width is the share `precision` of the cost, or for `seconds` of CPU time.

    `policy` is a Policy, a policy file, `lbfs`, `cmu`, `maxweight`, `optimal`, `priority:A,B,…`, or a
    function from queue lengths to {server: class}. A run that the time does not cut short is repeatable.
    """
    check_budget(seconds, seed)
    if not isinstance(precision, numbers.Real) or not 0 < precision < 1:
        raise InputError(f"precision: must be a share between 0 and 1, such as 0.005, not {precision!r}.")
    with one_thread():
        result = simulate_cost(policy_from(network, policy), precision, seconds, np.random.default_rng(seed))
    if result.message:
        warnings.warn(f"policy {result.policy.name!r}: {result.message}", QbasisWarning, stacklevel=2)
    return result


def simulate_cost(policy: Policy, precision: float, seconds: float, rng: np.random.Generator) -> Evaluation:
    network, scales = policy.network, scales_of(policy.network)
    affordable = seconds * _JUMPS_PER_SECOND * scales.jump / (32 * scales.relaxation)
    paths = Paths(network, rule_of(policy), int(np.clip(affordable, _FEWEST_PATHS, _MOST_PATHS)), rng)
    paths.run(scales.jump)  # compiling is not charged to the budget
    may_diverge = not policy.proved_stable
    clock = Clock((0.9 if may_diverge else 0.6) * seconds)
    settled = stable = settle(paths, scales, clock, may_diverge=may_diverge)
    if not may_diverge:
        stable = True
    elif settled:
        jobs = 1 + paths.positions.sum(axis=1).mean()
        stable = comes_back(network, rule_of(policy), int(10 * jobs), 2 * jobs, rng, clock)
    if stable is None:
        message = "the time ran out before it was clear whether the queues settle. Allow more seconds."
        return Evaluation(policy, None, None, None, message=message)
    if not stable:
        return Evaluation(policy, None, None, False)

    clock = Clock(max(seconds - clock.spent, 0.1 * seconds))
    control = policy.control or _fit_control(policy, paths, scales, precision, rng, Clock(clock.seconds / 3))
    paths.follow(rule_of(policy, control))
    cost, half_width, jobs = _measure(policy.name, paths, scales, precision, clock)
    message = ""
    if not settled:
        message = "the queues were still filling when the time ran out, so the cost may be too low."
    elif half_width > precision * cost:
        message = "the time ran out before the interval was as narrow as asked."
    return Evaluation(
        policy, cost, half_width, True, jobs, bool(settled), message and f"{message} Allow more seconds."
    )


def controlled_mean(costs: Floats, drifts: Floats) -> tuple[float, float]:
    """The regression of costs on drifts at the drifts' true mean of zero, and its 95% half width."""
    count, spread = len(costs), drifts - drifts.mean()
    squares = spread @ spread or math.inf
    slope = spread @ costs / squares
    errors = costs - costs.mean() - slope * spread
    variance = errors @ errors / (count - 2) * (1 / count + drifts.mean() ** 2 / squares)
    mean = float(costs.mean() - slope * drifts.mean())
    return mean, max(float(stdtrit(count - 2, 0.975)) * math.sqrt(variance), _ROUNDING * abs(mean))


def _fit_control(
    policy: Policy, paths: Paths, scales: Scales, precision: float, rng: np.random.Generator, clock: Clock
) -> Approximation:
    """Fit h on stretches that the estimate does not use, for as long as that saves more than it costs."""
    size, count = policy.network.size, len(paths.positions)
    basis = Basis(value_functions(policy.network, min(size * (size + 3) // 2 + 60, 600)))
    samples = int(np.clip(len(basis) // 2, 16, 64))
    gap = float(np.clip(2 * scales.relaxation / samples, 8 * scales.jump, JUMPS_PER_CALL * scales.jump / 8))
    stretch = paths.run(gap, samples)
    fit = TemporalDifferences(basis, shuffled(stretch.states, rng), rng)
    for rounds in itertools.count(1):
        residuals = gap * (stretch.costs + stretch.drifts)
        fit.update(stretch.states, residuals, max(0.3, 2 / (1 + rounds)), np.ones(count))
        paths.follow(rule_of(policy, fit.h))
        stretch = paths.run(gap, samples)
        cost, half_width = controlled_mean(stretch.costs.mean(axis=1), stretch.drifts.mean(axis=1))
        if clock.expired or (rounds > 2 and half_width**2 < 3 * rounds * (precision * cost) ** 2):
            break
    return fit.h


def _measure(name: str, paths: Paths, scales: Scales, precision: float, clock: Clock) -> tuple[float, ...]:
    """The cost, its half width, and the mean number of jobs."""
    interval = float(np.clip(scales.relaxation, 200 * scales.jump, JUMPS_PER_CALL * scales.jump))
    sums, done = np.zeros((3, len(paths.positions))), 0
    # Looking at the interval only a few times keeps it from ending on a lucky run of small variances.
    planned = math.ceil(4 * max(scales.relaxation / interval, 1))
    with progress_bar(f"Simulating {name}", planned, unit="stretch") as bar:
        while True:
            stretch = paths.run(interval / 8, 8)
            sums += np.mean([stretch.costs, stretch.drifts, stretch.states[:, 1:].sum(axis=2)], axis=2)
            done += 1
            bar.update()
            if done == planned or clock.expired:
                cost, half_width = controlled_mean(sums[0] / done, sums[1] / done)
                if half_width <= precision * cost or clock.expired:
                    return cost, half_width, float(sums[2].mean() / done)
                shortfall = half_width / (precision * cost) if cost > 0 else math.inf
                bar.total = planned = math.ceil(done * 1.2 * min(shortfall, 10) ** 2)
