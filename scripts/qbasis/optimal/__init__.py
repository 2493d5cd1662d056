"""The optimal average cost and policy of a small network, by relative value iteration."""

from qbasis.optimal.growth import Stage
from qbasis.optimal.policy import OptimalPolicy, optimal_action
from qbasis.optimal.result import OptimalCost
from qbasis.optimal.solve import optimal_cost

__all__ = ["OptimalCost", "OptimalPolicy", "Stage", "optimal_action", "optimal_cost"]
