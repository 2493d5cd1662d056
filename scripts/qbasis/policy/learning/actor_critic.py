"""The default policy step: a natural actor-critic on basis functions.

The actor is an index policy, softened so that its cost is smooth in the weights. The critic is an LSTD
estimate of its differential cost. Each iteration simulates, and moves the weights along the natural gradient
by a set Kullback-Leibler distance, which shrinks as the time runs out and after a setback, which is undone.
The answer is the sharp policy of the averaged weights. The indices are bounded, so that noise cannot reorder
the priorities of long queues.
"""

import math

import numpy as np

from qbasis.arrays import Floats, States
from qbasis.basis.families import typical_queue
from qbasis.basis.linear import Basis
from qbasis.clock import Clock
from qbasis.network import Network
from qbasis.policy.learning.episodes import Episodes, index_gradient, run_episodes
from qbasis.policy.learning.task import Task
from qbasis.policy.rules.differences import Differences, moves_of
from qbasis.policy.rules.index import IndexPolicy
from qbasis.policy.rules.static import PriorityPolicy
from qbasis.policy.simulation.features import actor_functions, critic_functions
from qbasis.policy.simulation.lstd import TemporalDifferences, shuffled, trust_in
from qbasis.policy.simulation.paths import Paths, rule_of
from qbasis.policy.simulation.scales import scales_of, workloads
from qbasis.progress import progress_bar

_PATHS = 256
_GAP, _SAMPLES = 17, 28  # a prime gap between the critic's samples, as the jump chain can be periodic
_HORIZON = 40
_FIRST_STEP, _LAST_STEP = 5e-4, 5e-6
_CRITIC_STEP, _CRITIC_LEAD, _CRITIC_PERIOD = 0.25, 5, 2
_DAMPING = 0.1
_FAR_STATES = 4000
_RANK_SPACING = 2.0
_AVERAGED_SHARE = 1 / 8
_REVIEW_PERIOD, _SETBACK = 8, 1.06
_GOOD_ENOUGH = 1.002


def actor_critic(task: Task) -> IndexPolicy:
    network, rng = task.network, np.random.default_rng([task.seed, 1])
    start, scales = _starting_policy(task), scales_of(network)
    paths = Paths(network, rule_of(start), _PATHS, rng)
    paths.run(min(3 * scales.relaxation, 2000 * max(task.seconds, 1) * scales.jump))
    plausible = shuffled(paths.run(20 * scales.jump, 24).states, rng)
    actor = _Actor(network, Basis(actor_functions(network, task.h)), _far_states(network, rng))
    actor.imitate(start)
    critic = TemporalDifferences(Basis(critic_functions(network, task.h)), plausible, rng)
    differences = Differences(moves_of(network.events), critic.h)
    episodes = Episodes.empty(_GAP * _SAMPLES, _PATHS, network.size, len(actor.basis))
    episodes.states[-1] = paths.positions

    clock, averaged, costs = Clock(math.inf), actor.weights.copy(), list[float]()
    # The distance is for each server, and the critic must keep up with all of them.
    caution = min(1.0, 2 / len(network.servers))
    record, kept = math.inf, (averaged.copy(), critic.h, paths.positions)
    with progress_bar("Improving the policy", unit="iteration") as bar:
        while not clock.expired and not _reached(costs, task.least_cost):
            run_episodes(network, actor.basis, actor.weights, task.radius, differences, episodes, rng)
            costs.append(episodes.average_cost)
            steps = len(costs) - _CRITIC_LEAD
            residuals = episodes.residuals.reshape(_SAMPLES, _GAP, _PATHS).sum(axis=1).T
            trust = trust_in(residuals)
            if steps <= _CRITIC_LEAD or steps % _CRITIC_PERIOD == 0:
                weight = max(_CRITIC_STEP, 2 / (1 + len(costs)))
                critic.update(episodes.states[::_GAP].transpose(1, 0, 2), residuals, weight, trust)
                differences = Differences(moves_of(network.events), critic.h)
            if steps > 0:
                ends = math.sqrt(max(caution * _FIRST_STEP, _LAST_STEP)), math.sqrt(_LAST_STEP)
                actor.improve(episodes, trust, float(np.interp(clock.spent, (0, task.seconds), ends)) ** 2)
                averaged += (actor.weights - averaged) * min(1, 1 / (_AVERAGED_SHARE * steps))
            if steps > _REVIEW_PERIOD and steps % _REVIEW_PERIOD == 0:
                recent = float(np.mean(costs[-_REVIEW_PERIOD:]))
                if recent < record:
                    record, kept = recent, (actor.weights.copy(), critic.h, episodes.states[-1].copy())
                elif recent > _SETBACK * record:  # the critic is poor on long queues, so this feeds on itself
                    actor.weights[:], critic.h, episodes.states[-1] = kept
                    averaged[:], differences = actor.weights, Differences(moves_of(network.events), critic.h)
                    caution, record = caution / 2, math.sqrt(_SETBACK) * record
            if steps == 1:  # everything has been compiled by now
                clock = Clock(task.seconds)
            bar.set_postfix_str(f"cost {np.mean(costs[-20:]):.4g}", refresh=False)
            bar.update()
    policy = IndexPolicy(network, actor.basis, averaged, task.radius, "learned")
    policy.control = critic.h
    return policy


