"""A metapopulation is a set of patches with links between them (Jansen & Lloyd 2000).

Every patch runs the model's equations. A state that moves also gains Σ_i C_ij·rate_i·x_i in patch j,
where C_ij is the weight of the link from i to j and each row of C sums to zero.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, permutations

import numpy as np
from scipy import sparse

from calibrate.core.errors import InputError, suggest_name
from calibrate.core.limits import MOST_LINKS
from calibrate.core.messages import say_counted
from calibrate.model.symbolic.dimensions import spell_label
from calibrate.model.symbolic.expressions import Expr

#: The index of the patch that a link leaves, the index of the patch that it enters, and its weight.
Link = tuple[int, int, float]


@dataclass(frozen=True, eq=False)
class Network:
    """A network has named patches, links, and a migration rate for each state that moves.

    The default is the single patch of a plain model.
    """

    names: tuple[str, ...] = ("",)
    links: tuple[Link, ...] = ()
    rates: Mapping[str, Expr] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def coupling(self) -> sparse.coo_array:
        """Return the matrix C, whose entry (i, j) is the weight from patch i to j. Its rows sum to 0."""
        origins, targets, weights = np.array(self.links, dtype=float).reshape(-1, 3).T
        rows = np.tile(origins, 2).astype(np.int64)
        columns = np.concatenate([targets, origins]).astype(np.int64)
        matrix = sparse.coo_array(
            (np.concatenate([weights, -weights]), (rows, columns)), shape=(len(self), len(self))
        )
        matrix.sum_duplicates()
        return matrix

    def label_patches(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return each name in each patch, such as I_1, I_2, in the order of every array over the patches."""
        if len(self) == 1:
            return tuple(names)
        return tuple(f"{name}_{patch}" for name in names for patch in self.names)

    def index(self, patch: str) -> int:
        """Return the position of a named patch, in any case of letters, or raise if there is none."""
        if len(self) == 1:
            raise InputError("the config has no [patches]. Add that table, or remove this key.", "missing")
        for spelling in (spell_label(patch), spell_label(patch).casefold()):
            if spelling in self._indices:
                return self._indices[spelling]
        raise InputError(
            'there is no patch "{patch}". {hint}',
            "unknown-name",
            patch=patch,
            hint=suggest_name(patch, self.names),
        )

    @cached_property
    def _indices(self) -> dict[str, int]:
        """Return each patch's position under its exact name, and under that name in lower case."""
        exact = {name: index for index, name in enumerate(self.names)}
        return {name.casefold(): index for name, index in exact.items()} | exact


SHAPES: dict[str, Callable[[int], Iterable[tuple[int, ...]]]] = {
    "complete": lambda count: permutations(range(count), 2),
    "ring": lambda count: pairwise([*range(count), 0]),
    "line": lambda count: pairwise(range(count)),
    "star": lambda count: ((0, spoke) for spoke in range(1, count)),
}


def build_shape_links(shape: str, count: int) -> list[Link]:
    """Return the links between `count` patches in one of SHAPES. The first patch is the centre of a star.

    Those who leave a patch spread evenly over its neighbours.
    """
    if shape not in SHAPES:
        raise InputError(
            'unknown shape "{shape}". {hint}', "unknown-name", shape=shape, hint=suggest_name(shape, SHAPES)
        )
    if shape == "complete" and count * (count - 1) > MOST_LINKS:
        raise InputError(
            "a complete network of {count:,} patches has {other_count:,} links, and the limit is {limit:,}. "
            "Use fewer patches, another shape, or the links that matter as edges.",
            "too-large",
            count=count,
            other_count=count * (count - 1),
            limit=MOST_LINKS,
        )
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for one, other in SHAPES[shape](count):
        neighbours[one].add(other)
        neighbours[other].add(one)
    return [
        (origin, target, 1 / len(near)) for origin, near in enumerate(neighbours) for target in sorted(near)
    ]


def read_matrix_links(matrix: Sequence[Sequence[float]]) -> list[Link]:
    """Return the links of a matrix whose row i has the weights from patch i.

    A diagonal entry must be 0, or whatever makes its row sum to zero.
    """
    links = []
    for origin, row in enumerate(matrix):
        if len(row) != len(matrix):
            message = say_counted(
                "row {row:d} has {count} entry. Give every row {patches}, one for each patch.",
                "row {row:d} has {count} entries. Give every row {patches}, one for each patch.",
                row=origin + 1,
                count=len(row),
                patches=len(matrix),
            )
            raise InputError(message, "invalid-value")
        outgoing = [
            (origin, target, weight) for target, weight in enumerate(row) if target != origin and weight
        ]
        leaving = sum(weight for *_, weight in outgoing)
        if any(weight < 0 for *_, weight in outgoing):
            raise InputError(
                "row {origin:d} has a negative weight off the diagonal. Weights are 0 or more.",
                "invalid-value",
                origin=origin + 1,
            )
        if row[origin] and not np.isclose(row[origin], -leaving, rtol=1e-9, atol=0):
            raise InputError(
                "row {origin:d} sums to {row:g}, so migration would make or lose people. Put {leaving:g} on "
                "the diagonal, or 0 to have it filled in.",
                "invalid-value",
                origin=origin + 1,
                row=sum(row),
                leaving=-leaving,
            )
        links += outgoing
    return links
