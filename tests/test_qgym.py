"""QGym's environment files are read as QGym reads them, or refused by name."""

import numpy as np
import pytest
import yaml

from qbasis.errors import InputError
from qbasis.inputs import load_network
from qbasis.network import JobClass

ARRIVALS = [[1, 0, 0], [0, 0, 0], [0, 0, 1]]
SERVICES = [[-1, 1, 0], [0, -1, 0], [0, 0, -1]]
CELL = {
    "name": "cell",
    "lam_type": "constant",
    "lam_params": {"val": [0.3, 1e-6, 1 / 7]},
    "network": [[1, 0, 1], [0, 1, 0]],
    "mu": [[2, 0, 3], [0, 0.7, 0]],
    "h": [1, 2, 3],
    "queue_event_options": ARRIVALS + SERVICES,
    "init_queues": [0, 0, 0],
    "train_T": 100,
    "test_T": 100,
    "num_pool": 1,
}
CLASSES = (
    JobClass("c1", "s1", 2, arrival_rate=0.3, cost=1, next="c2"),
    JobClass("c2", "s2", 0.7, cost=2),
    JobClass("c3", "s1", 3, arrival_rate=1 / 7, cost=3),
)
STORED = {"lam_params": {"val": None}, "network": None, "mu": None, "queue_event_options": "custom"}


@pytest.fixture
def load(tmp_path):
    def load(**changes):
        (tmp_path / "env").mkdir(exist_ok=True)
        (tmp_path / "env" / "file.yaml").write_text(yaml.safe_dump(CELL | changes))
        return load_network(tmp_path / "env" / "file.yaml")

    return load


@pytest.fixture
def arrays(tmp_path):
    """The folder of the cell's arrays, in single precision."""
    (folder := tmp_path / "env_data" / "cell").mkdir(parents=True)
    parts = {"lam": CELL["lam_params"]["val"], "delta": ARRIVALS + SERVICES}
    for part, values in (parts | {key: CELL[key] for key in ("network", "mu")}).items():
        np.save(folder / f"cell_{part}.npy", np.array(values, np.float32))
    return folder


def test_inline_arrays(load):
    assert (load().name, load().classes) == ("cell", CLASSES)
    assert load(lam_type="Constant").classes == CLASSES


def test_null_fields_load_npy_files(load, arrays):
    assert load(**STORED).classes == CLASSES
    assert load(**STORED, name="other", env_type="cell").classes == CLASSES


def test_without_events_every_job_leaves_after_one_service(load):
    assert not load(queue_event_options=None, lam_params={"val": [0.1, 0.1, 0.1]}).routing.any()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"lam_type": "hyper"}, "non-exponential times between arrivals"),
        ({"service_type": "hyper"}, "non-exponential service times"),
        ({"lam_type": "step"}, "time-varying arrival rates"),
        ({"lam_type": "sawtooth"}, "any type but 'constant' .*sawtooth"),
        ({"network": [[1, 1, 1], [0, 1, 0]]}, "shared by servers: 'c2' is served by s1, s2"),
        ({"network": [[1, 0, 1], [0, 0, 0]]}, "'c2' has no server"),
        ({"num_pool": 2}, "pools of servers"),
        ({"queue_event_options": [*ARRIVALS, [-1, 1, 1], *SERVICES[1:]]}, "batches, forks or joins"),
        ({"lam_params": {"val": [0.3, 0.1, 0.1]}}, "'c2' has an arrival rate, but its arrival does not add"),
        ({"lam_params": {"val": [0.3, 0, -1e-9]}}, "arrival_rate: must not be negative"),
        ({"h": [1, 2]}, r"h: expected the shape \(3,\)"),
        ({"mu": [[2, 0, 3], [0, 1]]}, "mu: its rows differ in length"),
        ({"mu": None}, "cell_mu.npy, which does not exist"),
        ({"mu": None, "name": "../cell"}, "must be a plain name"),
        ({"buffer": 3}, "unknown key 'buffer'"),
    ],
)
def test_what_cannot_be_modelled_is_refused(load, changes, cause):
    with pytest.raises(InputError, match=cause):
        load(**changes)


def test_an_array_is_never_unpickled(load, arrays):
    np.save(arrays / "cell_mu.npy", np.array([{"mu": 2}]), allow_pickle=True)
    with pytest.raises(InputError, match=r"cell_mu\.npy: not a plain array of numbers"):
        load(**STORED)


@pytest.mark.parametrize("kept", [0, 20, 130])
def test_a_cut_array_is_named(load, arrays, kept):
    (arrays / "cell_mu.npy").write_bytes((arrays / "cell_mu.npy").read_bytes()[:kept])
    with pytest.raises(InputError, match=r"cell_mu\.npy: not a plain array of numbers"):
        load(**STORED)
