"""Environment files of QGym (namkoong-lab/QGym).

With q queues, `network` and `mu` have a row for each server and a column for each queue. `h` holds the costs
and `lam_params.val` the arrival rates. `queue_event_options` has 2q rows: the change of the state at an
arrival to each queue, then at a service of each. Arrays that the file leaves out are in .npy files.
"""

import tokenize
from fractions import Fraction
from pathlib import Path

import numpy as np

from qbasis.arrays import Floats
from qbasis.errors import InputError
from qbasis.inputs.nodes import Node, fields_of, located, word_of
from qbasis.inputs.numerals import parse_number
from qbasis.inputs.text import check_size
from qbasis.network import JobClass, Network, check_class_count

NO_ARRIVALS = 1e-6
"""QGym needs a positive rate for every queue, and writes this or less for none."""

_REQUIRED = ("lam_type", "lam_params", "network", "mu", "h", "queue_event_options")
_OPTIONAL = ("name", "env_type", "service_type", "num_pool", "server_pool_size")
_OF_NO_EFFECT = ("init_queues", "train_T", "test_T")
_OTHER_ARRIVALS = {"hyper": "non-exponential times between arrivals", "step": "time-varying arrival rates"}


def is_qgym(document: Node) -> bool:
    keys = set(document.value) if isinstance(document.value, dict) else set()
    return "classes" not in keys and len(keys & set(_REQUIRED)) > 1


def import_qgym(document: Node, path: Path, default_name: str) -> Network:
    fields = fields_of(document, _REQUIRED + _OPTIONAL + _OF_NO_EFFECT, "QGym: ")
    _refuse_other_models(fields)
    for key in _REQUIRED:
        if key not in fields:
            raise InputError(f"{key}: missing. Every QGym environment has it.")
    name = word_of(fields, "name", default_name)
    arrays = _Arrays(path, word_of(fields, "env_type", name))

    allowed = arrays.read("network", fields["network"], "network", (None, None))
    size = allowed.shape[1]
    check_class_count(size)
    servers = _servers(allowed)
    rates = arrays.read("mu", fields["mu"], "mu", allowed.shape)
    costs = arrays.read("h", fields["h"], None, (size,))
    parameters = fields["lam_params"]
    if not isinstance(parameters.value, dict) or "val" not in parameters.value:
        raise InputError(f"line {parameters.line}: lam_params: expected {{val: [...]}} or {{val: null}}.")
    arrivals = arrays.read("lam_params", parameters.value["val"], "lam", (size,))
    arrivals[(arrivals >= 0) & (arrivals <= NO_ARRIVALS)] = 0

    changes = np.vstack([np.eye(size), -np.eye(size)])
    if (events := fields["queue_event_options"]).value is not None:
        stored = Node(None, events.line) if events.value == "custom" else events
        changes = arrays.read("queue_event_options", stored, "delta", changes.shape)
    with located(f"line {events.line}: queue_event_options"):
        targets = [_target(i, changes[i] if arrivals[i] else None, changes[size + i]) for i in range(size)]
    jobs = [
        JobClass(f"c{i + 1}", f"s{server + 1}", rates[server, i], arrivals[i], costs[i], targets[i])
        for i, server in enumerate(servers)
    ]
    return Network(jobs, name)


def _refuse_other_models(fields: dict[str, Node]) -> None:
    causes = []
    if (kind := word_of(fields, "lam_type", "constant").lower()) != "constant":
        meaning = _OTHER_ARRIVALS.get(kind, "arrivals of any type but 'constant'")
        causes.append(f"{meaning} (lam_type: {fields['lam_type'].shown})")
    if word_of(fields, "service_type", "exp").lower() not in ("exp", "exponential"):
        causes.append(f"non-exponential service times (service_type: {fields['service_type'].shown})")
    for key in ("num_pool", "server_pool_size"):
        if key in fields and fields[key].value is not None:
            with located(f"line {fields[key].line}: {key}"):
                if (_inline_array(fields[key]) != 1).any():
                    causes.append(f"pools of servers that share a class ({key} is not 1)")
    if causes:
        raise InputError(
            f"cannot model {' or '.join(causes)}. qbasis needs constant rates, exponential times and one"
            " server for each class."
        )


