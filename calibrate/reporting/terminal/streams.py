"""This module holds the terminal's language, and prints the lines that go to standard error."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from calibrate.core.language import Language
from calibrate.core.messages import Message

if TYPE_CHECKING:
    from calibrate.results.summaries.records import RunWarning

#: The languages that were asked for: by a "flag", or by a "file", which is a config or a run folder.
LANGUAGES: dict[str, Language] = {}


def get_language() -> Language:
    """Return the terminal's language. A flag counts before a file, and the default is English."""
    return LANGUAGES.get("flag") or LANGUAGES.get("file") or Language()


def translate_text(text: object) -> str:
    """Return a message, an error or a warning as text in the terminal's language."""
    return get_language().translate(text)


def say(template: str, /, **arguments: Any) -> str:
    """Return a sentence in the terminal's language, with the arguments in its fields."""
    return translate_text(Message(template, arguments))


def say_counted(singular: str, plural: str, /, **arguments: Any) -> str:
    """Return a sentence in the terminal's language, in the form that its argument `count` calls for."""
    return translate_text(Message(singular, arguments, plural))


def tell(line: str) -> None:
    """Print a line on standard error."""
    sys.stdout.flush()  # so that the two streams keep their order in one log
    print(line, file=sys.stderr, flush=True)


def print_note(text: object) -> None:
    """Print a message on standard error, marked as a note."""
    tell(say("note: {text}", text=translate_text(text)))


def warn(text: object) -> None:
    """Print a message on standard error, marked as a warning."""
    tell(say("warning: {text}", text=translate_text(text)))


def print_warnings(warnings: Iterable["RunWarning"]) -> None:
    """Print the warnings of a result on standard error, each with its code."""
    for warning in warnings:
        tell(say("warning [{code}]: {text}", code=warning.code, text=warning.translate(get_language())))
