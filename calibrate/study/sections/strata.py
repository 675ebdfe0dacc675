"""A config for a model with [dimensions]: its keys written out, and its expressions told of the indices."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError, at
from calibrate.core.specs import Section
from calibrate.model.expansion.arrays import by_stratum, read_array
from calibrate.model.expansion.strata import declare, narrowest
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.indices import NAME, Indexed, Strata, split_key
from calibrate.spec.config import ChangeSection, ConfigSpec
from calibrate.study.sections.events import origins_of

# Their text is never an expression, and is stored in files that take only plain text.
_PROSE = ("title", "name", "file", "model", "source", "parameter")


def with_numbers(values: Mapping[str, Any], strata: Strata, beside: Path) -> dict[str, Any]:
    """[set], with the numbers of each file in place of its name, so that the config's text stands alone."""
    numbers = dict(values)
    for text, entry in values.items():
        if isinstance(entry, dict):
            with at(f"[set] {text}"):
                numbers[text] = read_array(
                    strata.key(text), entry["file"], entry.get("column"), strata, beside
                )
    return numbers


def _claims(
    strata: Strata, table: Mapping[str, Any], place: str, takes_lists: bool
) -> Iterator[tuple[str, int, str, Any]]:
    for text, entry in table.items():
        with at(where := f"{place} {text}"):
            key = strata.key(text)
            known = strata.members(text).values() if key.dimensions else [text]
            values = by_stratum(key, entry if takes_lists else None, strata)
        for name in known:
            value, binding = values[name]
            yield name, key.breadth, where, _bound(value if takes_lists else entry, strata, binding)


def _table(strata: Strata, table: Mapping[str, Any], place: str) -> dict[str, Any]:
    return {name: value for name, (_, value) in narrowest(_claims(strata, table, place, False)).items()}


def _bound(value: Any, strata: Strata, *bindings: Any) -> Any:
    """With each text in it that has an index, or a name that needs one, as an Indexed."""
    if isinstance(value, Section):
        keys = [key for key in value.model_fields_set if key not in _PROSE]
        return value.model_copy(update={key: _bound(getattr(value, key), strata, *bindings) for key in keys})
    if isinstance(value, dict):
        return {key: _bound(item, strata, *bindings) for key, item in value.items()}
    if isinstance(value, list):
        return [_bound(item, strata, *bindings) for item in value]
    if type(value) is str and (
        "[" in value or {"sum", *strata.families}.intersection(re.findall(NAME, value))
    ):
        return strata.bind(value, *bindings)
    return value


def _change(change: ChangeSection, strata: Strata, place: str) -> ChangeSection:
    if change.move:
        with at(place, "move.from"):
            shares = [_bound(move.share, strata, *origins_of(move, strata).values()) for move in change.move]
        moves = [
            move.model_copy(update={"share": share}) for move, share in zip(change.move, shares, strict=True)
        ]
        return change.model_copy(update={"move": moves})
    if not change.parameter:
        return change
    with at(place, "parameter"):
        bindings = [binding for _, binding in strata.selection(change.parameter).values()]
        if len(bindings) > 1 and change.smooth:
            raise InputError(
                'a smooth curve is for one parameter, and "{name}" has {count} strata. Name one, or put the '
                "curve on a parameter that multiplies them all.",
                "invalid-value",
                name=change.parameter,
                count=len(bindings),
            )
    sizes = [key for key in ("factor", "value") if getattr(change, key) is not None]
    return change.model_copy(update={key: _bound(getattr(change, key), strata, *bindings) for key in sizes})


def in_each_stratum(change: ChangeSection, strata: Strata) -> Iterator[ChangeSection]:
    """A change to C or to beta[age], as one for each of its parameters."""
    for name, bind in strata.each(change.parameter or ""):
        sizes = {
            key: bind(text)
            for key in ("factor", "value")
            if isinstance(text := getattr(change, key), Indexed)
        }
        yield change.model_copy(update={"parameter": name, **sizes})


def _parameters(file: ConfigSpec, strata: Strata) -> dict[str, dict[str, Any]]:
    """[set] and [estimate]. A narrower key in one makes an exception to a wider key in the other."""
    claims = {
        table: list(_claims(strata, getattr(file, table), f"[{table}]", table == "set"))
        for table in ("set", "estimate")
    }
    least: dict[str, int] = {}
    for name, breadth, *_ in (*claims["set"], *claims["estimate"]):
        least[name] = min(least.get(name, breadth), breadth)
    tables = {
        table: narrowest(row for row in rows if row[1] == least[row[0]]) for table, rows in claims.items()
    }
    # In the order of the keys, and of the strata within each.
    return {
        table: {name: chosen[name][1] for name, *_ in claims[table] if name in chosen}
        for table, chosen in tables.items()
    }


def _with_new_families(file: ConfigSpec, model: OdeModel) -> Strata:
    """A config may bring parameters of its own, such as a reported share for each age."""
    tables: dict[str, Mapping[str, Any]] = {
        "[set]": file.set,
        "[estimate]": file.estimate,
        "[derive]": file.derive,
    }
    tables["[patches.set]"] = file.patches.set if file.patches else {}
    tables["[batch.values] set"] = file.batch.values.set if file.batch and file.batch.values else {}
    strata, taken = model.strata, model.scope().keys() | model.strata.families.keys()
    for place, table in tables.items():
        strata = declare(strata, [text for text in table if split_key(text)[0] not in taken], place, False)
    return strata


def stratified(file: ConfigSpec, model: OdeModel) -> tuple[ConfigSpec, OdeModel]:
    strata = _with_new_families(file, model)
    update: dict[str, Any] = {**_parameters(file, strata), "derive": _table(strata, file.derive, "[derive]")}
    if file.published:
        values = _table(strata, file.published.values, "[published.values]")
        update["published"] = file.published.model_copy(update={"values": values})
    if file.batch and file.batch.values:
        columns = {
            name: str(column)
            for name, column in _table(strata, file.batch.values.set, "[batch.values] set").items()
        }
        update["batch"] = file.batch.model_copy(
            update={"values": file.batch.values.model_copy(update={"set": columns})}
        )
    if file.batch and file.batch.shared:
        with at("[batch] shared"):
            shared = [name for text in file.batch.shared for name in strata.members(text).values()]
        update["batch"] = update.get("batch", file.batch).model_copy(update={"shared": shared})
    if file.patches:
        keys = {
            f"{text}[{', '.join(strata.families[text].dimensions)}]"
            if text in strata.families
            else text: rate
            for text, rate in file.patches.move.items()
        }
        rates = _table(strata, keys, "[patches] move")
        move = {state: rate for name, rate in rates.items() for state in strata.stages_of(name)}
        values = _table(strata, file.patches.set, "[patches.set]")
        update["patches"] = file.patches.model_copy(update={"move": move, "set": values})
    update["change"] = [_change(change, strata, place) for place, change in file.changes().items()]
    update["scenarios"] = {
        name: [_change(change, strata, f"[[scenarios.{name}]] {n}") for n, change in enumerate(changes, 1)]
        for name, changes in file.scenarios.items()
    }
    update = {key: value for key, value in update.items() if key in file.model_fields_set}
    return _bound(file.model_copy(update=update), strata), replace(model, strata=strata)
