"""The [batch] table of a config: the series that it stands for, each with a config of its own."""

import glob
import math
import re
import unicodedata
import warnings
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibrate.analysis.epidemic import host_population
from calibrate.config.loading import Config, make_config
from calibrate.config.schema import BatchSection, ConfigSpec, ValuesSection
from calibrate.config.sources import Sources, options_of, source_path
from calibrate.core.documents import validate
from calibrate.core.errors import InputError, at, suggestion
from calibrate.core.messages import figure
from calibrate.data.readers import listing as tables
from calibrate.data.readers.notes import Notes
from calibrate.data.readers.numbers import NumberParser, is_number
from calibrate.data.readers.options import Options
from calibrate.data.readers.places import keys_of, matches
from calibrate.data.readers.table import Table
from calibrate.data.sources.download import locate
from calibrate.model.expressions import names_in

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
    one, other = ({key for key in own if key.isdecimal() and len(key) == 6} for own in (keys, others))
    return bool(one and other) and one.isdisjoint(other)


class _Values:
    """The table of values per series."""

    def __init__(self, section: ValuesSection, beside: Path, members: list[BatchSeries]) -> None:
        self.section, self.options = (
            section,
            Options(
                where=section.where, sheet=section.sheet, decimal=section.decimal, encoding=section.encoding
            ),
        )
        path = locate(section.file, section.sha256, beside)
        with at(str(path)):
            table = tables.open_table(path, self.options)
            key, rows = table.find(section.key), tables.chosen_rows(table, self.options)
            self._columns = {name: table.find(column) for name, column in section.set.items()}
            self._readers = {
                name: NumberParser((cells[column] for _, cells in rows), self.options, Notes(), None, False)
                for name, column in self._columns.items()
            }
        self._known = [cells[key] for _, cells in rows]
        self._key, self._users = key, Counter(own for member in members for own in member.keys)
        self._rows: dict[str, dict[int, list[str]]] = defaultdict(dict)
        for line, cells in rows:
            for own in keys_of(cells[key]):
                self._rows[own][line] = cells

    def of(self, member: BatchSeries) -> dict[str, float]:
        keys = member.keys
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
                    f'the row that is like "{member.name}" may be another place\'s. Write its IBGE code, or '
                    f'its whole name, in "{self.section.key}".'
                )
            raise InputError(
                f'no row has "{member.name}" in "{self.section.key}". {suggestion(member.name, self._known)}'
            )
        if len(rows := min(matching, key=len)) > 1:
            lines = ", ".join(map(str, list(rows)[:5]))
            raise InputError(
                f'"{member.name}" has {len(rows)} rows (lines {lines}). Keep one with where, as in where = '
                f"{{ year = 2024 }}."
            )
        ((line, cells),) = rows.items()
        found = {name: self._readers[name](cells[column], line) for name, column in self._columns.items()}
        if missing := [self.section.set[name] for name, value in found.items() if math.isnan(value)]:
            raise InputError(f'line {line} has no value in "{missing[0]}". Fill it in.')
        return found


def _filled(entry: Any, name: str) -> Any:
    if isinstance(entry, dict):
        return {key: _filled(own, name) for key, own in entry.items()}
    if isinstance(entry, list):
        return [_filled(own, name) for own in entry]
    return entry.replace(PLACEHOLDER, name) if isinstance(entry, str) else entry


def _files(patterns: list[str], beside: Path) -> list[BatchSeries]:
    paths: list[str] = []
    for pattern in patterns:
        found = sorted(glob.glob(pattern, root_dir=beside))  # noqa: PTH207 (Path.glob refuses an absolute pattern)
        if not found and "*" in pattern:
            raise InputError(f'no file in {beside.resolve()} is like "{pattern}". Correct the pattern.')
        paths += found or [pattern]
    stems = {path: Path(path).stem for path in paths}
    is_clear = len(set(stems.values())) == len(stems)
    return [BatchSeries(stem if is_clear else path, {"file": path}, (stem,)) for path, stem in stems.items()]


def _places(table: Table, options: Options) -> list[BatchSeries]:
    """A region's name is no alias, since other rows have it too."""
    rows = tables.places(table, options)
    users = Counter(cell for row in rows for cell in enumerate(row))
    return [
        BatchSeries(
            row[0], {"row": row[0]}, tuple(own for column, own in enumerate(row) if users[column, own] == 1)
        )
        for row in rows
    ]


