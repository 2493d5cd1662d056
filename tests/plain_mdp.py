"""Finite MDPs stated and solved in the plainest way, as the check on the compiled solvers."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def truncated_network(network, box, max_jobs=None):
    """The states, a transition matrix for each joint action, the costs, and the actions."""
    states = [x for x in itertools.product(*(range(n + 1) for n in box)) if sum(x) <= (max_jobs or sum(box))]
    number = {x: k for k, x in enumerate(states)}
    own = [np.flatnonzero(network.server_of == server).tolist() for server in range(len(network.servers))]
    actions = list(itertools.product(*([-1, *classes] for classes in own)))
    unit = np.eye(network.size, dtype=int)
    matrices = []
    for action in actions:
        moves = list(zip(unit, network.arrival_rates, strict=True))
        for i in set(action) - {-1}:
            rate, routes = network.service_rates[i], network.routing[i]
            moves += [(unit[j] - unit[i], rate * share) for j, share in enumerate(routes) if share]
            moves.append((-unit[i], rate * max(1 - routes.sum(), 0)))
        matrix = sparse.dok_array((len(states), len(states)))
        for k, x in enumerate(states):
            row = {k: 1.0}
            for move, rate in moves:
                to = number.get(tuple(x + move), k)
                row[to] = row.get(to, 0.0) + rate / network.uniformization_rate
                row[k] -= rate / network.uniformization_rate
            for to, probability in row.items():
                matrix[k, to] = max(probability, 0.0)
        matrices.append(matrix.tocsr())
    return np.array(states), matrices, np.array(states) @ network.costs, actions


def linear_program(matrices, costs, features=None):
    """max λ subject to λ + h ≤ g + Pₐh with h = Φr. Without features this is the exact LP."""
    size = matrices[0].shape[0]
    identity = sparse.eye_array(size, format="csr")
    features = identity if features is None else sparse.csr_array(features)
    drifts = sparse.vstack([(identity - sparse.csr_array(matrix)) @ features for matrix in matrices])
    rows = sparse.hstack([np.ones((drifts.shape[0], 1)), drifts], format="csr")
    limits = np.broadcast_to(np.reshape(costs, (size, -1)), (size, len(matrices))).T.ravel()
    allowed = np.isfinite(limits)
    objective = -np.eye(1, rows.shape[1])[0]
    result = linprog(objective, rows[allowed], limits[allowed], bounds=(None, None))
    assert result.success, result.message
    return -result.fun


def value_iteration(matrices, costs, tolerance=1e-9):
    h = np.zeros(len(costs))
    while True:
        change = costs + np.min([matrix @ h for matrix in matrices], axis=0) - h
        if np.ptp(change) <= tolerance * change.min():
            return change.mean()
        h += 0.9 * (change - change[0])


def policy_cost(matrices, costs, policy):
    """The average cost of a policy with one recurrent class."""
    size = len(policy)
    chain = np.array([sparse.csr_array(matrix).toarray() for matrix in matrices])[policy, np.arange(size)]
    paid = np.broadcast_to(np.reshape(costs, (size, -1)), (size, len(matrices)))[np.arange(size), policy]
    balance = np.vstack([chain.T - np.eye(size), np.ones(size)])
    return np.linalg.lstsq(balance, np.eye(size + 1)[-1])[0] @ paid
