"""A selection run for users: it stops by itself, and ends with a bound that can be trusted."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from qbasis.alp.constraints import Constraints
from qbasis.alp.solve import Solution, solve_alp
from qbasis.errors import SolverError
from qbasis.progress import progress_bar
from qbasis.selection import loop
from qbasis.selection.experiment import Experiment, State
from qbasis.threads import one_thread

_STALL_WINDOW, _STALL_ITERATIONS, _STALL_SHARE = 30, 4, 2e-4
_ITERATIONS_FOR_FINAL_CHECK = 4


def run_within(
    experiment: Experiment, first: State, seconds: float, *, batched: bool, may_stall: bool
) -> tuple[list[State], str]:
    """The state after each iteration, and why the run ended. Batches grow with the basis."""
    states, last = [first], 0.0
    started = time.thread_time()
    with progress_bar("Selecting", experiment.steps, "function") as bar:
        while not loop.is_finished(experiment, state := states[-1]):
            if may_stall and _has_stalled(state.bounds, experiment):
                return states, "progress"
            now = time.thread_time()
            if now + (1 + _ITERATIONS_FOR_FINAL_CHECK) * last >= started + seconds:
                return states, "time"
            if batched:
                experiment = replace(experiment, per_iteration=2 + len(state.solution.h.basis) // 20)
            states.append(loop.solve(experiment, state, loop.score(experiment, state)))
            last = time.thread_time() - now
            bar.set_postfix_str(f"λ = {states[-1].solution.bound:.6g}", refresh=False)
            bar.update(len(states[-1].added) - bar.n)
    return states, "candidates" if state.exhausted else "steps"


@one_thread()
def confirmed(
    experiment: Experiment, states: list[State], thorough: Constraints
) -> tuple[Solution, list[str]]:
    """The latest basis that can be solved under the `thorough` search, and the failures on the way."""
    failures: list[str] = []
    for state in _ever_further_back(states):
        try:
            start = state.solution
            return solve_alp(
                experiment.model, start.h.basis, thorough, start, solver=experiment.solver
            ), failures
        except SolverError as error:
            failures.append(str(error))
    raise SolverError(failures[-1])


def _ever_further_back(states: list[State]) -> Iterator[State]:
    for power in range(math.ceil(math.log2(len(states))) + 1):
        yield states[max(len(states) - 2**power, 0)]


def _has_stalled(bounds: tuple[float, ...], experiment: Experiment) -> bool:
    scale = bounds[-1] - experiment.model.cost_offset
    window = max(_STALL_WINDOW, _STALL_ITERATIONS * experiment.per_iteration)
    return len(bounds) > window and max(bounds) - max(bounds[:-window]) <= _STALL_SHARE * scale
