"""The error for bad input, and the pieces that its messages share."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, Self

from calibrate.core.messages import Message, in_turn, say

#: Programs rely on these, so none is ever renamed. docs/reference/errors.md explains each.
ErrorCode = Literal[
    "syntax",
    "unknown-name",
    "missing",
    "invalid-value",
    "conflict",
    "too-large",
    "file-not-found",
    "unreadable-file",
    "invalid-data",
    "ambiguous-data",
    "download-failed",
    "unsolvable",
    "folder-unavailable",
    "invalid-run",
    "python-function",
]


class InputError(ValueError):
    """Something the user gave cannot be used. `str(error)` has the place, the value and the way out.

    Attributes:
        message: What is wrong and how to mend it, without the place.
        code: The kind of fault, such as "unknown-name".
        location: Where it is, outermost first, such as `("study.toml", "[estimate] beta")`.
    """

    #: The column of the cell that the message quotes, where it quotes one.
    column: str | None = None

    def __init__(self, message: str = "", code: ErrorCode = "invalid-value", *location: object) -> None:
        super().__init__(message)
        self.message, self.code, self.location = _text(message), code, tuple(map(_text, location))

    def __str__(self) -> str:
        """A Message, so that it can still be translated."""
        file_and_key = in_turn(*self.location[:2], separator=", ")
        return in_turn(file_and_key, *self.location[2:], self.message, separator=": ")

    def moved(self, old: object, new: str) -> Self:
        """With another name for a file or folder, such as a temporary one that the user never sees."""

        def renamed(part: Any) -> Any:
            if isinstance(part, Message):
                return Message(part.template, {name: renamed(item) for name, item in part.arguments.items()})
            if str(part) == str(old):
                return new
            return str(part).replace(str(old), new) if str(old) in str(part) else part

        self.message, self.location = renamed(self.message), tuple(map(renamed, self.location))
        return self


def _text(place: object) -> str:
    return place if isinstance(place, str) else str(place)


@contextmanager
def at(*location: object) -> Iterator[None]:
    """Put `location` in front of that of any InputError inside, so inner code need not know where it is."""
    try:
        yield
    except InputError as error:
        error.location = (*map(_text, location), *error.location)
        raise


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quoted names for a message, cut short when there are many."""
    quoted = [f'"{name}"' for name in names]
    if len(quoted) > most:
        return say("{names} and {count} more", names=", ".join(quoted[:most]), count=len(quoted) - most)
    return ", ".join(quoted)


def suggestion(name: str, known: Iterable[str], spellings: Mapping[str, str] | None = None) -> Message:
    """A sentence that offers the nearest known name, or lists them when none is near.

    `spellings` has how to show a name, where names are compared in a simplified form.
    """
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(name, choices, n=1, cutoff=0.8) or [
        lowered[match] for match in difflib.get_close_matches(name.lower(), lowered, n=1)
    ]
    shown = [(spellings or {}).get(choice, choice) for choice in near or choices]
    if near:
        return say('Did you mean "{name}"?', name=shown[0])
    if choices:
        return say("Choose from {names}.", names=listing(shown, 20))
    return say("There are none to choose from.")
