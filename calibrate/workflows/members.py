"""The [batch] table of a config: the series that it stands for, each with a config of its own."""

import glob
import math
import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibrate.data import listing as tables
from calibrate.data.download import locate
from calibrate.data.notes import Notes
from calibrate.data.numbers import Numbers
from calibrate.data.options import Options
from calibrate.data.places import keys_of
from calibrate.errors import InputError, at, suggestion
from calibrate.workflows.config import Config, make_config
from calibrate.workflows.schema import BatchSection, ValuesSection
from calibrate.workflows.sources import options_of, source_path

PLACEHOLDER = "{series}"


@dataclass(frozen=True)
class Member:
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

    def __init__(self, section: ValuesSection, beside: Path, members: list[Member]) -> None:
        self.section, self.options = (
            section,
            Options(where=section.where, sheet=section.sheet, decimal=section.decimal),
        )
        path = locate(section.file, section.sha256, beside)
        with at(str(path)):
            table = tables.open_table(path, self.options)
            key, rows = table.find(section.key), tables.chosen_rows(table, self.options)
            self._columns = {name: table.find(column) for name, column in section.set.items()}
            self._readers = {
                name: Numbers((cells[column] for _, cells in rows), self.options, Notes(), None, False)
                for name, column in self._columns.items()
            }
        self._known = [cells[key] for _, cells in rows]
        self._key, self._users = key, Counter(own for member in members for own in member.keys)
        self._rows: dict[str, dict[int, list[str]]] = defaultdict(dict)
        for line, cells in rows:
            for own in keys_of(cells[key]):
                self._rows[own][line] = cells

    def of(self, member: Member) -> dict[str, float]:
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


def _files(patterns: list[str], beside: Path) -> list[Member]:
    paths: list[str] = []
    for pattern in patterns:
        found = sorted(glob.glob(pattern, root_dir=beside))  # noqa: PTH207 (Path.glob refuses an absolute pattern)
        if not found and "*" in pattern:
            raise InputError(f'no file in {beside.resolve()} is like "{pattern}". Correct the pattern.')
        paths += found or [pattern]
    stems = {path: Path(path).stem for path in paths}
    is_clear = len(set(stems.values())) == len(stems)
    return [Member(stem if is_clear else path, {"file": path}, (stem,)) for path, stem in stems.items()]


def _members(config: Config, section: BatchSection) -> list[Member]:
    ways = {key: getattr(section, key) for key in ("columns", "rows", "files", "by") if getattr(section, key)}
    if len(ways) != 1 or not config.file.observe:
        raise InputError(
            "give an [[observe]] table, and exactly one of columns, rows, files and by, as in "
            'columns = "all".'
        )
    if section.files:
        return _files(section.files, config.path.parent)
    if section.columns and section.columns != ["all"]:
        return [Member(name, {"column": name}) for name in dict.fromkeys(section.columns)]
    if section.rows and section.rows != ["all"]:
        return [Member(name, {"row": name}) for name in dict.fromkeys(section.rows)]
    first = config.file.observe[0]
    path, options = source_path(first, config.path.parent, "[[observe]] 1"), options_of(first)
    with at(str(path)):
        table = tables.open_table(path, options)
        if section.by:
            names = tables.distinct(table, section.by, options)
            return [Member(name, {"where": {**first.where, section.by: name}}) for name in names]
        if section.columns:
            return [Member(name, {"column": name}) for name in tables.value_columns(table, options)]
        return [Member(name, {"row": name}, tuple(others)) for name, *others in tables.places(table, options)]


class Members:
    """A config without [batch] stands for its one series."""

    def __init__(self, config: Config) -> None:
        self.config, section = config, config.file.batch
        with at(config.place("[batch]")):
            self.all = _members(config, section) if section else [Member(config.title, {})]
            if not self.all:
                raise InputError(
                    "it finds no series. Check where in [[observe]], or list the series by name."
                )
        with at(config.place("[batch.values]")):
            self._values = (
                _Values(section.values, config.path.parent, self.all) if section and section.values else None
            )

    def config_of(self, member: Member) -> Config:
        config, name = self.config, member.name
        if config.file.batch is None:
            return config
        content = {key: own for key, own in config.content.items() if key != "batch"}
        content |= {key: _filled(content[key], name) for key in ("observe", "covariates") if key in content}
        content["observe"][0] |= member.choice
        content["title"] = (
            _filled(config.title, name) if PLACEHOLDER in config.title else f"{config.title}: {name}"
        )
        content["outlook"] = {"location": name} | _filled(content.get("outlook", {}), name)
        if self._values:
            with at(config.place("[batch.values]")):
                content["set"] = content.get("set", {}) | self._values.of(member)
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
