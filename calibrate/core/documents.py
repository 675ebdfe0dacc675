"""TOML documents (models and configs): decoding them and checking them against a schema."""

import codecs
import tomllib
import typing
from pathlib import Path
from typing import Any, TypeVar

import pydantic

from calibrate.core.errors import InputError, suggestion


class Section(pydantic.BaseModel):
    """A table of a document, in which an unknown key is an error."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


SectionType = TypeVar("SectionType", bound=Section)


def read_document(path: Path) -> str:
    """The text of a file as any editor may have saved it, Notepad included."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", errors="replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{origin}: not valid TOML: {error}.{_quoted_line(text, str(error))} Text goes in straight "
            "quotes (single ones for a Windows path or around a key like 'γ'), decimals take a point, and a "
            "date is written as 2024-02-15."
        ) from None


def _quoted_line(text: str, message: str) -> str:
    number = message.partition("at line ")[2].partition(",")[0]
    return f" The line is: {text.split(chr(10))[int(number) - 1].strip()[:120]} ." if number.isdigit() else ""


def validate(content: dict[str, Any], schema: type[SectionType], origin: str) -> SectionType:
    try:
        return schema.model_validate(content)
    except pydantic.ValidationError as invalid:
        # A misspelt key also shows up as a missing one; the misspelling is the cause.
        first = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        location = _within(content, first["loc"], first["type"] == "missing")
        raise InputError(f"{origin}, {_place(location)}: {_explain(first, schema, location)}") from None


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


def _explain(error: Any, schema: type[Section], location: list[str | int]) -> str:
    if error["type"] == "extra_forbidden":
        key = str(location[-1])
        return f'unknown key "{key}". {suggestion(key, _keys(_section_at(schema, location[:-1])))}'
    if error["type"] == "missing":
        return "this key is required. Add it."
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] in ("model_type", "dict_type"):
        reason = "it should be a table of keys and values"
    if error["type"] == "list_type" and len(location) == 1 and isinstance(error["input"], dict):
        return f"write this table with double brackets: [[{location[0]}]]."
    return f"{error['input']!r} cannot be used: {reason}."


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
