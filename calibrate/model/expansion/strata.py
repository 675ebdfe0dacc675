"""A model file with [dimensions] is written out here as a file with a plain name for each stratum."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from calibrate.core.errors import InputError, at
from calibrate.core.limits import MOST_ELEMENTS, MOST_STATES, MOST_TERMS
from calibrate.core.messages import say
from calibrate.model.expansion.arrays import distribute_value, read_array
from calibrate.model.schema import FlowSection, ModelSpec, ParameterSection
from calibrate.model.symbolic.dimensions import Binding, Labels, spell_label
from calibrate.model.symbolic.expressions import check_name
from calibrate.model.symbolic.indices import (
    ExpressionText,
    Family,
    IndexedText,
    Key,
    PastTheEnd,
    Strata,
    split_key,
)
from calibrate.model.symbolic.syntax import SyntaxTree

#: The tables of a model file whose keys declare new names.
DECLARING = ("parameters", "states", "define", "flows")

#: A function that gives the entry of each member of a key, from the key and its entry as written.
_EntryExpander = Callable[[Key, Any], Mapping[str, Any]]


def _read_labels(given: int | list[str | int]) -> Labels:
    """Return the labels of a dimension that is given as a list, or as a count of labels from 1 up."""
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


def _read_dimensions(spec: ModelSpec) -> Strata:
    """Return the strata of a model file with its dimensions, and with no families yet."""
    dimensions = {}
    for name, given in spec.dimensions.items():
        with at(f"[dimensions] {name}"):
            check_name(name)
            dimensions[name] = _read_labels(given)
    declared = {split_key(text)[0] for table in DECLARING for text in getattr(spec, table)}
    if clashes := dimensions.keys() & declared.union(*dimensions.values()):
        raise InputError(
            '"{name}" would mean two things. Give the dimension another name.',
            "conflict",
            f"[dimensions] {min(clashes)}",
            name=min(clashes),
        )
    return Strata(dimensions)


def inline_parameter_files(spec: ModelSpec, beside: Path) -> ModelSpec:
    """Return the spec with the numbers of each CSV file in place of its name, so that it stands alone.

    The spec itself is returned if it names no file.
    """
    strata, parameters = _read_dimensions(spec), dict(spec.parameters)
    for text, entry in spec.parameters.items():
        with at(f"[parameters] {text}"):
            if (entry.value is None) == (entry.file is None) or (entry.column and entry.file is None):
                raise InputError('give either a "value" or a "file".', "missing")
            if entry.file is not None:
                numbers = read_array(strata.parse_key(text), entry.file, entry.column, strata, beside)
                described = {key: item for key, item in entry.to_dict().items() if key in ("unit", "about")}
                parameters[text] = ParameterSection(value=numbers, **described)
    return spec if parameters == spec.parameters else spec.model_copy(update={"parameters": parameters})


def declare_families(strata: Strata, keys: Iterable[str], place: str, has_total: bool) -> Strata:
    """Return the strata with a family for each name that has an index in `keys`.

    Several keys may add members to one family. `place` is their table, and `has_total` is as in `Family`.
    """
    families = dict(strata.families)

    def parse_key(text: str, known: Strata) -> Key:
        with at(f"{place} {text}"):
            return known.parse_key(text)

    # The broadest key comes first, so that it settles which dimension a label in a later key belongs to.
    for text in sorted(keys, key=lambda text: -len(parse_key(text, strata).ranges)):
        key = parse_key(text, replace(strata, families=families))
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
        covered = sorted(
            {*family.members, *key.strata}, key=lambda labels: list(map(tuple.index, orders, labels))
        )
        families[key.name] = replace(family, members={labels: key.name_member(labels) for labels in covered})
        if len(set(families[key.name].members.values())) < len(covered):
            raise InputError(
                "two of its strata would have one name. Give them labels without _, - or spaces.",
                "conflict",
                f"{place} {text}",
            )
    return replace(strata, families=families)


class Claim(NamedTuple):
    """A key of some `breadth`, which stands at `place`, gives `value` to the member `name`."""

    name: str
    breadth: int
    place: str
    value: Any


def choose_narrowest(claims: Iterable[Claim]) -> dict[str, Claim]:
    """Return the claim of the narrowest key for each name, or raise if two keys are equally broad.

    So I[child] makes an exception to I[age], wherever it stands.
    """
    chosen: dict[str, Claim] = {}
    places: dict[tuple[str, int], str] = {}
    for claim in claims:
        name, place = claim.name, claim.place
        if (other := places.setdefault((name, claim.breadth), place)) != place:
            raise InputError(
                '"{name}" is given by {other} too. Keep one.', "conflict", place, name=name, other=other
            )
        if name not in chosen or claim.breadth < chosen[name].breadth:
            chosen[name] = claim
    return chosen


class Expansion:
    """An expansion is a model file with one key for each stratum.

    Attributes:
        spec: The file with plain names as its keys. Its expressions know what their indices mean.
        strata: The model's dimensions and families.
        places: Where the original file has each entry, by the entry's table and plain name.
    """

    def __init__(self, original: ModelSpec) -> None:
        self._original, self._term_count = original, 0
        self.places: dict[tuple[str, str], str] = {}
        self.strata = _read_dimensions(original)
        for table in DECLARING:
            keys = getattr(original, table)
            self.strata = declare_families(self.strata, keys, f"[{table}]", has_total=table != "parameters")
            members = sum(len(family.members) for family in self.strata.families.values())
            _check_size(members, MOST_ELEMENTS, say("names with an index"))
        self._give_counts_a_total()
        expanders: dict[str, _EntryExpander] = {
            "parameters": self._expand_parameter,
            "flows": self._expand_flow,
            **dict.fromkeys(("states", "define", "equations", "disease_free"), self._expand_expression),
        }
        tables: dict[str, Any] = {
            table: self._expand_table(table, expand) for table, expand in expanders.items()
        }
        for key in ("infected", "host"):
            with at(key):
                if (names := getattr(original, key)) is not None:
                    tables[key] = [name for text in names for name in self.strata.name_members(text).values()]
        for table in ("about", "stages"):
            tables[table] = self._expand_table(
                table, lambda key, entry: dict.fromkeys(self._list_members(key), entry)
            )
        # A flow past the last stratum keeps its name, with the value 0, so that sums over strata can use it.
        tables["define"] |= {name: 0 for name, flow in tables["flows"].items() if flow is None}
        tables["flows"] = {name: flow for name, flow in tables["flows"].items() if flow is not None}
        self.spec = original.model_copy(update=tables)

    def locate(self, table: str, name: str) -> str:
        """Return where the original file has an entry, such as "[states] S[age]" for S_child."""
        return self.places.get((table, name), f"[{table}] {name}")

    def _give_counts_a_total(self) -> None:
        """Give a total to each parameter that is a term of a starting value, and so counts individuals."""
        starts = [*self._original.states.values(), *self._original.disease_free.values()]
        terms = [term for start in starts for term in re.split(r"[-+](?![^(\[]*[)\]])", str(start))]
        counts = {split_key(term)[0] for term in terms}
        families = {
            name: replace(family, has_total=family.has_total or name in counts)
            for name, family in self.strata.families.items()
        }
        self.strata = replace(self.strata, families=families)

    def _expand_table(self, table: str, expand: _EntryExpander) -> dict[str, Any]:
        """Return a table with one entry for each stratum, in the order of its keys and of their strata."""
        claims = []
        for text, entry in getattr(self._original, table).items():
            with at(place := f"[{table}] {text}"):
                name, indices = split_key(text)
                if table in DECLARING:
                    check_name(name)
                    if indices is None and name in self.strata.families:
                        raise InputError(
                            '"{name}" has an index in another key. Rename one of them.', "conflict", name=name
                        )
                elif indices is not None:
                    self.strata.name_members(text)  # this refuses a key that covers no member
                key = self.strata.parse_key(self.strata.add_indices(text))
                claims += [
                    Claim(member, key.breadth, place, item) for member, item in expand(key, entry).items()
                ]
        chosen = choose_narrowest(claims)
        self.places |= {(table, name): claim.place for name, claim in chosen.items()}
        names = dict.fromkeys(split_key(text)[0] for text in getattr(self._original, table))
        order = [
            member for name in names for member in self.strata.name_members(name).values() if member in chosen
        ]
        if table in DECLARING and len(set(order)) < len(order):
            name = next(name for name in order if order.count(name) > 1)
            raise InputError(
                '"{name}" is also the name of a stratum. Rename it, or write it with brackets.',
                "conflict",
                chosen[name].place,
                name=name,
            )
        return {name: chosen[name].value for name in order}

    def _list_members(self, key: Key) -> list[str]:
        """Return the plain names that a key covers, without those that a condition left out of its family."""
        family = self.strata.families.get(key.name)
        return [
            key.name_member(labels) for labels in key.strata if family is None or labels in family.members
        ]

    def _bind(self, text: ExpressionText, binding: Binding) -> ExpressionText:
        """Return `text` with its indices in force, and count its terms towards the model's limit."""
        if isinstance(text := self.strata.bind_indices(text, binding), IndexedText):
            self._term_count += len(SyntaxTree(text).list_names())
            _check_size(self._term_count, MOST_TERMS, say("terms"))
        return text

    def _expand_expression(self, key: Key, value: Any) -> dict[str, ExpressionText]:
        """Return the expression of each member of a key, from one expression or from nested lists."""
        values = distribute_value(key, value, self.strata)
        return {name: self._bind(*values[name]) for name in self._list_members(key)}

    def _expand_parameter(self, key: Key, entry: ParameterSection) -> dict[str, ParameterSection]:
        """Return the entry of each member of a parameter's key."""
        values = self._expand_expression(key, entry.value)
        return {name: entry.model_copy(update={"value": value}) for name, value in values.items()}

    def _expand_flow(self, key: Key, flow: FlowSection) -> dict[str, FlowSection | None]:
        """Return the flow of each member of a key. A flow to age + 1 is None in the last age group."""
        flows: dict[str, FlowSection | None] = {}
        for labels, binding in key.strata.items():
            try:
                origin, to = (end and self._resolve_end(end, binding) for end in (flow.origin, flow.to))
            except PastTheEnd:
                flows[key.name_member(labels)] = None
            else:
                update = {"origin": origin, "to": to, "rate": self._bind(flow.rate, binding)}
                flows[key.name_member(labels)] = flow.model_copy(update=update)
        return flows

    def _resolve_end(self, text: str, binding: Binding) -> str:
        """Return the compartment at one end of a flow, or raise if `text` names a whole family."""
        if family := self.strata.families.get(text):
            raise InputError(
                'a flow joins single compartments, and "{name}" has strata. Write {name}[{dimensions}].',
                "missing",
                name=text,
                dimensions=", ".join(family.dimensions),
            )
        return self.strata.resolve_name(text, binding)


def _check_size(size: int, most: int, what: str) -> None:
    """Raise if the model has more than `most` of `what`, such as terms, once it is written out."""
    if size > most:
        raise InputError(
            "written out, the model has over {limit:,} {what:term}. Merge groups, or name a repeated sum in "
            "[define].",
            "too-large",
            limit=most,
            what=what,
        )
