"""The terminal's language, and the lines that go to standard error."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from calibrate.core.language import Language
from calibrate.core.messages import Message

if TYPE_CHECKING:
    from calibrate.results.summaries.records import RunWarning

#: By where it was given. A flag counts before a config or a run folder.
LANGUAGES: dict[str, Language] = {}


def language() -> Language:
    return LANGUAGES.get("flag") or LANGUAGES.get("file") or Language()


def translated(text: object) -> str:
    return language().translate(text)


def say(template: str, /, **arguments: Any) -> str:
    return translated(Message(template, arguments))


def say_counted(singular: str, plural: str, /, **arguments: Any) -> str:
    return translated(Message(singular, arguments, plural))


def tell(line: str) -> None:
    sys.stdout.flush()  # so that the two streams keep their order in one log
    print(line, file=sys.stderr, flush=True)


def note(text: object) -> None:
    tell(say("note: {text}", text=translated(text)))


def warn(text: object) -> None:
    tell(say("warning: {text}", text=translated(text)))


def print_warnings(warnings: Iterable["RunWarning"]) -> None:
    for warning in warnings:
        tell(say("warning [{code}]: {text}", code=warning.code, text=language().stored(warning)))
