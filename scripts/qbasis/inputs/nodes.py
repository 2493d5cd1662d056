"""What YAML and CSV are both read into: text that remembers its line, so that errors can point to it."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from qbasis.errors import InputError, LimitError, suggestion
from qbasis.network import OverloadError

CLASS_KEYS = ("name", "server", "arrival_rate", "service_rate", "cost", "next")
NUMBER_KEYS = ("arrival_rate", "service_rate", "cost")
REQUIRED_KEYS = ("name", "server", "service_rate")

_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
_MEANT = {
    **dict.fromkeys(["class", "queue", "id"], "name"),
    **dict.fromkeys(["station", "machine", "resource"], "server"),
    **dict.fromkeys(["lambda", "λ", "alpha", "α"], "arrival_rate"),
    **dict.fromkeys(["mu", "μ"], "service_rate"),
    **dict.fromkeys(["holdingcost", "c", "h"], "cost"),
    **dict.fromkeys(["to", "route", "routes", "routing"], "next"),
}


@dataclass(frozen=True)
class Node:
    value: "str | list[Node] | dict[str, Node] | None"
    line: int

    @property
    def shown(self) -> str:
        """The value, as an error message speaks of it."""
        if isinstance(self.value, str):
            return quoted(self.value)
        return "nothing" if self.value is None else "a list" if isinstance(self.value, list) else "a mapping"


@contextlib.contextmanager
def located(where: object) -> Iterator[None]:
    """Begin the message of an InputError from this block with the place that it is about."""
    try:
        yield
    except InputError as error:
        kind = type(error) if isinstance(error, LimitError | OverloadError) else InputError
        raise kind(f"{where}: {error}") from None


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def tidy(text: str) -> str:
    """A name, without the spacing that nobody can see."""
    return " ".join(text.split())


def known_key(text: str, known: Iterable[str]) -> str | None:
    """The key that `text` spells, in any letter case and spacing."""
    folded = _fold(text)
    return next((key for key in known if _fold(key) == folded), None)


def is_remark(text: str) -> bool:
    return _fold(text) in _REMARKS


def unknown_key(text: str, known: Sequence[str], noun: str = "key") -> str:
    """The cause of an error about a key that is not known, with the likeliest one that is."""
    if text.isdecimal() and noun == "key":
        hint = "A comma ends a value inside { }: write decimals with a point."
    elif ":" in text:
        hint = "Put a space after the colon."
    else:
        meant = _MEANT.get(_fold(text), "")
        hint = suggestion(meant if meant in known else tidy(text[:60]).lower(), known)
    if "time" in text.lower():
        hint += " A rate is 1 divided by the mean time."
    return f"unknown {noun} {quoted(text)}. {hint}"


def fields_of(node: Node, known: Sequence[str], owner: str = "") -> dict[str, Node]:
    """A mapping's values under the keys as `known` spells them, less its remarks."""
    if not isinstance(node.value, dict):
        raise InputError(f"line {node.line}: {owner}expected keys ({', '.join(known)}), found {node.shown}.")
    fields: dict[str, Node] = {}
    for text, value in node.value.items():
        if is_remark(text):
            continue
        if (key := known_key(text, known)) is None:
            raise InputError(f"line {value.line}: {owner}{unknown_key(text, known)}")
        if key in fields:
            raise InputError(f"line {value.line}: {owner}{key}: duplicate key. Keep one of them.")
        fields[key] = value
    return fields


def word_of(fields: dict[str, Node], key: str, default: str) -> str:
    if key not in fields or (node := fields[key]).value is None:
        return default
    if not isinstance(node.value, str):
        raise InputError(f"line {node.line}: {key}: expected one value, found {node.shown}.")
    return tidy(node.value)


def _fold(text: str) -> str:
    return re.sub(r"[\s_.-]", "", text).casefold()