def _listed(name: str, places: list[BatchSeries]) -> BatchSeries:
    """With the file's other names for it. One that is listed by its code is shown with its name."""
    found = [own for own in places if any(matches(cell, name) for cell in (own.name, *own.aliases))]
    if len(found) != 1:
        return BatchSeries(name, {"row": name})
    words = [own for own in (found[0].name, *found[0].aliases) if not is_number(own)]
    shown = f"{name} {words[0].removeprefix(name).strip()}" if is_number(name) and words else name
    return BatchSeries(shown, {"row": name}, found[0].aliases)


def _members(config: Config, section: BatchSection) -> list[BatchSeries]:
    ways = {key: getattr(section, key) for key in ("columns", "rows", "files", "by") if getattr(section, key)}
    if len(ways) != 1 or not config.file.observe:
        raise InputError(
            "give an [[observe]] table, and exactly one of columns, rows, files and by, as in "
            'columns = "all".'
        )
    if section.files:
        return _files(section.files, config.path.parent)
    if section.columns and section.columns != ["all"]:
        return [BatchSeries(name, {"column": name}) for name in dict.fromkeys(section.columns)]
    first = config.file.observe[0]
    if section.rows and section.rows != ["all"]:
        places = []
        with suppress(InputError):  # each series then says what is wrong with its file
            path = source_path(first, config.path.parent, "")
            places = _places(tables.open_table(path, options_of(first)), options_of(first))
        return [_listed(name, places) for name in dict.fromkeys(section.rows)]
    path, options = source_path(first, config.path.parent, "[[observe]] 1"), options_of(first)
    with at(str(path)):
        table = tables.open_table(path, options)
        if section.by:
            names = tables.distinct(table, section.by, options)
            return [BatchSeries(name, {"where": {**first.where, section.by: name}}) for name in names]
        if section.columns:
            return [BatchSeries(name, {"column": name}) for name in tables.value_columns(table, options)]
        return _places(table, options)


class BatchSeriesList:
    """A config without [batch] stands for its one series."""

    def __init__(self, config: Config) -> None:
        self.config, section = config, config.file.batch
        with at(config.place("[batch]")):
            self.all = _members(config, section) if section else [BatchSeries(config.title, {})]
            if not self.all:
                raise InputError(
                    "it finds no series. Check where in [[observe]], or list the series by name."
                )
        with at(config.place("[batch.values]")):
            self._values = (
                _Values(section.values, config.path.parent, self.all) if section and section.values else None
            )

        self.varying = list(section.values.set) if section and section.values else []
        if len(self.all) > 1:
            self._warn_of_one_population()

    def _warn_of_one_population(self) -> None:
        model, file = self.config.base_model, self.config.file
        sizes = {"N", *(names_in(host_population(model)) if model.infected else ())} & set(model.parameters)
        given = {*file.set, *file.estimate, *self.varying, *(file.patches.set if file.patches else ())}
        for name in sorted(sizes - given):
            warnings.warn(
                f"every series has the model's default {name} = {figure(model.defaults[name])}. Give each "
                "its own in [batch.values], or one for all in [set].",
                stacklevel=2,
            )

    def config_of(self, member: BatchSeries) -> Config:
        config, name = self.config, member.choice.get("row", member.name)
        if config.file.batch is None:
            return config
        content = {key: own for key, own in config.content.items() if key != "batch"}
        content |= {key: _filled(content[key], name) for key in ("observe", "covariates") if key in content}
        content["observe"][0] |= member.choice
        content["title"] = (
            _filled(config.title, member.name)
            if PLACEHOLDER in config.title
            else f"{config.title}: {member.name}"
        )
        content["outlook"] = {"location": name} | _filled(content.get("outlook", {}), name)
        if self._values:
            try:
                with at(config.place("[batch.values]")):
                    content["set"] = content.get("set", {}) | self._values.of(member)
            except InputError:  # a name that the series' own file lacks is the first thing to mend
                _ = Sources(config.path, validate(content, ConfigSpec, ""), config.base_model.time_unit).whole
                raise
        return make_config(config.path, config.text, content)

    def folder_names(self) -> list[str]:
        """Safe on any system, and distinct even where upper and lower case are not."""
        taken: dict[str, str] = {}
        for member in self.all:
            plain = unicodedata.normalize("NFKD", member.name).encode("ascii", "ignore").decode()
            stem = name = "-".join(re.findall(r"[A-Za-z0-9]+", plain))[:60] or "series"
            number = 1
            while name.lower() in taken or re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", name.lower()):
                name = f"{stem}-{(number := number + 1)}"
            taken[name.lower()] = name
        return list(taken.values())
