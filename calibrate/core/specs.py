"""Models and configs are validated objects. A fault in one becomes an error that names its key."""

import functools
import typing
from collections.abc import Callable, Iterable, Mapping
from pathlib import PurePath
from typing import Any, ClassVar, TypeVar

import numpy as np
import pydantic

from calibrate.core.errors import InputError, suggest_name
from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject

#: `Annotated[..., EXPRESSION]` marks the type of a key whose text is an expression, and so may have indices.
EXPRESSION = object()
#: The keys and the list positions that lead to a value, such as `["observe", 0, "file"]`.
KeyPath = list[str | int]


class Section(pydantic.BaseModel):
    """A section is one table of a model or a config. An unknown key in it is an error."""

    model_config = pydantic.ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True
    )

    @classmethod
    def list_keys(cls) -> list[str]:
        """Return every key that the table can have, spelled as in a file."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    def expression_fields(self) -> list[str]:
        """Return the names of the given fields that hold an expression, or a list or table of expressions."""
        return [name for name in _list_marked_fields(type(self)) if name in self.model_fields_set]

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that were given, with their values as a file would have them."""
        fields = type(self).model_fields
        given = {fields[name].alias or name: value for name, value in self if name in self.model_fields_set}
        return dict(to_toml_types(given))


@functools.cache
def _list_marked_fields(section: type[Section]) -> list[str]:
    """Return the names of the fields whose annotation has the mark EXPRESSION, at any depth."""

    def is_marked(annotation: Any) -> bool:
        return annotation is EXPRESSION or any(map(is_marked, typing.get_args(annotation)))

    fields = section.model_fields.items()
    return [name for name, field in fields if any(map(is_marked, (field.annotation, *field.metadata)))]


class Spec(Section):
    """A spec is a whole model or config. Invalid keys in its constructor raise an InputError."""

    #: Messages give this name to a spec that has no file.
    origin: ClassVar[str]

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**(content := to_toml_types(keys)))
        except pydantic.ValidationError as invalid:
            raise _convert_error(invalid, content, type(self), self.origin) from None

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]  # so `validate` does not come through it

    def to_toml(self) -> str:
        """Return the text of a file that says the same as this spec."""
        return format_toml(self.to_dict())


