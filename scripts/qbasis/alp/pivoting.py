"""The simplex method on a dense tableau, for restarts after a few rows or columns were added.

The working LP is small and fully dense, so a sparse solver spends its time on factorizations that save
nothing. Here a pivot is one pass over the tableau, which also gives exact steepest edges. Nothing is
trusted: `master` verifies each answer, and turns to HiGHS if it fails.

    maximise z₀  subject to  A z + s = b,  s ≥ 0,  |zₖ| ≤ box

The variables are numbered z first, then s. Row i of the tableau says how basic[i] moves with the nonbasic
variables. z₀ is always basic and in row 0, so that row holds the reduced costs.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, lu

from qbasis.arrays import Flags, Floats, Ints
from qbasis.compiled import FAST_MATH, kernel

_FEASIBLE = 1e-9
_OPTIMAL = 1e-11
_PIVOT = 1e-9


class Corner(NamedTuple):
    values: Floats
    duals: Floats
    tight_rows: Flags
    basic_columns: Flags
    """Includes z₀."""


def pivot_to_optimum(
    matrix: Floats, limits: Floats, box: float, tight_rows: Flags, basic_columns: Flags, resting: Floats
) -> Corner | None:
    """Start from a basis, with the nonbasic columns at `resting`. None if it is singular, or on a stall."""
    count, size = matrix.shape
    if tight_rows.sum() > basic_columns.sum():  # columns were dropped
        tight_rows = _independent_rows(matrix[:, basic_columns], tight_rows)
    tight, loose = np.flatnonzero(tight_rows), np.flatnonzero(~tight_rows)
    inside, outside = np.flatnonzero(basic_columns), np.flatnonzero(~basic_columns)
    rank = len(inside)
    binding, others = matrix[tight], matrix[loose]
    factors, order, singular = lapack.dgetrf(binding[:, inside])
    if singular:
        return None
    inverse, _ = lapack.dgetri(factors, order, lwork=64 * rank)
    point = np.where(basic_columns, 0.0, np.clip(resting, -box, box))
    point[inside], _ = lapack.dgetrs(factors, order, limits[tight] - binding @ point)

    tableau = np.empty((count, size))
    tableau[:rank, :rank] = -inverse
    tableau[:rank, rank:] = -inverse @ binding[:, outside]
    np.matmul(others[:, inside], -tableau[:rank], out=tableau[rank:])
    tableau[rank:, rank:] -= others[:, outside]
    basic, nonbasic = np.concatenate([inside, size + loose]), np.concatenate([size + tight, outside])
    values = np.concatenate([point, np.where(tight_rows, 0.0, limits - matrix @ point)])
    lower = np.concatenate([[-np.inf], np.full(size - 1, -box), np.zeros(count)])
    upper = np.concatenate([[np.inf], np.full(size - 1, box), np.full(count, np.inf)])

    most = 20 * size + 2 * count
    problem = (tableau, basic, nonbasic, values, lower, upper)
    if not (np.isfinite(tableau[0]).all() and _dual_phase(*problem, most) and _primal_phase(*problem, most)):
        return None
    rates, is_basic = np.zeros(size + count), np.zeros(size + count, bool)
    rates[nonbasic], is_basic[basic] = -tableau[0], True
    return Corner(values[:size], rates[size:], ~is_basic[size:], is_basic[:size])


def _independent_rows(matrix: Floats, among: Flags) -> Flags:
    """As many rows as there are columns: those that elimination with partial pivoting takes."""
    place, _, _ = lu(matrix[among], p_indices=True, check_finite=False)
    chosen = among.copy()
    chosen[among] = place < matrix.shape[1]
    return chosen


@kernel(fastmath=FAST_MATH)
def _exchange(
    tableau: Floats, basic: Ints, nonbasic: Ints, values: Floats, norms: Floats, r: int, j: int, step: float
) -> None:
    """Move nonbasic[j] by `step` and swap it with basic[r]. Keeps each row's squared length in `norms`."""
    pivot_row = tableau[r]
    pivot = pivot_row[j]
    values[nonbasic[j]] += step
    values[basic[r]] += step * pivot
    pivot_row[j] = -1.0
    total = 1.0
    for k in range(len(pivot_row)):
        pivot_row[k] /= -pivot
        total += pivot_row[k] * pivot_row[k]
    norms[r] = total
    for i in range(len(tableau)):
        factor = tableau[i, j]
        if i == r or factor == 0.0:
            continue
        values[basic[i]] += step * factor
        tableau[i, j] = 0.0
        total = 1.0
        for k in range(len(pivot_row)):
            entry = tableau[i, k] + factor * pivot_row[k]
            tableau[i, k] = entry
            total += entry * entry
        norms[i] = total
    basic[r], nonbasic[j] = nonbasic[j], basic[r]


