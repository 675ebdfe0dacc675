"""Sentences for users. Each keeps its template apart from its values, so that it can be translated."""

import string
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, cast

#: Writes one argument, given its name, its value and its format specification.
Writer = Callable[[str, Any, str], str]


class Message(str):
    """An English sentence that remembers how it was made. Joining it to other text loses that.

    An argument is text, another Message, a number, or a list of those. A number without a format
    specification is rounded to three digits, so write a year or a code as `{year:d}`.
    """

    template: str
    arguments: dict[str, Any]

    def __new__(cls, template: str, arguments: Mapping[str, Any]) -> "Message":
        message = super().__new__(cls, fill(template, arguments, _english))
        message.template, message.arguments = template, dict(arguments)
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (self.template, self.arguments)


def say(template: str, /, **arguments: Any) -> Message:
    """`template` needs a line in each file of `translations`; a test finds those that lack one."""
    return Message(template, arguments)


def in_turn(*parts: str, separator: str = " ") -> Message:
    """The parts that are not empty, one after another. Each is translated on its own."""
    arguments = {f"part{number}": part for number, part in enumerate(parts) if part}
    return Message(separator.join(f"{{{name}}}" for name in arguments), arguments)


def fill(template: str, arguments: Mapping[str, Any], write: Writer) -> str:
    return "".join(
        literal + ("" if name is None else write(name, arguments[name], specification or ""))
        for literal, name, specification, _ in string.Formatter().parse(template)
    )


def joined(names: list[str], conjunction: str = "and") -> str:
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}" if len(names) > 1 else "".join(names)


def format_number(value: float, digits: int = 3) -> str:
    """A number to `digits` significant digits, in full unless it is very large or very small."""
    if isinstance(value, int) or 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def _english(name: str, value: Any, specification: str) -> str:
    if isinstance(value, list):
        return joined([_english(name, item, specification) for item in value])
    if isinstance(value, Real) and not specification:
        return format_number(cast(float, value))
    return format(value, specification)
