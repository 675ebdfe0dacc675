"""A kernel evaluates smooth curves and covariates here, at a cost that does not grow with their length."""

from collections.abc import Callable

import numpy as np

from calibrate.codegen import maths
from calibrate.codegen.builder import Value
from calibrate.model.symbolic.curves import evaluate_segment, split_table


def _clip(x: Value, most: float) -> Value:
    """Return `x` held between 0 and `most`. NaN becomes 0, since as an index it could point anywhere."""
    return maths.minimum(maths.maximum(0.0, x), most)


def spline(x: Value, count: int, coefficient: Callable[[Value], Value]) -> Value:
    """Return a quadratic spline with `count` coefficients at `x`, which is measured in knot intervals.

    `coefficient` loads for each lane the coefficient with that lane's index.
    """
    place = _clip(x, count - 2.0)
    interval = maths.minimum(maths.floor(place), count - 3.0)
    first = maths.convert_to_index(interval)
    return evaluate_segment(place - interval, *(coefficient(first + offset) for offset in range(3)))


def lookup(t: Value, *table: float) -> Value:
    """Return the value at time `t` of the step function whose edges and values are in `table`.

    An even grid that is finer than the edges leads to the right edge, or to the one before.
    """
    edges, values = split_table(table)
    spacing = float(np.diff(edges).min(initial=np.inf)) / 2 if len(edges) > 1 else 1.0
    # The cells are looked up a little early, so that rounding cannot lead past an edge.
    cells = edges[0] + spacing * (np.arange(int((edges[-1] - edges[0]) / spacing) + 2) - 0.25)
    passed = t.code.table(tuple(np.searchsorted(edges, cells).astype(float)))
    cell = maths.floor(_clip((t - edges[0]) * (1 / spacing), len(cells) - 1.0))
    index = maths.convert_to_index(passed.gather(maths.convert_to_index(cell)))
    following = t.code.table((*edges, np.inf)).gather(index)
    return t.code.table((*values, values[-1])).gather(index + (t >= following).choose(1, 0))
