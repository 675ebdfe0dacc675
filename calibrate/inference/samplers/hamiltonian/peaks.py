"""HMC's chains start at modes, which Gauss-Newton finds from many draws of the prior."""

from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask, Values
from calibrate.inference.log_density import Derivatives, LogDensity, choose_guide, find_guide_tuning
from calibrate.inference.optimize.gauss_newton import Surface, gauss_newton, hold_coordinates
from calibrate.inference.samplers.hamiltonian.target import find_sizing_coordinates, make_coordinates
from calibrate.inference.samplers.particles import Particles

# An ensemble's starts times its dimensions come to _EFFORT, since each start costs a Jacobian in each round.
_EFFORT, _FEWEST_STARTS, _MOST_STARTS = 250, 3, 8
_ROUNDS = 40
# A peak whose Laplace mass is this far below the best, in logs, holds under a thousandth.
_NEGLIGIBLE = 7.0


class Peak(NamedTuple):
    """A peak is where one search ended.

    `log_mass` is by Laplace's method, less a constant. `held` marks the coordinates that were not searched,
    and `has_guide` says whether a cheaper guide could stand in for the density.
    """

    point: Floats
    curvature: Floats
    log_mass: float
    held: Mask
    has_guide: bool


class _AtFixedSizes(Surface):
    """On this surface the `held` coordinates stay put, since a walk of free size would fit the noise."""

    def __init__(self, density: LogDensity, held: Mask) -> None:
        super().__init__(density, make_coordinates(density))
        self._held = held

    def derivatives(self, points: Floats, searches: Integers) -> Derivatives:
        return hold_coordinates(super().derivatives(points, searches), self._held)


def find_peaks(density: LogDensity, at_prior: Particles, hints: Floats) -> list[Peak]:
    """Return the end of a search from each of the best few draws in `at_prior`, and from each of `hints`.

    A hint's NaN coordinates are taken from one of those draws.
    """
    coordinates = make_coordinates(density)
    count = int(np.clip(_EFFORT // len(coordinates), _FEWEST_STARTS, _MOST_STARTS))
    # Each start is the best of a group of draws. The best of all would lie in one basin.
    groups = np.array_split(np.arange(len(at_prior.points)), count)
    best = [group[at_prior.log_likelihood[group].argmax()] for group in groups]
    hinted = np.where(np.isnan(hints), at_prior.points[best[0]], hints)
    starts = coordinates.points(density.prior.values(np.concatenate([at_prior.points[best], hinted])))
    guide = choose_guide(density, find_guide_tuning(density, coordinates.values(starts[:count])))
    held = find_sizing_coordinates(guide, coordinates, starts[0])
    for row, (name, prior) in enumerate(coordinates.priors.items()):
        if held[row]:
            starts[:, row] = coordinates.transforms[name].coordinate(prior.quantile(np.array(0.5)))
    return _climb(density, guide, starts, held)


def find_nearest_peak(density: LogDensity, values: Values) -> Peak:
    """Return the peak that a search reaches from one draw, with the sizes of its walks left as they are."""
    coordinates, guide = make_coordinates(density), choose_guide(density, find_guide_tuning(density, values))
    start = coordinates.points(values)
    return _climb(density, guide, start, find_sizing_coordinates(guide, coordinates, start[0]))[0]


def _climb(density: LogDensity, guide: LogDensity, starts: Floats, held: Mask) -> list[Peak]:
    """Return the peak that each of `starts` leads to on the guide, with its mass under the exact density."""
    surface, searches = _AtFixedSizes(guide, held), np.arange(len(starts))
    coordinates = surface.coordinates
    ends, _ = gauss_newton(surface, starts, _ROUNDS)
    curvatures = surface.derivatives(ends, searches).curvature
    heights = Surface(density, coordinates).log_posterior(ends, searches)
    masses = heights - 0.5 * np.linalg.slogdet(curvatures)[1]
    return [
        Peak(end, curvature, float(mass), held, guide is not density)
        for end, curvature, mass in zip(ends, curvatures, masses, strict=True)
    ]


def keep_distinct(peaks: list[Peak]) -> list[Peak]:
    """Return the peaks that hold any mass and lie apart, the largest first. Some may share a curved ridge."""
    first, *others = sorted(peaks, key=lambda peak: -np.nan_to_num(peak.log_mass, nan=-np.inf))
    chosen = [first]
    for peak in others:
        gaps = ((gap := peak.point - other.point) @ other.curvature @ gap for other in chosen)
        if peak.log_mass > first.log_mass - _NEGLIGIBLE and min(gaps) > len(peak.point):
            chosen.append(peak)
    return chosen
