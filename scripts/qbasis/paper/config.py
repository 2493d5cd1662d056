"""Checking a configuration against its schema, with messages that name the key and the cause."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from qbasis.errors import InputError, suggestion


def validate_config(config: Mapping[str, Any], schema_file: Path) -> None:
    schema = yaml.safe_load(schema_file.read_text(encoding="utf-8"))
    # JSON Schema counts 8.0 as an integer, and lets YAML's .nan pass every limit.
    checker = jsonschema.Draft202012Validator.TYPE_CHECKER.redefine_many(
        {
            "integer": lambda _, value: type(value) is int,
            "number": lambda _, value: type(value) is int or (type(value) is float and math.isfinite(value)),
        }
    )
    validator = jsonschema.validators.extend(jsonschema.Draft202012Validator, type_checker=checker)
    for error in validator(schema).iter_errors(config):
        where = "".join(f"{key}: " for key in error.absolute_path if isinstance(key, str))
        raise InputError(f"config: {where}{_cause(error)}")


def _cause(error: Any) -> str:
    if error.validator == "additionalProperties":
        known = error.schema["properties"]
        unknown = next(key for key in error.instance if key not in known)
        return f"unknown key {unknown!r}. {suggestion(str(unknown), known)}"
    if error.validator in ("oneOf", "pattern") or (error.validator == "type" and "pattern" in error.schema):
        return f"expected {error.schema['description']}, not {error.instance!r}."
    return f"{error.message}."
