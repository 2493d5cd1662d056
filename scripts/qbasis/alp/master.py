"""The ALP on a few hundred working rows, solved by HiGHS and verified here.

    maximise λ  subject to  λ − D r ≤ g

Rows are scaled by 1/(unit + g) and columns to a largest entry of 1. HiGHS drops tiny entries and can end a
warm start at a wrong vertex, so no answer is used before its residuals and duality gap are checked.
"""

from dataclasses import dataclass

import highspy
import numpy as np

from qbasis.arrays import Flags, Floats
from qbasis.errors import SolverError

COEFFICIENT_BOX = 1e7
_ACCEPTED_ERROR = 1e-6
_STATUS = highspy.HighsBasisStatus
_ROW_STATUS = np.array([_STATUS.kBasic, _STATUS.kUpper], dtype=object)
_COLUMN_STATUS = np.array([_STATUS.kZero, _STATUS.kBasic], dtype=object)
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights cost more to set up than a warm solve
}


@dataclass(frozen=True)
class Vertex:
    """A solution of the working LP, with the simplex basis that restarts it."""

    level: float
    coefficients: Floats
    duals: Floats
    """The occupation measure on the rows."""
    slacks: Floats
    """Relative to each row's scale."""
    tight_rows: Flags
    basic_columns: Flags
    boxed: bool
    """Whether the rows left λ unbounded, so that only the box on the coefficients holds it."""


def solve_master(drifts: Floats, costs: Floats, unit: float, warm: tuple[Flags, Flags] | None) -> Vertex:
    """Solve from the `warm` basis (tight rows, basic columns), and else cold, in ever more careful ways."""
    row_scale = 1 / (unit + costs)
    matrix = np.column_stack([unit * row_scale, drifts * -row_scale[:, None]])
    column_scale = np.abs(matrix).max(axis=0)
    column_scale[column_scale < 1e-100] = 1.0
    matrix /= column_scale
    limits = costs * row_scale

    attempts: list[tuple[tuple[Flags, Flags] | None, float, dict[str, object]]] = [
        (None, np.inf, {}),
        (None, COEFFICIENT_BOX, {"simplex_scale_strategy": 2}),
        (None, COEFFICIENT_BOX, {"solver": "ipm"}),
        (None, COEFFICIENT_BOX / 1e3, {"simplex_scale_strategy": 2, "simplex_strategy": 4}),
    ]
    if warm is not None:
        attempts.insert(0, (warm, np.inf, {}))
    for start, box, options in attempts:
        highs = _run_highs(matrix, limits, box, start, options)
        failure = highs.modelStatusToString(highs.getModelStatus())
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            continue
        solution = highs.getSolution()
        values, duals = np.array(solution.col_value), -np.array(solution.row_dual)
        slacks = limits - matrix @ values
        at_box = np.abs(values) >= box * (1 - 1e-9)
        error, pushing = _optimality_error(matrix, values, slacks, duals, at_box)
        if error <= _ACCEPTED_ERROR:
            tight_rows, basic_columns = _basis_of(highs)
            unscaled = values / column_scale
            measure = np.maximum(duals, 0) * row_scale * unit / column_scale[0]
            return Vertex(
                unscaled[0] * unit, unscaled[1:], measure, slacks, tight_rows, basic_columns, pushing
            )
        failure = f"an error of {error:.1e} in the optimality conditions"
    raise SolverError(f"HiGHS could not solve an LP of {len(costs)} rows, warm or cold: {failure}.")


def _run_highs(
    matrix: Floats, limits: Floats, box: float, warm: tuple[Flags, Flags] | None, options: dict[str, object]
) -> highspy.Highs:
    rows, columns = matrix.shape
    kept = np.abs(matrix.T) > 1e-12
    highs = highspy.Highs()
    for name, value in {
        **_OPTIONS,
        "simplex_iteration_limit": 20 * (rows + columns) + 1000,
        **options,
    }.items():
        highs.setOptionValue(name, value)  # type: ignore[call-overload]
    objective = np.zeros(columns)
    objective[0] = -1.0
    reach = np.full(columns, box)
    reach[0] = np.inf
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(np.int32)
    row_numbers = np.broadcast_to(np.arange(rows, dtype=np.int32), kept.shape)[kept]
    highs.passModel(
        columns, rows, len(row_numbers), highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, 0.0,
        objective, -reach, reach, np.full(rows, -np.inf), limits,
        starts, row_numbers, matrix.T[kept], np.zeros(columns, np.int32),
    )  # fmt: skip
    if warm is not None:
        tight_rows, basic_columns = warm
        basis = highspy.HighsBasis()
        basis.row_status = _ROW_STATUS[tight_rows.astype(int)].tolist()
        basis.col_status = _COLUMN_STATUS[[1, *basic_columns.astype(int)]].tolist()
        basis.alien = bool(tight_rows.sum() != basic_columns.sum() + 1)  # HiGHS then completes it
        highs.setBasis(basis)
    highs.run()
    return highs


def _optimality_error(
    matrix: Floats, values: Floats, slacks: Floats, duals: Floats, at_box: Flags
) -> tuple[float, bool]:
    """The largest primal residual, dual residual or relative gap, and whether the box limits λ."""
    reduced = duals @ matrix
    reduced[0] -= 1
    size = 1 + abs(values[0])
    gap = abs(duals @ slacks - reduced[~at_box] @ values[~at_box]) / size
    error = max(-slacks.min(), -duals.min() / size, np.abs(reduced[~at_box]).max() / size, gap)
    return float(error), bool(np.abs(reduced[at_box] * values[at_box]).sum() > _ACCEPTED_ERROR * size)


def _basis_of(highs: highspy.Highs) -> tuple[Flags, Flags]:
    basis = highs.getBasis()
    basic = int(_STATUS.kBasic)
    rows, columns = (np.fromiter(map(int, part), int) for part in (basis.row_status, basis.col_status))
    return rows != basic, columns[1:] == basic
