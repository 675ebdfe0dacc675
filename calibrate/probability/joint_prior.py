"""A JointPrior is the prior of all estimated parameters, in the coordinates that algorithms move in."""

import graphlib
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from functools import cache, cached_property, lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import special

from calibrate.codegen import autodiff, maths
from calibrate.codegen.builder import REAL, REALS, WHOLE, Builder, Operand, Value
from calibrate.codegen.compiler import Kernel, pad_columns, vector_width
from calibrate.core.arrays import Floats, Values
from calibrate.probability.priors import Prior
from calibrate.probability.transforms import Transform, choose_logarithmic_transform

# The coordinate of a value that lies on a bound. exp(-35) is about the spacing of doubles near 1.
_FARTHEST = 35.0
_DIFFERENCE = 1e-5  # for the slope of a prior that is not compiled


_Parameters = tuple[tuple[Prior, Transform], ...]


def _loop_over_rows(code: Builder, parameters: _Parameters) -> Iterator[tuple[Operand, Prior, Transform]]:
    """Yield each parameter's row, prior and transform, within the generated loop over that row.

    Neighbours that are alike, as a curve's knots are, share one loop, so the code stays short.
    """
    first = 0
    for (prior, transform), alike in groupby(parameters):
        stop = first + len(list(alike))
        with code.count(stop, start=first) if stop > first + 1 else nullcontext(first) as row:
            yield row, prior, transform
        first = stop


def _emit_value_and_term(prior: Prior, transform: Transform, coordinate: Value) -> tuple[Value, Value]:
    """Return a coordinate's value, and its compiled share of the log prior with the Jacobian."""
    value = transform.value(coordinate, maths)
    if prior.parents:
        return value, 0.0 * coordinate
    density = prior.log_density_inside(value, maths) if prior.is_compiled else 0.0
    return value, density + transform.log_abs_det_jacobian(coordinate, maths)


@lru_cache(maxsize=32)
def _compile_prior_kernel(parameters: _Parameters) -> Kernel:
    """Return `kernel(columns, count, out)`, which fills a row for each value and one for the log prior.

    `count` must be a whole number of vectors.
    """
    code = Builder(REALS, WHOLE, REALS)
    columns, count, out = code.arguments
    with code.count(count, width := vector_width()) as point:
        total = code.variable(0.0, REAL, width)
        for row, prior, transform in _loop_over_rows(code, parameters):
            value, term = _emit_value_and_term(prior, transform, columns.get(row * count + point, width))
            out.put(row * count + point, value)
            total.set(total.get() + ((value >= prior.lower) & (value <= prior.upper)).choose(term, -math.inf))
        out.put(len(parameters) * count + point, (abs(total.get()) < math.inf).choose(total.get(), -math.inf))
    return Kernel(code)


@lru_cache(maxsize=32)
def _slope_kernel(parameters: _Parameters) -> Kernel:
    """Return `kernel(columns, count, out)`, which fills a PriorSlopes as `[field, row, point]`.

    `count` must be a whole number of vectors.
    """
    code = Builder(REALS, WHOLE, REALS)
    columns, count, out = code.arguments
    with code.count(count, width := vector_width()) as point:
        for row, prior, transform in _loop_over_rows(code, parameters):
            slopes: list[Value] = []
            coordinate = autodiff.mark_as_input(columns.get(row * count + point, width), slopes.append)
            results = _emit_value_and_term(prior, transform, coordinate)
            for result in results:
                autodiff.back_propagate([result], [code.value(1.0, width=width)])
            for field, number in enumerate([results[0], *slopes]):
                out.put((row + field * len(parameters)) * count + point, number, width)
    return Kernel(code)


class PriorSlopes(NamedTuple):
    """These arrays `[parameter, point]` hold the values, their slopes and the log prior's slopes.

    The slopes are derivatives with respect to the coordinates.
    """

    values: Floats
    of_values: Floats
    of_log_prior: Floats