def _starting_policy(task: Task) -> PriorityPolicy:
    """The best stable priority rule among the baselines, or else the jobs with the most work ahead first."""
    costs = {result.policy: result.average_cost or math.inf for result in task.baselines.values()}
    rules = [rule for rule, cost in costs.items() if isinstance(rule, PriorityPolicy) and cost < math.inf]
    if rules:
        return min(rules, key=costs.__getitem__)
    network = task.network
    order = np.argsort(-workloads(network).sum(axis=1), kind="stable")
    return PriorityPolicy(network, [network.class_names[i] for i in order])


def _far_states(network: Network, rng: np.random.Generator) -> States:
    """States in which each queue is empty, short or long, whatever the others are."""
    shape = (_FAR_STATES, network.size)
    means = rng.choice([0.1, 1.5, 3 * min(typical_queue(network), 1e4)], shape)
    return (rng.geometric(1 / (1 + means)) - 1).astype(np.int32)


def _reached(costs: list[float], least: float) -> bool:
    recent = costs[-30:]
    return len(costs) >= 40 and bool(np.mean(recent) + np.std(recent) < _GOOD_ENOUGH * least)


class _Actor:
    def __init__(self, network: Network, basis: Basis, plausible: States) -> None:
        self.network, self.basis = network, basis
        self.weights = np.zeros((len(basis), network.size))
        self._information: Floats | None = None
        values = basis.evaluate(plausible)
        moments = values.T @ values / len(values)
        self._spread = moments + np.diag(1e-3 * np.diag(moments) + 1e-6)

    def imitate(self, policy: PriorityPolicy) -> None:
        """Space the indices by rank, far enough above idling's 0 that the lost work does not matter."""
        network = self.network
        height = np.log(10 / (1 - network.server_loads))
        for name in reversed(policy.order):
            i = network.class_names.index(name)
            self.weights[0, i] = height[network.server_of[i]]
            height[network.server_of[i]] += _RANK_SPACING

    def improve(self, episodes: Episodes, trust: Floats, distance: float) -> None:
        """Step along the natural gradient, by this Kullback-Leibler distance for each server."""
        gradient = index_gradient(self.network, episodes, _HORIZON, trust)
        fresh = self._fisher(episodes)
        self._information = fresh if self._information is None else 0.7 * self._information + 0.3 * fresh
        # The first function is the constant, so its entry says how undecided the class is.
        undecided = self._information[:, :1, :1] + 1e-3
        metric = self._information + _DAMPING * undecided * self._spread
        direction = np.linalg.solve(metric, gradient.T[:, :, None])[:, :, 0].T
        if (length := np.vdot(direction, gradient)) > 0:
            self.weights -= direction * math.sqrt(2 * distance * len(self.network.servers) / length)

    def _fisher(self, episodes: Episodes) -> Floats:
        """The mean of πᵢ(1 − πᵢ)φφᵀ for each class: the diagonal blocks of the Fisher information."""
        every = slice(None, None, 2 * _GAP)
        values = episodes.features[every].reshape(-1, len(self.basis)).astype(float)
        shares, stays = episodes.shares[every].reshape(len(values), -1), episodes.stays[every].reshape(-1, 1)
        blocks = []
        for weights in (shares * (1 - shares) * stays / stays.sum()).T:
            rows = values[weights > 1e-9] * np.sqrt(weights[weights > 1e-9])[:, None]
            blocks.append(rows.T @ rows)
        return np.array(blocks)
