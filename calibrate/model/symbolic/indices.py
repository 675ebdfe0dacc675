"""Names with indices, such as S[age], and the plain names, such as S_child, that they stand for."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from calibrate.core.errors import InputError, quote_names, suggest_name
from calibrate.core.limits import MOST_ELEMENTS
from calibrate.core.messages import say

NAME = r"[^\W\d]\w*"
_INDEXED = re.compile(rf"\s*({NAME})\s*\[([^\[\]]*)\]\s*")
_FEW = 4
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}


class Position(NamedTuple):
    dimension: str
    number: int


#: Where each index stands. None is for a dimension that a key has twice, so that its name means neither.
Binding = Mapping[str, Position | None]
Labels = tuple[str, ...]


def spelled(label: object) -> str:
    """As it stands in names: Santa_Maria for Santa Maria, and 0_4 for 0-4."""
    return "_".join(re.findall(r"\w+", str(label)))


def split_key(text: str) -> tuple[str, str | None]:
    """The name, and what its brackets hold."""
    match = _INDEXED.fullmatch(text)
    return (match[1], match[2]) if match else (text, None)


class Indexed(str):
    """An expression as it was written, which knows what its indices mean.

    It has several `bindings` where one table of a config stands for several strata.
    """

    strata: "Strata"
    bindings: tuple[Binding, ...]


class PastTheEnd(InputError):
    """An index such as age + 1, in the last stratum."""


@dataclass(frozen=True)
class Family:
    """One name in all its strata. With `has_total`, the bare name is their sum."""

    dimensions: tuple[str, ...]
    members: Mapping[Labels, str]
    has_total: bool = True


@dataclass(frozen=True)
class Key:
    """A key such as C[age, child]. `axes` are the places of the dimensions that it runs through."""

    name: str
    dimensions: tuple[str, ...]
    axes: tuple[int, ...]
    strata: Mapping[Labels, Binding]
    has_condition: bool = False

    @property
    def breadth(self) -> int:
        """Of two keys for one stratum, the narrower holds. A label narrows more than a condition."""
        return 2 * len(self.axes) - self.has_condition

    @property
    def ranges(self) -> tuple[str, ...]:
        return tuple(self.dimensions[axis] for axis in self.axes)

    def member(self, labels: Labels) -> str:
        return "_".join([self.name, *labels])


@dataclass(frozen=True, eq=False)
class Strata:
    """A model's dimensions, its names that have indices, and the stages of its compartments."""

    dimensions: Mapping[str, Labels] = field(default_factory=dict)
    families: Mapping[str, Family] = field(default_factory=dict)
    stages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: For each compartment that has stages, the flows that leave from the last.
    exits: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def stages_of(self, compartment: str) -> tuple[str, ...]:
        return self.stages.get(compartment, (compartment,))

    def family_of(self) -> dict[str, tuple[str, Labels]]:
        """For each member, its family and its stratum."""
        return {
            member: (name, labels)
            for name, family in self.families.items()
            for labels, member in family.members.items()
        }

    def sample_of(self, names: Iterable[str]) -> list[str]:
        """`names` without all but the first few of each family, for figures that show one each."""
        family_of, groups = self.family_of(), dict[str, list[str]]()
        for name in names:
            groups.setdefault(family_of[name][0] if name in family_of else name, []).append(name)
        return [name for group in groups.values() for name in group[:_FEW]]

    def bind(self, text: Any, *bindings: Binding) -> Any:
        """Anything but plain text, such as a number or a user's function, stays as it is."""
        if type(text) not in (str, Indexed) or not self.dimensions:
            return text
        indexed = Indexed(text)
        indexed.strata, indexed.bindings = self, bindings or ({},)
        return indexed

    def selection(self, text: str) -> dict[Labels, tuple[str, Binding]]:
        """What a key such as S, S[age] or S[child] stands for, with the indices in force for each."""
        name, inside = split_key(text)
        if inside is None:
            members = self.families[name].members if name in self.families else {(): name}
            return {labels: (member, {}) for labels, member in members.items()}
        family, key = self._family(name, text), self.key(text)
        if not (found := [labels for labels in key.strata if labels in family.members]):
            raise self._mismatch(name, text)
        return {labels: (family.members[labels], key.strata[labels]) for labels in found}

    def members(self, text: str) -> dict[Labels, str]:
        return {labels: name for labels, (name, _) in self.selection(text).items()}

    def each(self, text: str) -> Iterator[tuple[str, Callable[[Any], Any]]]:
        """Each member, and what puts its indices in force in an expression."""
        for name, binding in self.selection(text).values():
            yield name, partial(lambda binding, text: self.bind(text, binding), binding)

    def name_of(self, text: str) -> str:
        """The one name that an indexed text such as V[age] stands for."""
        return self.element(text, text.bindings[0] if isinstance(text, Indexed) else {})

    def key(self, text: str) -> Key:
        """Each index is a dimension, `name in dimension` or one label. A condition may follow them."""
        name, inside = split_key(text)
        if inside is None:
            return Key(name, (), (), {(): {}})
        indices, *conditions = re.split(r"\sif\s", inside)
        known = self.families[name].dimensions if name in self.families else ()
        parts = [
            self._index(index.strip(), known[at : at + 1]) for at, index in enumerate(indices.split(","))
        ]
        variables = [variable for variable, *_ in parts]
        _check_count(math.prod(len(numbers) for *_, numbers in parts), text)
        strata = {}
        for chosen in product(
            *([Position(dimension, n) for n in numbers] for _, dimension, numbers in parts)
        ):
            binding = {
                variable: position if variables.count(variable) == 1 else None
                for variable, position in zip(variables, chosen, strict=True)
                if variable
            }
            if all(self._holds(condition, binding) for condition in conditions):
                strata[tuple(map(self._label, chosen))] = binding
        axes = tuple(axis for axis, variable in enumerate(variables) if variable)
        return Key(name, tuple(dimension for _, dimension, _ in parts), axes, strata, bool(conditions))

    def _index(self, index: str, expected: Sequence[str]) -> tuple[str | None, str, Sequence[int]]:
        if match := re.fullmatch(rf"({NAME})\s+in\s+({NAME})", index):
            return match[1], match[2], range(len(self._dimension(match[2])))
        if index in self.dimensions:
            return index, index, range(len(self.dimensions[index]))
        for dimension in (*expected, *self.dimensions):
            if spelled(index) in (labels := self.dimensions[dimension]):
                return None, dimension, [labels.index(spelled(index))]
        labels = tuple(
            label for dimension in expected or self.dimensions for label in self.dimensions[dimension]
        )
        raise _unknown_index(index, [*self.dimensions, *labels])

    def _dimension(self, name: str) -> Labels:
        if name not in self.dimensions:
            raise InputError(
                '"{name}" is not in the model\'s [dimensions]. {hint}',
                "unknown-name",
                name=name,
                hint=suggest_name(name, self.dimensions),
            )
        return self.dimensions[name]

    def _label(self, position: Position) -> str:
        return self.dimensions[position.dimension][position.number]

    def _family(self, name: str, text: str) -> Family:
        if name not in self.families:
            raise InputError(
                '"{name}" has no strata, so `{text}` means nothing. Remove the brackets, or give the name an '
                "index where it is declared.",
                "unknown-name",
                name=name,
                text=text,
            )
        return self.families[name]

    def _mismatch(self, name: str, text: str) -> InputError:
        family = self.families[name]
        return InputError(
            "there is no `{text}`. It is declared as {name}[{dimensions}], for {names}.",
            "unknown-name",
            text=text,
            name=name,
            dimensions=", ".join(family.dimensions),
            names=quote_names(map(", ".join, family.members)),
        )

    def _variable(self, index: str, binding: Binding) -> Position | None:
        """Where an index such as age or age + 1 stands, which may be past the end. None for a label."""
        match = re.fullmatch(rf"({NAME})\s*(?:([-+])\s*(\d{{1,9}}))?", index)
        if match is None or (match[1] not in binding and match[1] not in self.dimensions):
            return None
        if match[1] not in binding:
            raise InputError(
                'nothing says which "{index}" is meant. Put the index in the key too, name one of {labels}, '
                "or add them up with sum(… for {index} in {index}).",
                "unknown-name",
                index=match[1],
                labels=quote_names(self.dimensions[match[1]], 4),
            )
        if (position := binding[match[1]]) is None:
            raise InputError(
                'the key has "{index}" twice. Tell them apart, as in [a in {index}, b in {index}].',
                "conflict",
                index=match[1],
            )
        return position._replace(number=position.number + int(match[2] + match[3] if match[2] else 0))

    def element(self, text: str, binding: Binding) -> str:
        """The plain name for C[age, other] or I[child]. A bare name stays, unless it is likely a slip."""
        name, inside = split_key(text)
        if inside is None:
            self._check_bare(name, binding)
            return name
        family, indices = self._family(name, text), [index.strip() for index in inside.split(",")]
        if len(indices) != len(family.dimensions):
            raise self._mismatch(name, text)
        labels = []
        for index, dimension in zip(indices, family.dimensions, strict=True):
            if (position := self._variable(index, binding)) is None:
                if spelled(index) not in self.dimensions[dimension]:
                    raise _unknown_index(index, [*binding, *self.dimensions[dimension]])
                labels.append(spelled(index))
            elif 0 <= position.number < len(self.dimensions[position.dimension]):
                labels.append(self._label(position))
            else:
                raise PastTheEnd(
                    '`{text}` goes past the end of "{dimension}". Leave that stratum out with a condition in '
                    "the key, or give it a line of its own.",
                    "unknown-name",
                    text=text,
                    dimension=position.dimension,
                )
        if tuple(labels) not in family.members:
            raise self._mismatch(name, f"{name}[{', '.join(labels)}]")
        return family.members[tuple(labels)]

    def _check_bare(self, name: str, binding: Binding) -> None:
        """With an index left out, sigma * E would be a valid rate, and a wrong one."""
        if (family := self.families.get(name)) is None:
            return
        in_force = {position.dimension if position else index for index, position in binding.items()}
        if not family.has_total or in_force.intersection(family.dimensions):
            raise InputError(
                '"{name}" has a value in each stratum. Write {name}[{dimensions}] for one, or add them up '
                "with sum(… for … in {dimension}).",
                "missing",
                name=name,
                dimensions=", ".join(family.dimensions),
                dimension=family.dimensions[0],
            )

    def loop(self, clauses: str, binding: Binding) -> list[Binding]:
        """The indices in force for each term of a sum, from `for a in age for s in sex if a != age`."""
        bindings = [binding]
        words = re.split(r"\b(for|if)\s", clauses)[1:]
        for word, clause in zip(words[::2], words[1::2], strict=True):
            if word == "if":
                bindings = [known for known in bindings if self._holds(clause, known)]
            elif match := re.fullmatch(rf"\s*({NAME})\s+in\s+({NAME})\s*", clause):
                count = len(self._dimension(match[2]))
                _check_count(len(bindings) * count, clauses)
                bindings = [
                    {**known, match[1]: Position(match[2], n)} for known in bindings for n in range(count)
                ]
            else:
                raise unreadable_sum(clauses)
        return bindings

    def _holds(self, condition: str, binding: Binding) -> bool:
        return any(
            all(self._compare(part, binding) for part in re.split(r"\sand\s", alternative))
            for alternative in re.split(r"\sor\s", condition)
        )

    def _compare(self, comparison: str, binding: Binding) -> bool:
        """By the order of the labels in their dimension."""
        sides = [side.strip() for side in re.split(f"({'|'.join(_COMPARISONS)})", comparison, maxsplit=1)]
        positions = [self._variable(side, binding) for side in sides[::2]]
        dimensions = {position.dimension for position in positions if position}
        if len(sides) != 3 or len({self.dimensions[dimension] for dimension in dimensions}) != 1:
            raise InputError(
                "cannot read the condition `{text}`. Compare an index with another of its dimension, or with "
                "a label, as in other != age.",
                "syntax",
                text=comparison.strip(),
            )
        labels, numbers = self.dimensions[dimensions.pop()], []
        for side, position in zip(sides[::2], positions, strict=True):
            if position is None and (spelled(side) not in labels or re.search("[=!]", side)):
                raise _unknown_index(side, [*binding, *labels])
            numbers.append(position.number if position else labels.index(spelled(side)))
        return bool(_COMPARISONS[sides[1]](*numbers))


def _unknown_index(index: str, known: Sequence[str]) -> InputError:
    hint = suggest_name(index, known) if known else say("The model has no [dimensions].")
    return InputError('unknown index "{index}". {hint}', "unknown-name", index=index, hint=hint)


def _check_count(count: int, text: str) -> None:
    if count > MOST_ELEMENTS:
        raise InputError(
            "`{text}` stands for {count:,} strata, and the limit is {limit:,}. Merge groups.",
            "too-large",
            text=text,
            count=count,
            limit=MOST_ELEMENTS,
        )


def unreadable_sum(text: str) -> InputError:
    return InputError(
        "cannot read `{text}`. A sum runs over one of the model's [dimensions], as in sum(I[a] for a in "
        "age).",
        "syntax",
        text=text,
    )