@kernel(fastmath=FAST_MATH)
def _dual_phase(
    tableau: Floats, basic: Ints, nonbasic: Ints, values: Floats, lower: Floats, upper: Floats, most: int
) -> bool:
    """Reach feasibility. Reduced costs of the wrong sign are shifted to 0, and left to the primal phase."""
    count, size = tableau.shape
    norms, costs = np.ones(count), tableau[0].copy()
    for i in range(count):
        for k in range(size):
            norms[i] += tableau[i, k] * tableau[i, k]
    for _ in range(most):
        r, worst = -1, 0.0
        for i in range(count):
            excess = max(lower[basic[i]] - values[basic[i]], values[basic[i]] - upper[basic[i]])
            if excess > _FEASIBLE and excess * excess > worst * norms[i]:
                r, worst = i, excess * excess / norms[i]
        if r < 0:
            return True
        leaving = basic[r]
        goal = lower[leaving] if values[leaving] < lower[leaving] else upper[leaving]
        sign = 1.0 if goal > values[leaving] else -1.0

        # Harris's two passes: the longest step within the tolerance, then the largest pivot within it.
        least_pivot, longest = _PIVOT * 1e-3 * np.sqrt(norms[r]), np.inf
        for k in range(size):
            v, rate = nonbasic[k], sign * tableau[r, k]
            rises, falls = values[v] < upper[v], values[v] > lower[v]
            if (rises and costs[k] > 0) or (falls and costs[k] < 0):
                costs[k] = 0.0
            if abs(rate) > least_pivot and (rises if rate > 0 else falls):
                longest = min(longest, (abs(costs[k]) + _OPTIMAL) / abs(rate))
        j, largest = -1, least_pivot
        for k in range(size):
            v, rate = nonbasic[k], sign * tableau[r, k]
            movable = values[v] < upper[v] if rate > 0 else values[v] > lower[v]
            if movable and abs(rate) > largest and abs(costs[k]) <= longest * abs(rate):
                j, largest = k, abs(rate)
        if j < 0:
            return False
        _exchange(tableau, basic, nonbasic, values, norms, r, j, (goal - values[leaving]) / tableau[r, j])
        values[leaving] = goal
        factor, costs[j] = costs[j], 0.0
        for k in range(size):
            costs[k] += factor * tableau[r, k]
    return False


@kernel(fastmath=FAST_MATH)
def _primal_phase(
    tableau: Floats, basic: Ints, nonbasic: Ints, values: Floats, lower: Floats, upper: Floats, most: int
) -> bool:
    """Reach optimality from a feasible point."""
    count, size = tableau.shape
    norms, lengths = np.empty(count), np.empty(size)
    for _ in range(most):
        lengths[:] = 1e-12
        for i in range(count):
            if basic[i] >= size:
                for k in range(size):
                    lengths[k] += tableau[i, k] * tableau[i, k]
        j, steepest = -1, 0.0
        for k in range(size):
            v, gain = nonbasic[k], tableau[0, k]
            movable = values[v] < upper[v] if gain > 0 else values[v] > lower[v]
            steepness = gain * gain / (lengths[k] + (v >= size))
            if movable and abs(gain) > 10 * _OPTIMAL and steepness > steepest:
                j, steepest = k, steepness
        if j < 0:
            return True
        entering, sign = nonbasic[j], 1.0 if tableau[0, j] > 0 else -1.0
        end = upper[entering] if sign > 0 else lower[entering]

        least_pivot, longest = _PIVOT * 1e-3 * np.sqrt(lengths[j]), abs(end - values[entering])
        for i in range(count):
            v, rate = basic[i], sign * tableau[i, j]
            norms[i] = max(upper[v] - values[v] if rate > 0 else values[v] - lower[v], 0.0)
            if abs(rate) > least_pivot:
                longest = min(longest, (norms[i] + _FEASIBLE) / abs(rate))
        if longest == np.inf:
            return False
        r, largest = -1, least_pivot
        for i in range(count):
            if abs(tableau[i, j]) > largest and norms[i] <= longest * abs(tableau[i, j]):
                r, largest = i, abs(tableau[i, j])
        if r < 0:
            for i in range(count):
                values[basic[i]] += (end - values[entering]) * tableau[i, j]
            values[entering] = end
            continue
        leaving = basic[r]
        goal = upper[leaving] if sign * tableau[r, j] > 0 else lower[leaving]
        _exchange(tableau, basic, nonbasic, values, norms, r, j, (goal - values[leaving]) / tableau[r, j])
        values[leaving] = goal
    return False
