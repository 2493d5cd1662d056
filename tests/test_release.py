"""Programs written for release 0.1.0 keep working, and its files open whole. Additions are allowed.

That release wrote everything under stored/release. Never edit those files.
"""

import csv
import json
from pathlib import Path

import pytest

import qbasis
import surface
from qbasis.paper.experiment import build_experiment
from qbasis.paper.results import load_results
from qbasis.selection import loop, saved

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "stored" / "release"
RELEASED, ANSWERS = (json.loads((STORED / f"{name}.json").read_text()) for name in ("surface", "answers"))
RUN = STORED / "run" / "runs" / "rework" / "bellman" / "1"
EFFORT = {"seconds", "threads"}
"""Their defaults say how hard to work, and not what to compute."""


def assert_takes_the_same_calls(old, new):
    by_name = {name: rest for name, *rest in new}
    positional = [name for name, kind, *_ in old if kind != "KEYWORD_ONLY"]
    assert [name for name, kind, *_ in new if kind != "KEYWORD_ONLY"][: len(positional)] == positional
    for name, _, *default in old:
        kind, *now = by_name.pop(name)
        assert kind != "POSITIONAL_ONLY"
        assert not default or now == default or (now and name in EFFORT), name
    assert [name for name, (kind, *default) in by_name.items() if not default and "VAR" not in kind] == []


@pytest.mark.parametrize("name", RELEASED["names"])
def test_public_names(name):
    old, new = RELEASED["names"][name], surface.public_names()[name]
    for key in ("bases", "attributes"):
        assert set(old.get(key, ())) - set(new.get(key, ())) == set()
    assert_takes_the_same_calls(old.get("parameters", []), new.get("parameters", []))
    for method, parameters in old.get("methods", {}).items():
        assert_takes_the_same_calls(parameters, new["methods"][method])


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command):
    assert RELEASED["flags"][command].items() - surface.flags()[command].items() == set()


@pytest.mark.parametrize("line", RELEASED["json"])
def test_json_keys(line):
    assert set(RELEASED["json"][line]) - set(surface.json_keys(line)) == set()


@pytest.mark.parametrize("part", RELEASED["config"])
def test_config_keys(part):
    assert set(RELEASED["config"][part]) - set(surface.config_keys(ROOT)[part]) == set()


@pytest.mark.parametrize("names", ["rules", "outputs"])
def test_the_workflows_names(names):
    assert set(RELEASED[names]) - set(getattr(surface, names)(ROOT)) == set()


@pytest.mark.parametrize("file", ["rework.yaml", "rework.csv"])
def test_network_files(file):
    network = qbasis.load_network(STORED / file)
    assert network.to_dict() == ANSWERS["network"]
    assert qbasis.lower_bound(network).bound == pytest.approx(ANSWERS["bound"], rel=1e-9)


@pytest.mark.parametrize("name", ["chosen", "learned"])
def test_policies(name):
    policy = qbasis.load_policy(STORED / f"{name}.policy")
    assert policy.actions(ANSWERS[name]["states"]).tolist() == ANSWERS[name]["actions"]


@pytest.fixture(scope="module")
def outcome():
    patterns = {
        "networks": "networks/*",
        "optima": "optimal/*",
        "curves": "**/curve*",
        "checked": "**/checked*",
    }
    files = {
        kind: sorted(map(str, (STORED / "run").glob(f"{pattern}.npz"))) for kind, pattern in patterns.items()
    }
    return load_results(files).outcomes["rework"]


def test_a_saved_run_gives_the_table_that_it_gave(outcome):
    with (STORED / "run" / "curves.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert len(rows) == 6
    for row in rows:
        run, added = outcome.runs[row["selector"]][0], int(row["added"])
        assert (run.bounds[added], ["", *run.functions][added]) == (float(row["bound"]), row["function"])
        assert outcome.optimum.average_cost == float(row["optimal"])
    assert outcome.checked.bound == pytest.approx(ANSWERS["bound"], rel=1e-4)


def test_a_saved_run_goes_on_from_its_steps(outcome):
    experiment = build_experiment(outcome.network, outcome.first.parameters)
    state = saved.load_state(RUN / "state-0.npz", experiment)
    choice = saved.load_choice(RUN / "choice-1.npz", experiment)
    assert len(loop.score(experiment, state, saved.load_simulation(RUN / "sample-1.npz")).functions) == 1
    final = loop.finish(experiment, loop.solve(experiment, state, choice))
    stored = saved.load_state(RUN / "final.npz", experiment)
    assert final.added[0] == stored.added[0]
    assert final.bounds == pytest.approx(stored.bounds, rel=1e-9)
