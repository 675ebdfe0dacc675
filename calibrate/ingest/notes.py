"""A note tells the user what the reader assumed."""

from typing import Any

from calibrate.core.messages import Message


class Notes:
    """This collects messages in the order in which they are said, each only once."""

    def __init__(self) -> None:
        self._notes: dict[Message, None] = {}

    def say(self, template: str, **arguments: Any) -> None:
        """Add a note. `template` must be a literal, so that it can be translated."""
        self._notes[Message(template, arguments)] = None

    def say_counted(self, singular: str, plural: str, **arguments: Any) -> None:
        """Add a note whose wording depends on whether its argument `count` is one."""
        self._notes[Message(singular, arguments, plural)] = None

    def extend(self, others: "Notes") -> None:
        self._notes |= others._notes

    def all(self) -> tuple[Message, ...]:
        """Return the notes so far."""
        return tuple(self._notes)
