"""Models and configs as validated objects, and the errors for those that are not valid."""

import typing
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, ClassVar, TypeVar

import numpy as np
import pydantic
import tomli_w

from calibrate.core.errors import InputError, suggest_name
from calibrate.core.key_descriptions import describe_keys
from calibrate.core.messages import say


class Section(pydantic.BaseModel):
    """A table of a document, where an unknown key is an error. A key's docstring goes in its JSON Schema."""

    model_config = pydantic.ConfigDict(
        extra="forbid",
        strict=True,
        allow_inf_nan=False,
        frozen=True,
        defer_build=True,
        json_schema_extra=describe_keys,
    )

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given, as a file has them."""
        fields = {
            name: field for name, field in type(self).model_fields.items() if name in self.model_fields_set
        }
        content: dict[str, Any] = plain(
            {field.alias or name: getattr(self, name) for name, field in fields.items()}
        )
        return content


class Spec(Section):
    """A whole document."""

    #: What messages call one that has no file.
    origin: ClassVar[str]

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**(content := plain(keys)))
        except pydantic.ValidationError as invalid:
            raise _input_error(invalid, content, type(self), self.origin) from None

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]  # so `validate` does not come through it

    def to_toml(self) -> str:
        """The text of a file that says the same."""
        return tomli_w.dumps(self.to_dict())


def plain(value: Any) -> Any:
    """With TOML's types in place of those that Python code would give. A key that is None is left out."""
    if isinstance(value, Section):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[D]"))
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    return value.as_posix() if isinstance(value, PurePath) else value


SectionType = TypeVar("SectionType", bound=Section)


def validate(content: dict[str, Any], schema: type[SectionType], origin: str) -> SectionType:
    try:
        return schema.model_validate(content)
    except pydantic.ValidationError as invalid:
        raise _input_error(invalid, content, schema, origin) from None


def _input_error(
    invalid: pydantic.ValidationError, content: Any, schema: type[Section], origin: str
) -> InputError:
    # A misspelt key also shows up as a missing one; the misspelling is the cause.
    first = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
    location = _within(content, first["loc"], first["type"] == "missing")
    error = _explain(first, schema, location)
    error.location = tuple(filter(None, (origin, location and _place(location), *error.location)))  # type: ignore[arg-type]
    return error


def _within(content: Any, location: tuple[str | int, ...], missing: bool) -> list[str | int]:
    """The part of pydantic's location that is in the document: it also names the members of unions."""
    kept: list[str | int] = []
    for part in location:
        if (isinstance(content, dict) and part in content) or (
            isinstance(content, list) and isinstance(part, int)
        ):
            content = content[part]  # type: ignore[index]
            kept.append(part)
    return [*kept, location[-1]] if missing else kept


def _place(location: list[str | int]) -> str:
    first, *rest = location
    if not rest:
        return str(first)
    if isinstance(rest[0], int):
        return f"[[{first}]] {rest[0] + 1} {'.'.join(map(str, rest[1:]))}".strip()
    return f"[{first}] {'.'.join(map(str, rest))}"


def _explain(error: Any, schema: type[Section], location: list[str | int]) -> InputError:
    if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
        return cause
    if error["type"] == "extra_forbidden":
        hint = suggest_name(key := str(location[-1]), _keys(_section_at(schema, location[:-1])))
        return InputError('unknown key "{key}". {hint}', "unknown-name", key=key, hint=hint)
    if error["type"] == "missing":
        return InputError("this key is required. Add it.", "missing")
    if error["type"] == "list_type" and len(location) == 1 and isinstance(error["input"], dict):
        return InputError("write this table with double brackets: [[{key}]].", "syntax", key=location[0])
    given = _shown(error["input"])
    return InputError(
        "{given} cannot be used: {reason}.", "invalid-value", given=given, reason=_reason(error)
    )


def _shown(value: Any) -> str:
    return (
        repr(value) if isinstance(value, str | int | float | list | dict) else str(value).partition("\n")[0]
    )


def _reason(error: Any) -> str:
    """pydantic's own words, where they are not among the usual ones, stay in English."""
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


def _keys(section: type[Section]) -> list[str]:
    return [field.alias or name for name, field in section.model_fields.items()]


def _section_at(section: type[Section], location: list[str | int]) -> type[Section]:
    inside_mapping = False
    for part in location:
        if inside_mapping or isinstance(part, int):
            inside_mapping = False
            continue
        annotation = dict(zip(_keys(section), section.model_fields.values(), strict=True))[part].annotation
        inside_mapping = typing.get_origin(annotation) is dict
        section = _section_in(annotation) or section
    return section


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)
