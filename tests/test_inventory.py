"""The inventory example against its LPs written out in full."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import qbasis
from plain_mdp import linear_program, policy_cost

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "inventory.py"))
TRANSITIONS, COSTS = EXAMPLE["transitions_and_costs"]()
FEATURES = EXAMPLE["candidate_features"]()
MATRIX = np.column_stack(list(FEATURES.values()))


@pytest.fixture(scope="module")
def mdp():
    return qbasis.FiniteMDP(TRANSITIONS, COSTS)


def test_the_optimum_is_that_of_the_exact_lp(mdp):
    optimum, exact = mdp.optimal_cost(), linear_program(TRANSITIONS, COSTS)
    assert optimum.average_cost == pytest.approx(exact, rel=1e-6)
    assert policy_cost(TRANSITIONS, COSTS, optimum.policy) == pytest.approx(exact, rel=1e-6)


def test_the_bound_of_all_features_is_that_of_the_whole_alp(mdp):
    # The hinges of one amount span all functions of it, and indicators state that LP more sparsely.
    stock, due = EXAMPLE["STOCK"], EXAMPLE["DUE"]
    same_span = np.column_stack(
        [stock * due, *(x[:, None] == np.unique(x) for x in (stock, due, stock + due))]
    )
    bound = qbasis.lower_bound(mdp, MATRIX).bound
    assert bound == pytest.approx(linear_program(TRANSITIONS, COSTS, same_span), rel=1e-6)


@pytest.mark.parametrize("selector", ["adaptive", "bellman"])
def test_selection_gives_a_bound_that_every_constraint_confirms(mdp, selector):
    candidates = qbasis.feature_basis(mdp, MATRIX, FEATURES)
    result = qbasis.select(mdp, selector=selector, candidates=candidates, steps=8)
    h = result.h(mdp.states)
    slack = np.column_stack([matrix @ h - h for matrix in TRANSITIONS]) + COSTS - result.bound
    chosen = np.column_stack([FEATURES[name] for name in result.functions])
    assert result.validity == "proved"
    assert slack.min() >= -1e-9
    assert (
        result.bounds[0] < result.bound == pytest.approx(linear_program(TRANSITIONS, COSTS, chosen), rel=1e-6)
    )
