"""Sentences for users that are kept apart from their values, so that a report can translate them."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Message:
    """`template` has `{fields}`. Each argument is text, a number or a list of those."""

    template: str
    arguments: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.template.format(**{key: _english(value) for key, value in self.arguments.items()})


def say(template: str, **arguments: Any) -> Message:
    return Message(template, arguments)


def joined(names: list[str], conjunction: str = "and") -> str:
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}" if len(names) > 1 else "".join(names)


def figure(value: float, digits: int = 3) -> str:
    """A number to `digits` significant digits, in full unless it is very large or very small."""
    if isinstance(value, int) or 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def _english(value: Any) -> str:
    if isinstance(value, list):
        return joined([_english(item) for item in value])
    return value if isinstance(value, str) else figure(value)
