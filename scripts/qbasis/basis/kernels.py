"""Compiled evaluation of products of factors, on blocks of states small enough to stay in cache."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from qbasis.arrays import Flags, Floats, Ints, States
from qbasis.basis.functions import Factor, Product, Shape
from qbasis.compiled import kernel

BLOCK = 128
_SMALLEST_EXPONENT = -150.0  # below it exp is 0, which keeps slow subnormal numbers out of the products
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


class FactorTable(NamedTuple):
    """Distinct factors, and the ones that each function multiplies, both in compressed-row form."""

    shape: Ints
    p: Floats
    q: Floats
    form_start: Ints
    form_class: Ints
    form_weight: Floats
    product_start: Ints
    product_factor: Ints


def factor_table(products: Sequence[Product]) -> FactorTable:
    numbers: dict[Factor, int] = {}
    used = [numbers.setdefault(factor, len(numbers)) for product in products for factor in product.factors]
    return FactorTable(
        np.array([factor.shape for factor in numbers], np.int64),
        np.array([factor.p for factor in numbers], float),
        np.array([factor.q for factor in numbers], float),
        np.cumsum([0] + [len(factor.form) for factor in numbers]),
        np.array([index for factor in numbers for index, _ in factor.form], np.int64),
        np.array([weight for factor in numbers for _, weight in factor.form], float),
        np.cumsum([0] + [len(product.factors) for product in products]),
        np.array(used, np.int64),
    )


@intrinsic
def _float_from_bits(context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.int64), generate


@kernel(fastmath={"contract"}, inline="always")
def _exp(z: float) -> float:
    """exp(z) in arithmetic alone: a call to the C library would stop the loop from vectorising."""
    clipped = min(max(z, _SMALLEST_EXPONENT), 700.0)
    twos = np.floor(clipped * (1 / math.log(2)) + 0.5)
    rest = clipped - twos * _LN2_HIGH - twos * _LN2_LOW
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    scale: float = _float_from_bits((np.int64(np.int32(twos)) + 1023) << 52)  # type: ignore[call-arg]
    return series * scale if z > _SMALLEST_EXPONENT else 0.0


@kernel(fastmath={"contract"})
def _apply_shape(shape: int, p: float, q: float, u: Floats, out: Floats) -> None:
    power = 1
    if shape == Shape.POWER:
        power = int(p)
        for b in range(BLOCK):
            out[b] = u[b]
    elif shape == Shape.GEOMETRIC:
        rate = math.log(p)
        for b in range(BLOCK):
            out[b] = _exp(rate * u[b])
    elif shape == Shape.HINGE:
        power = int(q)
        for b in range(BLOCK):
            out[b] = u[b] = max(u[b] - p, 0.0)
    elif shape == Shape.INTERVAL:
        for b in range(BLOCK):
            out[b] = 1.0 if (p <= u[b]) & (u[b] <= q) else 0.0
    elif shape == Shape.XLOGX:
        for b in range(BLOCK):
            out[b] = u[b] * math.log(u[b]) if u[b] > 0 else 0.0
    elif shape == Shape.DAMPING:
        power = int(q)
        for b in range(BLOCK):
            out[b] = u[b] = p / (p + u[b])
    elif shape == Shape.SWELL:
        for b in range(BLOCK):
            out[b] = 1.0 + p * u[b] * u[b]
    else:
        for b in range(BLOCK):
            distance = (u[b] - p) * (1 / q)
            out[b] = _exp(-distance * distance)
    for _ in range(power - 1):
        for b in range(BLOCK):
            out[b] *= u[b]


@kernel(fastmath={"contract"})
def _fill_factors(
    table: FactorTable, states: States, first: int, x: Floats, u: Floats, values: Floats, alive: Flags
) -> None:
    """All factors on the block of states that starts at `first`, and whether each is anywhere non-zero."""
    for b in range(BLOCK):
        row = min(first + b, len(states) - 1)
        for i in range(states.shape[1]):
            x[i, b] = states[row, i]
    for f in range(len(table.shape)):
        for b in range(BLOCK):
            u[b] = 0.0
        for term in range(table.form_start[f], table.form_start[f + 1]):
            i, weight = table.form_class[term], table.form_weight[term]
            for b in range(BLOCK):
                u[b] += weight * x[i, b]
        _apply_shape(table.shape[f], table.p[f], table.q[f], u, values[f])
        nonzero = 0
        for b in range(BLOCK):
            nonzero += values[f, b] != 0.0
        alive[f] = nonzero > 0


@kernel(inline="always")
def _fill_product(table: FactorTable, k: int, values: Floats, alive: Flags, out: Floats) -> bool:
    """Function k on the block. Returns False, with `out` untouched, if it is zero throughout."""
    start, stop = table.product_start[k], table.product_start[k + 1]
    for slot in range(start, stop):
        if not alive[table.product_factor[slot]]:
            return False
    f = table.product_factor[start]
    for b in range(BLOCK):
        out[b] = values[f, b]
    for slot in range(start + 1, stop):
        f = table.product_factor[slot]
        for b in range(BLOCK):
            out[b] *= values[f, b]
    return True


@kernel()
def evaluate_products(table: FactorTable, states: States) -> Floats:
    """Φ: a row per state and a column per function."""
    out = np.zeros((len(states), len(table.product_start) - 1))
    x, u = np.empty((states.shape[1], BLOCK)), np.empty(BLOCK)
    values, alive = np.empty((len(table.shape), BLOCK)), np.empty(len(table.shape), np.bool_)
    for first in range(0, len(states), BLOCK):
        _fill_factors(table, states, first, x, u, values, alive)
        for k in range(out.shape[1]):
            if _fill_product(table, k, values, alive, u):
                for b in range(min(BLOCK, len(states) - first)):
                    out[first + b, k] = u[b]
    return out


@kernel(fastmath={"contract"})
def combine_products(table: FactorTable, coefficients: Floats, states: States) -> Floats:
    """Φr, equation (3), without forming Φ."""
    out = np.zeros((-(-len(states) // BLOCK), BLOCK))
    x, u = np.empty((states.shape[1], BLOCK)), np.empty(BLOCK)
    values, alive = np.empty((len(table.shape), BLOCK)), np.empty(len(table.shape), np.bool_)
    for block in range(len(out)):
        _fill_factors(table, states, block * BLOCK, x, u, values, alive)
        for k in range(len(coefficients)):
            coefficient = coefficients[k]
            if coefficient != 0.0 and _fill_product(table, k, values, alive, u):
                for b in range(BLOCK):
                    out[block, b] += coefficient * u[b]
    return out.ravel()[: len(states)]
