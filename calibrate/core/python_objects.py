"""A config that is built in Python can hold functions and DataFrames, which no file can.

In the config's text each such object stands as a note, such as `python:student(sd)`. The object is never
stored, and the note is never looked up, so opening a run folder runs no code from it.
"""

import inspect
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError

_NOTE = re.compile(r"python:(?P<name>\w+)\((?P<parameters>[\w, ]*)\)(?P<discrete> for counts)?")


@dataclass(frozen=True)
class PythonObject:
    """A config refers to a user's function, observation model or table with this. `str()` gives its note.

    Attributes:
        name: The name of the function, or else of the object's type.
        parameters: The names of the model's parameters that the function takes.
        is_discrete: Whether an observation model is for counts.
        target: The object itself, or None if only its note was read from a file.
    """

    name: str
    parameters: tuple[str, ...] = ()
    is_discrete: bool = False
    target: Any = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        kind = " for counts" if self.is_discrete else ""
        return f"python:{self.name}({', '.join(self.parameters)}){kind}"

    @property
    def defaulted(self) -> set[str]:
        """Return the function's arguments that have a default, and so are never passed."""
        arguments = inspect.signature(self.target).parameters.values() if callable(self.target) else ()
        return {argument.name for argument in arguments if argument.default is not argument.empty}

    def require(self) -> Any:
        """Return the user's object, or raise an error if only its note was read from a file."""
        if self.target is None:
            raise InputError(
                '"{name}" was an object in Python, which no file holds. Give the config again in Python; for '
                "a finished run, call calibrate.run(config, folder, resume=True) and use its result.",
                "python-function",
                name=self.name,
            )
        return self.target

    def call(self, /, *arguments: Any, **parameters: Any) -> Any:
        """Call the user's function, and return its result."""
        return self.require()(*arguments, **parameters)


def refer_to(target: object, parameters: Sequence[str] = (), is_discrete: bool = False) -> PythonObject:
    """Return the reference by which a config holds a user's object."""
    name = re.sub(r"\W", "", getattr(target, "__name__", "")) if callable(target) else ""
    return PythonObject(name or type(target).__name__, tuple(parameters), is_discrete, target)


def parse_note(text: str) -> PythonObject | None:
    """Return the reference that a note such as `python:student(sd)` stands for, or None for other text."""
    if (note := _NOTE.fullmatch(text)) is None:
        return None
    parameters = tuple(note["parameters"].replace(",", " ").split())
    return PythonObject(note["name"], parameters, bool(note["discrete"]))


def list_parameters(function: Any, leading: int) -> tuple[str, ...]:
    """Return the names of a function's arguments that follow the first `leading` ones and have no default."""
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        arguments = []
    if len(arguments) < leading or any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
        raise InputError(
            "the function must name each of its arguments: first {count} for what it is given, then one for "
            "each parameter.",
            "python-function",
            count=leading,
        )
    return tuple(argument.name for argument in arguments[leading:] if argument.default is argument.empty)


def check_output_shape(output: Any, shape: tuple[int, ...], name: str) -> Floats:
    """Return the output of the user's function `name` as a new array of floats, which must have `shape`."""
    try:
        array = np.array(output, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.shape != shape:
        raise InputError(
            '"{name}" returned the shape {shape}. Return a row for each period and a column for each draw: '
            "{wanted}.",
            "python-function",
            name=name,
            shape=str(array.shape),
            wanted=str(shape),
        )
    return array
