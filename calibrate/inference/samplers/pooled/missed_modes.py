"""This search finds the modes of a pooled posterior that its chains have missed, and their share of the mass.

A mode that is negligible in a place's fit alone can be the main one among the others, and several places may
have to change together. Each place's likelihood is therefore approximated by a normal at each of its peaks.
The places can then be integrated out, which leaves a density of the shared parameters that solves no ODE.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from calibrate.core.arrays import Floats, Integers, Mask, Values
from calibrate.inference.log_density import Likelihood, LogDensity
from calibrate.inference.optimize.gauss_newton import Surface, gauss_newton
from calibrate.inference.samplers.driver import Workers
from calibrate.inference.samplers.hamiltonian.metric import covariance_root
from calibrate.inference.samplers.hamiltonian.target import make_coordinates
from calibrate.inference.samplers.pooled.density import PooledDensity
from calibrate.inference.samplers.pooled.place_peaks import (
    BroadPrior,
    PlacePeak,
    are_near,
    choose_spread_points,
    find_place_peaks,
    list_linked_columns,
)
from calibrate.probability.joint_prior import JointPrior

_ANCHORS, _OWN_STARTS = 4, 2
_DRAWS = 512  # So many are drawn around each peak of the shared parameters, and around a place's peak.
_DEGREES = 4.0  # The shared parameters are drawn from Student's t with these degrees of freedom.
_ROUNDS = 60


class _Quadratics(NamedTuple):
    """These are the fields of one PlacePeak for each place, as `[place, …]`. `local` has zeros in front."""

    linked: Floats
    local: Floats
    log_height: Floats
    slope: Floats
    precision: Floats


def _stack_peaks(density: PooledDensity, peaks: Sequence[PlacePeak]) -> _Quadratics:
    """Return one peak of each place as arrays over the places."""
    local = np.zeros((len(peaks), density.size))
    for place, peak in enumerate(peaks):
        local[place, density.locate_columns(place)] = peak.point[len(density.layout.common) :]
    linked = np.array([peak.point[list_linked_columns(density, place)] for place, peak in enumerate(peaks)])
    heights, slopes, precisions = zip(
        *((peak.log_height, peak.slope, peak.precision) for peak in peaks), strict=True
    )
    return _Quadratics(linked, local, np.array(heights), np.array(slopes), np.array(precisions))


class _CollapsedDensity(LogDensity):
    """This approximates the posterior of the shared parameters, with each place at any of its `peaks`."""

    def __init__(self, density: PooledDensity, peaks: Sequence[Sequence[PlacePeak]]) -> None:
        self._density, ranks = density, range(max(map(len, peaks)))
        # A place with fewer peaks than another is filled up with ones that have no mass.
        filled = [
            [*place_peaks, *(place_peaks[0]._replace(log_height=-np.inf) for _ in ranks)]
            for place_peaks in peaks
        ]
        self._quadratics = [
            _stack_peaks(density, [place_peaks[rank] for place_peaks in filled]) for rank in ranks
        ]
        self.is_visited = np.array(
            [[place_peaks[rank].is_visited for place_peaks in filled] for rank in ranks]
        )

    @property
    def prior(self) -> JointPrior:
        return self._density.shared

    def _log_mass(
        self, peak: _Quadratics, shared: Floats, prior_mean: Floats, prior_precision: Floats
    ) -> Floats:
        """Return the log mass of each place's peak as `[place, point]`, by Laplace's method."""
        common, pooled = len(self._density.layout.common), len(self._density.layout.pooled)
        offsets = np.zeros((len(peak.local), len(shared), common + pooled))
        offsets[..., :common] = shared[:, :common] - peak.linked[:, None, :common]
        precision = peak.precision[:, None, common:, common:] + prior_precision[..., None] * np.eye(pooled)
        pull = (peak.slope[:, None] - offsets @ peak.precision)[..., common:]
        pull += prior_precision * (prior_mean - peak.linked[:, None, common:])
        offsets[..., common:] = np.linalg.solve(precision, pull[..., None])[..., 0]
        local = np.repeat(peak.local[:, None], len(shared), axis=1)
        local[..., local.shape[-1] - pooled :] += offsets[..., common:]
        change = np.sum(offsets * (peak.slope[:, None] - 0.5 * offsets @ peak.precision), axis=-1)
        log_prior = self._density.pooled_log_prior(shared, local)
        return np.asarray(
            peak.log_height[:, None] + change + log_prior - 0.5 * np.linalg.slogdet(precision)[1]
        )

    @np.errstate(all="ignore")
    def log_masses(self, shared: Floats) -> Floats:
        """Return the log mass of each peak given the shared points, `[peak, place, point]`."""
        priors = self._density.approximate_pooled_priors(shared)
        masses = np.array([self._log_mass(peak, shared, *priors) for peak in self._quadratics])
        return np.where(np.isfinite(masses), masses, -np.inf)

    def log_likelihood(self, values: Values) -> Likelihood:
        return Likelihood(special.logsumexp(self.log_masses(self.prior.points(values)), axis=0).sum(axis=0))


@dataclass(frozen=True)
class MissedMode:
    """This is the likeliest mode that the chains have missed.

    Attributes:
        share: The approximate share of the posterior in which some place is at a peak that was not visited.
        peaks: For each place that is at such a peak in this mode, that peak.
        starts: For each of those places, draws around its peak.
    """

    share: float
    peaks: dict[int, PlacePeak]
    starts: dict[int, Values]


def is_any_peak_visited(
    density: PooledDensity, peaks: Mapping[int, PlacePeak], draws: Sequence[Floats]
) -> bool:
    """Return whether any place has one of its `draws[place]` near its peak in `peaks`."""
    return any(
        are_near(peak, draws[place], list_linked_columns(density, place)).any()
        for place, peak in peaks.items()
    )


def _make_broad_priors(density: PooledDensity, rng: np.random.Generator) -> list[BroadPrior]:
    """Return for each place a normal with the centre and spread that its linked coordinates have a priori."""
    shared = density.shared.draw(_DRAWS, rng)
    means, precisions = density.approximate_pooled_priors(shared)
    pooled = means + rng.standard_normal(means.shape) / np.sqrt(precisions)
    priors = []
    for points in pooled:
        linked = np.hstack([shared[:, : len(density.layout.common)], points])
        low, high = np.quantile(linked, special.ndtr([-1.0, 1.0]), axis=0)
        priors.append(BroadPrior((low + high) / 2, np.maximum((high - low) / 2, 1e-12) ** -2))
    return priors


def _find_shared_peaks(
    density: PooledDensity, peaks: Sequence[Sequence[PlacePeak]], anchors: Floats, start: Floats
) -> Floats:
    """Return the best shared point for each anchor, if every place takes its peak nearest to that anchor."""
    linked = [
        np.array([peak.point[list_linked_columns(density, place)] for peak in place_peaks])
        for place, place_peaks in enumerate(peaks)
    ]
    scales = np.concatenate(linked).std(axis=0) + 1e-300
    choices = dict.fromkeys(
        tuple(int(np.sum(((points - anchor) / scales) ** 2, axis=1).argmin()) for points in linked)
        for anchor in anchors
    )
    ends = []
    for choice in choices:
        chosen = _CollapsedDensity(
            density, [[place_peaks[rank]] for place_peaks, rank in zip(peaks, choice, strict=True)]
        )
        ends.append(gauss_newton(Surface(chosen, density.shared), start[None], _ROUNDS)[0][0])
    return np.array(ends)


def _sample_importance(
    collapsed: _CollapsedDensity, starts: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return shared points from around the peaks that `starts` lead to, with their normalised weights."""
    surface = Surface(collapsed, collapsed.prior)
    centres, _ = gauss_newton(surface, starts, _ROUNDS)
    curvatures = surface.derivatives(centres, np.arange(len(centres))).curvature
    points, roots = [], [covariance_root(curvature) for curvature in curvatures]
    student = stats.multivariate_t(np.zeros(centres.shape[1]), df=_DEGREES)
    for centre, root in zip(centres, roots, strict=True):
        points.append(centre + student.rvs(_DRAWS, random_state=rng).reshape(_DRAWS, -1) @ root)
    drawn = np.concatenate(points)
    log_proposals = [
        student.logpdf((drawn - centre) @ np.linalg.inv(root)) - np.linalg.slogdet(root)[1]
        for centre, root in zip(centres, roots, strict=True)
    ]
    heights = np.concatenate([surface.log_posterior(part, np.arange(_DRAWS)) for part in points])
    return drawn, special.softmax(heights - special.logsumexp(log_proposals, axis=0))


