"""Reading networks from YAML, CSV and QGym files. docs/networks.md describes the formats."""

import os
import re
from pathlib import Path

from qbasis import __version__
from qbasis.errors import InputError, suggestion
from qbasis.inputs.classes import build_network
from qbasis.inputs.csv_file import parse_csv
from qbasis.inputs.nodes import NUMBER_KEYS, Node, fields_of, known_key, located, word_of
from qbasis.inputs.numerals import notation_of
from qbasis.inputs.qgym import import_qgym, is_qgym
from qbasis.inputs.text import read_text
from qbasis.inputs.yaml_file import parse_yaml
from qbasis.network import MAX_NAME_LENGTH, Network
from qbasis.resources import bundled_networks

__all__ = ["bundled_networks", "load_network"]

FORMAT_VERSION = 1
_LOOKS_LIKE_YAML = re.compile(r"""^[ {"']{0,20}(classes|lam_type)["' ]{0,20}:|\A\{""", re.I | re.M)


def load_network(source: str | os.PathLike[str]) -> Network:
    """Read a network from a YAML, CSV or QGym file, or by the name of a bundled network.

    Raises InputError, which names the file, the line, the field and the cause.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a network is loaded from a path or a name, not from {type(source).__name__}.")
    with located(os.fspath(source) or "''"):
        try:
            return _read(find_file(Path(source)))
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}.") from None


def find_file(path: Path) -> Path:
    """The path itself, or else the file of the bundled network of that name."""
    if path.exists() and not path.is_dir():
        return path
    bundled = bundled_networks()
    if str(path) in bundled:
        return bundled[str(path)]
    if path.is_dir():
        raise InputError("is a folder, not a network file.")
    if path.name != str(path):
        raise InputError("no such file.")
    raise InputError(f"no such file, and no bundled network of that name. {suggestion(path.name, bundled)}")


def _read(path: Path) -> Network:
    text, suffix = read_text(path), path.suffix.lower()
    name = "".join(filter(str.isprintable, path.stem))[:MAX_NAME_LENGTH].strip() or "network"
    if suffix in (".yaml", ".yml", ".json") or (suffix != ".csv" and _LOOKS_LIKE_YAML.search(text)):
        document = parse_yaml(text)
        return import_qgym(document, path, name) if is_qgym(document) else _from_yaml(document, name)
    entries, separator = parse_csv(text)
    rows = [entry.value for entry in entries if isinstance(entry.value, dict)]
    numbers = [word_of(row, key, "") for row in rows for key in NUMBER_KEYS]
    return build_network(entries, name, notation_of(numbers, separator))


def _from_yaml(document: Node, default_name: str) -> Network:
    _check_format_version(document)
    fields = fields_of(document, ("name", "classes", "format_version"))
    if (classes := fields.get("classes")) is None:
        raise InputError("classes: missing. List the classes under this key.")
    if not isinstance(classes.value, list):
        raise InputError(
            f"line {classes.line}: classes: expected a list, each class after '-', found {classes.shown}."
        )
    return build_network(classes.value, word_of(fields, "name", "") or default_name)


def _check_format_version(document: Node) -> None:
    """This comes before all else, as a newer file may have keys that are unknown here."""
    for key, node in document.value.items() if isinstance(document.value, dict) else ():
        if known_key(key, ["format_version"]) and node.value not in (
            f"{FORMAT_VERSION}",
            f"{FORMAT_VERSION}.0",
        ):
            newer = isinstance(node.value, str) and re.fullmatch(r"[1-9][\d.]*", node.value)
            cause = f"needs a newer qbasis than {__version__}" if newer else "is not a version"
            raise InputError(
                f"line {node.line}: format_version: {node.shown} {cause}. This one reads {FORMAT_VERSION}."
            )
