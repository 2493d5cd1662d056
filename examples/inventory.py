"""Inventory control with lost sales and a lead time: basis function selection on an MDP that is no queue.

Each morning a shop sees its stock and the delivery due that night, and places the order due the night after.
Demand is Poisson, and what the stock cannot meet is lost.
"""

import numpy as np
from scipy import sparse, stats

import qbasis

SHELF, TRUCK, MEAN_DEMAND = 30, 12, 4.0
HOLDING_COST, LOST_SALE_COST, ORDER_COST = 1.0, 9.0, 5.0

# State number s has STOCK[s] units on the shelf and DUE[s] on the way.
STOCK, DUE = np.divmod(np.arange((SHELF + 1) * (TRUCK + 1)), TRUCK + 1)


def transitions_and_costs() -> tuple[list[sparse.coo_array], np.ndarray]:
    """A sparse matrix for each size of order, and a cost for each state and order."""
    demand = np.arange(SHELF + 1)
    chance = stats.poisson.pmf(demand, MEAN_DEMAND)
    chance /= chance.sum()
    left = np.maximum(STOCK[:, None] - demand, 0)
    lost = np.maximum(demand - STOCK[:, None], 0)
    tomorrow = np.minimum(left + DUE[:, None], SHELF)

    size, orders = len(STOCK), np.arange(TRUCK + 1)
    rows, chances = np.repeat(np.arange(size), len(demand)), np.tile(chance, size)
    transitions = [
        sparse.coo_array((chances, (rows, tomorrow.ravel() * (TRUCK + 1) + order)), shape=(size, size))
        for order in orders
    ]
    daily = (HOLDING_COST * left + LOST_SALE_COST * lost) @ chance
    return transitions, daily[:, None] + ORDER_COST * (orders > 0)


def candidate_features() -> dict[str, np.ndarray]:
    """Hinges and their squares in the stock, the delivery and their sum."""
    features = {"stock*due": STOCK * DUE}
    for name, amount in {"stock": STOCK, "due": DUE, "stock+due": STOCK + DUE}.items():
        for knot in range(amount.max()):
            features[f"max({name}-{knot},0)"] = np.maximum(amount - knot, 0)
            features[f"max({name}-{knot},0)^2"] = np.maximum(amount - knot, 0) ** 2
    return features


def main() -> None:
    mdp = qbasis.FiniteMDP(*transitions_and_costs())
    features = candidate_features()
    candidates = qbasis.feature_basis(mdp, np.column_stack(list(features.values())), names=features)

    optimum = mdp.optimal_cost()
    selection = qbasis.select(mdp, candidates=candidates, steps=12, seed=0)

    print(f"{len(STOCK)} states, {len(features)} candidates, optimal cost {optimum.average_cost:.4f} a day")
    for name, bound in zip(selection.functions, selection.bounds[1:], strict=True):
        print(f"  + {name:24} bound {bound:7.4f}  {bound / optimum.average_cost:6.1%}")
    print(f"The bound is {selection.validity}.")
    print("Best order with nothing due, by stock:", *optimum.policy[DUE == 0][:16])


if __name__ == "__main__":
    main()
