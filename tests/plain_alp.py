"""The ALP and a search for violated constraints, written from the paper with none of the solver's parts."""

import itertools

import numpy as np
from scipy.optimize import linprog


def service_drift(network, h, states, i):
    """The drift of h, per step, from serving class i in states where it has a job."""
    unit, here = np.eye(network.size, dtype=int), h(states)
    outcomes = [(share, unit[j]) for j, share in enumerate(network.routing[i]) if share > 0]
    outcomes.append((1 - network.routing[i].sum(), 0))
    change = sum(share * (h(states - unit[i] + gained) - here) for share, gained in outcomes)
    return network.service_rates[i] / network.uniformization_rate * change


def arrival_drift(network, h, states):
    unit, here = np.eye(network.size, dtype=int), h(states)
    change = sum(rate * (h(states + unit[i]) - here) for i, rate in enumerate(network.arrival_rates) if rate)
    return change / network.uniformization_rate


def bellman_values(network, h, states):
    """g + min over actions of (P − I)h."""
    gains = np.zeros((len(network.servers), len(states)))
    for i, server in enumerate(network.server_of):
        busy = states[:, i] > 0
        if busy.any():
            gains[server, busy] = np.minimum(gains[server, busy], service_drift(network, h, states[busy], i))
    return states @ network.costs + arrival_drift(network, h, states) + gains.sum(axis=0)


def whole_alp(network, basis, states):
    """The value of the ALP with a row for every action of every state."""

    def phi(x):
        return basis.evaluate(np.ascontiguousarray(x, dtype=np.int32))

    choices = [[None, *np.flatnonzero(network.server_of == s)] for s in range(len(network.servers))]
    rows, costs = [], []
    for action in itertools.product(*choices):
        served = [i for i in action if i is not None]
        x = states[(states[:, served] > 0).all(axis=1)]
        drift = arrival_drift(network, phi, x) + sum(service_drift(network, phi, x, i) for i in served)
        rows.append(np.column_stack([np.ones(len(x)), -drift]))
        costs.append(x @ network.costs)
    objective = -np.eye(len(basis) + 1)[0]
    result = linprog(objective, np.vstack(rows), np.concatenate(costs), bounds=(None, None))
    assert result.success, result.message
    return -result.fun


def worst_violation(network, h, bound, draws=20_000, walkers=30, seed=12345):
    """The largest violation, relative to bound + cost, on random states and after coordinate descent."""
    rng, size = np.random.default_rng(seed), network.size

    def violations(states):
        return (bound - bellman_values(network, h, states)) / (bound + states @ network.costs)

    means = rng.choice([0.5, 1, 2, 4, 8, 16, 40, 100, 1e3, 1e5], (draws, 1))
    states = (rng.exponential(means, (draws, size)) * (rng.random((draws, size)) < 0.7)).astype(int)
    states = np.unique(states, axis=0)
    found = violations(states)
    states, worst = states[np.argsort(-found)[:walkers]], -np.inf
    steps = np.kron([[0], [1], [-1], [3], [-3], [20], [-20], [500], [-500]], np.eye(size, dtype=int))
    for _ in range(25):
        tried = np.maximum(states[:, None] + steps, 0)
        found = violations(tried.reshape(-1, size)).reshape(len(states), -1)
        worst, best = max(worst, found.max()), found.argmax(axis=1)
        states = np.unique(tried[best > 0, best[best > 0]], axis=0)
        if not len(states):
            break
    return worst
