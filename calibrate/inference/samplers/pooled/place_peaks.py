"""The peaks of one place's likelihood are searched for from where the other places lie.

A place's *linked* coordinates are those through which it meets the others: the common and the pooled ones.
"""

from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.inference.gradients.stencil import Stencil
from calibrate.inference.log_density import Derivatives, LogDensity, choose_guide, find_guide_tuning
from calibrate.inference.optimize.gauss_newton import Surface, gauss_newton, hold_coordinates
from calibrate.inference.samplers.hamiltonian.target import find_sizing_coordinates, make_coordinates
from calibrate.inference.samplers.pooled.density import PooledDensity

_ROUNDS = 40
# Two points are apart if their squared distance, in standard deviations, exceeds their dimension by this.
_APART = 15.0
_TUNING_POINTS = 32


class PlacePeak(NamedTuple):
    """This is a peak of a place's posterior under a broad prior, with a quadratic for its likelihood there.

    Attributes:
        point, curvature: The peak and its curvature, in all of the place's coordinates.
        log_height, slope, precision: The quadratic, in the linked coordinates, with the rest integrated out.
        is_visited: Whether the chains have been there.
    """

    point: Floats
    curvature: Floats
    log_height: float
    slope: Floats
    precision: Floats
    is_visited: bool


class BroadPrior(NamedTuple):
    """This normal prior of the linked coordinates gives a peak even to a place whose data say little."""

    mean: Floats
    precision: Floats


def list_linked_columns(density: PooledDensity, place: int) -> Integers:
    """Return the indices of the common and the pooled coordinates in a place's points."""
    size, layout = len(density.places[place].prior), density.layout
    return np.r_[: len(layout.common), size - len(layout.pooled) : size].astype(np.int64)


def choose_spread_points(points: Floats, count: int) -> Floats:
    """Return `count` of the points: the most central, and then each time the farthest from those chosen."""
    standard = (points - np.median(points, axis=0)) / (points.std(axis=0) + 1e-300)
    chosen, gaps = [int(np.sum(standard**2, axis=1).argmin())], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        gaps = np.minimum(gaps, np.sum((standard - standard[chosen[-1]]) ** 2, axis=1))
        chosen.append(int(gaps.argmax()))
    return points[chosen]


class _PlaceSurface(Surface):
    """This is a place's posterior with a broad prior for its linked coordinates. The `held` ones stay put."""

    def __init__(
        self, pooled: PooledDensity, guide: LogDensity, linked: Integers, broad: BroadPrior, held: Mask
    ) -> None:
        super().__init__(guide, make_coordinates(guide))
        self._pooled, self._linked, self._broad, self._held = pooled, linked, broad, held

    def penalty(self, points: Floats, searches: Integers) -> Floats:
        """Return the log prior of the place's own coordinates. All places share that of the common ones."""
        log_prior = self.coordinates.log_prior(points)
        if count := len(self._pooled.layout.common):
            with np.errstate(invalid="ignore"):
                return np.asarray(log_prior - self._pooled.common.log_prior(points[:, :count]))
        return log_prior

    def _subtract_broad_mean(self, points: Floats) -> Floats:
        return np.asarray(points[:, self._linked] - self._broad.mean)

    def log_broad_prior(self, points: Floats) -> Floats:
        """Return the broad prior's log density at each point, less a constant."""
        return np.asarray(-0.5 * self._subtract_broad_mean(points) ** 2 @ self._broad.precision)

    def log_posterior(self, points: Floats, searches: Integers) -> Floats:
        return super().log_posterior(points, searches) + self.log_broad_prior(points)

    def penalty_derivatives(self, stencil: Stencil, searches: Integers) -> Derivatives:
        """Return the penalty's derivatives, with no least curvature where the broad prior gives one."""
        gradient, curvature = super().penalty_derivatives(stencil, searches)
        bend = -stencil.second_derivative(self.penalty(stencil.points, searches)[None])[:, 0]
        curvature[:, self._linked, self._linked] = np.maximum(bend[:, self._linked], 0.0)
        return Derivatives(gradient, curvature)

    def derivatives_without_broad_prior(self, points: Floats, searches: Integers) -> Derivatives:
        """Return the derivatives of the likelihood and of the place's own priors alone."""
        return hold_coordinates(super().derivatives(points, searches), self._held)

    def derivatives(self, points: Floats, searches: Integers) -> Derivatives:
        """Return the surface's gradient and curvature, those of the broad prior included."""
        gradient, curvature = self.derivatives_without_broad_prior(points, searches)
        is_free = ~self._held[self._linked]
        gradient[:, self._linked] -= self._subtract_broad_mean(points) * self._broad.precision * is_free
        curvature[:, self._linked, self._linked] += self._broad.precision
        return Derivatives(gradient, curvature)


