"""The sampled Bellman error (7), and how much of it each candidate removes: Section IV.

The system A r̄ = b has a row per distinct state, weighted by the root of its visits. A is factored once, by
a rank-revealing QR. A candidate's column a then removes (residual · a)² / ‖a − QQᵀa‖² of the error.
"""

import numpy as np
from scipy import linalg

from qbasis.arrays import Floats
from qbasis.basis.linear import Basis
from qbasis.models.protocol import Model, Pairs

_IN_SPAN = 1e-9
"""A column with less than this share of its length outside the span counts as inside it."""
_NEAR_SPAN = 1e-3
_PANEL = 32


class LeastSquares:
    """min ‖A r − b‖², ready to try or to take one more column."""

    def __init__(self, matrix: Floats, target: Floats) -> None:
        self._target = target
        self._span, self._triangle = _rank_revealing_qr(matrix)
        self.residual = self.outside(self.outside(target))

    @property
    def error(self) -> float:
        return float(self.residual @ self.residual)

    def lengths_outside(self, columns: Floats) -> tuple[Floats, Floats]:
        """Each column's squared distance from the span, infinite inside it, and residual · column."""
        inside = self._span.T @ columns
        whole = np.einsum("ij,ij->j", columns, columns)
        outside = whole - np.einsum("ij,ij->j", inside, inside)
        products = self.residual @ columns
        # Near the span that difference cancels, so those columns are projected in full.
        near = np.flatnonzero((outside < _NEAR_SPAN**2 * whole) & (whole > 0))
        rest = columns[:, near] - self._span @ inside[:, near]
        outside[near], products[near] = np.einsum("ij,ij->j", rest, rest), self.residual @ rest
        return np.where(outside > _IN_SPAN**2 * whole, outside, np.inf), products

    def gains(self, columns: Floats) -> Floats:
        """The fall in the error from adding each column alone: (7) less (8)."""
        outside, products = self.lengths_outside(columns)
        return products**2 / outside

    def add(self, column: Floats) -> None:
        """The update (10)."""
        self._triangle = np.column_stack([self._triangle, self._span.T @ column])
        rest = self.outside(self.outside(column))  # twice is enough for orthogonality
        length = np.linalg.norm(rest)
        if length > _IN_SPAN * np.linalg.norm(column):
            self._span = np.column_stack([self._span, rest / length])
            self._triangle = np.vstack([self._triangle, np.zeros(self._triangle.shape[1])])
            self._triangle[-1, -1] = length
            self.residual = self.outside(self.residual)

    def coefficients(self) -> Floats:
        """The solution of least norm, through the complete orthogonal decomposition R = [T 0] Z."""
        z, t = linalg.qr(self._triangle.T, mode="economic")
        return z @ linalg.solve_triangular(t, self._span.T @ self._target, trans="T")

    def outside(self, vector: Floats) -> Floats:
        """The part of a vector, or of each column, that lies outside the span."""
        return vector - self._span @ (self._span.T @ vector)


class BellmanFit:
    """The least squares problem (7) on weighted state-action pairs. Its unknowns are (λ, r)."""

    def __init__(self, model: Model, basis: Basis, pairs: Pairs, weights: Floats) -> None:
        self._transitions = model.transitions(pairs)
        self._roots = np.sqrt(weights)
        matrix = np.column_stack([-self._roots, self.columns(basis)])
        self.system = LeastSquares(matrix, -self._roots * model.costs(pairs))

    def columns(self, basis: Basis) -> Floats:
        drifts = self._transitions.drift(basis)
        drifts *= self._roots[:, None]
        return drifts

    def scores(self, candidates: Basis) -> Floats:
        """The Bellman error that each candidate removes. Only a block of columns is held at a time."""
        return np.concatenate([np.zeros(0), *(self.system.gains(self.columns(b)) for b in candidates.blocks)])

    def add(self, functions: Basis) -> None:
        for column in self.columns(functions).T:
            self.system.add(column)


def _rank_revealing_qr(matrix: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis Q of the columns' span, and QᵀA.

    Pivoting a tall matrix is slow, so it is first reduced without pivoting, and the small triangle pivoted.
    """
    lengths = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    lengths[lengths == 0] = 1.0
    size = min(matrix.shape)
    scaled = np.divide(matrix, lengths, order="F")
    reflectors, blocks, _ = linalg.lapack.dgeqrt(min(_PANEL, size), scaled, overwrite_a=True)
    square = np.triu(reflectors[:size])
    rotation, pivoted, _ = linalg.qr(square, mode="economic", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(pivoted)) > _IN_SPAN).sum())
    span = np.zeros((len(matrix), rank), order="F")
    span[:size] = rotation[:, :rank]
    span, _ = linalg.lapack.dgemqrt(reflectors[:, :size], blocks, span, overwrite_c=True)
    return span, rotation[:, :rank].T @ square * lengths
