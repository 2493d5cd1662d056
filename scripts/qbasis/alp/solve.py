"""The ALP by row generation: solve on a few rows, add the constraints that this violates, and repeat.

A solve depends on its arguments alone, because the ALP is degenerate: any hidden state in the solver would
change which of the optimal solutions comes back, and with it the rest of a selection run.
"""

from dataclasses import dataclass, replace

import numpy as np

from qbasis.alp.constraints import Constraints, Validity
from qbasis.alp.master import Vertex, solve_master
from qbasis.arrays import Flags, Floats
from qbasis.basis.linear import Approximation, Basis
from qbasis.errors import LimitError, SolverError
from qbasis.models.protocol import Model, Pairs
from qbasis.models.state_table import distinct

MAX_FUNCTIONS = 2_000
_MOST_ROUNDS = 400
_ACCEPTED_VIOLATION = 1e-4


@dataclass(frozen=True)
class Solution:
    """A feasible (bound, h), with the working rows and the vertex from which the next solve starts."""

    bound: float
    validity: Validity
    h: Approximation
    rows: Pairs
    vertex: Vertex
    rounds: int


def solve_alp(
    model: Model,
    basis: Basis,
    constraints: Constraints,
    start: Solution | None = None,
    cutoff: float = -np.inf,
) -> Solution:
    """Maximise λ. A `start` may have had other functions. Gives up, with -inf, once λ ≤ `cutoff`."""
    if len(basis) > MAX_FUNCTIONS:
        raise LimitError(
            f"basis: {len(basis):,} functions is over the limit of {MAX_FUNCTIONS:,} for one LP. "
            "Name fewer families, or let `qbasis select` choose among them."
        )
    unit, batch = model.cost_unit, len(basis) + 20
    rows, warm = _first_rows(model, basis, constraints, start, batch)
    drifts, costs = model.transitions(rows).drift(basis), model.costs(rows)
    level_at_last_drop = np.inf
    for rounds in range(1, _MOST_ROUNDS + 1):
        vertex = solve_master(drifts, costs, unit, warm)
        h = Approximation(basis, vertex.coefficients)
        if vertex.level + model.cost_offset <= cutoff and not vertex.boxed:
            return Solution(-np.inf, "relaxed", h, rows, vertex, rounds)
        cuts = constraints.violated(h, vertex.level, batch, rows.states[vertex.tight_rows])
        new = _not_among(cuts.pairs, rows)
        if not len(new.states):
            break
        kept = np.ones(len(costs), bool)
        if vertex.level < level_at_last_drop - 1e-9 * unit:  # dropping rows on a plateau can cycle
            kept, level_at_last_drop = _tightest(vertex, 3 * batch), vertex.level
        rows = rows.take(kept).joined(new)
        drifts = np.concatenate([drifts[kept], model.transitions(new).drift(basis)])
        costs = np.concatenate([costs[kept], model.costs(new)])
        warm = (
            np.concatenate([vertex.tight_rows[kept], np.zeros(len(new.states), bool)]),
            vertex.basic_columns,
        )
    else:
        raise SolverError(f"the ALP with {len(basis)} functions did not converge in {_MOST_ROUNDS} rounds.")

    if vertex.boxed:
        raise SolverError(
            f"the ALP with {len(basis)} functions is unbounded on these constraints. Use more constraint states."
        )
    if len(cuts.pairs.states) and cuts.violation > _ACCEPTED_VIOLATION:
        raise SolverError(f"the ALP is too ill-conditioned: a constraint is off by {cuts.violation:.1e}.")
    bound, h = made_feasible(vertex.level, h, cuts.violation, unit)
    return Solution(bound + model.cost_offset, constraints.validity, h, rows, vertex, rounds)


def made_feasible(
    level: float, h: Approximation, violation: float, unit: float
) -> tuple[float, Approximation]:
    """Remove violations of at most ε(unit + g): dividing h by 1 + ε frees a share of the cost g to pay them."""
    violation = max(float(violation), 0.0)
    shrunk = replace(h, coefficients=h.coefficients / (1 + violation))
    return float((level - violation * unit) / (1 + violation)), shrunk


def _first_rows(
    model: Model, basis: Basis, constraints: Constraints, start: Solution | None, batch: int
) -> tuple[Pairs, tuple[Flags, Flags] | None]:
    if start is None:
        zero = Approximation(basis, np.zeros(len(basis)))
        return constraints.violated(
            zero, 1e12 * model.cost_unit, 2 * batch, np.zeros((0, 0), np.int32)
        ).pairs, None
    kept = _tightest(start.vertex, 2 * batch)
    basic = {name for name, flag in zip(start.h.basis.names, start.vertex.basic_columns, strict=True) if flag}
    columns = np.array([name in basic for name in basis.names], bool)
    return start.rows.take(kept), (start.vertex.tight_rows[kept], columns)


def _tightest(vertex: Vertex, count: int) -> Flags:
    kept = vertex.tight_rows.copy()
    slacks: Floats = vertex.slacks
    kept[np.argsort(slacks, kind="stable")[:count]] = True
    return kept


def _not_among(pairs: Pairs, known: Pairs) -> Pairs:
    merged = distinct(np.hstack(known.joined(pairs)))[len(known.states) :]
    states, actions = np.hsplit(merged, [known.states.shape[1]])
    return Pairs(np.ascontiguousarray(states), np.ascontiguousarray(actions))