def _integrate_rest(gradient: Floats, curvature: Floats, linked: Integers) -> tuple[float, Floats, Floats]:
    """Return the log volume of the other coordinates, and the slope and precision of the linked ones."""
    rest = np.setdiff1d(np.arange(len(gradient)), linked)
    within_rest, across = curvature[np.ix_(rest, rest)], curvature[np.ix_(rest, linked)]
    following = np.linalg.solve(within_rest, across)
    slope = gradient[linked] - gradient[rest] @ following
    precision = curvature[np.ix_(linked, linked)] - across.T @ following
    return float(-0.5 * np.linalg.slogdet(within_rest)[1]), slope, precision


def are_near(peak: PlacePeak, points: Floats, linked: Integers) -> Mask:
    """Return which of the points lie within the peak's width, in the linked coordinates."""
    covariance = np.linalg.inv(peak.curvature)[np.ix_(linked, linked)]
    gaps = points[:, linked] - peak.point[linked]
    return np.asarray(np.sum(gaps * np.linalg.solve(covariance, gaps.T).T, axis=1) < len(linked) + _APART)


def find_place_peaks(
    density: PooledDensity, place: int, draws: Floats, starts: Floats, anchors: Floats, broad: BroadPrior
) -> list[PlacePeak]:
    """Return the distinct peaks that Gauss-Newton reaches, with those that the chains have visited first.

    Args:
        density: The pooled posterior.
        place: The number of the place.
        draws: Its pooled draws, `[draw, coordinate]`.
        starts: Other points of its own to search from.
        anchors: Linked coordinates of other places to search from, `[anchor, linked coordinate]`.
        broad: The prior of the linked coordinates during the search.
    """
    exact, linked = density.places[place], list_linked_columns(density, place)
    coordinates, visited = make_coordinates(exact), choose_spread_points(draws, 3)
    typical = coordinates.values(draws[:: max(len(draws) // _TUNING_POINTS, 1)])
    guide = choose_guide(exact, find_guide_tuning(exact, typical))
    anchored = np.tile(visited[0], (len(anchors), 1))
    anchored[:, linked] = anchors
    starts = np.concatenate([visited, starts, anchored])
    # The highest point of a random walk whose size is free would fit the noise.
    held = find_sizing_coordinates(guide, coordinates, visited[0])
    starts[:, held] = visited[0, held]
    surface, searches = _PlaceSurface(density, guide, linked, broad, held), np.arange(len(starts))
    ends, _ = gauss_newton(surface, starts, _ROUNDS)
    heights = _PlaceSurface(density, exact, linked, broad, held).log_posterior(ends, searches)
    gradients, curvatures = surface.derivatives_without_broad_prior(ends, searches)
    peaks: list[PlacePeak] = []
    for search in np.lexsort((-heights, searches >= len(visited))):
        if not np.isfinite(heights[search]):
            continue
        log_volume, slope, precision = _integrate_rest(gradients[search], curvatures[search], linked)
        log_height = heights[search] - surface.log_broad_prior(ends)[search] + log_volume
        curvature = curvatures[search].copy()
        curvature[linked, linked] += broad.precision
        peak = PlacePeak(ends[search], curvature, float(log_height), slope, precision, search < len(visited))
        if not any(are_near(other, peak.point[None], linked)[0] for other in peaks):
            is_visited = bool(peak.is_visited or are_near(peak, draws, linked).any())
            peaks.append(peak._replace(is_visited=is_visited))
    return peaks
