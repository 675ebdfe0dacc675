"""Each source whose files the reader knows is a TOML file here, with the keys of `KnownSource`."""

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
    """A signature describes the files of one source. All of its parts must hold.

    The patterns are matched against text in lower case, without accents or punctuation.
    """

    columns: Sequence[str] = ()  # the table has all of these columns
    text: Sequence[str] = ()  # each pattern is in a title, a heading or a note
    never: str | None = None  # no cell has this text

    def fits(self, header: Sequence[str], prose: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
        """Return whether a table has this signature. `prose` has its titles, headings and notes."""
        return (
            set(map(fold, self.columns)) <= set(map(fold, header))
            and all(any(re.search(pattern, fold(text)) for text in prose) for pattern in self.text)
            and not (self.never and any(self.never in row for row in rows))
        )


@dataclass(frozen=True)
class Discarded:
    """This rule says which `codes` in `column` mark a discarded case.

    If the file names its disease in `disease_column`, the codes are those that `by_disease` has for it.
    """

    column: str
    codes: Sequence[str]
    disease_column: str = ""
    by_disease: Mapping[str, Sequence[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Specimens:
    """This rule reads an empty cell of a `positive` column as 0 where a `tested` column has specimens."""

    positive: Sequence[str]
    tested: Sequence[str]


@dataclass(frozen=True)
class KnownSource:
    """A known source says how its files are read. The user's own options come before all of this.

    `time` and `count` list the columns of times and of cases, and the first that a file has is used.
    """

    name: str = ""
    recognised_by: Sequence[Signature] = ()  # any one of them is enough
    note: str = ""  # it is shown when the column of cases is chosen, and needs a translation
    time: Sequence[str] = ()
    count: Sequence[str] = ()
    #: These columns say when each row became known. They are read only where that is asked for.
    report_time: Sequence[str] = ()
    line_list: bool = False
    #: Only the line list itself has these columns, and no table that was counted from it.
    of_each_case: Sequence[str] = ()
    #: The option `row` looks for a place in the first of these groups of which the file has a column.
    place: Sequence[Sequence[str]] = ()
    #: Rows are parts of one total across these columns. Without this key, the usual words decide.
    strata: Sequence[str] | None = None
    running_totals: bool | None = None  # if true the reader asks, and if false it never does
    exact_ranges: bool = False  # "<5" holds 0, even beside cells that are 0
    discarded: Discarded | None = None
    specimens: Specimens | None = None
    #: This maps each other spelling of a disease's code, without dots, to the usual one.
    disease_codes: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)

    def standardise_disease(self, cell: str) -> str:
        """Return the usual spelling of a disease's code, such as A920 for "a92.0"."""
        code = cell.replace(".", "").upper()
        return self.disease_codes.get(code, code)


UNKNOWN = KnownSource()


@functools.cache
def load_known_sources() -> list[KnownSource]:
    """Return the sources that the TOML files in this folder describe."""
    sources = []
    for path in sorted(Path(__file__).parent.glob("*.toml")):
        keys = tomllib.loads(path.read_text(encoding="utf-8"))
        keys["recognised_by"] = [Signature(**signature) for signature in keys["recognised_by"]]
        keys["discarded"] = Discarded(**keys["discarded"]) if "discarded" in keys else None
        keys["specimens"] = Specimens(**keys["specimens"]) if "specimens" in keys else None
        sources.append(KnownSource(**keys))
    return sources


def recognise(header: Sequence[str], prose: Sequence[str], rows: Sequence[Sequence[str]]) -> KnownSource:
    """Return the source whose fitting signature names the most columns, or UNKNOWN if none fits."""
    fitting = [
        (len(signature.columns), source)
        for source in load_known_sources()
        for signature in source.recognised_by
        if signature.fits(header, prose, rows)
    ]
    return max(fitting, key=lambda pair: pair[0], default=(0, UNKNOWN))[1]
