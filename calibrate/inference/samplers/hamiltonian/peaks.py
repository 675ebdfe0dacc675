"""The search for the modes at which HMC's chains start: Gauss-Newton from many draws of the prior."""

from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask, Values
from calibrate.inference.log_density import Derivatives, LogDensity
from calibrate.inference.optimize.gauss_newton import Surface, gauss_newton
from calibrate.inference.samplers.hamiltonian.target import (
    coordinates_of,
    log_size_slopes,
)
from calibrate.inference.samplers.smc import SMCState

# Starts times dimensions in one ensemble, since each start costs a Jacobian in each round; and their limits.
_EFFORT, _FEWEST_STARTS, _MOST_STARTS = 250, 3, 8
_ROUNDS = 40
# A peak whose Laplace mass is this far below the best, in logs, holds under a thousandth.
_NEGLIGIBLE = 7.0


class Peak(NamedTuple):
    point: Floats
    curvature: Floats
    log_mass: float  # by Laplace's method, less a constant
    held: Mask  # the coordinates that were not searched
    has_guide: bool


class _AtFixedSizes(Surface):
    """The coordinates in `held` do not move. The highest point of a walk of free size fits the noise."""

    def __init__(self, density: LogDensity, held: Mask) -> None:
        super().__init__(density, coordinates_of(density))
        self._free = ~held

    def derivatives(self, points: Floats, searches: Integers) -> Derivatives:
        gradient, curvature = super().derivatives(points, searches)
        identity = np.eye(len(self._free))
        return Derivatives(
            gradient * self._free, np.where(np.outer(self._free, self._free), curvature, identity)
        )


def find_peaks(density: LogDensity, at_prior: SMCState, hints: Floats) -> list[Peak]:
    """Where each search ends, from the draws in `at_prior`, and from `hints` as far as they are no NaN."""
    coordinates = coordinates_of(density)
    count = int(np.clip(_EFFORT // len(coordinates), _FEWEST_STARTS, _MOST_STARTS))
    # Each start is the best of a group of draws. The best of all would lie in one basin.
    best = [
        group[at_prior.log_likelihood[group].argmax()]
        for group in np.array_split(np.arange(len(at_prior.points)), count)
    ]
    hinted = np.where(np.isnan(hints), at_prior.points[best[0]], hints)
    starts = coordinates.points(density.prior.values(np.concatenate([at_prior.points[best], hinted])))
    guide = density.guide(density.tune_guide(coordinates.values(starts[:count])))
    held = np.asarray(log_size_slopes(guide, coordinates, starts[0]).any(axis=0))
    for row, (name, prior) in enumerate(coordinates.priors.items()):
        if held[row]:
            starts[:, row] = coordinates.transforms[name].coordinate(prior.quantile(np.array(0.5)))
    return _peaks_from(density, guide, starts, held)


def nearest_peak(density: LogDensity, values: Values) -> Peak:
    """From one draw. The sizes of its walks stay as they are."""
    coordinates, guide = coordinates_of(density), density.guide(density.tune_guide(values))
    start = coordinates.points(values)
    held = np.asarray(log_size_slopes(guide, coordinates, start[0]).any(axis=0))
    return _peaks_from(density, guide, start, held)[0]


def _peaks_from(density: LogDensity, guide: LogDensity, starts: Floats, held: Mask) -> list[Peak]:
    surface, searches = _AtFixedSizes(guide, held), np.arange(len(starts))
    coordinates = surface.coordinates
    ends, _ = gauss_newton(surface, starts, _ROUNDS)
    curvatures = surface.derivatives(ends, searches).curvature
    masses = (
        Surface(density, coordinates).log_posterior(ends, searches) - 0.5 * np.linalg.slogdet(curvatures)[1]
    )
    return [
        Peak(end, curvature, float(mass), held, guide is not density)
        for end, curvature, mass in zip(ends, curvatures, masses, strict=True)
    ]


def distinct(peaks: list[Peak]) -> list[Peak]:
    """Those that hold any mass and lie apart, the largest first. Some may lie along one curved ridge."""
    first, *others = sorted(peaks, key=lambda peak: -np.nan_to_num(peak.log_mass, nan=-np.inf))
    chosen = [first]
    for peak in others:
        gaps = ((gap := peak.point - other.point) @ other.curvature @ gap for other in chosen)
        if peak.log_mass > first.log_mass - _NEGLIGIBLE and min(gaps) > len(peak.point):
            chosen.append(peak)
    return chosen
