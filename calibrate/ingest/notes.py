"""What the reader assumed, collected as it goes."""

from typing import Any

from calibrate.core.messages import Message


class Notes:
    """In order, and each once."""

    def __init__(self) -> None:
        self._notes: dict[Message, None] = {}

    def say(self, template: str, **arguments: Any) -> None:
        self._notes[Message(template, arguments)] = None

    def say_counted(self, singular: str, plural: str, **arguments: Any) -> None:
        self._notes[Message(singular, arguments, plural)] = None

    def add(self, others: "Notes") -> None:
        self._notes |= others._notes

    def all(self) -> tuple[Message, ...]:
        return tuple(self._notes)
