"""The sources whose files the reader knows. Each is a TOML file here, with the keys of `Source`."""

import functools
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from calibrate.ingest.cells.words import fold


@dataclass(frozen=True)
class Signature:
    """All that is given must hold. Patterns are matched in lower case, without accents or signs."""

    columns: Sequence[str] = ()  # it has all of these
    text: Sequence[str] = ()  # each pattern is in a title, a heading or a note
    never: str | None = None  # no cell is this

    def fits(self, header: Sequence[str], prose: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
        return (
            set(map(fold, self.columns)) <= set(map(fold, header))
            and all(any(re.search(pattern, fold(text)) for text in prose) for pattern in self.text)
            and not (self.never and any(self.never in row for row in rows))
        )


@dataclass(frozen=True)
class Discarded:
    """The `codes` in `column` mark a discarded case, or `by_disease` if the file names its disease."""

    column: str
    codes: Sequence[str]
    disease_column: str = ""
    by_disease: Mapping[str, Sequence[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Specimens:
    """An empty cell in a column of `positive` specimens is 0 where one of the `tested` columns has any."""

    positive: Sequence[str]
    tested: Sequence[str]


@dataclass(frozen=True)
class Source:
    """Of `time` and `count`, the first column that a file has is used. A user's options come before all."""

    name: str = ""
    recognised_by: Sequence[Signature] = ()  # any one will do
    note: str = ""  # it needs a translation
    time: Sequence[str] = ()
    count: Sequence[str] = ()
    #: When each row became known. It is read only where that is asked for.
    report_time: Sequence[str] = ()
    line_list: bool = False
    #: Columns that only the list itself has, and no table that was counted from it.
    of_each_case: Sequence[str] = ()
    #: Where `row` looks for a place: the first of these groups of which the file has a column.
    place: Sequence[Sequence[str]] = ()
    #: The columns across which rows are parts of one total. Without this key the usual words decide.
    strata: Sequence[str] | None = None
    running_totals: bool | None = None  # if true the reader asks, and if false it never does
    exact_ranges: bool = False  # "<5" holds 0, even beside cells that are 0
    discarded: Discarded | None = None
    specimens: Specimens | None = None
    #: For each other spelling of a disease's code, without dots, the usual one.
    disease_codes: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)

    def standardise_disease(self, cell: str) -> str:
        """Return the usual spelling of a disease's code, such as A920 for "a92.0"."""
        code = cell.replace(".", "").upper()
        return self.disease_codes.get(code, code)


UNKNOWN = Source()


@functools.cache
def known_sources() -> list[Source]:
    sources = []
    for path in sorted(Path(__file__).parent.glob("*.toml")):
        keys = tomllib.loads(path.read_text(encoding="utf-8"))
        keys["recognised_by"] = [Signature(**signature) for signature in keys["recognised_by"]]
        keys["discarded"] = Discarded(**keys["discarded"]) if "discarded" in keys else None
        keys["specimens"] = Specimens(**keys["specimens"]) if "specimens" in keys else None
        sources.append(Source(**keys))
    return sources


def recognise(header: Sequence[str], prose: Sequence[str], rows: Sequence[Sequence[str]]) -> Source:
    """The source whose fitting signature names the most columns."""
    fitting = [
        (len(signature.columns), source)
        for source in known_sources()
        for signature in source.recognised_by
        if signature.fits(header, prose, rows)
    ]
    return max(fitting, key=lambda pair: pair[0], default=(0, UNKNOWN))[1]
