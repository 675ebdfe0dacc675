"""The [batch] table of a config: the series that it stands for, each with a config of its own."""

import glob
import math
import re
import unicodedata
import warnings
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from calibrate.analysis.epidemic import host_population
from calibrate.core.errors import InputError, at, suggest_name
from calibrate.core.messages import format_number, say
from calibrate.core.specs import validate
from calibrate.ingest import listing as tables
from calibrate.ingest.cells.numbers import NumberParser, is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.reader import opened
from calibrate.ingest.tables.places import keys_of, matches
from calibrate.ingest.tables.table import Table
from calibrate.model.symbolic.expressions import mentioned, names_in
from calibrate.series.series import Series
from calibrate.spec.batch import BatchSection, ValuesSection
from calibrate.spec.config import ConfigSpec
from calibrate.spec.series import ObserveSection
from calibrate.study.batches.populations import choose_population_column, read_own_values
from calibrate.study.inputs.inputs import Inputs, located, options_of, source_of
from calibrate.study.loading import Config, make_config
from calibrate.study.scaling import name_population

PLACEHOLDER = "{series}"


@dataclass(frozen=True)
class BatchSeries:
    """`choice` has the keys of [[observe]] that pick it, and `aliases` all that its file calls it."""

    name: str
    choice: dict[str, Any]
    aliases: tuple[str, ...] = ()

    @property
    def keys(self) -> list[str]:
        """The whole name's comes first."""
        return list(dict.fromkeys(key for name in (self.name, *self.aliases) for key in keys_of(name)))


def _are_two_towns(keys: list[str], others: list[str]) -> bool:
    """Many municipalities share a name, and none a code."""
    one, other = (
        {key for key in series_keys if key.isdecimal() and len(key) == 6} for series_keys in (keys, others)
    )
    return bool(one and other) and one.isdisjoint(other)


