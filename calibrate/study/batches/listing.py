"""The keys `columns`, `rows`, `files` and `by` of [batch] list the series that a config stands for."""

import glob
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError
from calibrate.ingest import listing as tables
from calibrate.ingest.cells.numbers import is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.reader import open_table
from calibrate.ingest.tables.places import make_place_keys, matches
from calibrate.ingest.tables.table import Table
from calibrate.spec.batch import BatchSection
from calibrate.study.inputs.sources import fetch_source, make_reader_options
from calibrate.study.loading import Config


@dataclass(frozen=True)
class BatchSeries:
    """One series of a batch is picked from its file by a few keys of [[observe]].

    Attributes:
        choice: Those keys, such as `{"column": "Recife"}`.
        aliases: The other names and codes that the file has for the series.
    """

    name: str
    choice: dict[str, Any]
    aliases: tuple[str, ...] = ()

    @property
    def keys(self) -> list[str]:
        """Return the simplified names and codes by which the series is matched, its whole name first."""
        return list(
            dict.fromkeys(key for name in (self.name, *self.aliases) for key in make_place_keys(name))
        )


def _list_files(patterns: list[str], beside: Path) -> list[BatchSeries]:
    """Return a series for each matching file. It is named by the file's stem, if all stems differ."""
    paths: list[str] = []
    for pattern in patterns:
        matching = sorted(glob.glob(pattern, root_dir=beside))  # noqa: PTH207 (Path.glob refuses an absolute pattern)
        if not matching and "*" in pattern:
            raise InputError(
                'no file in {beside} is like "{pattern}". Correct the pattern.',
                "file-not-found",
                beside=beside.resolve(),
                pattern=pattern,
            )
        paths += matching or [pattern]
    stems = {path: Path(path).stem for path in paths}
    is_clear = len(set(stems.values())) == len(stems)
    return [BatchSeries(stem if is_clear else path, {"file": path}, (stem,)) for path, stem in stems.items()]


def _list_places(table: Table, options: Options) -> list[BatchSeries]:
    """Return a series for each place in a table. A shared cell, such as a region, is no alias."""
    rows = tables.list_wide_places(table, options)
    users = Counter(cell for row in rows for cell in enumerate(row))
    return [
        BatchSeries(
            row[0],
            {"row": row[0]},
            tuple(cell for column, cell in enumerate(row) if users[column, cell] == 1),
        )
        for row in rows
    ]


def _find_place(name: str, places: list[BatchSeries]) -> BatchSeries:
    """Return the series of a listed place, with the file's aliases. A code is shown with the place's name."""
    matching = [
        place for place in places if any(matches(cell, name) for cell in (place.name, *place.aliases))
    ]
    if len(matching) != 1:
        return BatchSeries(name, {"row": name})
    words = [alias for alias in (matching[0].name, *matching[0].aliases) if not is_number(alias)]
    shown = f"{name} {words[0].removeprefix(name).strip()}" if is_number(name) and words else name
    return BatchSeries(shown, {"row": name}, matching[0].aliases)


def list_series(config: Config, section: BatchSection) -> list[BatchSeries]:
    """Return the series that a config's [batch] table stands for. Its file is opened if it has to be."""
    ways = [way for way in (section.columns, section.rows, section.files, section.by) if way]
    if len(ways) != 1 or not config.spec.observe:
        raise InputError(
            "give an [[observe]] table, and exactly one of columns, rows, files and by, as in columns = "
            '"all".',
            "missing",
        )
    if section.files:
        return _list_files(section.files, config.path.parent)
    if section.columns and section.columns != ["all"]:
        return [BatchSeries(name, {"column": name}) for name in dict.fromkeys(section.columns)]
    first = config.spec.observe[0]
    options = make_reader_options(first)
    if section.rows and section.rows != ["all"]:
        places = []
        with (
            suppress(InputError),  # each series then says what is wrong with its file
            open_table(fetch_source(first, config.path.parent, ""), options, Notes()) as table,
        ):
            places = _list_places(table, options)
        return [_find_place(name, places) for name in dict.fromkeys(section.rows)]
    with open_table(fetch_source(first, config.path.parent, "[[observe]] 1"), options, Notes()) as table:
        if section.by:
            names = tables.list_distinct_cells(table, section.by, options)
            return [BatchSeries(name, {"where": {**first.where, section.by: name}}) for name in names]
        if section.columns:
            return [BatchSeries(name, {"column": name}) for name in tables.list_value_columns(table, options)]
        return _list_places(table, options)
