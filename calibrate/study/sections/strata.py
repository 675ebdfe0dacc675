"""A config's keys are written out for a model's [dimensions], and its expressions get their indices."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from calibrate.core.errors import InputError, at
from calibrate.core.specs import Section
from calibrate.model.declared import DeclaredModel
from calibrate.model.expansion.arrays import distribute_value, read_array
from calibrate.model.expansion.strata import Claim, choose_narrowest, declare_families
from calibrate.model.symbolic.dimensions import NAME, Binding
from calibrate.model.symbolic.indices import Strata, split_key
from calibrate.spec.changes import Change, FactorChange, MoveChange, ValueChange
from calibrate.spec.config import ConfigSpec

_SectionType = TypeVar("_SectionType", bound=Section)


def inline_set_files(values: Mapping[str, Any], strata: Strata, beside: Path) -> dict[str, Any]:
    """Return [set] with the numbers of each CSV file in place of its name, so that it stands alone."""
    numbers = dict(values)
    for text, entry in values.items():
        if isinstance(entry, dict):
            with at(f"[set] {text}"):
                numbers[text] = read_array(
                    strata.parse_key(text), entry["file"], entry.get("column"), strata, beside
                )
    return numbers


def _bind_expressions(value: Any, strata: Strata, *bindings: Binding) -> Any:
    """Return an expression, or a list or table of them, with `bindings` in force in each that needs indices.

    A text needs them if it has an index, a sum or the name of a family. One that has them already keeps them.
    """
    if isinstance(value, Section):
        return _bind_section(value, strata, *bindings)
    if isinstance(value, dict):
        return {key: _bind_expressions(item, strata, *bindings) for key, item in value.items()}
    if isinstance(value, list):
        return [_bind_expressions(item, strata, *bindings) for item in value]
    if isinstance(value, str) and (
        "[" in value or {"sum", *strata.families}.intersection(re.findall(NAME, value))
    ):
        return strata.bind_indices(value, *bindings)
    return value


def _bind_section(section: _SectionType, strata: Strata, *bindings: Binding) -> _SectionType:
    """Return a section with `bindings` in force in its expressions, and in those of the sections in it."""

    def bind_inner(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: bind_inner(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(bind_inner, value))
        return _bind_section(value, strata, *bindings) if isinstance(value, Section) else value

    # A config's inline model has its own indices, and has been read already.
    update = {name: bind_inner(getattr(section, name)) for name in section.model_fields_set - {"model"}}
    update |= {
        name: _bind_expressions(update[name], strata, *bindings) for name in section.expression_fields()
    }
    return section.model_copy(update=update)


def _list_claims(strata: Strata, table: Mapping[str, Any], place: str) -> Iterator[Claim]:
    """Yield what each key of a table gives to each of its members. Only in [set] does a list span strata."""
    takes_lists = place == "[set]"
    for text, entry in table.items():
        with at(key_place := f"{place} {text}"):
            key = strata.parse_key(text)
            members = strata.name_members(text).values() if key.dimensions else [text]
            values = distribute_value(key, entry if takes_lists else None, strata)
        for name in members:
            value, binding = values[name]
            yield Claim(
                name,
                key.breadth,
                key_place,
                _bind_expressions(value if takes_lists else entry, strata, binding),
            )


def _expand_table(strata: Strata, table: Mapping[str, Any], place: str) -> dict[str, Any]:
    """Return a table of the config with one plain key for each stratum."""
    return {name: claim.value for name, claim in choose_narrowest(_list_claims(strata, table, place)).items()}


def _bind_change(change: Change, strata: Strata, place: str) -> Change:
    """Return a change whose factor, value or shares have the indices of each stratum that it acts on."""
    if isinstance(change, MoveChange):
        with at(place, "move.from"):
            moves = [
                _bind_section(move, strata, *strata.locate_members(move.origin).values())
                for move in change.move
            ]
        return change.model_copy(update={"move": moves})
    with at(place, "parameter"):
        bindings = [binding for _, binding in strata.select_members(change.parameter).values()]
    if isinstance(change, FactorChange):
        return change.model_copy(update={"factor": _bind_expressions(change.factor, strata, *bindings)})
    if isinstance(change, ValueChange):
        return change.model_copy(update={"value": _bind_expressions(change.value, strata, *bindings)})
    if len(bindings) > 1:
        raise InputError(
            'a smooth curve is for one parameter, and "{name}" has {count} strata. Name one, or put the '
            "curve on a parameter that multiplies them all.",
            "invalid-value",
            place,
            "parameter",
            name=change.parameter,
            count=len(bindings),
        )
    return change


def _expand_parameters(spec: ConfigSpec, strata: Strata) -> dict[str, dict[str, Any]]:
    """Return [set] and [estimate] written out. A narrower key in one overrides a broader key in the other."""
    claims = {
        table: list(_list_claims(strata, getattr(spec, table), f"[{table}]")) for table in ("set", "estimate")
    }
    least: dict[str, int] = {}
    for claim in (*claims["set"], *claims["estimate"]):
        least[claim.name] = min(least.get(claim.name, claim.breadth), claim.breadth)
    tables = {}
    for table, rows in claims.items():
        chosen = choose_narrowest(claim for claim in rows if claim.breadth == least[claim.name])
        # The order is that of the keys, and of the strata within each.
        tables[table] = {claim.name: chosen[claim.name].value for claim in rows if claim.name in chosen}
    return tables


def _declare_new_families(spec: ConfigSpec, model: DeclaredModel) -> Strata:
    """Return the model's strata with the families that the config brings, such as a reported share by age."""
    tables: dict[str, Mapping[str, Any]] = {
        "[set]": spec.set,
        "[estimate]": spec.estimate,
        "[derive]": spec.derive,
        "[patches.set]": spec.patches.set if spec.patches else {},
        "[batch.values] set": spec.batch.values.set if spec.batch and spec.batch.values else {},
    }
    strata, taken = model.strata, model.build_scope().keys() | model.strata.families.keys()
    for place, table in tables.items():
        keys = [text for text in table if split_key(text)[0] not in taken]
        strata = declare_families(strata, keys, place, has_total=False)
    return strata


