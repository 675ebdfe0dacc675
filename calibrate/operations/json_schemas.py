"""The JSON Schemas are made from the classes that validate the files. docs/schemas has a copy of each."""

from typing import Any

from pydantic import BaseModel

from calibrate.core.errors import InputError, suggest_name
from calibrate.model.schema import ModelSpec
from calibrate.results.summaries.run import Summary
from calibrate.spec.config import ConfigSpec

KINDS: dict[str, type[BaseModel]] = {"config": ConfigSpec, "model": ModelSpec, "summary": Summary}


def _tidy(schema: Any) -> Any:
    """Return a schema without the titles that only repeat a key, and the defaults that say nothing."""
    if isinstance(schema, list):
        return list(map(_tidy, schema))
    if not isinstance(schema, dict):
        return schema
    return {
        key: _tidy(value)
        for key, value in schema.items()
        if not (key == "title" and isinstance(value, str))
        and not (key == "default" and (value is None or value != value or isinstance(value, dict)))
    }


def json_schema(kind: str) -> dict[str, Any]:
    """Return the JSON Schema of a kind of file: "config", "model" or "summary"."""
    if kind not in KINDS:
        raise InputError(
            'there is no schema "{kind}". {hint}',
            "unknown-name",
            kind=kind,
            hint=suggest_name(kind, KINDS),
        )
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": f"epicalibrate {kind}"}
    return head | dict(_tidy(KINDS[kind].model_json_schema()))
