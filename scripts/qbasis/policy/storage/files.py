"""Reading a saved policy. docs/policies.md describes the file."""

import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from qbasis.basis.functions import Product, Shape
from qbasis.basis.linear import Approximation, Basis
from qbasis.errors import InputError, LimitError
from qbasis.network import Network
from qbasis.policy.rules.base import RECORD_KIND, Policy
from qbasis.policy.rules.greedy import GreedyPolicy
from qbasis.policy.rules.index import IndexPolicy
from qbasis.policy.rules.simple import MaxWeightPolicy, PriorityPolicy
from qbasis.policy.rules.table import TablePolicy
from qbasis.storage import DamagedFileError, Record, load_record

_LARGEST_FILE = 10**9
_HIGHEST_POWER = 100
_SAME = 1e-9


def load_policy(path: str | os.PathLike[str], network: Network | None = None) -> Policy:
    """Read a policy that `Policy.save` or `qbasis solve --out` wrote. It holds the network it was made for.

    If `network` is given and differs from that one, the error says where.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a policy is loaded from a path, not from {type(path).__name__}.")
    record = _read(Path(path))
    try:
        policy = _build(record)
    except KeyError as error:
        raise InputError(f"{path}: the policy file is damaged: {error} is missing or unknown.") from error
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: the policy file cannot be used: {error}") from error
    if network is not None:
        check_same_network(policy, network, str(path))
    return policy


def check_same_network(policy: Policy, network: Network, where: str) -> None:
    if difference := _first_difference(policy.network, network):
        raise InputError(
            f"{where}: this policy was made for another network, {policy.network.name!r}: {difference}."
            " `qbasis solve` makes one for this network."
        )


def _read(path: Path) -> Record:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > _LARGEST_FILE:
            raise LimitError(f"{path}: its {size / 1e9:.2g} GB are over the limit of 1 GB for a policy.")
        return load_record(path, RECORD_KIND)
    except (zipfile.BadZipFile, DamagedFileError):
        raise InputError(
            f"{path}: is damaged, or not a policy file. `qbasis solve --out` writes one."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from None


def _build(record: Record) -> Policy:
    fields, arrays = record.fields, record.arrays
    network, name = Network.from_dict(fields["network"]), str(fields["name"])
    policy: Policy
    match fields["rule"]:
        case PriorityPolicy.kind:
            policy = PriorityPolicy(network, fields["order"], name)
        case MaxWeightPolicy.kind:
            policy = MaxWeightPolicy(network, name)
        case TablePolicy.kind:
            policy = TablePolicy(network, fields["box"], fields["jobs"], arrays["actions"], name)
        case IndexPolicy.kind:
            basis = _basis(fields["functions"], network)
            policy = IndexPolicy(network, basis, arrays["coefficients"], fields["radius"], name)
        case GreedyPolicy.kind:
            h = Approximation(_basis(fields["functions"], network), arrays["coefficients"])
            policy = GreedyPolicy(network, h, fields["radius"], name)
        case other:
            raise InputError(f"the rule {other!r} needs a newer qbasis.")
    if "control" in fields:
        basis, coefficients = _basis(fields["control"], network), arrays["control"].astype(float)
        if coefficients.shape != (len(basis),) or not np.isfinite(coefficients).all():
            raise InputError("control: needs a finite coefficient for each function.")
        policy.control = Approximation(basis, coefficients)
    return policy


def _basis(functions: list[dict[str, Any]], network: Network) -> Basis:
    """Compiled code trusts its indices, so they are checked here."""
    products = [Product.from_dict(function) for function in functions]
    for product in products:
        classes = {i for factor in product.factors for i in factor.classes}
        powers = [f.p if f.shape == Shape.POWER else f.q for f in product.factors if f.shape in _POWERS]
        if not classes or not classes <= set(range(network.size)) or max(powers, default=0) > _HIGHEST_POWER:
            raise InputError(f"functions: {product.name!r} is not a function of this network's queues.")
    return Basis(products)


_POWERS = (Shape.POWER, Shape.HINGE, Shape.DAMPING)


def _first_difference(saved: Network, given: Network) -> str:
    if saved.size != given.size:
        return f"it has {saved.size} classes, and this one has {given.size}"
    for i, (old, new) in enumerate(zip(saved.classes, given.classes, strict=True)):
        if old.name != new.name:
            return f"class number {i + 1} is {old.name!r} there and {new.name!r} here"
        for key in ("server", "arrival_rate", "service_rate", "cost"):
            there, here = getattr(old, key), getattr(new, key)
            if there != here and (key == "server" or abs(there - here) > _SAME * here):
                return f"class {old.name!r}: {key} is {there!r} there and {here!r} here"
        if np.abs(saved.routing[i] - given.routing[i]).max() > _SAME:
            return f"class {old.name!r}: next is {old.routes} there and {new.routes} here"
    return ""
