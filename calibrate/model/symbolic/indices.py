"""Names with indices, such as S[age], stand for plain names, such as S_child: one for each stratum."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from calibrate.core.errors import InputError, quote_names
from calibrate.model.symbolic.dimensions import (
    NAME,
    Binding,
    Dimensions,
    Labels,
    Position,
    check_count,
    refuse_index,
    spell_label,
)

_INDEXED = re.compile(rf"\s*({NAME})\s*\[([^\[\]]*)\]\s*")
_MEMBERS_SHOWN = 4


def split_key(text: str) -> tuple[str, str | None]:
    """Return the name in a key such as "S[age]" and the text in its brackets, or None if it has none."""
    match = _INDEXED.fullmatch(text)
    return (match[1], match[2]) if match else (text, None)


@dataclass(frozen=True)
class IndexedText:
    """The text of an expression is kept with what its indices mean.

    It has several `bindings` where one table of a config stands for several strata. It prints as its text
    does, so that messages and the fingerprints of checkpoints have what the user wrote.
    """

    text: str
    strata: "Strata" = field(compare=False)
    bindings: tuple[Binding, ...] = field(hash=False)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return repr(self.text)


#: An expression as a user writes it, or a number.
ExpressionText = str | float | IndexedText


class PastTheEnd(InputError):
    """An index such as age + 1 has gone past the last stratum."""


@dataclass(frozen=True)
class Family:
    """A family is one name in all its strata. With `has_total`, the bare name means the members' sum."""

    dimensions: tuple[str, ...]
    members: Mapping[Labels, str]
    has_total: bool = True


@dataclass(frozen=True)
class Key:
    """A key of a table, such as C[age, child], covers some strata of a family.

    Attributes:
        axes: The places in `dimensions` of those that the key runs through. It fixes a label of the others.
        strata: Each stratum that the key covers, with the indices in force there.
    """

    name: str
    dimensions: tuple[str, ...]
    axes: tuple[int, ...]
    strata: Mapping[Labels, Binding]
    has_condition: bool = False

    @property
    def breadth(self) -> int:
        """Return the key's rank: where two keys cover one stratum, the key of smaller breadth holds.

        A fixed label narrows a key more than a condition does.
        """
        return 2 * len(self.axes) - self.has_condition

    @property
    def ranges(self) -> tuple[str, ...]:
        """Return the dimensions that the key runs through."""
        return tuple(self.dimensions[axis] for axis in self.axes)

    def name_member(self, labels: Labels) -> str:
        """Return the plain name of one stratum, such as C_adult_child."""
        return "_".join([self.name, *labels])


