"""The optimal average cost λ*, by relative value iteration on a series of truncations."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from qbasis.errors import LimitError
from qbasis.network import Network
from qbasis.optimal import growth, limits
from qbasis.optimal.growth import Request, Stage
from qbasis.optimal.iteration import Counters, Iteration
from qbasis.optimal.lattice import Truncation, stretch
from qbasis.optimal.policy import OptimalPolicy, edge_shares, trusted_policy
from qbasis.optimal.result import OptimalCost
from qbasis.optimal.sweep import BellmanOperator
from qbasis.progress import progress_bar
from qbasis.storage import load_checkpoint, save_record, versions

_KIND = "value iteration checkpoint"
_PILOT_STEPS = 200_000


def optimal_cost(
    network: Network,
    *,
    box: Sequence[int] | None = None,
    tolerance: float = 1e-5,
    target: float = 1e-3,
    threads: int = 1,
    checkpoint: str | Path | None = None,
    checkpoint_seconds: float = 30.0,
    max_states: int = limits.MAX_STATES,
    max_sweeps: int = 10_000_000,
) -> OptimalCost:
    """The least long-run average cost of any policy, with the relative values and the optimal policy.

    `box` is the largest length of each queue; a jump that would leave it does not happen. Without one, the
    truncation grows until its estimated error is under the share `target` of the cost. Each truncation is
    swept until upper − lower ≤ tolerance · lower, at most `max_sweeps` times.

    The `checkpoint` file is written every `checkpoint_seconds`, resumed from, and deleted at the end. Neither
    it nor `threads` changes the result. Raises LimitError if the problem needs over `max_states` states.
    """
    limits.check_share("tolerance", tolerance)
    limits.check_share("target", target)
    for name, count in {"threads": threads, "max_states": max_states, "max_sweeps": max_sweeps}.items():
        limits.check_count(name, count)
    if box is None:
        tolerance = min(tolerance, target / 100)  # the estimate rests on differences of costs
        plan, largest = growth.growing_truncations(network), growth.expected_truncation(network, target)
    else:
        box = limits.checked_box(network, box)
        plan, largest = growth.nested_boxes(network, box), Truncation.of(box)
    if excess := limits.excess(network, largest, max_states):
        raise LimitError(
            f"{network.name}: value iteration would need {excess}. Use `qbasis bound` for a lower bound on"
            f" the optimal cost, or give a {'smaller ' if box else 'small '}box."
        )

    options = {"tolerance": float(tolerance), "max_sweeps": int(max_sweeps)}
    parameters = {"network": network.to_dict(), "box": box, "target": float(target), **options}
    parameters |= {"max_states": int(max_states), "versions": versions()}
    with ThreadPoolExecutor(threads) as pool:
        saver = _Checkpoint(checkpoint, checkpoint_seconds, parameters)
        solver = _Solver(network, tolerance, max_sweeps, pool, threads, saver)
        history, message = _follow(plan, solver, None if box else target, max_states)
    if checkpoint is not None:
        Path(checkpoint).unlink(missing_ok=True)

    last = history[-1]
    assert solver.policy is not None
    return OptimalCost(
        average_cost=last.average_cost,
        lower=last.lower,
        upper=last.upper,
        states=last.states,
        truncation_error=last.truncation_error,
        box=last.box,
        max_jobs=last.max_jobs,
        converged=not message,
        message=message,
        sweeps=sum(stage.sweeps for stage in history),
        history=tuple(history),
        policy=solver.policy,
    )


def _follow(
    plan: growth.Plan, solver: "_Solver", target: float | None, max_states: int
) -> tuple[list[Stage], str]:
    """Solve what the plan asks for. Return the stages, and why the last falls short if it does."""
    network = solver.network
    history: list[Stage] = []
    series: list[tuple[float, float]] = []
    request: Request | None = next(plan)
    message = ""
    while request is not None:
        truncation = request.truncation
        if excess := limits.excess(network, truncation, max_states):
            return history, (
                f"The truncation error did not reach its target: the next truncation needs {excess}."
                " `qbasis bound` gives a lower bound at any size."
            )
        outcome = solver.solve(len(history), request)
        lower, upper, sweeps = outcome["lower"], outcome["upper"], outcome["sweeps"]
        converged = upper - lower <= solver.tolerance * lower
        series = [*(series if request.step else []), (lower, upper)] if converged else []
        error = growth.remaining_error(series, network.server_loads.max() ** request.step)
        states = int(truncation.count()[0])
        history.append(
            Stage(truncation.box, truncation.max_jobs, states, lower, upper, sweeps, converged, error)
        )
        message = "" if converged else f"The bounds did not meet the tolerance in {sweeps:,} sweeps."
        if target is not None and (message or (error is not None and error < target * lower)):
            break
        try:
            request = plan.send(outcome["edge_shares"])
        except StopIteration:
            request = None
    return history, message


@dataclass
class _Checkpoint:
    """The outcome of each finished truncation, and the state of the iteration on the next."""

    path: str | Path | None
    seconds: float
    parameters: dict[str, Any]
    outcomes: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._saved_at = time.monotonic()
        self._record = load_checkpoint(self.path, _KIND, self.parameters)
        if self._record:
            self.outcomes = self._record.fields["outcomes"]

    def restore(self, iteration: Iteration) -> None:
        if self._record:
            iteration.counters = Counters(**self._record.fields["counters"])
            for name, array in iteration.arrays.items():
                array[:] = self._record.arrays.pop(name)
            self._record = None

    def save_if_due(self, iteration: Iteration) -> None:
        if self.path is not None and time.monotonic() - self._saved_at >= self.seconds:
            counters = asdict(iteration.counters)
            fields = {"parameters": self.parameters, "outcomes": self.outcomes, "counters": counters}
            save_record(self.path, _KIND, fields, iteration.arrays)
            self._saved_at = time.monotonic()


@dataclass
class _Solver:
    """Solves truncations in turn, each starting from the solution of the last."""

    network: Network
    tolerance: float
    max_sweeps: int
    pool: Executor
    threads: int
    checkpoint: _Checkpoint
    policy: OptimalPolicy | None = None

    def solve(self, number: int, request: Request) -> dict[str, Any]:
        outcomes = self.checkpoint.outcomes
        if number == len(outcomes):
            outcomes.append(self._iterate(request))
        return outcomes[number]

    def _iterate(self, request: Request) -> dict[str, Any]:
        # In units of the dearest class, so that single precision holds the differences in any units.
        unit = 2.0 ** math.frexp(self.network.costs.max())[1]
        events = self.network.events
        scaled = events._replace(costs=events.costs / unit)
        operator = BellmanOperator(scaled, request.truncation, self.pool, self.threads)
        iteration = Iteration(operator)
        if self.policy is not None:
            stretch(self.policy.lattice, self.policy.values, operator.lattice, iteration.values)
            iteration.values /= unit
            self.policy = None
        self.checkpoint.restore(iteration)

        counters = iteration.counters
        title = f"Value iteration on {operator.lattice.size:,} states"
        with progress_bar(title, unit="sweep", initial=counters.sweeps) as bar:
            while not iteration.cycle(self.tolerance, self.max_sweeps):
                bar.set_postfix_str(f"{unit * counters.lower:.6g} to {unit * counters.upper:.6g}", False)
                bar.update(counters.sweeps - bar.n)
                self.checkpoint.save_if_due(iteration)

        iteration.values *= unit
        self.policy = trusted_policy(events, operator.lattice, iteration.values)
        shares = []
        if request.pilot:
            shares = edge_shares(self.policy, np.random.default_rng(0).random(_PILOT_STEPS)).tolist()
        bounds = {"lower": unit * counters.lower, "upper": unit * counters.upper}
        return {**bounds, "sweeps": counters.sweeps, "edge_shares": shares}
