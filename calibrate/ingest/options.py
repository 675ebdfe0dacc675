"""The reader's options let a user say what a file does not.

Each option is declared here alone. It is a flag of `calibrate data` and `init`, a key of [[observe]] and
[covariates], and an argument of `read_series`.
"""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Literal

from calibrate.core.errors import InputError, quote_names
from calibrate.core.messages import name_option, say
from calibrate.ingest.questions import spell_errors_for_config


@dataclass(frozen=True)
class Declaration:
    """A declaration describes one option, so that the front ends can make a flag or a key of it.

    The `kind` "word" is text or a whole number, "words" is a list of those, and "conditions" maps columns to
    such lists. A "moment" is a date or a time, and a "switch" is true or false.
    """

    about: str
    metavar: str = ""
    kind: Literal["word", "moment", "words", "conditions", "number", "switch"] = "word"
    choices: tuple[str, ...] = ()


def _declare(about: str, metavar: str = "", kind: Any = "word", choices: tuple[str, ...] = ()) -> Any:
    """Return a dataclass field that is unset by default, and carries the option's Declaration."""
    metadata = {"declaration": Declaration(about, metavar or "|".join(choices), kind, choices)}
    if kind == "conditions":
        return field(default_factory=dict, metadata=metadata)
    return field(default=() if kind == "words" else None, metadata=metadata)


@dataclass(frozen=True)
class Options:
    """The options say how to read one table. Where one is unset, the reader finds out or asks."""

    column: str | None = _declare(say("The column of values, by name or number."), "C")
    time: str | None = _declare(say("The column of times."), "C")
    year_column: str | None = _declare(say("The column of years, beside one of weeks or months."), "C")
    report_time: str | None = _declare(say("The column that says when each row became known."), "COLUMN")
    as_of: str | None = _declare(say("Read the file as it stood at this time."), "T", "moment")
    reports: str | None = _declare(
        say("Whether each row with a time of report adds cases, or is the count as it stood."),
        choices=("increments", "downloads"),
    )
    where: Mapping[str, Sequence[str]] = _declare(
        say("Keep only these rows. Repeat a column to accept several values."), "COLUMN=VALUE", "conditions"
    )
    row: str | None = _declare(say("A place's name or IBGE code, or total for the sum of all."), "R")
    add: Sequence[str] = _declare(
        say("A column whose rows are parts of one total. Can be repeated."), "C", "words"
    )
    repeats: str | None = _declare(
        say("What to do with rows of one time that nothing tells apart."),
        choices=("refuse", "sum", "once", "replicates"),
    )
    gaps: str | None = _declare(
        say("Whether the cases of periods with no value are missing, or in the next value."),
        choices=("missing", "accumulate"),
    )
    count: str | None = _declare(
        say("Each row is one case: count them by this period."), choices=("day", "week", "month")
    )
    cumulative: bool | None = _declare(say("Whether to turn running totals into new cases."), kind="switch")
    period: str | None = _declare(
        say("The period that each time stands for."), choices=("day", "week", "month", "year")
    )
    date_is: str | None = _declare(say("Whether a date starts or ends its period."), choices=("start", "end"))
    weeks: str | None = _declare(
        say("Weeks from Sunday, as in SINAN and the CDC's MMWR, or from Monday."), choices=("sinan", "iso")
    )
    dates: str | None = _declare(
        say("Whether the day or the month is first; or a pattern, as %Y-%d-%m."), "dmy|mdy|PATTERN"
    )
    era: str | None = _declare(say("How years are counted."), choices=("common", "buddhist"))
    year: int | None = _declare(say("The year, if the table does not state it."), "Y", "number")
    decimal: str | None = _declare(say("The decimal mark."), choices=(".", ","))
    dash: str | None = _declare(say('What "-" means.'), choices=("zero", "missing"))
    missing: Sequence[str] = _declare(
        say("A value that means missing, as -999. Can be repeated."), "TEXT", "words"
    )
    totals: str | None = _declare(say("Whether stated totals must add up."), choices=("check", "ignore"))
    sheet: str | None = _declare(say("The sheet of a workbook, or the file in a zip archive."), "S")
    header: int | None = _declare(say("The line that has the columns' names."), "LINE", "number")
    encoding: str | None = _declare(say("The encoding of the text, such as big5."), "NAME")
    in_config: ClassVar[bool] = False

    def __post_init__(self) -> None:
        with spell_errors_for_config(self.in_config):
            self._check()

    def _check(self) -> None:
        """Raise an error for a value that an option cannot have, or for options that conflict."""
        for name, declaration in DECLARATIONS.items():
            if declaration.choices and getattr(self, name) not in (None, *declaration.choices):
                raise InputError(
                    '{name} is "{given}". Choose from {names}.',
                    "invalid-value",
                    name=name_option(name),
                    given=getattr(self, name),
                    names=quote_names(declaration.choices),
                )
        if self.dates not in (None, "dmy", "mdy") and "%" not in (self.dates or ""):
            raise InputError(
                '{option:dates} is "{dates}". Choose from "dmy", "mdy", or a pattern such as "%Y-%d-%m".',
                "invalid-value",
                dates=self.dates,
            )
        if self.has_replicates and (self.cumulative or self.count or self.add or self.gaps == "accumulate"):
            raise InputError(
                "replicates are kept apart, so they cannot be combined with {option:cumulative}, "
                "{option:count}, {option:add} or {option:gaps}. Leave out one of the two options.",
                "conflict",
            )
        if self.report_time and (self.has_replicates or self.cumulative or self.gaps == "accumulate"):
            raise InputError(
                "{option:report_time} needs one count of new cases for each period, so it cannot be combined "
                "with replicates, {option:cumulative} or {option:gaps}. If each row is a period's count as "
                "it stood, say {option:reports=downloads} instead. To read a single download, choose it with "
                "{option:where}.",
                "conflict",
            )
        if self.year is not None and not 1000 <= self.year <= 2999:
            raise InputError(
                "{option:year} is {year:d}. Give all four digits.", "invalid-value", year=self.year
            )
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

    def merge(self, changes: Mapping[str, Any]) -> "Options":
        """Return a copy with `changes`, in which None changes nothing.

        Lists are appended to the present ones, and conditions are added to the present ones by column.
        """
        merged: dict[str, Any] = {}
        for name, value in changes.items():
            if name not in DECLARATIONS:
                raise TypeError(f"the reader has no option {name!r}")
            if value is None:
                continue
            match DECLARATIONS[name].kind:
                case "conditions":
                    merged[name] = {
                        **self.where,
                        **{str(key): _list_texts(words) for key, words in value.items()},
                    }
                case "words":
                    merged[name] = (*getattr(self, name), *_list_texts(value))
                case kind:
                    merged[name] = str(value) if kind in ("word", "moment") else value
        return replace(self, **merged)


class ConfigOptions(Options):
    """These options come from a config, so the reader's questions, errors and notes name them as its keys."""

    in_config = True


DECLARATIONS: dict[str, Declaration] = {item.name: item.metadata["declaration"] for item in fields(Options)}


def _list_texts(value: Any) -> list[str]:
    """Return one value, or each of several, as a list of text."""
    return [str(item) for item in (value if isinstance(value, list | tuple | set) else [value])]
