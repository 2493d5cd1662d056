"""A multiclass queueing network: Section VI of the paper, with random routing.

Jobs of class i arrive at rate αᵢ, are served at rate μᵢ while their server works on the class, and then
become class j with probability Pᵢⱼ or leave. Each server works on one class or idles, and may preempt. The
state x holds the queue lengths, and costs c·x per unit of time.
"""

import math
import numbers
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qbasis.arrays import Flags, Floats, Ints
from qbasis.errors import InputError, LimitError, QbasisWarning, suggestion

MAX_CLASSES = 100
MAX_NAME_LENGTH = 100
SMALLEST, LARGEST = 1e-30, 1e30
"""The range of rates and costs, within which their products and ratios stay finite."""
OUTSIDE = -1
_ROUNDING = 1e-9


class ClassError(InputError):
    """A class that does not fit with the others. `position` lets the reader of a file add its line."""

    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position


@dataclass(frozen=True)
class JobClass:
    """One queue. `next` is a class name, or names with probabilities; the remainder leaves."""

    name: str
    server: str
    service_rate: float
    arrival_rate: float = 0.0
    cost: float = 1.0
    next: Mapping[str, float] | str | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        _check_name(self.name, "class: name")
        owner = f"class {self.name!r}"
        _check_name(self.server, f"{owner}: server")
        for key in ("arrival_rate", "service_rate", "cost"):
            value = _checked_number(getattr(self, key), f"{owner}: {key}")
            if value == 0 and key != "arrival_rate":
                why = " Jobs that wait for free would best be kept for ever." if key == "cost" else ""
                raise InputError(f"{owner}: {key}: must be positive, and is 0.{why}")
            object.__setattr__(self, key, value)
        if isinstance(self.next, Mapping):
            object.__setattr__(self, "next", _checked_routes(self.next, f"{owner}: next"))
        elif not isinstance(self.next, str | None):
            raise InputError(
                f"{owner}: next: must be a name or a dict of probabilities, not {type(self.next).__name__}."
            )

    @property
    def routes(self) -> dict[str, float]:
        return {self.next: 1.0} if isinstance(self.next, str) else dict(self.next or {})


class Events(NamedTuple):
    """The jumps of the uniformized chain, in a form that compiled code takes.

    Event e moves a job from class `source[e]` to class `target[e]`, either of which may be OUTSIDE. It has
    `probability[e]` per step: always for an arrival, and otherwise while the source is being served.
    Arrivals come first, then services in class order. A job that returns to its own class is no event.
    """

    source: Ints
    target: Ints
    probability: Floats
    server_of: Ints
    server_count: int
    costs: Floats