def expand_strata(spec: ConfigSpec, model: DeclaredModel) -> tuple[ConfigSpec, DeclaredModel]:
    """Return the spec with a plain key for each stratum, and the model with the spec's new families."""
    strata = _declare_new_families(spec, model)
    update: dict[str, Any] = {
        **_expand_parameters(spec, strata),
        "derive": _expand_table(strata, spec.derive, "[derive]"),
    }
    if spec.published:
        values = _expand_table(strata, spec.published.values, "[published.values]")
        update["published"] = spec.published.model_copy(update={"values": values})
    if batch := spec.batch:
        if batch.values:
            columns = _expand_table(strata, batch.values.set, "[batch.values] set")
            by_series = batch.values.model_copy(
                update={"set": {name: str(text) for name, text in columns.items()}}
            )
            batch = batch.model_copy(update={"values": by_series})
        if batch.shared:
            with at("[batch] shared"):
                shared = [name for text in batch.shared for name in strata.name_members(text).values()]
            batch = batch.model_copy(update={"shared": shared})
        update["batch"] = batch
    if spec.patches:
        keys = {strata.add_indices(text): rate for text, rate in spec.patches.move.items()}
        rates = _expand_table(strata, keys, "[patches] move")
        move = {state: rate for name, rate in rates.items() for state in strata.list_stages(name)}
        values = _expand_table(strata, spec.patches.set, "[patches.set]")
        update["patches"] = spec.patches.model_copy(update={"move": move, "set": values})
    update["change"] = [_bind_change(change, strata, place) for place, change in spec.list_changes().items()]
    update["scenarios"] = {
        name: [
            _bind_change(change, strata, f"[[scenarios.{name}]] {n}") for n, change in enumerate(changes, 1)
        ]
        for name, changes in spec.scenarios.items()
    }
    expanded = spec.model_copy(update={key: update[key] for key in update.keys() & spec.model_fields_set})
    return _bind_section(expanded, strata), replace(model, strata=strata)