class _Values:
    """The table of values per series."""

    def __init__(self, section: ValuesSection, beside: Path, all_series: list[BatchSeries]) -> None:
        self.section, self.options = (
            section,
            Options(
                where=section.where, sheet=section.sheet, decimal=section.decimal, encoding=section.encoding
            ),
        )
        with opened(located(section.file, section.sha256, beside), self.options, Notes()) as table:
            key, rows = table.find(section.key), tables.chosen_rows(table, self.options)
            self._columns = {name: table.find(column) for name, column in section.set.items()}
            self._readers = {
                name: NumberParser((cells[column] for _, cells in rows), self.options, Notes(), None, False)
                for name, column in self._columns.items()
            }
        self._known = [cells[key] for _, cells in rows]
        self._key, self._users = (
            key,
            Counter(series_key for series in all_series for series_key in series.keys),
        )
        self._rows: dict[str, dict[int, list[str]]] = defaultdict(dict)
        for line, cells in rows:
            for row_key in keys_of(cells[key]):
                self._rows[row_key][line] = cells

    def _read_value(self, name: str, cells: list[str], line: int) -> float:
        try:
            return self._readers[name](cells[self._columns[name]], line)
        except InputError as error:
            error.column = self.section.set[name]
            raise

    def of(self, series: BatchSeries) -> dict[str, float]:
        keys = series.keys
        matching = [
            {
                line: cells
                for line, cells in self._rows.get(key, {}).items()
                if not _are_two_towns(keys, keys_of(cells[self._key]))
            }
            for key in keys
            if key == keys[0] or self._users[key] == 1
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
        ((line, cells),) = rows.items()
        values = {name: self._read_value(name, cells, line) for name in self._columns}
        if missing := [self.section.set[name] for name, value in values.items() if math.isnan(value)]:
            raise InputError(
                'line {line:d} has no value in "{missing}". Fill it in.',
                "missing",
                line=line,
                missing=missing[0],
            )
        return values


def _filled(entry: Any, name: str) -> Any:
    if isinstance(entry, dict):
        return {key: _filled(item, name) for key, item in entry.items()}
    if isinstance(entry, list):
        return [_filled(item, name) for item in entry]
    return entry.replace(PLACEHOLDER, name) if isinstance(entry, str) and PLACEHOLDER in entry else entry


def _files(patterns: list[str], beside: Path) -> list[BatchSeries]:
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


def _places(table: Table, options: Options) -> list[BatchSeries]:
    """A region's name is no alias, since other rows have it too."""
    rows = tables.places(table, options)
    users = Counter(cell for row in rows for cell in enumerate(row))
    return [
        BatchSeries(
            row[0],
            {"row": row[0]},
            tuple(cell for column, cell in enumerate(row) if users[column, cell] == 1),
        )
        for row in rows
    ]


def _listed(name: str, places: list[BatchSeries]) -> BatchSeries:
    """With the file's other names for it. One that is listed by its code is shown with its name."""
    matching = [
        place for place in places if any(matches(cell, name) for cell in (place.name, *place.aliases))
    ]
    if len(matching) != 1:
        return BatchSeries(name, {"row": name})
    words = [alias for alias in (matching[0].name, *matching[0].aliases) if not is_number(alias)]
    shown = f"{name} {words[0].removeprefix(name).strip()}" if is_number(name) and words else name
    return BatchSeries(shown, {"row": name}, matching[0].aliases)


def _series_of(config: Config, section: BatchSection) -> list[BatchSeries]:
    ways = {key: getattr(section, key) for key in ("columns", "rows", "files", "by") if getattr(section, key)}
    if len(ways) != 1 or not config.spec.observe:
        raise InputError(
            "give an [[observe]] table, and exactly one of columns, rows, files and by, as in columns = "
            '"all".',
            "missing",
        )
    if section.files:
        return _files(section.files, config.path.parent)
    if section.columns and section.columns != ["all"]:
        return [BatchSeries(name, {"column": name}) for name in dict.fromkeys(section.columns)]
    first = config.spec.observe[0]
    if section.rows and section.rows != ["all"]:
        places = []
        with (
            suppress(InputError),  # each series then says what is wrong with its file
            opened(source_of(first, config.path.parent, ""), options_of(first), Notes()) as table,
        ):
            places = _places(table, options_of(first))
        return [_listed(name, places) for name in dict.fromkeys(section.rows)]
    options = options_of(first)
    with opened(source_of(first, config.path.parent, "[[observe]] 1"), options, Notes()) as table:
        if section.by:
            names = tables.distinct(table, section.by, options)
            return [BatchSeries(name, {"where": {**first.where, section.by: name}}) for name in names]
        if section.columns:
            return [BatchSeries(name, {"column": name}) for name in tables.value_columns(table, options)]
        return _places(table, options)


def _check_shared(shared: list[str], file: ConfigSpec, varying: list[str]) -> None:
    for name in shared:
        if name not in file.estimate:
            raise InputError(
                '"{name}" is not in [estimate]. {hint}',
                "unknown-name",
                name=name,
                hint=suggest_name(name, file.estimate),
            )
        by_series = {*file.estimate, *varying} - set(shared)
        if "(" in file.estimate[name] and (others := sorted(mentioned(file.estimate[name]) & by_series)):
            raise InputError(
                'the prior of "{name}" uses "{other}", which differs between the series. Share that too, or '
                "give a number in its place.",
                "conflict",
                name=name,
                other=others[0],
            )


class BatchSeriesList:
    """A config without [batch] stands for its one series."""

    def __init__(self, config: Config) -> None:
        self.config, section = config, config.spec.batch
        self._configs: dict[str, Config] = {}
        for function in config.spec.functions:
            raise InputError(
                '"{name}" is a Python function, and the jobs of a batch or a backtest hold only text. Call '
                "calibrate.run in a loop, or write it as an expression.",
                "python-function",
                config.path,
                name=function.name,
            )
        with at(config.path, "[batch]"):
            self.all = _series_of(config, section) if section else [BatchSeries(config.title, {})]
            if not self.all:
                raise InputError(
                    "it finds no series. Check where in [[observe]], or list the series by name.", "missing"
                )
        with at(config.path, "[batch.values]"):
            self._values = (
                _Values(section.values, config.path.parent, self.all) if section and section.values else None
            )

        self.varying = list(section.values.set) if section and section.values else []
        with at(config.path, "[batch]"):
            self._population_column = choose_population_column(
                config, map(self._first_observed, self.all), len(self.all), self.varying
            )
        if self._population_column and (name := name_population(config.base_model)):
            self.varying.append(name)
        self.shared = list(dict.fromkeys(section.shared or [])) if section else []
        with at(config.path, "[batch] shared"):
            _check_shared(self.shared, config.spec, self.varying)
        if len(self.all) > 1 and section and section.population is not False:
            self._warn_of_one_population()

    def _first_observed(self, series: BatchSeries) -> ObserveSection:
        """Return the first [[observe]] table as it is for one series."""
        entry = _filled(self.config.content["observe"][0], series.choice.get("row", series.name))
        return validate(entry | series.choice, ObserveSection, str(self.config.path))

    def _warn_of_one_population(self) -> None:
        model, file = self.config.base_model, self.config.spec
        sizes = {"N", *(names_in(host_population(model)) if model.infected else ())} & set(model.parameters)
        given = {*file.set, *file.estimate, *self.varying, *(file.patches.set if file.patches else ())}
        for name in sorted(sizes - given):
            warnings.warn(
                say(
                    "every series has the model's default {name} = {default}. Give each its own in "
                    "[batch.values], or one for all in [set].",
                    name=name,
                    default=format_number(model.defaults[name]),
                ),
                stacklevel=2,
            )

    def config_of(self, series: BatchSeries) -> Config:
        """Where the series learn from each other it is kept, so that each file is read once."""
        if not self.config.spec.learns_from_history:
            return self._config_of(series)
        if series.name not in self._configs:
            self._configs[series.name] = self._config_of(series)
        return self._configs[series.name]

    def _config_of(self, series: BatchSeries) -> Config:
        config, name = self.config, series.choice.get("row", series.name)
        if config.spec.batch is None:
            return config
        content = {key: value for key, value in config.content.items() if key != "batch"}
        content |= {key: _filled(content[key], name) for key in ("observe", "covariates") if key in content}
        content["observe"][0] |= series.choice
        content["title"] = (
            _filled(config.title, series.name)
            if PLACEHOLDER in config.title
            else f"{config.title}: {series.name}"
        )
        content["outlook"] = {"location": name} | _filled(content.get("outlook", {}), name)
        if self._values:
            try:
                with at(config.path, "[batch.values]"):
                    content["set"] = content.get("set", {}) | self._values.of(series)
            except InputError:  # a name that the series' own file lacks is the first thing to mend
                _ = Inputs(config.path, validate(content, ConfigSpec, ""), config.base_model.time_unit).whole
                raise
        unscaled = make_config(config.path, config.text, content, lambda: self._readable)
        if not (own := read_own_values(unscaled, self._population_column, self.varying)):
            return unscaled
        scaled = make_config(config.path, config.text, content | {"set": content.get("set", {}) | own})
        return replace(scaled, inputs=unscaled.inputs)  # these have read the files already

    @cached_property
    def _readable(self) -> list[Series]:
        """Each series as its file has it. One that cannot be read says so in its own fit."""
        readable = []
        for series in self.all:
            with suppress(InputError):
                readable.append(self.config_of(series).inputs.whole[0])
        return readable

    def folder_names(self) -> list[str]:
        """Safe on any system, and distinct even where upper and lower case are not."""
        taken: dict[str, str] = {}
        for series in self.all:
            plain = unicodedata.normalize("NFKD", series.name).encode("ascii", "ignore").decode()
            stem = name = "-".join(re.findall(r"[A-Za-z0-9]+", plain))[:60] or "series"
            number = 1
            while name.lower() in taken or re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", name.lower()):
                name = f"{stem}-{(number := number + 1)}"
            taken[name.lower()] = name
        return list(taken.values())