class JointPrior:
    """A JointPrior maps points `[point, coordinate]` to parameter values, and gives their log prior.

    Each prior has the transform that `transform_for` gives it, unless it is `given` one. A hierarchical prior
    that lacks one of its parents here is flat in its coordinate.
    """

    def __init__(
        self,
        priors: Mapping[str, Prior],
        transform_for: Callable[[Prior], Transform] = choose_logarithmic_transform,
        given: Mapping[str, Transform] | None = None,
    ) -> None:
        self.priors, by_prior = dict(priors), cache(transform_for)  # hundreds of knots have one prior
        self.transforms = {name: (given or {}).get(name) or by_prior(prior) for name, prior in priors.items()}
        self._uncompiled = [
            name for name, prior in priors.items() if not (prior.is_compiled or prior.parents)
        ]
        self._rows = {name: row for row, name in enumerate(priors)}
        whole = [
            name for name, prior in priors.items() if prior.parents and set(prior.parents) <= set(priors)
        ]
        #: The hierarchical priors and their parents, each after those that it depends on.
        self.hierarchy = tuple(
            graphlib.TopologicalSorter({name: priors[name].parents for name in whole}).static_order()
        )
        self._children = [name for name in self.hierarchy if name in whole]

    def __len__(self) -> int:
        return len(self.priors)

    @cached_property
    def _kernel(self) -> Kernel:
        return _compile_prior_kernel(tuple(zip(self.priors.values(), self.transforms.values(), strict=True)))

    @cached_property
    def _slope_kernel(self) -> Kernel:
        return _slope_kernel(tuple(zip(self.priors.values(), self.transforms.values(), strict=True)))

    def slopes(self, points: Floats) -> PriorSlopes:
        """Return the values at `points`, with their derivatives and those of the log prior."""
        columns = pad_columns(points)
        out = np.empty((3, *columns.shape))
        self._slope_kernel(columns, columns.shape[1], out)
        slopes = PriorSlopes(*out[:, :, : len(points)])
        for name in self._uncompiled:
            row, prior = self._rows[name], self.priors[name]
            with np.errstate(all="ignore"):
                around = self.transforms[name].value(points[:, row] + [[_DIFFERENCE], [-_DIFFERENCE]])
                slopes.of_log_prior[row] += np.subtract(*prior.log_density(around)) / (2 * _DIFFERENCE)
        for name in self._children:
            self._add_conditional_slopes(name, points, slopes.of_log_prior)
        return slopes

    def _add_conditional_slopes(self, name: str, points: Floats, slopes: Floats) -> None:
        """Add to `slopes` the derivatives of a hierarchical prior's term, by central differences."""
        names = (name, *self.priors[name].parents)
        rows, steps = [self._rows[each] for each in names], _DIFFERENCE * np.eye(len(names))
        around = points.T[rows, None, None] + np.stack([steps, -steps], axis=1)[..., None]
        with np.errstate(all="ignore"):
            values = {each: self.transforms[each].value(row) for each, row in zip(names, around, strict=True)}
            differences = np.subtract(*self.conditional_term(name, around[0], values))
        slopes[rows] += np.where(np.isfinite(differences), differences, 0.0) / (2 * _DIFFERENCE)

    def conditional_term(self, name: str, coordinate: Floats, values: Values) -> Floats:
        """Return the log density of one hierarchical coordinate. `values` has its value and its parents'."""
        with np.errstate(all="ignore"):
            log_jacobian = self.transforms[name].log_abs_det_jacobian(coordinate)
            return np.asarray(self.priors[name].condition_on(values).log_density(values[name]) + log_jacobian)

    def evaluate(self, points: Floats) -> tuple[dict[str, Floats], Floats]:
        """Return the values at `points`, and the coordinates' log density, which includes the Jacobian."""
        columns = pad_columns(points)
        out = np.empty((len(self) + 1, columns.shape[1]))
        self._kernel(columns, columns.shape[1], out)
        rows = out[:, : len(points)]
        values, log_prior = dict(zip(self.priors, rows[:-1], strict=True)), rows[-1]
        for name in self._uncompiled:
            with np.errstate(all="ignore"):
                log_prior += self.priors[name].log_density(values[name])
        for name in self._children:
            log_prior += self.conditional_term(name, points[:, self._rows[name]], values)
        if self._uncompiled or self._children:
            log_prior[~np.isfinite(log_prior)] = -np.inf
        return values, log_prior

    def values(self, points: Floats) -> dict[str, Floats]:
        """Return each parameter's value at `points[point, coordinate]`."""
        return self.evaluate(points)[0]

    def log_prior(self, points: Floats) -> Floats:
        """Return the log density of the coordinates at each of `points`, which includes the Jacobian."""
        return self.evaluate(points)[1]

    def points(self, values: Mapping[str, Floats]) -> Floats:
        """Return the coordinates `[point, coordinate]` of the values.

        One on a bound gets a far, finite one.
        """
        with np.errstate(all="ignore"):
            points = np.column_stack(
                [
                    transform.coordinate(np.asarray(values[name]))
                    for name, transform in self.transforms.items()
                ]
            )
        return np.asarray(np.nan_to_num(points, posinf=_FARTHEST, neginf=-_FARTHEST))

    def draw_values(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Return `count` draws of each parameter from the priors, as a Latin hypercube."""
        return self.values(self.draw(count, rng))

    def log_abs_det_jacobians(self, points: Floats) -> Floats:
        """Return `[point, coordinate]`: the log derivative of each value by its own coordinate."""
        with np.errstate(all="ignore"):
            return np.column_stack(
                [
                    transform.log_abs_det_jacobian(column)
                    for transform, column in zip(self.transforms.values(), points.T, strict=True)
                ]
            )

    def widths(self) -> dict[str, float]:
        """Return each prior's spread in its coordinate: the standard deviation, if it is normal there."""
        ends = self.points(
            {name: prior.quantile(np.array([0.1587, 0.8413])) for name, prior in self.priors.items()}
        )
        return dict(zip(self.priors, (ends[1] - ends[0]) / 2, strict=True))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return `count` points from the priors, spread evenly along each axis (a Latin hypercube)."""
        shares = {name: (rng.permutation(count) + rng.random(count)) / count for name in self.priors}
        values = {name: prior.quantile(shares[name]) for name, prior in self.priors.items()}
        for name in self._children:
            values[name] = self.priors[name].condition_on(values).invert_score(special.ndtri(shares[name]))
        return self.points(values)

    def scores(self, points: Floats) -> Floats:
        """Return the scores `[point, member of the hierarchy]`, which the prior makes independent normals."""
        values = self.values(points)
        return np.column_stack(
            [self.priors[name].condition_on(values).compute_score(values[name]) for name in self.hierarchy]
        )

    def with_scores(self, points: Floats, scores: Floats) -> Floats:
        """Return the points whose hierarchy has these scores. All other coordinates stay as in `points`."""
        points, values = points.copy(), dict[str, Floats]()
        for name, score in zip(self.hierarchy, scores.T, strict=True):
            values[name] = self.priors[name].condition_on(values).invert_score(score)
            with np.errstate(all="ignore"):
                points[:, self._rows[name]] = self.transforms[name].coordinate(values[name])
        return points
