"""h(x + e) − h(x) for every move e, which is all that a greedy action or a control variate needs.

Most of h is a quadratic form ψᵀWψ in a few atoms ψ(x): the constant, linear forms w·x and decays exp(w·x).
A move shifts each linear atom and scales each decay, so its difference is again a quadratic form in ψ(x),
with few terms. No neighbour is ever evaluated. Only the functions of any other shape take the plain way.
"""

import math
from typing import TypeAlias

import numpy as np

from qbasis.arrays import Floats, Ints, States
from qbasis.basis.functions import Form, Function, Product, Shape
from qbasis.basis.linear import Approximation
from qbasis.compiled import kernel

Atom: TypeAlias = tuple[bool, Form]
"""Whether it is exp(w·x) and not w·x, and w."""

_ONE: Atom = (False, ())
_SMALLEST_EXPONENT = -150.0  # keeps slow subnormal numbers out of the products
_UNROLLED = 4


def atom_pair(function: Function) -> tuple[Atom, Atom] | None:
    """The two atoms whose product is this function, if there are such."""
    if not isinstance(function, Product):
        return None
    atoms: list[Atom] = []
    for shape, form, p, _ in function.factors:
        if shape == Shape.POWER and p in (1, 2):
            atoms += [(False, form)] * int(p)
        elif shape == Shape.GEOMETRIC and 0 < p < 1 and all(0 <= -w * math.log(p) < 20 for _, w in form):
            atoms.append((True, tuple((i, w * math.log(p)) for i, w in form)))
        else:
            return None
    first, second, *_ = *atoms, _ONE, _ONE
    return (first, second) if len(atoms) <= 2 else None


class Differences:
    """Maps states to an array with a row per move and a column per state.

    The entry of a move that cannot happen has no meaning.
    """

    def __init__(self, moves: States, h: Approximation) -> None:
        self._moves, self.width = moves, moves.shape[1]
        pairs = {k: atom_pair(h.basis[k]) for k in np.flatnonzero(h.coefficients).tolist()}
        others = [k for k, pair in pairs.items() if pair is None]
        self._rest = Approximation(h.basis.subset(others), h.coefficients[others]) if others else None
        atoms = sorted({_ONE, *(atom for pair in pairs.values() for atom in pair or ())})
        number = {atom: a for a, atom in enumerate(atoms)}
        self._first_decay = sum(not decays for decays, _ in atoms)
        self._forms = np.zeros((len(atoms), moves.shape[1]))
        for a, (_, form) in enumerate(atoms):
            for i, weight in form:
                self._forms[a, i] += weight
        products = [(number[pair[0]], number[pair[1]], k) for k, pair in pairs.items() if pair]
        first, second, used = np.array(products, np.int64).reshape(-1, 3).T
        self._terms = self._expand(np.maximum(first, second), np.minimum(first, second), h.coefficients[used])

    @property
    def effort(self) -> float:
        """The work for one state in a large batch, in nominal seconds."""
        others = len(self._rest.basis) * (len(self._moves) + 1) if self._rest else 0
        return 1e-10 * len(self._terms[1]) + 4e-9 * len(self._forms) + 2e-9 * others

    def __call__(self, states: States) -> Floats:
        atoms = self._forms @ states.T
        atoms[0] = 1.0
        decays = atoms[self._first_decay :]
        np.exp(np.maximum(decays, _SMALLEST_EXPONENT, out=decays), out=decays)
        differences = _sum_terms(*self._terms, atoms, len(self._moves))
        if self._rest:
            points = np.concatenate([states[None], np.maximum(states + self._moves[:, None], 0)])
            values = self._rest(points.reshape(-1, states.shape[1])).reshape(points.shape[:2])
            differences += values[1:] - values[0]
        return differences

    def _expand(self, first: Ints, second: Ints, weight: Floats) -> tuple[Ints, Ints, Floats]:
        """Each difference as a sum of ψₐ Σ weight·ψᵦ: the (move, a, end) of each sum, the b, the weights."""
        atoms, one = len(self._forms), np.zeros_like(first)
        is_decay, steps = np.arange(atoms) >= self._first_decay, self._moves @ self._forms.T
        keys, values = [np.empty(0, np.int64)], [np.empty(0)]
        for e, (scale, shift) in enumerate(zip(np.exp(steps * is_decay), steps * ~is_decay, strict=True)):
            # A move scales few atoms, so they make the fewest sums.
            a, b = np.where(scale[first] != 1, (first, second), (second, first))
            changes = (scale[a] * scale[b] - 1, scale[a] * shift[b], shift[a] * scale[b], shift[a] * shift[b])
            terms = (weight * np.array(changes)).ravel()
            keys.append((e * atoms**2 + np.concatenate([a * atoms + b, a, b, one]))[terms != 0])
            values.append(terms[terms != 0])
        distinct, place = np.unique(np.concatenate(keys), return_inverse=True)
        rows, starts, row, lengths = np.unique(distinct // atoms, True, True, True)
        padded = lengths + -lengths % _UNROLLED
        ends = np.cumsum(padded)
        slots = (ends - padded - starts)[row] + np.arange(len(distinct))
        columns, weights = np.zeros(padded.sum(), np.int64), np.zeros(padded.sum())
        columns[slots], weights[slots] = distinct % atoms, np.bincount(place, np.concatenate(values))
        return np.column_stack([rows // atoms, rows % atoms, ends]), columns, weights


@kernel(fastmath={"contract"})
def _sum_terms(sums: Ints, columns: Ints, weights: Floats, atoms: Floats, moves: int) -> Floats:
    count = atoms.shape[1]
    out, inner = np.zeros((moves, count)), np.zeros(count)
    start = 0
    for row in range(len(sums)):
        e, a, end = sums[row, 0], sums[row, 1], sums[row, 2]
        for t in range(start, end, _UNROLLED):
            b0, b1, b2, b3 = columns[t], columns[t + 1], columns[t + 2], columns[t + 3]
            w0, w1, w2, w3 = weights[t], weights[t + 1], weights[t + 2], weights[t + 3]
            for s in range(count):
                inner[s] += w0 * atoms[b0, s] + w1 * atoms[b1, s] + w2 * atoms[b2, s] + w3 * atoms[b3, s]
        for s in range(count):
            out[e, s] += atoms[a, s] * inner[s]
            inner[s] = 0.0
        start = end
    return out
