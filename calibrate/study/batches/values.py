"""[batch.values] gives each series of a batch its own parameter values, from a row of a table."""

import math
from collections import Counter, defaultdict
from pathlib import Path

from calibrate.core.errors import InputError, suggest_name
from calibrate.ingest import listing as tables
from calibrate.ingest.cells.numbers import NumberParser
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import ConfigOptions
from calibrate.ingest.reader import open_table
from calibrate.ingest.tables.places import make_place_keys
from calibrate.spec.batch import ValuesSection
from calibrate.study.batches.listing import BatchSeries
from calibrate.study.inputs.sources import locate_table


def _are_two_towns(keys: list[str], others: list[str]) -> bool:
    """Return whether two lists of keys have different IBGE codes. Towns can share a name, but no code."""
    one, other = (
        {key for key in series_keys if key.isdecimal() and len(key) == 6} for series_keys in (keys, others)
    )
    return bool(one and other) and one.isdisjoint(other)


class ValuesTable:
    """The table of [batch.values] has a row for each series, which is matched by name or by IBGE code."""

    def __init__(self, section: ValuesSection, beside: Path, all_series: list[BatchSeries]) -> None:
        self.section = section
        options = ConfigOptions(
            where=section.where, sheet=section.sheet, decimal=section.decimal, encoding=section.encoding
        )
        with open_table(locate_table(section.file, section.sha256, beside), options, Notes()) as table:
            key, rows = table.find(section.key), tables.select_data_rows(table, options)
            self._columns = {name: table.find(column) for name, column in section.set.items()}
            self._readers = {
                name: NumberParser((cells[column] for _, cells in rows), options, Notes(), None, False)
                for name, column in self._columns.items()
            }
        self._known = [cells[key] for _, cells in rows]
        self._key = key
        self._series_with_key = Counter(key for series in all_series for key in series.keys)
        self._rows: dict[str, dict[int, list[str]]] = defaultdict(dict)
        for line, cells in rows:
            for row_key in make_place_keys(cells[key]):
                self._rows[row_key][line] = cells

    def _read_value(self, name: str, cells: list[str], line: int) -> float:
        """Return the value of one parameter in a row. An error names the parameter's column."""
        try:
            return self._readers[name](cells[self._columns[name]], line)
        except InputError as error:
            error.column = self.section.set[name]
            raise

    def _find_row(self, series: BatchSeries) -> tuple[int, list[str]]:
        """Return the line and the cells of the series' one row. An alias counts only if it is unique."""
        keys = series.keys
        matching = [
            {
                line: cells
                for line, cells in self._rows.get(key, {}).items()
                if not _are_two_towns(keys, make_place_keys(cells[self._key]))
            }
            for key in keys
            if key == keys[0] or self._series_with_key[key] == 1
        ]
        if not (matching := list(filter(None, matching))):
            if any(key in self._rows for key in keys):
                raise InputError(
                    'the row that is like "{name}" may be another place\'s. Write its IBGE code, or its '
                    'whole name, in "{key}".',
                    "ambiguous-data",
                    name=series.name,
                    key=self.section.key,
                )
            raise InputError(
                'no row has "{name}" in "{key}". {hint}',
                "unknown-name",
                name=series.name,
                key=self.section.key,
                hint=suggest_name(series.name, self._known),
            )
        if len(rows := min(matching, key=len)) > 1:
            lines = ", ".join(map(str, list(rows)[:5]))
            raise InputError(
                '"{name}" has {count} rows (lines {lines}). Keep one with where, as in where = {{ year = '
                "2024 }}.",
                "ambiguous-data",
                name=series.name,
                count=len(rows),
                lines=lines,
            )
        return next(iter(rows.items()))

    def look_up(self, series: BatchSeries) -> dict[str, float]:
        """Return the value of each parameter for one series."""
        line, cells = self._find_row(series)
        values = {name: self._read_value(name, cells, line) for name in self._columns}
        if missing := [self.section.set[name] for name, value in values.items() if math.isnan(value)]:
            raise InputError(
                'line {line:d} has no value in "{missing}". Fill it in.',
                "missing",
                line=line,
                missing=missing[0],
            )
        return values
