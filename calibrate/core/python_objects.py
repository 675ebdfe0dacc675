"""Functions and DataFrames in a config that was built in Python.

In the config's text each stands as a note, such as `python:student(sd)`. The object is never stored, and the
note is never looked up, so opening a run folder runs no code from it.
"""

import inspect
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError

_NOTE = re.compile(r"python:(?P<name>\w+)\((?P<parameters>[\w, ]*)\)(?P<discrete> for counts)?")


class PythonObject(str):
    """The note, with the object as its `target`. That is None where the note was read from a file."""

    target: Any = None

    def _part(self, name: str) -> str:
        match = _NOTE.fullmatch(self)
        return (match and match[name]) or ""

    @property
    def name(self) -> str:
        return self._part("name")

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self._part("parameters").replace(",", " ").split())

    @property
    def is_discrete(self) -> bool:
        return bool(self._part("discrete"))

    @property
    def defaulted(self) -> set[str]:
        """The function's arguments that have a default, and so are never passed."""
        arguments = inspect.signature(self.target).parameters.values() if callable(self.target) else ()
        return {argument.name for argument in arguments if argument.default is not argument.empty}

    def require(self) -> Any:
        if self.target is None:
            raise InputError(
                '"{name}" was an object in Python, which no file holds. Give the config again in Python; for '
                "a finished run, call calibrate.run(config, folder, resume=True) and use its result.",
                "python-function",
                name=self.name,
            )
        return self.target

    def call(self, /, *arguments: Any, **parameters: Any) -> Any:
        return self.require()(*arguments, **parameters)


def reference_to(target: object, parameters: Sequence[str] = (), is_discrete: bool = False) -> PythonObject:
    name = re.sub(r"\W", "", getattr(target, "__name__", "")) if callable(target) else ""
    note = f"python:{name or type(target).__name__}({', '.join(parameters)}){' for counts' * is_discrete}"
    reference = PythonObject(note)
    reference.target = target
    return reference


def recognised(text: str) -> str:
    """`text`, as a PythonObject if it is such a note."""
    return PythonObject(text) if type(text) is str and _NOTE.fullmatch(text) else text


def parameters_of(function: Any, leading: int) -> tuple[str, ...]:
    """The arguments after the first `leading` ones that have no default."""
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


def checked_output(output: Any, shape: tuple[int, ...], name: str) -> Floats:
    """What a user's function gave for a batch, as a new array."""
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
