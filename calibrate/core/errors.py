"""Bad input raises InputError. The pieces that its messages share are here too."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, Self

from calibrate.core.messages import Message, join_messages, say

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

_DOUBTS_ARE_SETTLED = ContextVar("doubts are settled", default=False)


class InputError(ValueError):
    """Something the user gave cannot be used. `str(error)` has the place, the value and the way out.

    It is made from a literal template and that template's `arguments`, as `say` is, or from a finished
    Message. Other text must go in as an argument, since a template's braces are fields.

    Attributes:
        message: What is wrong and how to mend it, without the place.
        code: The kind of fault, such as "unknown-name".
        location: Where it is, outermost first, such as `("study.toml", "[estimate] beta")`.
    """

    #: The column of the cell that the message quotes, where it quotes one.
    column: str | None = None

    def __init__(
        self, template: str = "", code: ErrorCode = "invalid-value", /, *location: object, **arguments: Any
    ) -> None:
        self.message: str = template if isinstance(template, Message) else Message(template, arguments)
        self.code, self.location = code, tuple(map(_to_text, location))
        super().__init__(self.message)

    def __str__(self) -> str:
        """Return the place and the message as one Message, which can still be translated."""
        file_and_key = join_messages(*self.location[:2], separator=", ")
        return join_messages(file_and_key, *self.location[2:], self.message, separator=": ")

    def rename_path(self, old: object, new: str) -> Self:
        """Replace a path in this error, such as a temporary one that the user never sees, and return it."""

        def rename(part: Any) -> Any:
            if isinstance(part, Message):
                return part.with_arguments({name: rename(item) for name, item in part.arguments.items()})
            if str(part) == str(old):
                return new
            return str(part).replace(str(old), new) if str(old) in str(part) else part

        self.message, self.location = rename(self.message), tuple(map(rename, self.location))
        return self


def _to_text(place: object) -> str:
    return place if isinstance(place, str) else str(place)


@contextmanager
def at(*location: object) -> Iterator[None]:
    """Put `location` in front of that of any InputError inside, so inner code need not know where it is."""
    try:
        yield
    except InputError as error:
        error.location = (*map(_to_text, location), *error.location)
        raise


def raise_doubt(error: InputError) -> None:
    """Refuse input that can be read, but perhaps not as its author meant, unless a stored run is being read.

    A new fit is refused, so that the author says which reading is meant. A stored run was made with one
    reading, perhaps by a release that did not ask, and must still open. The caller then takes the literal
    one.
    """
    if not _DOUBTS_ARE_SETTLED.get():
        raise error


@contextmanager
def without_doubts() -> Iterator[None]:
    """Read the inputs of a stored run inside this block, where `raise_doubt` raises nothing."""
    token = _DOUBTS_ARE_SETTLED.set(True)
    try:
        yield
    finally:
        _DOUBTS_ARE_SETTLED.reset(token)


def quote_names(names: Iterable[object], most: int = 12) -> str:
    """Return the names in quotes for a message. Those past the first `most` are only counted."""
    quoted = [f'"{name}"' for name in names]
    if len(quoted) > most:
        return say("{names} and {count} more", names=", ".join(quoted[:most]), count=len(quoted) - most)
    return ", ".join(quoted)


def suggest_name(name: str, known: Iterable[str], spellings: Mapping[str, str] | None = None) -> Message:
    """Return a sentence that offers the nearest known name, or lists the known names if none is near.

    Where names are compared in a simplified form, `spellings` maps that form to the one to show.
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
        return say("Choose from {names}.", names=quote_names(shown, 20))
    return say("There are none to choose from.")
