"""From the classes of a YAML or CSV file to a Network."""

import re
import unicodedata
from collections.abc import Sequence

from qbasis.errors import InputError
from qbasis.inputs.nodes import (
    CLASS_KEYS,
    NUMBER_KEYS,
    REQUIRED_KEYS,
    Node,
    fields_of,
    known_key,
    located,
    quoted,
    tidy,
)
from qbasis.inputs.numerals import POINT, Notation, parse_number, parse_probability
from qbasis.network import ClassError, JobClass, Network, check_class_count

_DASHES = ("-", "–", "—")
_SHARE = r"[^ :;|,]{1,40}(?:,\d[^ :;|,]{0,40})?(?: / ?\d{1,40})?(?: %)?"
_ROUTE = re.compile(rf"(.{{1,200}}?) ?: ?({_SHARE})(?:[ ,;|]+|$)")


def build_network(entries: Sequence[Node], name: str, notation: Notation = POINT) -> Network:
    check_class_count(len(entries))
    names = [_name_of(entry) for entry in entries]
    jobs = [_job_class(entry, names, notation) for entry in entries]
    _check_server_spelling(jobs, entries)
    try:
        return Network(jobs, name)
    except ClassError as error:
        raise InputError(f"line {entries[error.position].line}: {error}") from None


def _name_of(entry: Node) -> str:
    fields = entry.value if isinstance(entry.value, dict) else {}
    name = next((node.value for key, node in fields.items() if known_key(key, ["name"])), None)
    return tidy(name) if isinstance(name, str) else ""


def _job_class(entry: Node, names: list[str], notation: Notation) -> JobClass:
    owner = f"class {quoted(name)}: " if (name := _name_of(entry)) else "class: "
    fields = {
        key: node for key, node in fields_of(entry, CLASS_KEYS, owner).items() if node.value is not None
    }
    for key in REQUIRED_KEYS:
        if key not in fields:
            raise InputError(f"line {entry.line}: {owner}{key}: missing. Every class needs one.")
    if "arrival_rate" in fields and fields["arrival_rate"].value in _DASHES:
        del fields["arrival_rate"]

    words, numbers, routes = {}, {}, {}
    for key, node in fields.items():
        with located(f"line {node.line}: {owner}{key}"):
            if key == "next":
                routes = _routes(node, names)
            elif key in NUMBER_KEYS:
                numbers[key] = parse_number(_text(node, "a number"), notation)
            else:
                words[key] = _text(node, "a name")
    with located(f"line {entry.line}"):
        return JobClass(words["name"], words["server"], next=routes, **numbers)


def _routes(node: Node, names: list[str]) -> dict[str, float]:
    if isinstance(node.value, dict):
        pairs = [(tidy(target), _share_text(target, share)) for target, share in node.value.items()]
    elif node.value == []:
        pairs = []
    else:
        pairs = _split_routes(
            _text(node, "a class, or classes with probabilities as in {a: 0.4, b: 0.6}"), names
        )
    routes: dict[str, float] = {}
    for target, share in pairs:
        if target in routes:
            raise InputError(f"duplicate class {quoted(target)}. Give it one probability.")
        with located(f"probability of {quoted(target)}"):
            routes[target] = parse_probability(share)
    return routes


def _share_text(target: str, share: Node) -> str:
    with located(f"probability of {quoted(target)}"):
        if share.value is None:
            raise InputError("missing. Write {a: 0.4}, with a space after the colon and a decimal point.")
        return _text(share, "a number")


def _split_routes(text: str, names: list[str]) -> list[tuple[str, str]]:
    """Read `repair` or `left:0.4 right:0.6`, where a name may itself hold spaces and colons."""
    if text in names:
        return [(text, "1")]
    if not text or text in _DASHES:
        return []
    if ":" not in text:
        whole = text.removesuffix(".0")  # pandas writes the class 2 as 2.0 in a column that has gaps
        return [(whole if whole in names else text, "1")]
    pairs: list[tuple[str, str]] = []
    rest = text[1:-1].strip() if text[0] + text[-1] == "{}" else text
    while rest:
        if not (route := _ROUTE.match(rest)) or len(pairs) > 2 * len(names):
            raise InputError(f"cannot read {quoted(text)}. Write one class, or pairs as in a:0.4 b:0.6.")
        pairs.append((route[1], route[2]))
        rest = rest[route.end() :]
    return pairs


def _check_server_spelling(jobs: list[JobClass], entries: Sequence[Node]) -> None:
    """A slip of the shift key would otherwise add a server, and lower every cost."""
    spellings: dict[str, str] = {}
    for job, entry in zip(jobs, entries, strict=True):
        first = spellings.setdefault(
            unicodedata.normalize("NFKC", job.server).casefold().replace(" ", "").rstrip("."), job.server
        )
        if first != job.server:
            raise InputError(
                f"line {entry.line}: class {job.name!r}: server: {job.server!r} and {first!r} differ only in"
                " case, spacing or a full stop. Spell one server one way, and two servers differently."
            )


def _text(node: Node, expected: str) -> str:
    if not isinstance(node.value, str):
        raise InputError(f"expected {expected}, found {node.shown}.")
    return tidy(node.value)