@dataclass(frozen=True)
class Network:
    """A stable open network. The order of the classes is the order of the state's coordinates."""

    classes: Sequence[JobClass]
    name: str = "network"

    def __post_init__(self) -> None:
        _check_name(self.name, "name")
        if not isinstance(self.classes, Iterable):
            raise InputError(f"classes: must be a list of JobClass, not {type(self.classes).__name__}.")
        object.__setattr__(self, "classes", tuple(self.classes))
        self._check_classes()
        self._check_flows()

    @property
    def size(self) -> int:
        return len(self.classes)

    @cached_property
    def class_names(self) -> tuple[str, ...]:
        return tuple(job.name for job in self.classes)

    @cached_property
    def servers(self) -> tuple[str, ...]:
        """Server names, in order of first appearance."""
        return tuple(dict.fromkeys(job.server for job in self.classes))

    @cached_property
    def server_of(self) -> Ints:
        return np.array([self.servers.index(job.server) for job in self.classes], dtype=np.int64)

    @cached_property
    def arrival_rates(self) -> Floats:
        return np.array([job.arrival_rate for job in self.classes], dtype=float)

    @cached_property
    def service_rates(self) -> Floats:
        return np.array([job.service_rate for job in self.classes], dtype=float)

    @cached_property
    def costs(self) -> Floats:
        return np.array([job.cost for job in self.classes], dtype=float)

    @cached_property
    def routing(self) -> Floats:
        """The matrix P."""
        rows = [[job.routes.get(name, 0.0) for name in self.class_names] for job in self.classes]
        matrix = np.array(rows, dtype=float)
        return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1.0)

    @cached_property
    def exit_probabilities(self) -> Floats:
        remainder = 1.0 - self.routing.sum(axis=1)
        return np.where(remainder > _ROUNDING, remainder, 0.0)

    @cached_property
    def reached(self) -> Flags:
        """Whether any job ever enters each class."""
        return _closure(self.arrival_rates > 0, self.routing.T > 0)

    @cached_property
    def throughputs(self) -> Floats:
        """The solution of the traffic equations, α + Pᵀλ = λ."""
        solution = np.linalg.solve(np.eye(self.size) - self.routing.T, self.arrival_rates)
        return np.where(self.reached, solution, 0.0)

    @cached_property
    def class_loads(self) -> Floats:
        return self.throughputs / self.service_rates

    @cached_property
    def server_loads(self) -> Floats:
        return np.bincount(self.server_of, weights=self.class_loads).astype(float)

    @property
    def utilization(self) -> dict[str, float]:
        return dict(zip(self.servers, self.server_loads.tolist(), strict=True))

    @cached_property
    def uniformization_rate(self) -> float:
        """Steps per unit of time: the arrival rates plus each server's fastest rate."""
        fastest = [self.service_rates[self.server_of == server].max() for server in range(len(self.servers))]
        return float(self.arrival_rates.sum() + sum(fastest))

    @cached_property
    def events(self) -> Events:
        jumps = [(OUTSIDE, i, rate) for i, rate in enumerate(self.arrival_rates)]
        for i, rate in enumerate(self.service_rates):
            jumps += [(i, j, rate * share) for j, share in enumerate(self.routing[i]) if j != i]
            jumps.append((i, OUTSIDE, rate * self.exit_probabilities[i]))
        source, target, rates = (
            np.array(column) for column in zip(*(j for j in jumps if j[2] > 0), strict=True)
        )
        probability = rates / self.uniformization_rate
        return Events(source, target, probability, self.server_of, len(self.servers), self.costs)

    def to_dict(self) -> dict[str, Any]:
        """The network as plain data, laid out as in a network file."""
        classes = [
            {
                "name": job.name,
                "server": job.server,
                "arrival_rate": float(job.arrival_rate),
                "service_rate": float(job.service_rate),
                "cost": float(job.cost),
                "next": {name: float(share) for name, share in job.routes.items()},
            }
            for job in self.classes
        ]
        return {"name": self.name, "classes": classes}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Network":
        """The inverse of `to_dict`. For what users type, see `load_network`."""
        return cls([JobClass(**job) for job in data["classes"]], data["name"])

    def _check_classes(self) -> None:
        check_class_count(self.size)
        for job in self.classes:
            if not isinstance(job, JobClass):
                raise InputError(f"classes: each must be a JobClass, not {type(job).__name__}.")
        for i, name in enumerate(self.class_names):
            if name in self.class_names[:i]:
                raise ClassError(f"class {name!r}: name: duplicate class. Each needs a name of its own.", i)
        for i, job in enumerate(self.classes):
            for name in job.routes:
                if name not in self.class_names:
                    hint = f"{suggestion(name, self.class_names)} Jobs that go to no class leave."
                    raise ClassError(f"class {job.name!r}: next: unknown class {name!r}. {hint}", i)

    def _check_flows(self) -> None:
        names = np.array(self.class_names, dtype=object)
        if not self.arrival_rates.any():
            raise InputError("arrival_rate: no class has arrivals, so the network stays empty.")
        if (trapped := ~_closure(self.exit_probabilities > 0, self.routing > 0)).any():
            listed = ", ".join(map(repr, names[trapped]))
            raise InputError(f"next: jobs in {listed} can never leave: no route from there ends outside.")
        for server, load in self.utilization.items():
            if not load < 1 - _ROUNDING:
                raise InputError(
                    f"server {server!r}: its load is {load:.4g}. No policy is stable at 1 or more:"
                    " lower the arrival rates or raise the service rates."
                )
        for name in names[~self.reached]:
            warnings.warn(f"class {name!r}: no job ever reaches it.", QbasisWarning, stacklevel=4)


def check_class_count(count: int) -> None:
    if count == 0:
        raise InputError("classes: the network has none.")
    if count > MAX_CLASSES:
        raise LimitError(f"classes: {count} is over the limit of {MAX_CLASSES}. Merge similar classes.")


def _check_name(name: object, where: str) -> None:
    if not isinstance(name, str):
        raise InputError(f"{where}: must be text, not {type(name).__name__}.")
    if not name.strip():
        raise InputError(f"{where}: must not be empty.")
    if len(name) > MAX_NAME_LENGTH:
        raise LimitError(f"{where}: {len(name)} characters are over the limit of {MAX_NAME_LENGTH}.")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(f"{where}: {name!r} holds a control character.")


def _checked_number(value: Any, where: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{where}: must be a number, not {type(value).__name__}.")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{where}: must be a finite number, not {'NaN' if math.isnan(number) else number}.")
    if number < 0:
        raise InputError(f"{where}: must not be negative, and is {number:g}.")
    if number and not SMALLEST <= number <= LARGEST:
        raise LimitError(f"{where}: {number:g} is outside the limits of {SMALLEST:g} to {LARGEST:g}.")
    return abs(number)  # not -0.0


def _checked_routes(routes: Mapping[str, float], where: str) -> dict[str, float]:
    """A copy, which later changes to the caller's mapping cannot reach."""
    for name in routes:
        _check_name(name, f"{where}: class name")
    shares = {name: _checked_number(routes[name], f"{where}: probability of {name!r}") for name in routes}
    if (total := sum(shares.values())) > 1 + _ROUNDING:
        raise InputError(f"{where}: the probabilities sum to {total:.10g}, which is over 1.")
    return shares


def _closure(marked: Flags, links: Flags) -> Flags:
    """The marked items, and every item i with a chain of links[i, j] that ends at one."""
    for _ in marked:
        marked = marked | links[:, marked].any(axis=1)
    return marked
