"""The reader's options as flags, and its questions as prompts."""

import functools
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calibrate.core.errors import InputError
from calibrate.ingest.options import DECLARATIONS, Options
from calibrate.ingest.questions import Question
from calibrate.reporting.terminal.streams import note, say, tell, translated

if TYPE_CHECKING:
    from calibrate.series.series import Series

_TYPES = {
    "word": str,
    "moment": str,
    "words": list[str],
    "conditions": list[str],
    "number": int,
    "switch": bool,
}
# Answers that a prompt offers, so that one key chooses.
_LISTED = 9


def _conditions(given: list[str] | None) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for entry in given or []:
        column, equals, value = entry.partition("=")
        if not equals:
            raise InputError("--where {entry}: write it as --where COLUMN=VALUE.", "syntax", entry=entry)
        conditions.setdefault(column.strip(), []).append(value.strip())
    return conditions


def with_reader_flags(command: Callable[..., None]) -> Callable[..., None]:
    """A flag for each of the reader's options, in place of the command's argument `options`."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in DECLARATIONS}
        command(**arguments, options=Options().updated(given | {"where": _conditions(given["where"])}))

    parameters = [
        parameter for name, parameter in inspect.signature(command).parameters.items() if name != "options"
    ]
    for name, option in DECLARATIONS.items():
        flag = typer.Option(metavar=option.metavar or None, help=option.about)
        annotation: Any = Annotated[_TYPES[option.kind] | None, flag]  # type: ignore[operator]
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        )
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapped


def _answer(question: Question) -> dict[str, Any]:
    answers = question.answers[:_LISTED]
    problem = translated(question.problem)
    tell(problem[0].upper() + problem[1:])
    for number, answer in enumerate(answers, 1):
        tell(f"  {number}. {translated(answer)}")
    typed = "COLUMN=VALUE" if question.typed == "where" else say("the {option}", option=question.typed)
    ways = [say("a number")] * bool(answers) + [typed] * bool(question.typed)
    while True:
        text = typer.prompt(say("Type {answer}", answer=say(", or ").join(ways)), err=True).strip()
        if text.isdecimal() and 1 <= int(text) <= len(answers):
            return dict(answers[int(text) - 1].options)
        if question.typed == "where" and "=" in text:
            return {"where": _conditions([text])}
        if question.typed and DECLARATIONS[question.typed].kind == "word":
            return {question.typed: text}
        if question.typed == "year" and text.isdecimal():
            return {"year": int(text)}


def read(path: Path, options: Options, may_ask: bool = False) -> tuple["Series", Options]:
    """The series, with its notes printed, and the options with any answers added."""
    from calibrate.ingest import reader

    while True:
        try:
            series = reader.read(path, options)
            break
        except Question as question:
            if not (may_ask and sys.stdin.isatty()):
                raise
            options = options.updated(_answer(question))
    for assumption in series.notes:
        note(assumption)
    return series, options
