"""What a user can say about a file, where the file does not say it.

Each option is declared here alone. It is a flag of `calibrate data` and `init`, a key of [[observe]] and
[covariates], and an argument of `read_series`.
"""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from calibrate.core.errors import InputError, quote_names


@dataclass(frozen=True)
class Declaration:
    """A "word" is text or a whole number, "words" are several, and "conditions" are words by column."""

    about: str
    metavar: str = ""
    kind: Literal["word", "moment", "words", "conditions", "number", "switch"] = "word"
    choices: tuple[str, ...] = ()


def _option(about: str, metavar: str = "", kind: Any = "word", choices: tuple[str, ...] = ()) -> Any:
    metadata = {"declaration": Declaration(about, metavar or "|".join(choices), kind, choices)}
    if kind == "conditions":
        return field(default_factory=dict, metadata=metadata)
    return field(default=() if kind == "words" else None, metadata=metadata)


@dataclass(frozen=True)
class Options:
    column: str | None = _option("The column of values, by name or number.", "C")
    time: str | None = _option("The column of times.", "C")
    year_column: str | None = _option("The column of years, beside one of weeks or months.", "C")
    report_time: str | None = _option("The column that says when each row became known.", "COLUMN")
    as_of: str | None = _option("Read the file as it stood at this time.", "T", "moment")
    reports: str | None = _option(
        "With report_time: whether each row adds cases, or is the count as it stood.",
        choices=("increments", "downloads"),
    )
    where: Mapping[str, Sequence[str]] = _option(
        "Keep only these rows. Repeat a column to accept several values.", "COLUMN=VALUE", "conditions"
    )
    row: str | None = _option("A place's name or IBGE code, or total for the sum of all.", "R")
    add: Sequence[str] = _option("A column whose rows are parts of one total. Can be repeated.", "C", "words")
    repeats: str | None = _option(
        "What to do with rows of one time that nothing tells apart.",
        choices=("refuse", "sum", "once", "replicates"),
    )
    gaps: str | None = _option(
        "Whether the cases of periods with no value are missing, or in the next value.",
        choices=("missing", "accumulate"),
    )
    count: str | None = _option(
        "Each row is one case: count them by this period.", choices=("day", "week", "month")
    )
    cumulative: bool | None = _option("Whether to turn running totals into new cases.", kind="switch")
    period: str | None = _option("What each time stands for.", choices=("day", "week", "month", "year"))
    date_is: str | None = _option("Which day of its period a date is.", choices=("start", "end"))
    weeks: str | None = _option(
        "Weeks from Sunday, as in SINAN and the CDC's MMWR, or from Monday.", choices=("sinan", "iso")
    )
    dates: str | None = _option(
        "Whether the day or the month is first; or a pattern, as %Y-%d-%m.", "dmy|mdy|PATTERN"
    )
    era: str | None = _option("How years are counted.", choices=("common", "buddhist"))
    year: int | None = _option("The year, if the table does not state it.", "Y", "number")
    decimal: str | None = _option("The decimal mark.", choices=(".", ","))
    dash: str | None = _option('What "-" means.', choices=("zero", "missing"))
    missing: Sequence[str] = _option("A value that means missing, as -999. Can be repeated.", "TEXT", "words")
    totals: str | None = _option("Whether stated totals must add up.", choices=("check", "ignore"))
    sheet: str | None = _option("The sheet of a workbook, or the file in a zip archive.", "S")
    header: int | None = _option("The line that has the columns' names.", "LINE", "number")
    encoding: str | None = _option("The encoding of the text, such as big5.", "NAME")

    def __post_init__(self) -> None:
        for name, declaration in DECLARATIONS.items():
            if declaration.choices and getattr(self, name) not in (None, *declaration.choices):
                raise InputError(
                    '{name} is "{given}". Choose from {names}.',
                    "invalid-value",
                    name=name,
                    given=getattr(self, name),
                    names=quote_names(declaration.choices),
                )
        if self.dates not in (None, "dmy", "mdy") and "%" not in (self.dates or ""):
            raise InputError(
                'dates is "{dates}". Choose from "dmy", "mdy", or a pattern such as "%Y-%d-%m".',
                "invalid-value",
                dates=self.dates,
            )
        if self.has_replicates and (self.cumulative or self.count or self.add or self.gaps == "accumulate"):
            raise InputError(
                "replicates are kept apart, so they cannot be combined with cumulative, count, add or gaps. "
                "Leave out one of the two options.",
                "conflict",
            )
        if self.report_time and (self.has_replicates or self.cumulative or self.gaps == "accumulate"):
            raise InputError(
                "report_time needs one count of new cases for each period, so it cannot be combined with "
                "replicates, cumulative or gaps. If each row is a period's count as it stood, say "
                "{option:reports=downloads} instead; to read a single download, choose it with where.",
                "conflict",
            )
        if self.year is not None and not 1000 <= self.year <= 2999:
            raise InputError("year is {year:d}. Give all four digits.", "invalid-value", year=self.year)
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(
                'there is no encoding "{encoding}". Give one such as "cp1252" or "big5".',
                "unknown-name",
                encoding=self.encoding,
            ) from None

    @property
    def has_replicates(self) -> bool:
        return self.repeats == "replicates"

    def updated(self, changes: Mapping[str, Any]) -> "Options":
        """Conditions and lists are added to those that are there. None changes nothing."""
        merged: dict[str, Any] = {}
        for name, value in changes.items():
            if name not in DECLARATIONS:
                raise TypeError(f"the reader has no option {name!r}")
            if value is None:
                continue
            match DECLARATIONS[name].kind:
                case "conditions":
                    merged[name] = {**self.where, **{str(key): _words(words) for key, words in value.items()}}
                case "words":
                    merged[name] = (*getattr(self, name), *_words(value))
                case kind:
                    merged[name] = str(value) if kind in ("word", "moment") else value
        return replace(self, **merged)


DECLARATIONS: dict[str, Declaration] = {item.name: item.metadata["declaration"] for item in fields(Options)}


def _words(value: Any) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list | tuple | set) else [value])]
