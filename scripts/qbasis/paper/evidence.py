"""What the results say about each claim. A threshold that the draft leaves open is stated with the value."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qbasis.paper import checks
from qbasis.paper.measures import EARLY, NotMeasured, deviations, early_gain, optimal_of, outcome_of, shares
from qbasis.paper.results import STAGES, Outcome, Results

MUCH = 1.25
_PUBLISHED_LOADS = {"reentrant3": 0.89, "rybko_stolyar": 0.8, "series2": 0.8, "series4": 0.8}
_MAIN = tuple(_PUBLISHED_LOADS)
_LARGE = {"reentrant3_large": "reentrant3", "rybko_stolyar_large": "rybko_stolyar"}
_ALL_ADDED = ("reentrant3", "series4")
_TIMED = ("reentrant3", "rybko_stolyar_large")


class Evidence(NamedTuple):
    measured: str
    holds: bool | None


def lead_over_random(results: Results) -> Evidence:
    gains = {o.name: (early_gain(o), early_gain(o, "random")) for o in _outcomes(results, *_MAIN)}
    leads = [100 * (ours.value - theirs.value) for ours, theirs in gains.values()]
    ratios = [ours.value / theirs.value for ours, theirs in gains.values() if theirs.value > 0] or [np.inf]
    text = (
        f"Its gain is {min(leads):.0f} to {max(leads):.0f} points higher, or {min(ratios):.1f} to"
        f" {max(ratios):.1f} times as large: "
    )
    text += "; ".join(f"{name} {ours} against {theirs}" for name, (ours, theirs) in gains.items())
    return Evidence(f"{text}.", all(ours.exceeds(theirs) for ours, theirs in gains.values()))


def sizes(results: Results) -> Evidence:
    outcomes = _outcomes(results, *_MAIN)
    error = max(outcome.optimum.error / optimal_of(outcome) for outcome in outcomes)
    classes, states = max(o.network.size for o in outcomes), max(o.optimum.states or 0 for o in outcomes)
    text = f"At most {classes} classes, and {states:,} states for an estimated error of at most {error:.2%}."
    return Evidence(text, classes <= 4 and states < 10_000_000)


def most_candidates(results: Results) -> Evidence:
    counts = " and ".join(f"{o.first.candidates} in {o.name}" for o in _outcomes(results, *_LARGE))
    return Evidence(f"{counts}. The draft's lists are lost, so these sets are ours.", None)


def lower_bounds(results: Results) -> Evidence:
    outcomes = _outcomes(results, *_MAIN, *_LARGE)
    runs = [(o, run) for o in outcomes for runs in o.runs.values() for run in runs]
    highest = max(run.bounds.max() / optimal_of(outcome) for outcome, run in runs)
    above = sum(run.bounds.max() > checks.ceiling(outcome) for outcome, run in runs)
    ends = "; ".join(
        f"{o.name} {o.share(o.first.bounds[-1]):.1%} and "
        + (f"{o.share(o.checked.bound):.1%}" if o.checked and o.checked.bound is not None else "none")
        for o in outcomes
    )
    return Evidence(
        f"{above} of {len(runs)} runs pass λ*, and the highest point is {highest:.1%} of it. On a box or"
        f" sample nothing guarantees this. Relaxed and checked λ/λ* at the end of run 1: {ends}.",
        above == 0,
    )


def slows_down(results: Results) -> Evidence:
    ratios = {}
    for outcome in _outcomes(results, "reentrant3", "series4", "rybko_stolyar"):
        seconds = _seconds(outcome, *STAGES)[:, 1:]
        quarter = max(1, seconds.shape[1] // 4)
        ratios[outcome.name] = np.median(seconds[:, -quarter:]) / np.median(seconds[:, :quarter])
    text = ", ".join(f"{name} {ratio:.1f}" for name, ratio in ratios.items())
    return Evidence(
        f"Median time of an iteration, last quarter over first: {text}.", min(ratios.values()) > 1
    )


def single_queue(results: Results) -> Evidence:
    outcome = outcome_of(results, "single_queue")
    load, cost = outcome.network.server_loads[0], outcome.network.costs[0]
    exact = cost * load / (1 - load)
    runs = outcome.runs[_needed(outcome, "bellman")]
    chosen = sum(run.functions[:1] == ["x1^2"] for run in runs)
    miss = max(abs(float(run.bounds_at(1)) / exact - 1) for run in runs)
    return Evidence(
        f"x1^2 is first of {runs[0].candidates} in {chosen} of {len(runs)} runs. λ is then within"
        f" {miss:.0e} of the M/M/1 cost {exact:g}, relative.",
        chosen == len(runs) and miss < 1e-6,
    )


def loads(results: Results) -> Evidence:
    found = {o.name: float(o.network.server_loads.max()) for o in _outcomes(results, *_MAIN)}
    text = ", ".join(f"{name} {load:.3f}" for name, load in found.items())
    return Evidence(f"{text}.", all(round(found[name], 2) == load for name, load in _PUBLISHED_LOADS.items()))


def exploration_helps(results: Results) -> Evidence:
    ours, none = outcome_of(results, "reentrant3"), _variants(results, "exploration").get(0)
    if none is None:
        raise NotMeasured("reentrant3 was not run with exploration 0")
    steps = min(5, none.steps)
    explored, unexplored = early_gain(ours, steps=steps), early_gain(none, steps=steps)
    later = early_gain(ours, steps=min(EARLY, none.steps)), early_gain(none)
    return Evidence(
        f"Gain on reentrant3 over the first {steps} functions: {explored} with exploration, {unexplored} from"
        f" empty starts. Over the first {min(EARLY, none.steps)}: {later[0]} and {later[1]}."
        " See reentrant3-sensitivity.pdf.",
        explored.exceeds(unexplored),
    )


def insensitive(results: Results) -> Evidence:
    varied = {key: _variants(results, key) for key in ("exploration", "paths")}
    steps = min(EARLY, *(outcome.steps for values in varied.values() for outcome in values.values()))
    own = early_gain(outcome_of(results, "reentrant3"), steps=steps)
    gains = {
        f"{key} {value:g}": early_gain(outcome, steps=steps)
        for key, values in varied.items()
        for value, outcome in values.items()
        if outcome.varied
    }
    near = sum(abs(gain.value - own.value) <= 0.05 for gain in gains.values())
    listed = "; ".join(f"{name}: {gain}" for name, gain in gains.items())
    text = f"{near} of {len(gains)} gains on reentrant3 are within 5 points of its own {own}. {listed}."
    return Evidence(text, near > len(gains) / 2)


def one_at_a_time(results: Results) -> Evidence:
    variants = _variants(results, "per_iteration")
    steps = min(outcome.steps for outcome in variants.values())
    seconds, parts = {}, []
    for m, outcome in variants.items():
        runs = outcome.runs[_needed(outcome, "bellman")]
        # The first two solves load the compiled kernels.
        seconds[m] = np.median([run.seconds("solve")[1:][run.added[1:] <= steps].sum() for run in runs])
        parts.append(f"m = {m}: {seconds[m]:.2f} s and {shares(outcome, 'bellman', steps)[:, -1].mean():.1%}")
    text = f"Median ALP time and mean λ/λ* for {steps} functions on reentrant3. {'; '.join(parts)}."
    return Evidence(text, max(seconds, key=seconds.__getitem__) == 1)


def solver_used(results: Results) -> Evidence:
    solvers = ", ".join(dict.fromkeys(outcome.first.parameters["solver"] for outcome in results.experiments))
    versions = results.versions
    return Evidence(
        f"Here: the solver {solvers} of qbasis {versions['qbasis']}, with HiGHS {versions['highspy']}.", None
    )


def variability(results: Results) -> Evidence:
    ours, theirs = (deviations(outcome_of(results, "series2"), name).mean() for name in ("bellman", "random"))
    text = (
        f"series2-runs.pdf. Mean standard deviation of λ/λ*: {ours:.3f} for bellman, {theirs:.3f} for random."
    )
    return Evidence(text, bool(theirs > ours))


def accurate_means(results: Results) -> Evidence:
    outcome = outcome_of(results, "series2")
    ours, theirs = (
        deviations(outcome, name).max() / np.sqrt(len(outcome.runs[name])) for name in ("bellman", "random")
    )
    lead = (shares(outcome, "bellman").mean(axis=0) - shares(outcome, "random").mean(axis=0)).max()
    return Evidence(
        f"Largest standard error of λ/λ* on series2: {ours:.3f} for bellman, {theirs:.3f} for random. We"
        f" ask for under a quarter of the widest distance between the means, which is {lead:.3f}.",
        bool(max(ours, theirs) < lead / 4),
    )


def behind_best(results: Results) -> Evidence:
    best, ours, theirs = (
        early_gain(outcome_of(results, "series2"), name) for name in ("best", "bellman", "random")
    )
    return Evidence(
        f"series2-curves.pdf. Gain: best {best.value:.1%}, bellman {ours}, random {theirs}. For best, each"
        " candidate's ALP has all the constraints.",
        best.exceeds(ours) and ours.exceeds(theirs),
    )


def much_better(name: str) -> Callable[[Results], Evidence]:
    def judge(results: Results) -> Evidence:
        ours, theirs = (early_gain(outcome_of(results, name), selector) for selector in ("bellman", "random"))
        holds = ours.exceeds(theirs) and ours.value >= MUCH * theirs.value
        return Evidence(f"{name}-curves.pdf. Gain: {ours} against {theirs}.", holds)

    return judge


def graphs_meet(results: Results) -> Evidence:
    parts, spreads = [], []
    for outcome in _outcomes(results, *_ALL_ADDED):
        ends = _all_added(outcome)
        spreads.append(np.ptp(ends))
        parts.append(
            f"{outcome.name}-curves.pdf: all runs end at {ends.mean():.1%}, within {spreads[-1]:.0e}"
        )
    return Evidence(f"{'; '.join(parts)}.", bool(max(spreads) < 1e-3))


def stopped_run(results: Results) -> Evidence:
    outcome = outcome_of(results, "rybko_stolyar")
    return Evidence(f"rybko_stolyar-curves.pdf stops at {outcome.steps} of {outcome.first.candidates}.", None)


def erratic(results: Results) -> Evidence:
    kinds = [finding.kind for finding in checks.findings(results)]
    solves = sum(
        len(run.history) for o in results.outcomes.values() for runs in o.runs.values() for run in runs
    )
    falls, failures = kinds.count(checks.FALLS), kinds.count(checks.UNSOLVED)
    return Evidence(f"Of {solves:,} solves, {falls} made a curve fall and {failures} failed.", falls > 0)


def hardest_network(results: Results) -> Evidence:
    outcomes = _outcomes(results, *_MAIN)
    gains = {outcome.name: early_gain(outcome) for outcome in outcomes}
    text = "; ".join(
        f"{o.name} {gains[o.name]} and {shares(o, 'bellman', EARLY)[:, -1].mean():.1%}" for o in outcomes
    )
    hardest = gains.pop("rybko_stolyar")
    return Evidence(
        f"Gain, and λ/λ* at the end of that stretch: {text}.",
        all(gain.exceeds(hardest) for gain in gains.values()),
    )


def smaller_sets(results: Results) -> Evidence:
    needed = {}
    for outcome in _outcomes(results, *_ALL_ADDED):
        close = shares(outcome, "bellman").mean(axis=0) >= _all_added(outcome).mean() - 0.01
        needed[outcome.name] = int(close.argmax()), outcome.first.candidates
    text = " and ".join(f"{count} of {total} on {name}" for name, (count, total) in needed.items())
    return Evidence(
        f"The mean λ/λ* is within 1 point of the whole set's after {text}. We ask for half at most. The"
        " sets of reference 21 are not given, so ours stand in.",
        all(count <= total / 2 for count, total in needed.values()),
    )


def large_sets_climb_less(results: Results) -> Evidence:
    gains = {
        small: [early_gain(o) for o in _outcomes(results, large, small)] for large, small in _LARGE.items()
    }
    text = "; ".join(f"{name} {large} against {small}" for name, (large, small) in gains.items())
    return Evidence(f"Gain, large set against small: {text}.", all(s.exceeds(b) for b, s in gains.values()))


def run_times(results: Results) -> Evidence:
    text = "; ".join(
        f"{o.name} {_seconds(o, *STAGES).sum(axis=1).mean():.1f} s for {len(o.first.history) - 1} iterations"
        f" and {o.first.candidates} candidates"
        for o in _outcomes(results, *_TIMED)
    )
    return Evidence(f"CPU time of a run: {text}. See table2.md.", None)


def simulated_states(results: Results) -> Evidence:
    paths, length = (outcome_of(results, "reentrant3").first.parameters[key] for key in ("paths", "length"))
    return Evidence(f"N = {paths} and T = {length} make {paths * length:,}.", None)


def alp_share(results: Results) -> Evidence:
    found = {
        o.name: _seconds(o, "solve").sum() / _seconds(o, *STAGES).sum() for o in _outcomes(results, *_TIMED)
    }
    return Evidence(
        f"{', '.join(f'{name} {share:.0%}' for name, share in found.items())}.", min(found.values()) > 0.5
    )


def _outcomes(results: Results, *names: str) -> list[Outcome]:
    return [outcome_of(results, name) for name in names]


def _needed(outcome: Outcome, selector: str) -> str:
    if selector not in outcome.runs:
        raise NotMeasured(f"{selector} was not run in {outcome.name}")
    return selector


def _variants(results: Results, setting: str) -> dict[float, Outcome]:
    if not (variants := results.variants(outcome_of(results, "reentrant3").name).get(setting)):
        raise NotMeasured(f"{setting} was not varied")
    return variants


def _all_added(outcome: Outcome) -> np.ndarray:
    """λ/λ* at the end of every run."""
    if outcome.steps < outcome.first.candidates:
        raise NotMeasured(f"{outcome.name} stopped before all its candidates were added")
    return np.concatenate([shares(outcome, selector)[:, -1] for selector in outcome.runs])


def _seconds(outcome: Outcome, *stages: str) -> np.ndarray:
    """A row per run of the algorithm, and a column per iteration."""
    runs = outcome.runs[_needed(outcome, "bellman")]
    return np.array([sum(run.seconds(stage) for stage in stages) for run in runs])
