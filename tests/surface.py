"""What a program may rely on, read from the installed qbasis and from the workflow in a checkout.

`python tests/surface.py CHECKOUT` prints it as JSON. Run with the Python of release 0.1.0, it made
stored/release/surface.json.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

import qbasis
from qbasis import cli

COMMAND_LINES = (
    "check series2",
    "optimal single_queue --box 20",
    "bound single_queue",
    "select series2 --selector dual --steps 1",
    "evaluate single_queue --policy lbfs --precision 0.1",
    "solve single_queue --seconds 1",
)


def public_names():
    return {name: _described(getattr(qbasis, name)) for name in qbasis.__all__}


def parameters(function):
    """Each as its name, its kind, and its default if it has one."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def _described(item):
    if not isinstance(item, type):
        return {"parameters": parameters(item)}
    if issubclass(item, BaseException):
        return {"bases": [base.__name__ for base in item.__mro__]}
    fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
    names = {*fields, *dir(item)} - set(dir(tuple if issubclass(item, tuple) else object))
    members = {name: getattr(item, name, None) for name in names if name[0] != "_" or name == "__call__"}
    return {
        "parameters": parameters(item),
        "attributes": sorted(members),
        "methods": {name: parameters(m) for name, m in sorted(members.items()) if callable(m)},
    }


def flags():
    """For each command, its options and whether each takes a value."""
    found = {}
    for name in cli.COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"qbasis.cli.{name}").add_arguments(parser)
        found[name] = {
            flag: action.nargs != 0 for action in parser._actions for flag in action.option_strings
        }
    return found


def json_keys(line):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert cli.main([*line.split(), "--json"]) == 0
    return sorted(set(_paths(json.loads(output.getvalue()))))


def config_keys(root):
    """The keys that the schema accepts, at the top and in each kind of nested mapping."""
    schema = yaml.safe_load((root / "workflow/schemas/config.schema.yaml").read_text())
    experiment = schema["$defs"]["experiment"]
    parts = {
        "top": schema,
        "beyond": schema["properties"]["beyond"],
        "experiment": experiment,
        "sensitivity": experiment["properties"]["sensitivity"],
    }
    return {name: sorted(part["properties"]) for name, part in parts.items()}


def rules(root):
    return sorted(line.split()[0] for line in _snakemake(root, "--list-rules"))


def outputs(root):
    """The files of the paper and of `beyond`. Of the many runs, only the first of each kind."""
    files = (line.split("\t")[0] for line in _snakemake(root, "all", "beyond", "--summary"))
    later_run = re.compile(r"/([2-9]|\d\d+)/|-[2-9]\.bound")
    return sorted(f for f in files if f.startswith(("figures/", "data/")) and not later_run.search(f))


def _snakemake(root, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "snakemake", *arguments, "-s", root / "Snakefile", "-d", folder]
        return subprocess.run(
            command, capture_output=True, text=True, check=True, cwd=folder
        ).stdout.splitlines()


def _paths(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{prefix}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            yield from _paths(item, f"{prefix}.{key}")


if __name__ == "__main__":
    checkout = Path(sys.argv[1]).resolve()
    surface = {
        "names": public_names(),
        "flags": flags(),
        "json": {line: json_keys(line) for line in COMMAND_LINES},
        "config": config_keys(checkout),
        "rules": rules(checkout),
        "outputs": outputs(checkout),
    }
    print(json.dumps(surface))
