"""A RootFinder finds every time at which an expression changes sign, for a batch of draws.

Sampling the expression could miss a short pulse. So a span is cut up until interval arithmetic shows that a
part has no root, or until the part is tiny.
"""

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.limits import MOST_SWITCHES
from calibrate.model.symbolic.expressions import TIME, Expr
from calibrate.model.symbolic.formula import ARRAY_FUNCTIONS, compile_function
from calibrate.solvers.intervals import FUNCTIONS, Bounds

# Ten cuts into eight leave a billionth of the span. Over so little, a straight line finds the root.
_PARTS, _CUTS = 8, 10
# Two undecided parts for each switch that the limit allows.
_MOST_PARTS = 2 * _PARTS * MOST_SWITCHES


class RootFinder:
    """A RootFinder searches one expression of `t` and of the symbols in `constants`."""

    def __init__(self, expression: Expr, constants: list[Expr]) -> None:
        self._value = compile_function([expression], [TIME, *constants], ARRAY_FUNCTIONS)
        self._bounds = compile_function([expression], [TIME, *constants], FUNCTIONS)

    def __call__(self, constants: Floats, starts: Floats, until: float) -> Floats:
        """Return the roots `[draw, root]` from `starts` to `until`, for `constants[constant, draw]`.

        Rows are padded with infinity. NaN marks a draw that has too many roots.
        """
        with np.errstate(all="ignore"):
            span = Bounds(starts, np.full(len(starts), until))
            bounds = self._bounds(span, *map(Bounds, constants, constants))[0]
            if np.all((bounds.low > 0) | (bounds.high < 0)):  # as in any ordinary season
                return np.empty((len(starts), 0))
            draws, roots = self._search(constants, np.arange(constants.shape[1]), starts, until)
        counts = np.bincount(draws, minlength=constants.shape[1])
        table = np.full((len(counts), counts.max()), np.inf)
        table[draws, np.arange(len(draws)) - (np.cumsum(counts) - counts)[draws]] = roots
        return table

    def _search(
        self, constants: Floats, draws: Integers, starts: Floats, until: float
    ) -> tuple[Integers, Floats]:
        """Return the draw of each root and the roots themselves, in order, for the chosen `draws`.

        The roots of a draw do not depend on the other draws.
        """
        owners, low, high = draws, starts[draws], np.full(len(draws), until)
        for cut in range(_CUTS):
            edges = np.linspace(low, high, _PARTS + 1, axis=1)
            owners, low, high = owners.repeat(_PARTS), edges[:, :-1].ravel(), edges[:, 1:].ravel()
            fixed = constants[:, owners]
            before, after = (self._value(end, *fixed)[0] for end in (low, high))
            bounds = self._bounds(Bounds(low, high), *map(Bounds, fixed, fixed))[0]
            # Equal terms that cancel, as in max(f, c·f) with c = 1, leave bounds that never exclude zero.
            cancels = (before == 0) & (after == 0) & (cut > 1)
            undecided = ((before >= 0) != (after >= 0)) | ((bounds.low < 0) & (bounds.high >= 0) & ~cancels)
            owners, low, high, before, after = (row[undecided] for row in (owners, low, high, before, after))
            if not len(owners):
                break
            if len(owners) * _PARTS <= _MOST_PARTS:
                continue
            if len(draws) > 1:
                halves = [self._search(constants, half, starts, until) for half in np.array_split(draws, 2)]
                return np.concatenate([half[0] for half in halves]), np.concatenate(
                    [half[1] for half in halves]
                )
            # Terms that nearly cancel are as hard to bound, but the samples at hand then follow them closely.
            if not np.median(np.abs(after - before)) <= 0.01 * np.median(np.abs(before)):
                return draws, np.array([np.nan])
            break
        share = np.nan_to_num(before / (before - after), nan=0.5)
        crosses = (before >= 0) != (after >= 0)
        return owners[crosses], (low + share * (high - low))[crosses]
