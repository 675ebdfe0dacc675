"""What the reader assumed, collected as it goes."""

from typing import Any

from calibrate.core.messages import Message


class Note(str):
    """An English sentence that remembers its template, so that a report can translate it."""

    message: Message


class Notes:
    def __init__(self) -> None:
        self._notes: dict[str, Note] = {}

    def say(self, template: str, **arguments: Any) -> None:
        note = Note(message := Message(template, arguments))
        note.message = message
        self._notes[note] = note

    def add(self, others: "Notes") -> None:
        self._notes |= others._notes

    def all(self) -> tuple[Note, ...]:
        return tuple(self._notes.values())
