"""A model file with [dimensions], written out as one with a plain name for each stratum."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError, at
from calibrate.core.limits import MOST_ELEMENTS, MOST_STATES, MOST_TERMS
from calibrate.core.messages import say
from calibrate.model.expansion.arrays import by_stratum, read_array
from calibrate.model.schema import FlowSection, ModelSpec, ParameterSection
from calibrate.model.symbolic.expressions import check_name
from calibrate.model.symbolic.indices import (
    Binding,
    Family,
    Key,
    Labels,
    PastTheEnd,
    Strata,
    spell_label,
    split_key,
)
from calibrate.model.symbolic.syntax import SyntaxTree

DECLARING = ("parameters", "states", "define", "flows")


def _labels(given: int | list[str | int]) -> Labels:
    if not 1 <= (count := given if isinstance(given, int) else len(given)) <= MOST_STATES:
        raise InputError(
            "it has {count:,} labels. Give from 1 to {limit:,}.",
            "too-large" if count > 0 else "invalid-value",
            count=count,
            limit=MOST_STATES,
        )
    written = range(1, count + 1) if isinstance(given, int) else given
    labels = tuple(map(spell_label, written))
    for text, label in zip(written, labels, strict=True):
        if not label or labels.count(label) > 1:
            raise InputError(
                '"{label}" cannot name a stratum. Give each a label of its own, with letters or digits.',
                "conflict",
                label=text,
            )
    return labels


def read_dimensions(file: ModelSpec) -> Strata:
    dimensions = {}
    for name, given in file.dimensions.items():
        with at(f"[dimensions] {name}"):
            check_name(name)
            dimensions[name] = _labels(given)
    declared = {split_key(text)[0] for section in DECLARING for text in getattr(file, section)}
    for name in sorted(dimensions.keys() & declared.union(*dimensions.values())):
        raise InputError(
            '"{name}" would mean two things. Give the dimension another name.',
            "conflict",
            f"[dimensions] {name}",
            name=name,
        )
    return Strata(dimensions)


def with_files_read(file: ModelSpec, beside: Path) -> ModelSpec:
    """With the numbers in place of each file's name, so that the model's text stands alone."""
    strata, parameters = read_dimensions(file), dict(file.parameters)
    for text, entry in file.parameters.items():
        with at(f"[parameters] {text}"):
            if (entry.value is None) == (entry.file is None) or (entry.column and entry.file is None):
                raise InputError('give either a "value" or a "file".', "missing")
            if entry.file is not None:
                numbers = read_array(strata.key(text), entry.file, entry.column, strata, beside)
                described = {key: item for key, item in entry.to_dict().items() if key in ("unit", "about")}
                parameters[text] = ParameterSection(value=numbers, **described)
    return file if parameters == file.parameters else file.model_copy(update={"parameters": parameters})


def declare(strata: Strata, keys: Iterable[str], place: str, has_total: bool) -> Strata:
    """With a family for each name that has an index in `keys`. Several keys may add to one family."""
    families = dict(strata.families)
    for text in sorted(keys, key=lambda text: -len(_key(strata, text, place).ranges)):
        key = _key(replace(strata, families=families), text, place)
        if not key.dimensions:
            continue
        family = families.get(key.name, Family(key.dimensions, {}, has_total))
        if family.dimensions != key.dimensions:
            raise InputError(
                "another key has it as {name}[{dimensions}]. Give both the same dimensions.",
                "conflict",
                f"{place} {text}",
                name=key.name,
                dimensions=", ".join(family.dimensions),
            )
        orders = [strata.dimensions[dimension] for dimension in key.dimensions]
        every = sorted({*family.members, *key.strata}, key=lambda at: list(map(tuple.index, orders, at)))
        families[key.name] = replace(family, members={labels: key.name_member(labels) for labels in every})
        if len(set(families[key.name].members.values())) < len(every):
            raise InputError(
                "two of its strata would have one name. Give them labels without _, - or spaces.",
                "conflict",
                f"{place} {text}",
            )
    return replace(strata, families=families)


def _key(strata: Strata, text: str, place: str) -> Key:
    with at(f"{place} {text}"):
        return strata.key(text)


def narrowest(claims: Iterable[tuple[str, int, str, Any]]) -> dict[str, tuple[str, Any]]:
    """Each name's place and value, from claims of a name, its key's breadth, a place and a value.

    So I[child] makes an exception to I[age], wherever it stands.
    """
    best: dict[str, tuple[int, str, Any]] = {}
    seen: dict[tuple[str, int], str] = {}
    for name, breadth, place, value in claims:
        if (other := seen.setdefault((name, breadth), place)) != place:
            raise InputError(
                '"{name}" is given by {other} too. Keep one.', "conflict", place, name=name, other=other
            )
        if name not in best or breadth < best[name][0]:
            best[name] = breadth, place, value
    return {name: (place, value) for name, (_, place, value) in best.items()}


class Expansion:
    """`file` has only plain names, and `places` says where the original has each entry of each table."""

    def __init__(self, original: ModelSpec) -> None:
        self._original, self._terms = original, 0
        self.places: dict[tuple[str, str], str] = {}
        self.strata = read_dimensions(original)
        for section in DECLARING:
            keys = getattr(original, section)
            self.strata = declare(self.strata, keys, f"[{section}]", has_total=section != "parameters")
            self._check_size(sum(len(family.members) for family in self.strata.families.values()))
        self._mark_counts()
        makers: dict[str, Callable[[Key, Any], Mapping[str, Any]]] = {
            "parameters": self._parameters,
            "flows": self._flows,
            **dict.fromkeys(("states", "define", "equations", "disease_free"), self._expressions),
        }
        tables: dict[str, Any] = {section: self._table(section, make) for section, make in makers.items()}
        for key in ("infected", "host"):
            with at(key):
                if (names := getattr(original, key)) is not None:
                    tables[key] = [name for text in names for name in self.strata.members(text).values()]
        for section in ("about", "stages"):
            tables[section] = self._table(section, lambda key, entry: dict.fromkeys(self._names(key), entry))
        self.file = original.model_copy(update=tables)
        self._drop_absent_flows()

    def place(self, section: str, name: str) -> str:
        return self.places.get((section, name), f"[{section}] {name}")

    def _check_size(self, count: int) -> None:
        for size, most, what in (
            (count, MOST_ELEMENTS, say("names with an index")),
            (self._terms, MOST_TERMS, say("terms")),
        ):
            if size > most:
                raise InputError(
                    "written out, the model has over {limit:,} {what:term}. Merge groups, or name a repeated "
                    "sum in [define].",
                    "too-large",
                    limit=most,
                    what=what,
                )

    def _mark_counts(self) -> None:
        """A parameter that is a term of a compartment's start counts individuals, so it has a total."""
        starts = [*self._original.states.values(), *self._original.disease_free.values()]
        terms = [term for start in starts for term in re.split(r"[-+](?![^(\[]*[)\]])", str(start))]
        counts = {split_key(term)[0] for term in terms}
        families = {
            name: replace(family, has_total=family.has_total or name in counts)
            for name, family in self.strata.families.items()
        }
        self.strata = replace(self.strata, families=families)

    def _table(self, section: str, make: Callable[[Key, Any], Mapping[str, Any]]) -> dict[str, Any]:
        claims = []
        for text, entry in getattr(self._original, section).items():
            with at(place := f"[{section}] {text}"):
                name, inside = split_key(text)
                if section in DECLARING:
                    self._check_plain(name, inside)
                elif inside is not None:
                    self.strata.members(text)
                elif name in self.strata.families:
                    text = f"{name}[{', '.join(self.strata.families[name].dimensions)}]"
                key = self.strata.key(text)
                claims += [(name, key.breadth, place, item) for name, item in make(key, entry).items()]
        chosen = narrowest(claims)
        self.places |= {(section, name): place for name, (place, _) in chosen.items()}
        first = {split_key(text)[0]: None for text in getattr(self._original, section)}
        order = [
            member for name in first for member in self.strata.members(name).values() if member in chosen
        ]
        if section in DECLARING and len(set(order)) < len(order):
            name = next(name for name in order if order.count(name) > 1)
            raise InputError(
                '"{name}" is also the name of a stratum. Rename it, or write it with brackets.',
                "conflict",
                chosen[name][0],
                name=name,
            )
        return {name: chosen[name][1] for name in order}

    def _check_plain(self, name: str, inside: str | None) -> None:
        check_name(name)
        if inside is None and name in self.strata.families:
            raise InputError(
                '"{name}" has an index in another key. Rename one of them.', "conflict", name=name
            )

    def _names(self, key: Key) -> list[str]:
        """Of those that exist: a condition may have left some out of the family."""
        family = self.strata.families.get(key.name)
        return [
            key.name_member(labels) for labels in key.strata if family is None or labels in family.members
        ]

    def _bound(self, text: Any, binding: Binding) -> Any:
        if isinstance(text := self.strata.bind(text, binding), str) and self.strata.dimensions:
            self._terms += len(SyntaxTree(text).list_names())
            self._check_size(0)
        return text

    def _expressions(self, key: Key, value: Any) -> dict[str, Any]:
        values = by_stratum(key, value, self.strata)
        return {name: self._bound(*values[name]) for name in self._names(key)}

    def _parameters(self, key: Key, entry: ParameterSection) -> dict[str, ParameterSection]:
        values = self._expressions(key, entry.value)
        return {name: entry.model_copy(update={"value": value}) for name, value in values.items()}

    def _flows(self, key: Key, flow: FlowSection) -> dict[str, FlowSection | None]:
        """A flow to age + 1 is None in the last group."""
        flows: dict[str, FlowSection | None] = {}
        for labels, binding in key.strata.items():
            try:
                origin, to = (end and self._end(end, binding) for end in (flow.origin, flow.to))
            except PastTheEnd:
                flows[key.name_member(labels)] = None
            else:
                rate = self._bound(flow.rate, binding)
                flows[key.name_member(labels)] = flow.model_copy(
                    update={"origin": origin, "to": to, "rate": rate}
                )
        return flows

    def _end(self, text: str, binding: Binding) -> str:
        if family := self.strata.families.get(text):
            raise InputError(
                'a flow joins single compartments, and "{name}" has strata. Write {name}[{dimensions}].',
                "missing",
                name=text,
                dimensions=", ".join(family.dimensions),
            )
        return self.strata.resolve_name(text, binding)

    def _drop_absent_flows(self) -> None:
        """Their names stay, with the value 0, so that sums over all strata can use them."""
        flows = {name: flow for name, flow in self.file.flows.items() if flow}
        absent = {name: 0 for name in self.file.flows if name not in flows}
        self.file = self.file.model_copy(update={"flows": flows, "define": self.file.define | absent})
