"""Compiled evaluation of products of factors, on blocks of states small enough to stay in cache.

The range of each queue in a block shows which factors vanish on it, and in sorted states many do. The rest
are computed when a product first needs them, and products that begin alike share their partial products.
"""

from typing import NamedTuple

import numpy as np

from qbasis.arrays import Floats, Ints, States
from qbasis.basis.functions import Shape
from qbasis.basis.shapes import apply_shape, vanishes
from qbasis.basis.table import FactorTable
from qbasis.compiled import FAST_MATH, INNER, kernel

BLOCK = 512
_LANES = 16
_ROW = BLOCK + 8  # rows a power of two apart would compete for the same cache lines
_ONES, _FIRST_QUEUE = 0, 1
_ZERO, _PENDING = -1, -2


class _Work(NamedTuple):
    """`rows` holds ones, the queues, the forms, the factors and the partial products, in that order.

    The three arrays that end in `_row` say where each is at present.
    """

    rows: Floats
    low: Floats
    high: Floats
    form_row: Ints
    factor_row: Ints
    partial_row: Ints
    first_form: int
    first_factor: int
    first_partial: int


@kernel()
def evaluate_products(table: FactorTable, states: States, out: Floats) -> None:
    """Φ: a row per state and a column per function."""
    _evaluate(table, states, _work_for(table, states), np.empty((out.shape[1], _ROW)), out)


