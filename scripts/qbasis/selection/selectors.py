"""The built-in selectors."""

import numpy as np

from qbasis.basis.functions import Function
from qbasis.plugins import resolve
from qbasis.selection.context import Context
from qbasis.selection.experiment import Selector


def bellman(context: Context) -> list[Function]:
    """Steps 2 to 4 of Section V: the candidate that removes the most Bellman error, m times over."""
    candidates, chosen = context.candidates, list[int]()
    for _ in range(min(context.count, len(candidates))):
        if chosen:
            context._fit.add(candidates.subset(chosen[-1:]))
        scores = context.bellman_scores()
        scores[chosen] = -np.inf
        chosen.append(int(scores.argmax()))
    return list(candidates.subset(chosen))


def random(context: Context) -> list[Function]:
    candidates = context.candidates
    return list(candidates.subset(context.rng.permutation(len(candidates))[: context.count]))


def best(context: Context) -> list[Function]:
    """The candidate whose ALP has the largest value. A solve stops once it cannot beat the leader."""
    remaining, chosen = list(context.candidates), list[Function]()
    for _ in range(min(context.count, len(remaining))):
        leader, record = remaining[0], -np.inf
        for function in remaining:
            if (bound := context.bound_with([*chosen, function], record)) > record:
                leader, record = function, bound
        chosen.append(leader)
        remaining.remove(leader)
    return chosen


SELECTORS: dict[str, Selector] = {"bellman": bellman, "random": random, "best": best}


def find_selector(named: str | Selector) -> Selector:
    return resolve(named, SELECTORS, "selector")
