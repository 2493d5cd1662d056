"""The default selector: a shortlist from prices and Bellman scores, new candidates, and trial solves."""

import itertools
from collections.abc import Iterable

import numpy as np

from qbasis.basis.functions import Function, Product
from qbasis.basis.linear import Basis
from qbasis.basis.variation import Variations
from qbasis.models.queueing import NetworkModel
from qbasis.selection.context import Context

_FRESH, _VARIED, _SURVIVORS, _CHILDREN, _GENERATIONS = 500, 250, 40, 5, 3
_PRICED, _BY_BELLMAN, _PAIRED = 12, 3, 6
_LARGEST_TRIED_BASIS = 120
_STALLED = 1e-4
"""A rise in λ under this share is a stall."""


def adaptive(context: Context) -> list[Function]:
    """One function at a time is chosen by trial solves. Several are chosen by their prices together."""
    priced = list(context.candidates.subset(_top(context.dual_scores(), _SURVIVORS)))
    model = context._experiment.model
    if context._experiment.generate and isinstance(model, NetworkModel):
        priced = _evolved(context, model, priced)
    if context.count == 1 and priced and len(context.h.basis) <= _LARGEST_TRIED_BASIS:
        return [_by_trial(context, priced)]
    chosen = context._prices.best_together(Basis(priced), context.count)
    return [priced[k] for k in chosen or range(min(len(priced), context.count))]


def _by_trial(context: Context, priced: list[Function]) -> Function:
    fitting = context.candidates.subset(_top(context.bellman_scores(), _BY_BELLMAN))
    shortlist = list(dict.fromkeys([*priced[:_PRICED], *fitting]))
    (leader,), bound = context.best_of([function] for function in shortlist)
    enough = context.bound + _STALLED * abs(context.bound)
    if bound < enough:
        # In a degenerate ALP two functions can help where neither does alone. The second follows next time.
        varied = [priced[k] for k in context._prices.best_together(Basis(priced), _PAIRED)]
        pair, bound = context.best_of(itertools.combinations(varied, 2), enough)
        if bound > enough:
            return pair[0]
    return leader


def _evolved(context: Context, model: NetworkModel, given: list[Function]) -> list[Function]:
    """The best priced of the given, fresh and varied functions, each then improved by small variations."""
    rng, basis = context.rng, context.h.basis
    variations = Variations(model.network, context._prices.sites(rng, 200), int(rng.integers(2**32)))
    parents = [function for function in (*basis, *given) if isinstance(function, Product)]
    pool = [*given, *(variations.fresh() for _ in range(_FRESH))]
    pool += [variations.varied(parents[k]) for k in rng.choice(len(parents), _VARIED if parents else 0)]
    scores = context.dual_scores(pool)
    top = _top(scores, _SURVIVORS)
    pool, scores = [pool[k] for k in top], scores[top]
    for _ in range(_GENERATIONS):
        families = {k: f for k, f in enumerate(pool) if isinstance(f, Product)}
        children = [variations.varied(parent) for parent in families.values() for _ in range(_CHILDREN)]
        for number, (k, score) in enumerate(
            zip(np.repeat(list(families), _CHILDREN), context.dual_scores(children), strict=True)
        ):
            if score > scores[k]:
                pool[k], scores[k] = children[number], score
    return _unused(context, (pool[k] for k in _top(scores, _SURVIVORS)))


def _unused(context: Context, functions: Iterable[Function]) -> list[Function]:
    return list(
        {function.name: function for function in functions if function.name not in context._used}.values()
    )


def _top(scores: np.ndarray, count: int) -> list[int]:
    return np.argsort(-scores, kind="stable")[:count].tolist()