@kernel()
def combine_products(table: FactorTable, coefficients: Floats, states: States) -> Floats:
    """Φr, equation (3), without forming Φ."""
    out = np.zeros((-(-len(states) // BLOCK), BLOCK))
    _combine(table, coefficients, states, _work_for(table, states), out)
    return out.ravel()[: len(states)]


@kernel()
def sum_products(table: FactorTable, weights: Floats, states: States) -> Floats:
    """Φᵀw, without forming Φ."""
    padded, out = np.zeros((-(-len(states) // BLOCK), BLOCK)), np.zeros(len(table.column))
    for row in range(len(states)):
        padded[row // BLOCK, row % BLOCK] = weights[row]
    _sum(table, padded, states, _work_for(table, states), out)
    return out


@kernel()
def _work_for(table: FactorTable, states: States) -> _Work:
    forms, factors, depth = len(table.form_start) - 1, len(table.shape), 1
    for k in range(len(table.column)):
        depth = max(depth, table.product_start[k + 1] - table.product_start[k])
    first_form = _FIRST_QUEUE + states.shape[1]
    first_factor = first_form + forms
    rows = np.empty((first_factor + factors + depth + 1, _ROW))
    for b in range(BLOCK):
        rows[_ONES, b] = 1.0
    low, high = np.empty(first_factor), np.empty(first_factor)
    places = np.empty(forms, np.int64), np.empty(factors, np.int64), np.full(depth, _ONES, np.int64)
    return _Work(rows, low, high, *places, first_form, first_factor, first_factor + factors)


@kernel(**INNER)
def _evaluate(table: FactorTable, states: States, work: _Work, tile: Floats, out: Floats) -> None:
    rows = work.rows
    for first in range(0, len(states), BLOCK):
        count, ready = _load(table, states, first, work), 0
        for k in range(len(table.column)):
            column = table.column[k]
            ready, head, last = _prepare(table, k, min(ready, table.shared[k]), work, count)
            if last == _ZERO:
                for b in range(count):
                    tile[column, b] = 0.0
            else:
                for b in range(count):
                    tile[column, b] = rows[head, b] * rows[last, b]
        for b in range(min(BLOCK, len(states) - first)):
            for column in range(out.shape[1]):
                out[first + b, column] = tile[column, b]


@kernel(**INNER)
def _combine(table: FactorTable, coefficients: Floats, states: States, work: _Work, out: Floats) -> None:
    rows = work.rows
    for block in range(len(out)):
        count, ready = _load(table, states, block * BLOCK, work), 0
        for k in range(len(table.column)):
            coefficient, ready = coefficients[table.column[k]], min(ready, table.shared[k])
            if coefficient == 0.0:
                continue
            ready, head, last = _prepare(table, k, ready, work, count)
            if last != _ZERO:
                for b in range(count):
                    out[block, b] += coefficient * rows[head, b] * rows[last, b]


@kernel(**INNER | {"fastmath": FAST_MATH})
def _sum(table: FactorTable, weights: Floats, states: States, work: _Work, out: Floats) -> None:
    rows = work.rows
    for block in range(len(weights)):
        count, ready = _load(table, states, block * BLOCK, work), 0
        for k in range(len(table.column)):
            ready, head, last = _prepare(table, k, min(ready, table.shared[k]), work, count)
            if last != _ZERO:
                total = 0.0
                for b in range(count):
                    total += weights[block, b] * rows[head, b] * rows[last, b]
                out[table.column[k]] += total


@kernel(**INNER)
def _load(table: FactorTable, states: States, first: int, work: _Work) -> int:
    """Begin the block that starts at state `first`. Returns its length, padded to whole vectors."""
    rows, low, high = work.rows, work.low, work.high
    present = min(BLOCK, len(states) - first)
    count = -(-present // _LANES) * _LANES
    for i in range(states.shape[1]):
        queue = _FIRST_QUEUE + i
        least = most = states[first, i]
        for b in range(present):
            rows[queue, b] = length = states[
                np.uint64(first + b), i
            ]  # unsigned: no test for a negative index
            least, most = min(least, length), max(most, length)
        for b in range(present, count):
            rows[queue, b] = least
        low[queue], high[queue] = least, most

    for form in range(len(work.form_row)):
        smallest = largest = 0.0
        for term in range(table.form_start[form], table.form_start[form + 1]):
            queue, weight = _FIRST_QUEUE + table.form_class[term], table.form_weight[term]
            smallest += min(weight * low[queue], weight * high[queue])
            largest += max(weight * low[queue], weight * high[queue])
        low[work.first_form + form], high[work.first_form + form] = smallest, largest
        work.form_row[form] = _PENDING

    for f in range(len(work.factor_row)):
        shape, p, q, u = table.shape[f], table.p[f], table.q[f], work.first_form + table.form[f]
        work.factor_row[f] = _ZERO if vanishes(shape, p, q, low[u], high[u]) else _PENDING
        if shape == Shape.INTERVAL and p <= low[u] and high[u] <= q:
            work.factor_row[f] = _ONES
    return count


@kernel(**INNER, inline="always")
def _prepare(table: FactorTable, k: int, ready: int, work: _Work, count: int) -> tuple[int, int, int]:
    """Two rows whose product is function k, the second _ZERO if it vanishes.

    The products of its first 1 to `ready` factors are at hand. The new such number is returned first.
    """
    rows, factor_row, partial_row = work.rows, work.factor_row, work.partial_row
    start, stop = table.product_start[k], table.product_start[k + 1]
    ready = min(ready, stop - start - 1)
    for slot in range(start + ready, stop):
        if factor_row[table.product_factor[slot]] == _ZERO:
            return ready, _ZERO, _ZERO
    while True:
        f, head = table.product_factor[start + ready], partial_row[ready]
        if factor_row[f] == _PENDING:
            _fill_factor(table, f, work, count)
        factor = factor_row[f]
        if start + ready + 1 == stop:
            return ready, head, factor
        ready += 1
        if head == _ONES or factor == _ONES:
            partial_row[ready] = factor if head == _ONES else head
        else:
            partial_row[ready] = partial = work.first_partial + ready
            for b in range(count):
                rows[partial, b] = rows[head, b] * rows[factor, b]


@kernel(**INNER)
def _fill_factor(table: FactorTable, f: int, work: _Work, count: int) -> None:
    rows, form = work.rows, table.form[f]
    if work.form_row[form] == _PENDING:
        _fill_form(table, form, work, count)
    u, out = work.form_row[form], work.first_factor + f
    if table.shape[f] == Shape.POWER and table.p[f] == 1:
        work.factor_row[f] = u
        return
    work.factor_row[f] = out
    constant = work.low[work.first_form + form] == work.high[work.first_form + form]
    apply_shape(table.shape[f], table.p[f], table.q[f], rows, u, out, 1 if constant else count)
    value = rows[out, 0]
    for b in range(count if constant else 0):
        rows[out, b] = value


@kernel(**INNER, inline="always")
def _fill_form(table: FactorTable, form: int, work: _Work, count: int) -> None:
    rows, start, stop = work.rows, table.form_start[form], table.form_start[form + 1]
    queue, weight = _FIRST_QUEUE + table.form_class[start], table.form_weight[start]
    if stop == start + 1 and weight == 1:
        work.form_row[form] = queue
        return
    work.form_row[form] = out = work.first_form + form
    for b in range(count):
        rows[out, b] = weight * rows[queue, b]
    for term in range(start + 1, stop):
        queue, weight = _FIRST_QUEUE + table.form_class[term], table.form_weight[term]
        for b in range(count):
            rows[out, b] += weight * rows[queue, b]
