"""Sentences for users. Each keeps its template apart from its values, so that it can be translated.

A template has Python's format fields, with these additions:

| Field | Is written as |
|---|---|
| `{x}`, for a number | Three significant digits, so write a year or a code as `{year:d}` |
| `{x:.4n}` | A number with that many significant digits |
| `{x}`, for a list | "a, b and c" |
| `{x:term}` | Text that is translated if it is one of our own terms, such as a time unit |
| `{option:…}`, `{command:…}` | An option or an operation, in the front end's `Spelling` |
| `{options:x}` | Options with values from a user's data. `name_options` makes such a message |
"""

import json
import re
import string
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, cast

from calibrate.core.spelling import CONFIG, PYTHON, Spelling

#: A function that writes one argument of a message, given its value and its format specification.
ArgumentWriter = Callable[[Any, str], str]
TERM = "term"
#: The argument of a message from `name_options`, which holds the options and their values as JSON.
OPTION_VALUES = "option_values"
# A message with this argument spells its options as the keys of a config.
_IN_CONFIG = "in_config"
#: British English joins a list without a comma before "and", as the messages do.
ENGLISH_LISTS = "en_GB"


class Message(str):
    """A Message is an English sentence that remembers its template and its arguments.

    Joining it to other text loses them. An argument is text, another Message, a number, or a list of those.
    If there is a `plural` template, the argument `count` chooses between the two.
    """

    template: str
    arguments: dict[str, Any]
    plural: str | None

    def __new__(cls, template: str, arguments: Mapping[str, Any], plural: str | None = None) -> "Message":
        chosen = template if plural is None or arguments["count"] == 1 else plural
        message = super().__new__(cls, fill_template(chosen, arguments, _write_in_english, PYTHON))
        message.template, message.arguments, message.plural = template, dict(arguments), plural
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (self.template, self.arguments, self.plural)

    def with_arguments(self, arguments: Mapping[str, Any]) -> "Message":
        """Return the same sentence with other values in its fields."""
        return Message(self.template, arguments, self.plural)


def say(template: str, /, **arguments: Any) -> Message:
    """Return a message that can be translated. `template` must be a literal, so that Babel can extract it."""
    return Message(template, arguments)


def say_counted(singular: str, plural: str, /, **arguments: Any) -> Message:
    """Return a message whose wording depends on whether its argument `count` is one."""
    return Message(singular, arguments, plural)


def name_option(name: str) -> Message:
    """Return the name of an option, such as the place of an error, for each front end to spell."""
    return Message(f"{{option:{name}}}", {})


def name_options(values: Mapping[str, Any]) -> Message:
    """Return options with their values, such as text, lists or mappings, for each front end to spell."""
    return Message(f"{{options:{OPTION_VALUES}}}", {OPTION_VALUES: json.dumps(values, ensure_ascii=False)})


def spell_for_config(text: Any) -> Any:
    """Return a Message with its options, and those of the messages inside it, spelled as a config's keys."""
    if not isinstance(text, Message):
        return text
    arguments = {name: spell_for_config(value) for name, value in text.arguments.items()}
    return text.with_arguments(arguments | {_IN_CONFIG: True} if "{option" in text.template else arguments)


def join_messages(*parts: str, separator: str = " ") -> Message:
    """Return the parts that are not empty as one message. Each part is translated on its own."""
    arguments = {f"part{number}": part for number, part in enumerate(parts) if part}
    return Message(separator.join(f"{{{name}}}" for name in arguments), arguments)


def fill_template(
    template: str, arguments: Mapping[str, Any], write: ArgumentWriter, spelling: Spelling
) -> str:
    """Return the template with each field replaced by its argument, or by the option that it names."""
    option_spelling = CONFIG if arguments.get(_IN_CONFIG) else spelling
    pieces = []
    for literal, name, specification, _ in string.Formatter().parse(template):
        pieces.append(literal)
        if name == "option" and specification:
            option, _, value = specification.partition("=")
            pieces.append(option_spelling.write_option(option, value.format_map(arguments)))
        elif name == "options" and specification:
            pieces.append(option_spelling.write_options(json.loads(arguments[specification])))
        elif name == "command" and specification:
            pieces.append(spelling.write_command(specification))
        elif name is not None:
            pieces.append(write(arguments[name], specification or ""))
    return "".join(pieces)


def join_list(items: Sequence[str], locale: str) -> str:
    """Return the items as a list in running text, such as "a, b and c"."""
    from babel.lists import format_list  # most commands join no list, and need not import Babel

    return format_list(items, locale=locale)


def significant_digits(specification: str) -> int | None:
    """Return the digits that a field gives a number, or None if it has one of Python's own formats."""
    if not specification:
        return 3
    return int(match[1]) if (match := re.fullmatch(r"\.(\d)n", specification)) else None


def format_number(value: float, digits: int = 3) -> str:
    """Return a number to `digits` significant digits, in full unless it is very large or very small."""
    if isinstance(value, int) or 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def _write_in_english(value: Any, specification: str) -> str:
    """Return one argument of a message as English text, according to its field's format specification."""
    if isinstance(value, list):
        return join_list([_write_in_english(item, specification) for item in value], ENGLISH_LISTS)
    if not isinstance(value, Real):
        return str(value)
    digits = significant_digits(specification)
    return format(value, specification) if digits is None else format_number(cast(float, value), digits)