def to_toml_types(value: Any) -> Any:
    """Return a copy of `value` with TOML's types for sections, arrays, paths and tuples.

    A key whose value is None is left out, since TOML has no null.
    """
    if isinstance(value, Section):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: to_toml_types(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[D]"))
    if isinstance(value, np.ndarray | np.generic):
        return to_toml_types(value.tolist())
    if isinstance(value, list | tuple | range):
        return list(map(to_toml_types, value))
    return value.as_posix() if isinstance(value, PurePath) else value


def map_values(convert: Callable[[Any], Any], tables: Any) -> Any:
    """Return a copy of nested tables and lists, in which `convert` has been applied to each single value."""
    if isinstance(tables, dict):
        return {key: map_values(convert, item) for key, item in tables.items()}
    if isinstance(tables, list):
        return [map_values(convert, item) for item in tables]
    return convert(tables)


def format_toml(tables: dict[str, Any]) -> str:
    """Return the tables as TOML text. A user's Python object is written as its note."""
    import tomlkit  # most commands write no TOML

    return tomlkit.dumps(map_values(lambda x: str(x) if isinstance(x, PythonObject) else x, tables))


SectionType = TypeVar("SectionType", bound=Section)


def validate(content: dict[str, Any], schema: type[SectionType], origin: str) -> SectionType:
    """Return `content` as a `schema`, or raise an InputError that names the file `origin` and the key."""
    try:
        return schema.model_validate(content)
    except pydantic.ValidationError as invalid:
        raise _convert_error(invalid, content, schema, origin) from None


def _convert_error(
    invalid: pydantic.ValidationError, content: Any, schema: type[Section], origin: str
) -> InputError:
    """Return the first of pydantic's errors as an InputError, with the file and the key as its location."""
    # A misspelt key also shows up as a missing one; the misspelling is the cause.
    first = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
    location = _follow_location(content, first["loc"])
    if first["type"] == "missing":
        location.append(first["loc"][-1])
    error = _explain(first, schema, location)
    error.location = tuple(filter(None, (origin, _name_place(location), *error.location)))
    return error


def _follow_location(content: Any, location: tuple[str | int, ...]) -> KeyPath:
    """Return the parts of pydantic's location that are in `content`. The others name members of unions."""
    kept: KeyPath = []
    for part in location:
        is_key = isinstance(content, dict) and part in content
        if is_key or (isinstance(content, list) and isinstance(part, int)):
            content = content[part]
            kept.append(part)
    return kept


def _name_place(location: KeyPath) -> str:
    """Return a location as a user would look for it, such as "[[observe]] 1 file" or "[sampler] ess"."""
    if len(location) < 2:
        return "".join(map(str, location))
    table, *rest = location
    if table == "scenarios":  # each scenario is a list of tables, though one table may stand for the list
        table, rest = f"{table}.{rest[0]}", rest[1:]
        rest = rest if rest and isinstance(rest[0], int) else [0, *rest]
    if isinstance(rest[0], int):
        return f"[[{table}]] {rest[0] + 1} {'.'.join(map(str, rest[1:]))}".strip()
    return f"[{table}] {'.'.join(map(str, rest))}"


def _explain(error: Any, schema: type[Section], location: KeyPath) -> InputError:
    """Return one of pydantic's errors in the project's words, without its location."""
    if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
        return cause
    if error["type"] == "extra_forbidden":
        hint = suggest_name(key := str(location[-1]), _list_keys_at(schema, location[:-1]))
        return InputError('unknown key "{key}". {hint}', "unknown-name", key=key, hint=hint)
    if error["type"] == "missing":
        return InputError("this key is required. Add it.", "missing")
    if error["type"] == "list_type" and len(location) == 1 and isinstance(error["input"], dict):
        return InputError("write this table with double brackets: [[{key}]].", "syntax", key=location[0])
    given = _show_value(error["input"])
    return InputError(
        "{given} cannot be used: {reason}.", "invalid-value", given=given, reason=_give_reason(error)
    )


def _show_value(value: Any) -> str:
    """Return a value for a message. Of an object such as a DataFrame, only the first line is shown."""
    if isinstance(value, str | int | float | list | dict):
        return repr(value)
    return str(value).partition("\n")[0]


def _give_reason(error: Any) -> str:
    """Return why pydantic refused a value. An unusual reason stays in pydantic's own English."""
    context = error.get("ctx", {})
    if "error" in context:
        return typing.cast(str, context["error"].args[0])
    bound = str(next(iter(context.values()), "")).removesuffix(".0")
    return {
        "model_type": say("it should be a table of keys and values"),
        "dict_type": say("it should be a table of keys and values"),
        "list_type": say("it should be a list"),
        "int_type": say("it should be a whole number"),
        "float_type": say("it should be a number"),
        "finite_number": say("it should be a finite number"),
        "string_type": say("it should be text in quotes"),
        "bool_type": say("it should be true or false"),
        "literal_error": say("it should be one of {choices}", choices=bound.replace(" or ", ", ")),
        "greater_than": say("it should be greater than {bound}", bound=bound),
        "greater_than_equal": say("it should be greater than or equal to {bound}", bound=bound),
        "less_than": say("it should be less than {bound}", bound=bound),
        "less_than_equal": say("it should be less than or equal to {bound}", bound=bound),
        "too_short": say("it should not be empty"),
    }.get(error["type"], error["msg"])


def _list_keys_at(schema: type[Section], location: KeyPath) -> list[str]:
    """Return the keys of the table that `location` leads to. For a union, they are those of all members."""
    sections, is_users_name = [schema], False  # a user's name, such as a covariate's, is no field
    for part in location:
        if is_users_name or isinstance(part, int):
            is_users_name = False
            continue
        fields = [(name, field) for section in sections for name, field in section.model_fields.items()]
        annotations = [field.annotation for name, field in fields if (field.alias or name) == part]
        is_users_name = any(typing.get_origin(annotation) is dict for annotation in annotations)
        sections = _find_sections(annotations) or sections
    return list(dict.fromkeys(key for section in sections for key in section.list_keys()))


def _find_sections(annotations: Iterable[Any]) -> list[type[Section]]:
    """Return the Section classes that some type annotations mention, at any depth."""
    sections: list[type[Section]] = []
    for annotation in annotations:
        is_section = isinstance(annotation, type) and issubclass(annotation, Section)
        sections += [annotation] if is_section else _find_sections(typing.get_args(annotation))
    return sections
