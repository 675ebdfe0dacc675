"""These functions describe what comes with the package: its bundled files and its JSON Schemas."""

from dataclasses import dataclass
from typing import Any

from calibrate.core.documents import parse_toml, read_document
from calibrate.core.lookup import Kind, list_bundled_files


@dataclass(frozen=True)
class BundledFiles:
    """The bundled files have names that any function takes in place of a path.

    Attributes:
        models: The English title of each built-in model, by its name.
        configs: The English title of each bundled config, by its name.
        series: The names of the bundled case series.
    """

    models: dict[str, str]
    configs: dict[str, str]
    series: list[str]


def _read_titles(kind: Kind) -> dict[str, str]:
    """Return the title of each bundled model or config of this kind, by its name."""
    return {
        name: parse_toml(read_document(path), name)["title"]
        for name, path in list_bundled_files(kind).items()
    }


def list_bundled() -> BundledFiles:
    """Return the names of the built-in models, configs and case series."""
    return BundledFiles(
        _read_titles("models"), _read_titles("configs"), list(list_bundled_files("observations"))
    )


def json_schema(kind: str) -> dict[str, Any]:
    """Return a JSON Schema, with which an editor or a form can complete and check a file.

    Args:
        kind: "config", "model" or "summary".
    """
    from calibrate.operations import json_schemas  # `list_bundled` needs none of its libraries

    return json_schemas.json_schema(kind)