def _servers(allowed: Floats) -> list[int]:
    if not np.isin(allowed, (0, 1)).all():
        raise InputError("network: every entry must be 0 or 1.")
    for i, column in enumerate(allowed.T):
        if not column.any():
            raise InputError(f"network: class 'c{i + 1}' has no server.")
        if column.sum() > 1:
            sharing = ", ".join(f"s{server + 1}" for server in np.flatnonzero(column)[:10])
            raise InputError(
                f"network: cannot model a class shared by servers: 'c{i + 1}' is served by {sharing}."
                " qbasis needs one server for each class."
            )
    return allowed.argmax(axis=0).tolist()


def _target(i: int, on_arrival: Floats | None, on_service: Floats) -> str | None:
    """The class that follows class i, provided that its events each move one job."""
    one_job = np.eye(len(on_service))[i]
    if on_arrival is not None and not np.array_equal(on_arrival, one_job):
        raise InputError(f"class 'c{i + 1}' has an arrival rate, but its arrival does not add one job to it.")
    moved = on_service + one_job
    if moved[i] or not np.isin(moved, (0, 1)).all() or moved.sum() > 1:
        raise InputError(
            f"cannot model batches, forks or joins: a service of class 'c{i + 1}' must take one job from it,"
            " and pass it to at most one other class."
        )
    return f"c{moved.argmax() + 1}" if moved.any() else None


class _Arrays:
    """The arrays of one environment, from its file or from env_data/NAME/NAME_PART.npy."""

    def __init__(self, path: Path, name: str) -> None:
        folder = path.absolute().parent
        self._folders = [folder / ".." / "env_data" / name, folder / "env_data" / name, folder]
        self._name = name

    def read(self, key: str, node: Node, part: str | None, shape: tuple[int | None, ...]) -> Floats:
        with located(f"line {node.line}: {key}"):
            array = self._stored(part) if node.value is None and part else _inline_array(node)
            if array.ndim != len(shape) or not array.size or (None not in shape and array.shape != shape):
                expected = "a row for each server" if None in shape else f"the shape {shape}"
                raise InputError(f"expected {expected}, found the shape {array.shape}.")
            return array

    def _stored(self, part: str) -> Floats:
        if self._name == ".." or not set(self._name).isdisjoint("/\\:\0") or len(self._name) > 100:
            raise InputError("the environment's name leads to its .npy files, so it must be a plain name.")
        files = [folder / f"{self._name}_{part}.npy" for folder in self._folders]
        if (file := next((file for file in files if file.is_file()), None)) is None:
            raise InputError(f"its values are in {files[0].resolve()}, which does not exist.")
        with located(file.resolve()):
            check_size(file.stat().st_size)
            try:  # a map neither unpickles nor trusts the size that the header claims
                stored = np.lib.format.open_memmap(file, mode="r")
            except (ValueError, TypeError, OverflowError, SyntaxError, tokenize.TokenError) as error:
                raise InputError(f"not a plain array of numbers ({error}).") from None
            if stored.dtype.kind not in "biuf":
                raise InputError(f"not a plain array of numbers (its type is {stored.dtype}).")
        array = np.array(stored, dtype=float)
        if stored.dtype.kind == "f" and stored.dtype.itemsize == 4:
            inexact = np.isfinite(array) & (array != np.round(array))
            array[inexact] = [_widened(value) for value in stored[inexact]]
        return array


def _widened(value: np.float32) -> float:
    """The number that was rounded to single precision: a simple fraction, or else the shortest decimal."""
    fraction = float(Fraction(float(value)).limit_denominator(200))
    return fraction if np.float32(fraction) == value else float(str(value))


def _inline_array(node: Node, dimensions: int = 2) -> Floats:
    if isinstance(node.value, str):
        return np.array(parse_number(node.value))
    if not isinstance(node.value, list) or dimensions == 0:
        raise InputError(f"expected numbers, found {node.shown}.")
    rows = [_inline_array(item, dimensions - 1) for item in node.value]
    if len({row.shape for row in rows}) > 1:
        raise InputError("its rows differ in length.")
    return np.array(rows, dtype=float)
