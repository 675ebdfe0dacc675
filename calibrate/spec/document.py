"""A config's keys are kept as written, and `ConfigDocument.revise` is the one way to change them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibrate.core.documents import parse_toml
from calibrate.core.errors import InputError
from calibrate.core.specs import format_toml, map_values, to_toml_types, validate
from calibrate.spec.config import ConfigSpec

#: This change removes a key.
REMOVE = object()


@dataclass(frozen=True)
class Default:
    """This change gives a key a value only if the key has none. The key then heads its table."""

    value: Any


@dataclass(frozen=True)
class ConfigDocument:
    """A document holds a config's keys in their author's order and spelling, with the spec that they give.

    Attributes:
        path: The file that errors name, and beside which other files are looked for.
        text: The text that the author gave, which no revision changes.
        spec: The validated keys. Keys with indices, such as `beta[age]`, are not yet written out.
    """

    path: Path
    text: str
    spec: ConfigSpec
    _tables: dict[str, Any]

    @classmethod
    def parse(cls, text: str, path: Path) -> "ConfigDocument":
        """Return the validated document that the text of a config file holds."""
        tables = parse_toml(text, str(path))
        if is_model(tables):
            raise InputError(
                '{path} is a model file, not a config. Write a config with model = "{name}".',
                "invalid-value",
                path=path,
                name=path.name,
            )
        return cls(path, text, validate(tables, ConfigSpec, str(path)), tables)

    @classmethod
    def from_spec(cls, spec: ConfigSpec) -> "ConfigDocument":
        """Return the document of a config that was built in Python, whose files are in the current folder."""
        return cls(Path(spec.origin), spec.to_toml(), spec, spec.to_dict())

    def revise(self, **changes: Any) -> "ConfigDocument":
        """Return a new document with changed keys, validated as if its author had written it so.

        | A change that is | Has this effect |
        |---|---|
        | None | Nothing changes, so an option which was not given can be passed on |
        | `REMOVE`, `Default(value)` | The key is removed, or gets a value if it has none |
        | A mapping | Its changes are made inside the table, or inside each table of a list |
        | A mapping with the keys 0, 1… | Its changes are made inside the tables at those places of a list |
        | Anything else | It replaces the value |
        """
        return self._with_tables(_apply_change(self._tables, changes))

    def substitute(self, placeholder: str, text: str, *tables: str) -> "ConfigDocument":
        """Return a new document with `text` in place of `placeholder` in every value of those `tables`."""

        def replace_placeholder(value: Any) -> Any:
            return value.replace(placeholder, text) if isinstance(value, str) else value

        given = [name for name in tables if name in self._tables]
        return self._with_tables(
            self._tables | {name: map_values(replace_placeholder, self._tables[name]) for name in given}
        )

    def _with_tables(self, tables: dict[str, Any]) -> "ConfigDocument":
        """Return the document with other tables, once those have been validated."""
        if tables is self._tables:
            return self
        return ConfigDocument(self.path, self.text, validate(tables, ConfigSpec, str(self.path)), tables)

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the keys, with any revisions."""
        return dict(to_toml_types(self._tables))

    def to_toml(self) -> str:
        """Return the text of a file that has the keys, with any revisions and without comments."""
        return format_toml(self._tables)


def is_model(tables: Mapping[str, Any]) -> bool:
    """Return whether these are the keys of a model, and not of a config."""
    return "states" in tables and "model" not in tables


def _changes_nothing(change: Any) -> bool:
    return change is None or (isinstance(change, Mapping) and all(map(_changes_nothing, change.values())))


def _apply_change(value: Any, change: Any) -> Any:
    """Return `value` after a change, by the rules of `ConfigDocument.revise`. `value` is not altered."""
    if _changes_nothing(change):
        return value
    if not isinstance(change, Mapping):
        return to_toml_types(change)
    if isinstance(value, list):
        is_by_place = all(isinstance(key, int) for key in change)
        return [_apply_change(item, change.get(n) if is_by_place else change) for n, item in enumerate(value)]
    table = {key: item.value for key, item in change.items() if isinstance(item, Default)}
    table |= value if isinstance(value, dict) else {}
    for key, item in change.items():
        if item is REMOVE:
            table.pop(key, None)
        elif not (isinstance(item, Default) or _changes_nothing(item)):
            table[key] = _apply_change(table.get(key), item)
    return table
