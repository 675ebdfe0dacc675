"""The reader's options become flags here, and its questions become prompts."""

from typing import TYPE_CHECKING, Any

import typer

from calibrate.api.startup import READER_OPTIONS
from calibrate.cli.commands import Argument, Option
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.reporting.terminal.streams import tell, translate_text

if TYPE_CHECKING:
    from calibrate import Question

_KINDS = {
    "word": str,
    "moment": str,
    "words": list[str],
    "conditions": list[str],
    "number": int,
    "switch": bool | None,
}
# A prompt offers no more answers than this, so that one key chooses.
_MOST_ANSWERS = 9


def _parse_conditions(entries: list[str]) -> dict[str, list[str]]:
    """Return the values that are wanted in each column, from entries written as COLUMN=VALUE."""
    conditions: dict[str, list[str]] = {}
    for entry in entries:
        column, equals, value = entry.partition("=")
        if not equals:
            raise InputError("--where {entry}: write it as --where COLUMN=VALUE.", "syntax", entry=entry)
        conditions.setdefault(column.strip(), []).append(value.strip())
    return conditions


FILE = Argument(str, "FILE", say("CSV, a workbook, DBC, DBF, Parquet or JSON; also in gzip or zip."))
READING = {
    name: Option(
        _KINDS[option.kind],
        option.metavar,
        option.about,
        parse=_parse_conditions if option.kind == "conditions" else None,
        heading=say("How to read the file"),
    )
    for name, option in READER_OPTIONS.items()
}


def _prompt(message: str) -> str:
    return str(typer.prompt(translate_text(message), err=True)).strip()


class TerminalPrompter:
    """The user at a terminal is asked what `init` cannot tell from the file."""

    def ask_population(self) -> str:
        """Return the population of the place, as the user types it."""
        return _prompt(say("Population of the place"))

    def answer(self, question: "Question") -> dict[str, Any]:
        """List a question's answers, and return the reader's options for the one that is chosen or typed."""
        answers, problem, option = (
            question.answers[:_MOST_ANSWERS],
            translate_text(question.problem),
            question.typed,
        )
        tell(problem[0].upper() + problem[1:])
        for number, answer in enumerate(answers, 1):
            tell(f"  {number}. {translate_text(answer)}")
        ways = [translate_text(say("a number"))] if answers else []
        if option:
            ways.append(
                "COLUMN=VALUE" if option == "where" else translate_text(say("the {name}", name=option))
            )
        while True:
            text = _prompt(say("Type {answer}", answer=translate_text(say(", or ")).join(ways)))
            if text.isdecimal() and 1 <= int(text) <= len(answers):
                return dict(answers[int(text) - 1].options)
            if option == "where" and "=" in text:
                return {"where": _parse_conditions([text])}
            if option and READER_OPTIONS[option].kind == "word":
                return {option: text}
            if option == "year" and text.isdecimal():
                return {"year": int(text)}
