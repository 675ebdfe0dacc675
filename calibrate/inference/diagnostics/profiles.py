"""A profile likelihood gives, for each value of one quantity, the best that all the parameters can do.

Each point is held near its value by a quadratic penalty, and is reported at the value where it ended. Here
all the points of all the profiles are spread over a posterior's draws, and optimised in one batch. The priors
play no part but for their bounds. Without draws, `profile_intervals` follows the profiles outward from a
maximum.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats, Integers, Values
from calibrate.core.messages import say
from calibrate.core.progress import Progress
from calibrate.core.timing import OutOfTime, time_limit
from calibrate.inference.derived import NUMBERS
from calibrate.inference.gradients.stencil import Stencil
from calibrate.inference.log_density import Derivatives, LogDensity
from calibrate.inference.optimize.gauss_newton import gauss_newton
from calibrate.inference.optimize.objectives import Objective, ObjectiveSurface
from calibrate.inference.problem import Problem, ProblemDensity

#: A 95% interval ends at this drop, which is half the 95% point of chi-squared with one degree of freedom.
DROP = 1.9207
_POINTS = 13  # Each profile has so many in a wide pass, and again in a close one.
# A penalty's width is this share of the gap between points: tight, but not so stiff that steps fail.
_SLACK = 0.07
# Gauss-Newton has so many rounds for a profile's point, and for the highest peak, which sets every drop.
_ROUNDS, _PEAK_ROUNDS = 14, 40
_REACH = 0.6  # A profile reaches this share of the posterior's width beyond each end.
_CONSTANT = 1e-6  # A derived quantity may differ by this share through the solver's error alone.
_BETWEEN_REPORTS = 512  # So many solutions lie between two reports of progress.


@dataclass(frozen=True)
class Profile:
    """A profile has a quantity's `values`, with the `drops` of the log likelihood below the highest found.

    `lower` and `upper` end the 95% interval. An end is NaN if the profile does not fall far enough on that
    side.
    """

    values: Floats
    drops: Floats
    lower: float
    upper: float


@dataclass(frozen=True)
class Profiles:
    """These are the profiles by name, with the highest log likelihood that any of their searches found."""

    by_name: dict[str, Profile]
    log_likelihood: float


def make_empty_profiles(problem: Problem) -> Profiles:
    """Return an empty profile for each quantity that would have one, when none could be traced."""
    empty = Profile(np.zeros(0), np.zeros(0), np.nan, np.nan)
    names = [*problem.interpretable_names, "R0"] if problem.model.infected else problem.interpretable_names
    return Profiles(dict.fromkeys(names, empty), np.nan)


class TiedSurface(ObjectiveSurface):
    """On this surface each search is tied to a *position* in one quantity, by a quadratic penalty.

    A parameter's position is its coordinate, and a reproduction number's is its logarithm. A derived quantity
    may have either sign, so its position is asinh(value / scale). `seconds` only sets the scale of
    `progress`.
    """

    def __init__(
        self, problem: Problem, density: LogDensity, objective: Objective, seconds: float, progress: Progress
    ) -> None:
        super().__init__(density, objective)
        self.problem = problem
        self._began, self._seconds, self._progress = time.time(), seconds, progress
        self.named = len(problem.interpretable_names)  # The knots come last, and get no profile.
        self.numbers: list[str] = []
        self._scales: dict[str, float] = {}

    @property
    def names(self) -> list[str]:
        """Return the quantities that get a profile, in the order of the rows of `compute_positions`."""
        return [*self.problem.interpretable_names, *self.numbers, *self._scales]

    def add_reproduction_numbers(self, names: list[str], points: Floats) -> None:
        """Give these reproduction numbers a profile, unless any is undefined or constant over `points`."""
        self.numbers = names if self.problem.next_generation is not None else []
        logs = self.compute_positions(points)[self.named :]
        if not (np.isfinite(logs).all() and (np.ptp(logs, axis=1) > 1e-9).all()):
            self.numbers = []

    def add_derived(self, names: Sequence[str], peak: Floats, around: Floats) -> None:
        """Give a profile to each derived quantity that is defined at `peak`, and that varies `around` it."""
        if names := [name for name in names if name not in self.names and name not in NUMBERS]:
            quantities = self.problem.compute_config_quantities(
                self.coordinates.values(np.vstack([peak, around]))
            )
            for name in names:
                centre, *others = quantities[name]
                spread = np.fmax.reduce(abs(others - centre)) if np.isfinite(centre) else 0.0
                if spread > _CONSTANT * abs(centre):
                    self._scales[name] = float(abs(centre) or spread)

    def tie(self, rows: Integers, targets: Floats, slack: Floats) -> None:
        """Hold search i within about `slack[i]` of the position `targets[i]`, in the quantity `rows[i]`."""
        self.rows, self.targets, self.slack = rows, targets, slack

    def convert_to_units(self, name: str, positions: Floats) -> Floats:
        """Return the values of the quantity `name` at these positions."""
        if name in self._scales:
            return np.asarray(self._scales[name] * np.sinh(positions))
        to_value = np.exp if name in self.numbers else self.coordinates.transforms[name].value
        return np.asarray(to_value(positions))

    def _split_reporting_progress(self, count: int, solutions_each: int) -> Iterator[slice]:
        """Yield slices of `count` points, and report progress before each, since a model can be very slow."""
        together = max(_BETWEEN_REPORTS // solutions_each, 1)
        for first in range(0, count, together):
            stage = say("Profile likelihoods, for up to {seconds:.0f} s", seconds=self._seconds)
            self._progress(stage, int(time.time() - self._began), int(self._seconds) + 1)
            yield slice(first, first + together)

    def log_likelihood(self, points: Floats) -> Floats:
        """Return the log likelihood of each point, and report progress along the way."""
        whole = super().log_likelihood
        return np.concatenate(
            [whole(points[part]) for part in self._split_reporting_progress(len(points), 1)]
        )

    def derivatives(self, points: Floats, searches: Integers) -> Derivatives:
        """Return the surface's gradient and curvature, and report progress along the way."""
        whole, stencil_size = super().derivatives, 2 * len(self.coordinates) + 1
        parts = [
            whole(points[part], searches[part])
            for part in self._split_reporting_progress(len(points), stencil_size)
        ]
        return Derivatives(*map(np.concatenate, zip(*parts, strict=True)))

    def compute_positions(self, points: Floats) -> Floats:
        """Return the position of every quantity at each point, as `[quantity, point]`."""
        if not self.numbers and not self._scales:
            return points.T[: self.named]
        rows = list(points.T[: self.named])
        with np.errstate(all="ignore"):
            values = self.coordinates.values(points)
            if self.numbers and self.problem.next_generation is not None:
                basic = self.problem.next_generation.compute_basic(values)
                by_name = {"R0": basic.generation, "R0_host": basic.host}
                rows += [np.log(by_name[name]) for name in self.numbers]
            if self._scales:
                derived = self.problem.compute_config_quantities(values)
                rows += [np.arcsinh(derived[name] / scale) for name, scale in self._scales.items()]
        return np.array(rows)

    def locate(self, points: Floats, searches: Integers) -> Floats:
        """Return each point's position in the quantity that its search is tied in."""
        rows = self.rows[searches]
        held_values = points[np.arange(len(points)), np.minimum(rows, len(self.coordinates) - 1)]
        if (to_number := rows >= self.named).any():
            quantities = self.compute_positions(points[to_number])
            held_values[to_number] = quantities[rows[to_number], np.arange(to_number.sum())]
        return np.asarray(held_values)

    def move_off_bounds(self, points: Floats) -> Floats:
        is_tied = (self.rows[:, None] == np.arange(points.shape[1])) & (self.rows[:, None] < self.named)
        return np.where(is_tied, points, super().move_off_bounds(points))

    def _measure_stretch(self, points: Floats, searches: Integers) -> Floats:
        """Return how far each point is from its search's target, in units of the slack."""
        return (self.locate(points, searches) - self.targets[searches]) / self.slack[searches]

    def penalty(self, points: Floats, searches: Integers) -> Floats:
        return self.log_prior(points) - 0.5 * self._measure_stretch(points, searches) ** 2

    def penalty_derivatives(self, stencil: Stencil, searches: Integers) -> Derivatives:
        """Return the gradient and Gauss-Newton curvature of the tie, plus those of any prior."""
        by_point = np.repeat(searches, len(stencil.points) // len(searches))
        stretch = self._measure_stretch(stencil.points, by_point)[None]
        slope, prior = stencil.slope(stretch), super().penalty_derivatives(stencil, searches)
        return Derivatives(
            prior.gradient - (stencil.centre(stretch) * slope)[:, 0], prior.curvature + slope.mT @ slope
        )


class _ProfileSurface(TiedSurface):
    """This surface has `_POINTS` searches for each quantity, spread over and beyond the posterior's draws."""

    def __init__(self, density: ProblemDensity, draws: Values, seconds: float, progress: Progress) -> None:
        super().__init__(density.problem, density, "likelihood", seconds, progress)
        self.cloud = self.coordinates.points(draws)
        self.add_reproduction_numbers(["R0"], self.cloud)
        low, high = np.quantile(self.compute_positions(self.cloud), [0.002, 0.998], axis=1)
        self.aim(low - _REACH * (high - low), high + _REACH * (high - low))

    def aim(self, low: Floats, high: Floats) -> None:
        """Spread the searches of each quantity from `low` to `high`."""
        self.tie(
            np.repeat(np.arange(len(low)), _POINTS),
            np.linspace(low, high, _POINTS).T.ravel(),
            np.repeat(_SLACK * np.maximum(high - low, 1e-9) / _POINTS, _POINTS),
        )


def _find_crossing(positions: Floats, drops: Floats) -> float:
    """Return where the profile last passes the limit along `positions`, or NaN if it ends inside it."""
    inside = np.flatnonzero(drops <= DROP)
    if not len(inside) or inside[-1] == len(drops) - 1:
        return np.nan
    pair = slice(inside[-1], inside[-1] + 2)
    # Near a peak the root of the drop is a straight line.
    return float(np.interp(np.sqrt(DROP), np.sqrt(drops[pair]), positions[pair]))


def find_interval(positions: Floats, drops: Floats) -> tuple[float, float]:
    """Return the outermost crossings of the limit, for increasing `positions`. An open end is NaN."""
    return _find_crossing(positions[::-1], drops[::-1]), _find_crossing(positions, drops)


def _settle(surface: _ProfileSurface, offers: Floats, rounds: int) -> Floats:
    """Return where each search comes to rest, starting from the best of `offers` that is near its target.

    In each further round, the searches are offered each other's ends.
    """
    searches = np.arange(len(surface.targets))
    points, log_posterior = offers[:1].repeat(len(searches), axis=0), np.full(len(searches), -np.inf)
    for _ in range(rounds):
        positions = surface.compute_positions(offers)[searches // _POINTS]
        stretches = (positions - surface.targets[:, None]) / surface.slack[:, None]
        worth = np.nan_to_num(surface.log_likelihood(offers) - (stretches / 20) ** 2, nan=-np.inf)
        again, reached = gauss_newton(surface, offers[worth.argmax(axis=1)], _ROUNDS)
        points = np.where((reached > log_posterior)[:, None], again, points)
        log_posterior = np.maximum(reached, log_posterior)
        offers = points  # A neighbour, or a point of another profile, may have found better ground.
    return points


def compute_profiles(
    density: ProblemDensity, draws: Values, seconds: float, progress: Progress
) -> Profiles | None:
    """Return the profile likelihood of each named parameter and of R0, or None if they take over `seconds`.

    The searches start from posterior draws, so that every mode is represented. Far from the posterior, where
    profiles go, a model can be a thousand times slower to solve. An unfinished profile would give too narrow
    an interval.
    """
    try:
        with time_limit(time.time() + seconds):
            return _trace_profiles(_ProfileSurface(density, draws, seconds, progress))
    except OutOfTime:
        return None


def _trace_profiles(surface: _ProfileSurface) -> Profiles:
    """Return the profiles from a wide pass over each quantity, and a close pass near its peak."""
    problem = surface.problem
    if not len(surface.targets):
        return Profiles({}, float(surface.log_likelihood(surface.cloud).max()))
    searches = np.arange(len(surface.targets))
    wide = _settle(surface, surface.cloud, 3)
    positions = surface.locate(wide, searches).reshape(-1, _POINTS)
    likelihoods = surface.log_likelihood(wide).reshape(-1, _POINTS)
    # Drop the penalties: the highest point of all may lie between the others, or beyond every range.
    surface.slack = np.full_like(surface.slack, np.inf)
    peaks, log_posterior = gauss_newton(surface, wide[np.argsort(-likelihoods.ravel())[:8]], _PEAK_ROUNDS)
    # A second set of searches covers the stretch that matters, however narrow.
    near = likelihoods >= np.minimum(log_posterior.max() - DROP, likelihoods.max(axis=1, keepdims=True))
    targets, gap = surface.targets.reshape(-1, _POINTS), np.diff(surface.targets)[::_POINTS]
    surface.aim(
        np.where(near, targets, np.inf).min(axis=1) - gap, np.where(near, targets, -np.inf).max(axis=1) + gap
    )
    close = _settle(surface, np.concatenate([wide, peaks]), 1)
    outermost = np.isin(searches % _POINTS, (0, _POINTS - 1))
    for _ in range(6):
        reached, log_likelihood = surface.locate(close, searches), surface.log_likelihood(close)
        positions = np.hstack([positions, reached.reshape(-1, _POINTS)])
        likelihoods = np.hstack([likelihoods, log_likelihood.reshape(-1, _POINTS)])
        # A penalty as wide as two modes are distant cannot pull a search off a narrow peak.
        is_off_target = np.abs(reached - surface.targets) > 5 * surface.slack
        if not np.any(outermost & is_off_target & (log_likelihood > log_posterior.max() - DROP)):
            break
        surface.slack = surface.slack / 4
        close = gauss_newton(surface, close, _ROUNDS)[0]
    best = float(max(log_posterior.max(), likelihoods.max()))
    by_name = {}
    for name, grid, log_likelihood in zip(surface.names, positions, likelihoods, strict=True):
        order = [index for index in np.argsort(grid) if np.isfinite(grid[index] + log_likelihood[index])]
        grid, drops = grid[order], best - log_likelihood[order]
        lower, upper = surface.convert_to_units(name, np.array(find_interval(grid, drops)))
        if (prior := problem.priors.get(name)) is not None:  # An end that only touches a bound is open.
            least, most = prior.quantile(np.array([1e-3, 1 - 1e-3]))
            lower = np.nan if lower < least and np.isclose(lower, prior.lower, rtol=1e-2, atol=0) else lower
            upper = np.nan if upper > most and np.isclose(upper, prior.upper, rtol=1e-2, atol=0) else upper
        by_name[name] = Profile(surface.convert_to_units(name, grid), drops, lower, upper)
    return Profiles(by_name, best)
