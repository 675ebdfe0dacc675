"""Profile likelihoods: for each value of one quantity, the best that all the parameters can do.

The priors play no part but for their bounds. All the points of all the profiles climb in one batch,
each tied to its value by a spring, and each is reported at the value where it came to rest.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats, Integers, Values
from calibrate.core.timing import OutOfTime, time_limit
from calibrate.inference.optimize.gauss_newton import Shape, Stencil, Surface, gauss_newton
from calibrate.inference.problem import Problem
from calibrate.inference.samplers.sampler import Progress

#: Half the 95% point of chi-squared with one degree of freedom.
DROP = 1.9207
_POINTS = 13
_REACH = 0.6  # beyond each end of the posterior, as a share of its width
_BETWEEN_REPORTS = 512  # solutions from one report of progress to the next


@dataclass(frozen=True)
class Profile:
    """`drops` are below the highest likelihood found. An end of the 95% interval is NaN if out of range."""

    values: Floats
    drops: Floats
    lower: float
    upper: float


@dataclass(frozen=True)
class Profiles:
    by_name: dict[str, Profile]
    log_likelihood: float


def no_profiles(problem: Problem) -> Profiles:
    empty = Profile(np.zeros(0), np.zeros(0), np.nan, np.nan)
    return Profiles(dict.fromkeys([*problem.named, *["R0"] * bool(problem.model.infected)], empty), np.nan)


class _Tied(Surface):
    """Climber i is tied in quantity `i // _POINTS`: a coordinate, or after those the logarithm of R0."""

    def __init__(
        self, problem: Problem, first_step: float | None, draws: Values, seconds: float, progress: Progress
    ) -> None:
        super().__init__(problem, first_step)
        self._began, self._seconds, self._progress = time.time(), seconds, progress
        self.cloud = self.space.points(draws)
        self.named = len(problem.named)  # the knots come last, and get no profile
        self.with_r0 = problem.next_generation is not None
        spread = self.quantities(self.cloud)
        self.with_r0 = self.with_r0 and bool(np.isfinite(spread).all() and np.ptp(spread[-1]) > 1e-9)
        self.spread = spread[: self.named + self.with_r0]
        low, high = np.quantile(self.spread, [0.002, 0.998], axis=1)
        self.aim(low - _REACH * (high - low), high + _REACH * (high - low))

    def _in_parts(self, count: int, solutions_each: int) -> Iterator[slice]:
        together = max(_BETWEEN_REPORTS // solutions_each, 1)
        for first in range(0, count, together):
            stage = f"Profile likelihoods, for up to {self._seconds:.0f} s"
            self._progress(stage, int(time.time() - self._began), int(self._seconds) + 1)
            yield slice(first, first + together)

    def log_likelihood(self, points: Floats) -> Floats:
        whole = super().log_likelihood
        return np.concatenate([whole(points[part]) for part in self._in_parts(len(points), 1)])

    def shape(self, points: Floats, climbers: Integers) -> Shape:
        whole, stencil_size = super().shape, 2 * len(self.space) + 1
        parts = [whole(points[part], climbers[part]) for part in self._in_parts(len(points), stencil_size)]
        return Shape(
            np.concatenate([part.gradient for part in parts]),
            np.concatenate([part.curvature for part in parts]),
        )

    def aim(self, low: Floats, high: Floats) -> None:
        """Spread the climbers of each quantity from `low` to `high`."""
        self.targets = np.linspace(low, high, _POINTS).T.ravel()
        self.slack = np.repeat(0.07 * np.maximum(high - low, 1e-9) / _POINTS, _POINTS)

    def quantities(self, points: Floats) -> Floats:
        if not self.with_r0 or self.problem.next_generation is None:
            return points.T[: self.named]
        with np.errstate(all="ignore"):
            return np.vstack(
                [
                    points.T[: self.named],
                    np.log(self.problem.next_generation.basic(self.space.values(points)).generation),
                ]
            )

    def tied(self, points: Floats, climbers: Integers) -> Floats:
        rows = climbers // _POINTS
        found = points[np.arange(len(points)), np.minimum(rows, len(self.space) - 1)]
        if (to_r0 := rows == self.named).any():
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


def _settle(surface: _Tied, offers: Floats, rounds: int) -> Floats:
    """Where each climber comes to rest, from the best of the points in `offers` near its value."""
    climbers = np.arange(len(surface.targets))
    points, log_posterior = offers[:1].repeat(len(climbers), axis=0), np.full(len(climbers), -np.inf)
    for _ in range(rounds):
        stretches = (
            surface.quantities(offers)[climbers // _POINTS] - surface.targets[:, None]
        ) / surface.slack[:, None]
        worth = np.nan_to_num(surface.log_likelihood(offers) - (stretches / 20) ** 2, nan=-np.inf)
        again, reached = gauss_newton(surface, offers[worth.argmax(axis=1)], 14)
        points, log_posterior = (
            np.where((reached > log_posterior)[:, None], again, points),
            np.maximum(reached, log_posterior),
        )
        offers = points  # a neighbour, or a point of another profile, may have found better ground
    return points


def profiles(
    problem: Problem, draws: Values, first_step: float | None, seconds: float, progress: Progress
) -> Profiles | None:
    """The climbers start from posterior draws, so that every mode is represented.

    None if they take over `seconds`: an unfinished profile would give too narrow an interval. Far from
    the posterior, where profiles go, a model can be a thousand times slower to solve.
    """
    try:
        with time_limit(time.time() + seconds):
            return _profiles(_Tied(problem, first_step, draws, seconds, progress))
    except OutOfTime:
        return None


def _profiles(surface: _Tied) -> Profiles:
    problem = surface.problem
    if not len(surface.targets):
        return Profiles({}, float(surface.log_likelihood(surface.cloud).max()))
    climbers = np.arange(len(surface.targets))
    wide = _settle(surface, surface.cloud, 3)
    positions, likelihoods = (
        surface.tied(wide, climbers).reshape(-1, _POINTS),
        surface.log_likelihood(wide).reshape(-1, _POINTS),
    )
    # Let go of the springs: the highest point of all may lie between the others, or beyond every range.
    surface.slack = np.full_like(surface.slack, np.inf)
    summits, log_posterior = gauss_newton(surface, wide[np.argsort(-likelihoods.ravel())[:8]], 40)
    # A second set of climbers covers the stretch that matters, however narrow.
    near = likelihoods >= np.minimum(log_posterior.max() - DROP, likelihoods.max(axis=1, keepdims=True))
    targets, gap = surface.targets.reshape(-1, _POINTS), np.diff(surface.targets)[::_POINTS]
    surface.aim(
        np.where(near, targets, np.inf).min(axis=1) - gap, np.where(near, targets, -np.inf).max(axis=1) + gap
    )
    close = _settle(surface, np.concatenate([wide, summits]), 1)
    outermost = np.isin(climbers % _POINTS, (0, _POINTS - 1))
    for _ in range(6):
        reached, height = surface.tied(close, climbers), surface.log_likelihood(close)
        positions = np.hstack([positions, reached.reshape(-1, _POINTS)])
        likelihoods = np.hstack([likelihoods, height.reshape(-1, _POINTS)])
        # A spring as slack as two modes are distant cannot pull a climber off a narrow peak.
        held = (
            outermost
            & (np.abs(reached - surface.targets) > 5 * surface.slack)
            & (height > log_posterior.max() - DROP)
        )
        if not held.any():
            break
        surface.slack = surface.slack / 4
        close = gauss_newton(surface, close, 14)[0]
    best = float(max(log_posterior.max(), likelihoods.max()))
    maps = {
        name: transform.value for name, transform in surface.space.transforms.items() if name in problem.named
    }
    rows = list(maps.items()) + [("R0", np.exp)] * surface.with_r0
    found = {}
    for (name, value), own, height in zip(rows, positions, likelihoods, strict=True):
        order = [index for index in np.argsort(own) if np.isfinite(own[index] + height[index])]
        own, drops = own[order], best - height[order]
        lower, upper = value(np.array([_end(own[::-1], drops[::-1]), _end(own, drops)]))
        if (prior := problem.priors.get(name)) is not None:  # an end that only touches a bound is open
            least, most = prior.quantile(np.array([1e-3, 1 - 1e-3]))
            lower = np.nan if lower < least and np.isclose(lower, prior.lower, rtol=1e-2, atol=0) else lower
            upper = np.nan if upper > most and np.isclose(upper, prior.upper, rtol=1e-2, atol=0) else upper
        found[name] = Profile(value(own), drops, lower, upper)
    return Profiles(found, best)
