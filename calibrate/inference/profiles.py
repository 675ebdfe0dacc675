"""Profile likelihoods: for each value of one quantity, the best that all the parameters can do.

The priors play no part but for their bounds. All the points of all the profiles climb in one batch,
each tied to its value by a spring, and each is reported at the value where it came to rest.
"""

from dataclasses import dataclass

import numpy as np

from calibrate.arrays import Floats, Integers, Values
from calibrate.inference.curvature import Shape, Stencil, Surface, climb
from calibrate.inference.problem import Problem

#: Half the 95% point of chi-squared with one degree of freedom.
DROP = 1.9207
_POINTS = 17
_REACH = 0.6  # beyond each end of the posterior, as a share of its width


@dataclass(frozen=True)
class Profile:
    """`drops` are below the highest likelihood found. An end of the 95% interval is NaN if it is not in
    the range.
    """

    values: Floats
    drops: Floats
    lower: float
    upper: float


@dataclass(frozen=True)
class Profiles:
    by_name: dict[str, Profile]
    log_likelihood: float


class _Tied(Surface):
    """Climber i is tied in quantity `i // _POINTS`: a coordinate, or after those the logarithm of R0."""

    def __init__(self, problem: Problem, first_step: float | None, draws: Values) -> None:
        super().__init__(problem, first_step)
        self.cloud = self.space.points(draws)
        self.with_r0 = problem.next_generation is not None
        spread = self.quantities(self.cloud)
        self.with_r0 = self.with_r0 and bool(np.isfinite(spread).all() and np.ptp(spread[-1]) > 1e-9)
        self.spread = spread[: len(self.space) + self.with_r0]
        low, high = np.quantile(self.spread, [0.002, 0.998], axis=1)
        width = np.maximum(high - low, 1e-9)
        self.targets = np.linspace(low - _REACH * width, high + _REACH * width, _POINTS).T.ravel()
        self.slack = np.repeat(0.15 * width / _POINTS, _POINTS)

    def quantities(self, points: Floats) -> Floats:
        if not self.with_r0 or self.problem.next_generation is None:
            return points.T
        with np.errstate(all="ignore"):
            return np.vstack(
                [points.T, np.log(self.problem.next_generation.basic(self.space.values(points)).generation)]
            )

    def tied(self, points: Floats, climbers: Integers) -> Floats:
        rows = climbers // _POINTS
        found = points[np.arange(len(points)), np.minimum(rows, len(self.space) - 1)]
        if (to_r0 := rows == len(self.space)).any():
            found[to_r0] = self.quantities(points[to_r0])[-1]
        return np.asarray(found)

    def _stretch(self, points: Floats, climbers: Integers) -> Floats:
        return (self.tied(points, climbers) - self.targets[climbers]) / self.slack[climbers]

    def pull(self, points: Floats, climbers: Integers) -> Floats:
        return -0.5 * self._stretch(points, climbers) ** 2

    def pull_shape(self, stencil: Stencil, climbers: Integers) -> Shape:
        stretch = self._stretch(stencil.points, np.repeat(climbers, len(stencil.points) // len(climbers)))[
            None
        ]
        slope = stencil.slope(stretch)
        return Shape(
            -(stencil.centre(stretch) * slope)[:, 0], slope.mT @ slope + 1e-3 * np.eye(len(self.space))
        )


def _end(positions: Floats, drops: Floats) -> float:
    """Where the profile last passes the limit, going along `positions`."""
    inside = np.flatnonzero(drops <= DROP)
    if not len(inside) or inside[-1] == len(drops) - 1:
        return np.nan
    pair = slice(inside[-1], inside[-1] + 2)
    # Near a peak the root of the drop is a straight line.
    return float(np.interp(np.sqrt(DROP), np.sqrt(drops[pair]), positions[pair]))


def profiles(problem: Problem, draws: Values, log_likelihood: Floats, first_step: float | None) -> Profiles:
    """Each point starts from the best posterior draw near its value, so that every mode is represented."""
    surface = _Tied(problem, first_step, draws)
    climbers = np.arange(len(surface.targets))
    distances = (surface.spread[climbers // _POINTS] - surface.targets[:, None]) / surface.slack[:, None]
    points, heights = climb(
        surface, surface.cloud[np.argmax(log_likelihood - (distances / 10) ** 2, axis=1)], 15
    )
    for _ in range(3):
        # A neighbour, or a point of another profile, may have found better ground.
        known, likelihoods = surface.quantities(points)[climbers // _POINTS], surface.log_likelihood(points)
        offers = np.nan_to_num(
            likelihoods - ((known - surface.targets[:, None]) / surface.slack[:, None] / 30) ** 2, nan=-np.inf
        )
        again, reached = climb(surface, points[offers.argmax(axis=1)], 12)
        points, heights = np.where((reached > heights)[:, None], again, points), np.maximum(reached, heights)
    positions, likelihoods = surface.tied(points, climbers), surface.log_likelihood(points)
    # Let go of the springs: the highest point of all may lie beyond every range.
    surface.slack = np.full_like(surface.slack, np.inf)
    summits = climb(surface, points[np.argsort(-np.nan_to_num(likelihoods, nan=-np.inf))[:8]], 40)[1]
    best = float(np.max([*summits, *likelihoods, log_likelihood.max()]))
    maps = {name: axis.value for name, axis in surface.space.axes.items()}
    rows = list(maps.items()) + [("R0", np.exp)] * surface.with_r0
    found = {}
    for (name, value), own, height in zip(
        rows, positions.reshape(-1, _POINTS), likelihoods.reshape(-1, _POINTS), strict=True
    ):
        order = [index for index in np.argsort(own) if np.isfinite(own[index] + height[index])]
        own, drops = own[order], best - height[order]
        lower, upper = value(np.array([_end(own[::-1], drops[::-1]), _end(own, drops)]))
        if (prior := problem.priors.get(name)) is not None:  # an end that only touches a bound is open
            least, most = prior.quantile(np.array([1e-3, 1 - 1e-3]))
            lower = np.nan if lower < least and np.isclose(lower, prior.lower, rtol=1e-2, atol=0) else lower
            upper = np.nan if upper > most and np.isclose(upper, prior.upper, rtol=1e-2, atol=0) else upper
        found[name] = Profile(value(own), drops, lower, upper)
    return Profiles(found, best)
