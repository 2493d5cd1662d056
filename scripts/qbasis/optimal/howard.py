"""Policy iteration steps, for small truncations on which sweeps are slow.

Sweeps needed grow like 1/(1 − ρ)² and with the ratio of the fastest rate to the slowest; the cost of a
sparse LU does not. With P the transitions of the policy greedy for h, a step adds to h the solution δ of
((1 + ε)I − P)δ = Th − h − λ. The slight discount ε keeps that regular for any policy.
"""

import numpy as np

from qbasis.arrays import Floats
from qbasis.optimal.sweep import ARRIVAL, ENDS_SERVER, SERVICE, Stencil

_DISCOUNT = 1e-11
_MOST_STATES, _MOST_ROWS = 300_000, 1_500


def is_worthwhile(stencil: Stencil, sweeps: int) -> bool:
    """Whether the factors stay small, and the sweeps so far have cost as much as a few of them."""
    rows = len(stencil.row_costs)
    return stencil.starts[-1] <= _MOST_STATES and rows <= _MOST_ROWS and sweeps > 2_000 + 50 * rows


def howard_step(stencil: Stencil, values: Floats, residual: Floats) -> None:
    from scipy import sparse  # slow to import, and seldom needed
    from scipy.sparse.linalg import splu
    from threadpoolctl import threadpool_limits

    size = len(values)
    targets, probabilities = _greedy_jumps(stencil, values)
    origins = np.tile(np.arange(size), len(targets))
    jumps = sparse.csc_array((probabilities.ravel(), (origins, targets.ravel())), shape=(size, size))
    jumps.eliminate_zeros()
    matrix = sparse.diags_array(probabilities.sum(axis=0) + _DISCOUNT) - jumps
    with threadpool_limits(1):
        factors = splu(matrix.tocsc(), diag_pivot_thresh=0.0)
        gain = _DISCOUNT * factors.solve(residual)[0]
        change = factors.solve(residual - gain)
    values += change - change[0]


def _greedy_jumps(stencil: Stencil, values: Floats) -> tuple[np.ndarray, Floats]:
    """Where each event leads from each state, and its probability under the greedy policy."""
    lengths, states = np.diff(stencil.starts), np.arange(len(values))
    position = states - np.repeat(stencil.starts[:-1], lengths)
    distances, blocked_from = np.repeat(stencil.jumps, lengths, axis=0).T
    probabilities = stencil.weights[:, (position == 0).astype(int), -1, 0] * (position < blocked_from)
    targets = np.where(probabilities > 0, states + distances, states)
    drifts = probabilities * (values[targets] - values)

    classes: list[slice] = []
    first = 0
    for event, role in enumerate(stencil.roles):
        if role == SERVICE:
            continue
        if role != ARRIVAL:
            classes.append(slice(first, event + 1))
        first = event + 1
        if role == ENDS_SERVER:
            choice = np.argmin([drifts[own].sum(axis=0) for own in classes] + [np.zeros(len(values))], axis=0)
            for number, own in enumerate(classes):
                probabilities[own] *= choice == number
            classes = []
    return targets, probabilities
