"""An index runs over the labels of a dimension, such as age. Indices and conditions are read here."""

import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from calibrate.core.errors import InputError, quote_names, suggest_name
from calibrate.core.limits import MOST_ELEMENTS
from calibrate.core.messages import say

NAME = r"[^\W\d]\w*"
_LOOP = re.compile(rf"\s*({NAME})\s+in\s+({NAME})\s*")
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}


class Position(NamedTuple):
    """An index stands at one label of a dimension, which is counted from 0."""

    dimension: str
    number: int


#: The position of each index that is in force. None marks a dimension that a key has twice, as C[age, age]
#: does, so that its name means neither.
Binding = Mapping[str, Position | None]
#: The labels of a dimension, or of one stratum: a label in each of its dimensions.
Labels = tuple[str, ...]


def spell_label(label: object) -> str:
    """Return a label as it is written inside names: Santa_Maria for Santa Maria, and 0_4 for 0-4."""
    return "_".join(re.findall(r"\w+", str(label)))


@dataclass(frozen=True, eq=False)
class Dimensions:
    """The dimensions of a model give a meaning to each index, loop and condition in its expressions."""

    dimensions: Mapping[str, Labels] = field(default_factory=dict)

    def _find_labels(self, dimension: str) -> Labels:
        """Return the labels of a dimension, or raise if the model lacks it."""
        if dimension not in self.dimensions:
            raise InputError(
                '"{name}" is not in the model\'s [dimensions]. {hint}',
                "unknown-name",
                name=dimension,
                hint=suggest_name(dimension, self.dimensions),
            )
        return self.dimensions[dimension]

    def _get_label(self, position: Position) -> str:
        return self.dimensions[position.dimension][position.number]

    def _parse_index(self, index: str, expected: Sequence[str]) -> tuple[str | None, str, Sequence[int]]:
        """Return the variable, the dimension and the positions of one index of a key.

        The variable is None for a label, which is looked for first in the `expected` dimension, if any.
        """
        if match := _LOOP.fullmatch(index):
            return match[1], match[2], range(len(self._find_labels(match[2])))
        if index in self.dimensions:
            return index, index, range(len(self.dimensions[index]))
        for dimension in (*expected, *self.dimensions):
            if spell_label(index) in (labels := self.dimensions[dimension]):
                return None, dimension, [labels.index(spell_label(index))]
        known = [label for dimension in expected or self.dimensions for label in self.dimensions[dimension]]
        raise refuse_index(index, [*self.dimensions, *known])

    def _locate_index(self, index: str, binding: Binding) -> Position | None:
        """Return the position of an index such as age or age + 1, or None if the index is a label.

        The position may be past either end of its dimension.
        """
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

    def expand_loop(self, clauses: str, binding: Binding) -> list[Binding]:
        """Return the indices in force in each term of a sum, from `for a in age for s in sex if a != age`."""
        bindings = [binding]
        words = re.split(r"\b(for|if)\s", clauses)[1:]
        for word, clause in zip(words[::2], words[1::2], strict=True):
            if word == "if":
                bindings = [outer for outer in bindings if self._holds(clause, outer)]
            elif match := _LOOP.fullmatch(clause):
                index, dimension = match.groups()
                count = len(self._find_labels(dimension))
                check_count(len(bindings) * count, clauses)
                bindings = [
                    {**outer, index: Position(dimension, n)} for outer in bindings for n in range(count)
                ]
            else:
                raise refuse_sum(clauses)
        return bindings

    def _holds(self, condition: str, binding: Binding) -> bool:
        """Return whether a condition is true. It is made of comparisons, joined by "and" and "or"."""
        return any(
            all(self._compare(part, binding) for part in re.split(r"\sand\s", alternative))
            for alternative in re.split(r"\sor\s", condition)
        )

    def _compare(self, comparison: str, binding: Binding) -> bool:
        """Return whether a comparison such as `a < age` is true, by the order of the dimension's labels."""
        sides = [side.strip() for side in re.split(f"({'|'.join(_COMPARISONS)})", comparison, maxsplit=1)]
        positions = [self._locate_index(side, binding) for side in sides[::2]]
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
            if position is None and (spell_label(side) not in labels or re.search("[=!]", side)):
                raise refuse_index(side, [*binding, *labels])
            numbers.append(position.number if position else labels.index(spell_label(side)))
        return bool(_COMPARISONS[sides[1]](*numbers))


def refuse_index(index: str, known: Sequence[str]) -> InputError:
    """Return the error for an index that is none of the `known` dimensions, variables and labels."""
    hint = suggest_name(index, known) if known else say("The model has no [dimensions].")
    return InputError('unknown index "{index}". {hint}', "unknown-name", index=index, hint=hint)


def check_count(count: int, text: str) -> None:
    """Raise if `text` stands for more strata than the limit."""
    if count > MOST_ELEMENTS:
        raise InputError(
            "`{text}` stands for {count:,} strata, and the limit is {limit:,}. Merge groups.",
            "too-large",
            text=text,
            count=count,
            limit=MOST_ELEMENTS,
        )


def refuse_sum(text: str) -> InputError:
    """Return the error for a sum over strata that cannot be read."""
    return InputError(
        "cannot read `{text}`. A sum runs over one of the model's [dimensions], as in sum(I[a] for a in "
        "age).",
        "syntax",
        text=text,
    )