def _choose_missed_peaks(chances: Floats, is_visited: Mask) -> dict[int, int]:
    """Return the rank of the peak of each place that is at an unvisited one. `chances` is `[peak, place]`."""
    ranks: Integers = chances.argmax(axis=0)
    rank, place = np.unravel_index(np.where(is_visited, -1.0, chances).argmax(), chances.shape)
    ranks[place] = rank  # One place counts, even if none is more likely at such a peak than not.
    return {place: int(rank) for place, rank in enumerate(ranks) if not is_visited[rank, place]}


def find_missed_mode(
    workers: Workers[PooledDensity],
    shared: Floats,
    draws: Sequence[Floats],
    alone: Sequence[Floats],
    left: Sequence[Sequence[Floats]],
    rng: np.random.Generator,
) -> MissedMode | None:
    """Return the likeliest mode that the chains have missed, or None if no place has another peak.

    `shared` and `draws[place]` are the chains' points, and `alone[place]` are those of the fits alone.
    `left[run][place]` are those of earlier chains, whose modes must be weighed against this one.
    """
    density, places = workers.density, range(len(draws))
    centres = np.array(
        [np.median(alone[place][:, list_linked_columns(density, place)], axis=0) for place in places]
    )
    anchors, broad = choose_spread_points(centres, _ANCHORS), _make_broad_priors(density, rng)
    own_starts = [
        np.vstack(
            [
                choose_spread_points(alone[place], _OWN_STARTS),
                *(choose_spread_points(run[place], 1) for run in left),
            ]
        )
        for place in places
    ]
    inputs = [(place, draws[place], own_starts[place], anchors, broad[place]) for place in places]
    peaks = workers.map(find_place_peaks, inputs)
    if not all(peaks) or all(peak.is_visited for place_peaks in peaks for peak in place_peaks):
        return None
    collapsed, centre = _CollapsedDensity(density, peaks), np.median(shared, axis=0)
    starts = np.vstack([centre, _find_shared_peaks(density, peaks, anchors, centre)])
    points, weights = _sample_importance(collapsed, starts, rng)
    points = points[rng.choice(len(points), _DRAWS, p=weights)]
    chances = special.softmax(collapsed.log_masses(points), axis=0)
    is_missed = 1 - np.prod(np.sum(chances * collapsed.is_visited[..., None], axis=0), axis=0)
    likeliest = int(is_missed.argmax())
    ranks = _choose_missed_peaks(chances[..., likeliest], collapsed.is_visited)
    missed = {place: peaks[place][rank] for place, rank in ranks.items()}
    values = density.shared.values(points)
    starts_by_place: dict[int, Values] = {}
    for place, peak in missed.items():
        normals = rng.standard_normal((_DRAWS, len(peak.point)))
        around = peak.point + normals @ covariance_root(peak.curvature)
        starts_by_place[place] = values | make_coordinates(density.places[place]).values(around)
    return MissedMode(float(is_missed.mean()), missed, starts_by_place)