@dataclass(frozen=True, eq=False)
class Strata(Dimensions):
    """The strata of a model are its dimensions, its names that have indices, and its compartments' stages."""

    families: Mapping[str, Family] = field(default_factory=dict)
    stages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: For each compartment that has stages, the flows that leave from the last stage.
    exits: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def list_stages(self, compartment: str) -> tuple[str, ...]:
        """Return the states of a compartment: its stages, or else the compartment alone."""
        return self.stages.get(compartment, (compartment,))

    def index_members(self) -> dict[str, tuple[str, Labels]]:
        """Return the family and the labels of every member, as in {"S_child": ("S", ("child",))}."""
        return {
            member: (name, labels)
            for name, family in self.families.items()
            for labels, member in family.members.items()
        }

    def sample_members(self, names: Iterable[str]) -> list[str]:
        """Return `names` with only the first few members of each family, for figures with a panel each."""
        families, by_family = self.index_members(), dict[str, list[str]]()
        for name in names:
            by_family.setdefault(families[name][0] if name in families else name, []).append(name)
        return [name for members in by_family.values() for name in members[:_MEMBERS_SHOWN]]

    def add_indices(self, text: str) -> str:
        """Return the bare name of a family with all its indices, as S[age] for S. Other text is unchanged."""
        family = self.families.get(text)
        return f"{text}[{', '.join(family.dimensions)}]" if family else text

    def bind_indices(self, text: ExpressionText, *bindings: Binding) -> ExpressionText:
        """Return an expression's text with the indices of `bindings` in force, or with none by default.

        A number is returned as it is, and so is any text if the model has no dimensions.
        """
        if isinstance(text, int | float) or not self.dimensions:
            return text
        return IndexedText(str(text), self, bindings or ({},))

    def select_members(self, text: str) -> dict[Labels, tuple[str, Binding]]:
        """Return the plain name and the indices in force of each stratum of a key such as S[age] or S.

        A name without strata stands for itself, under the labels ().
        """
        name, indices = split_key(text)
        if indices is None:
            members = self.families[name].members if name in self.families else {(): name}
            return {labels: (member, {}) for labels, member in members.items()}
        family, key = self._find_family(name, text), self.parse_key(text)
        if not (covered := [labels for labels in key.strata if labels in family.members]):
            raise self._refuse_stratum(name, text)
        return {labels: (family.members[labels], key.strata[labels]) for labels in covered}

    def name_members(self, text: str) -> dict[Labels, str]:
        """Return the plain name of each stratum of a key such as S, S[age] or S[child], by its labels."""
        return {labels: name for labels, (name, _) in self.select_members(text).items()}

    def locate_members(self, text: str) -> dict[str, Binding]:
        """Return the indices in force in each member of a key, where every dimension of the family is one.

        So `age` has a meaning in each member of S and of S[child] too, and not only of S[age].
        """
        families, bindings = self.index_members(), dict[str, Binding]()
        for name, binding in self.select_members(text).values():
            positions = {}
            if name in families:
                family_name, labels = families[name]
                family = self.families[family_name]
                positions = {
                    dimension: Position(dimension, self.dimensions[dimension].index(label))
                    for dimension, label in zip(family.dimensions, labels, strict=True)
                    if family.dimensions.count(dimension) == 1
                }
            bindings[name] = {**positions, **binding}
        return bindings

    def parse_key(self, text: str) -> Key:
        """Parse the key of a table, such as "C[a in age, child if a != child]".

        Each index is a dimension, `name in dimension` or one label. Conditions may follow the indices.
        """
        name, inside = split_key(text)
        if inside is None:
            return Key(name, (), (), {(): {}})
        indices, *conditions = re.split(r"\sif\s", inside)
        declared = self.families[name].dimensions if name in self.families else ()
        parts = [
            self._parse_index(index.strip(), declared[axis : axis + 1])
            for axis, index in enumerate(indices.split(","))
        ]
        variables = [variable for variable, *_ in parts]
        check_count(math.prod(len(numbers) for *_, numbers in parts), text)
        strata = {}
        for positions in product(
            *([Position(dimension, n) for n in numbers] for _, dimension, numbers in parts)
        ):
            binding = {
                variable: position if variables.count(variable) == 1 else None
                for variable, position in zip(variables, positions, strict=True)
                if variable
            }
            if all(self._holds(condition, binding) for condition in conditions):
                strata[tuple(map(self._get_label, positions))] = binding
        axes = tuple(axis for axis, variable in enumerate(variables) if variable)
        return Key(name, tuple(dimension for _, dimension, _ in parts), axes, strata, bool(conditions))

    def _find_family(self, name: str, text: str) -> Family:
        """Return the family of a name that `text` gives an index, or raise if the name has no strata."""
        if name not in self.families:
            raise InputError(
                '"{name}" has no strata, so `{text}` means nothing. Remove the brackets, or give the name an '
                "index where it is declared.",
                "unknown-name",
                name=name,
                text=text,
            )
        return self.families[name]

    def _refuse_stratum(self, name: str, text: str) -> InputError:
        """Return the error for a `text` that names no member of the family `name`."""
        family = self.families[name]
        return InputError(
            "there is no `{text}`. It is declared as {name}[{dimensions}], for {names}.",
            "unknown-name",
            text=text,
            name=name,
            dimensions=", ".join(family.dimensions),
            names=quote_names(map(", ".join, family.members)),
        )

    def resolve_name(self, text: str, binding: Binding) -> str:
        """Return the plain name that C[age, other] or I[child] stands for under `binding`.

        A name without indices is returned as it is, unless they seem to have been left out by mistake.
        """
        name, inside = split_key(text)
        if inside is None:
            self._check_bare_name(name, binding)
            return name
        family, indices = self._find_family(name, text), [index.strip() for index in inside.split(",")]
        if len(indices) != len(family.dimensions):
            raise self._refuse_stratum(name, text)
        labels = []
        for index, dimension in zip(indices, family.dimensions, strict=True):
            if (position := self._locate_index(index, binding)) is None:
                if spell_label(index) not in self.dimensions[dimension]:
                    raise refuse_index(index, [*binding, *self.dimensions[dimension]])
                labels.append(spell_label(index))
            elif 0 <= position.number < len(self.dimensions[position.dimension]):
                labels.append(self._get_label(position))
            else:
                raise PastTheEnd(
                    '`{text}` goes past the end of "{dimension}". Leave that stratum out with a condition in '
                    "the key, or give it a line of its own.",
                    "unknown-name",
                    text=text,
                    dimension=position.dimension,
                )
        if tuple(labels) not in family.members:
            raise self._refuse_stratum(name, f"{name}[{', '.join(labels)}]")
        return family.members[tuple(labels)]

    def _check_bare_name(self, name: str, binding: Binding) -> None:
        """Raise if a family is named without indices, and has no total or has one of its indices in force.

        In the flow of one age group, sigma * E would be a valid rate, and a wrong one.
        """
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
