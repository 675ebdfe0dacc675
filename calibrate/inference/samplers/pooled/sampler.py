"""Sampling a pooled posterior with independent ensembles, until they agree or the time is up."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.messages import say
from calibrate.core.processes import Parcel, ProcessPool
from calibrate.core.progress import Progress, silent
from calibrate.core.timing import OutOfTime, time_limit
from calibrate.inference.diagnostics.convergence import Diagnosis, diagnose, thinned_draws
from calibrate.inference.samplers.hamiltonian.adaptation import median_leapfrog
from calibrate.inference.samplers.pooled import tasks
from calibrate.inference.samplers.pooled.density import PooledDensity
from calibrate.inference.samplers.pooled.missed_modes import MissedMode, find_missed_mode
from calibrate.inference.samplers.pooled.sweep import Proposals
from calibrate.inference.samplers.pooled.tasks import CHAINS, PooledChains, Visited
from calibrate.inference.samplers.pooled.transport import stacked
from calibrate.inference.samplers.posterior_samples import MOST_DIVERGENT
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.inference.samplers.stats import EvaluationStats

# Sweeps of warm-up, with new proposals after each window but the last.
_WINDOWS = (16, 20, 28, 40, 12)
_CLOUD = 1024  # the most draws that a place's proposals are learnt from
_FEWEST_DRAWS = 32  # from each chain in a round
# A round that has this share of the ESS is lengthened, at most so often. Any other becomes warm-up.
_LENGTHENED_ABOVE, _LENGTHENINGS = 0.4, 3
# The ESS that is aimed for, as a multiple of the target; and the limits of the factor by which a round grows.
_MARGIN, _GROWTH = 1.25, (1.25, 8.0)
# A missed mode with a smaller share of the mass leaves the 95% intervals in the mode that was sampled.
_NEGLIGIBLE = 0.025
_MOST_RESTARTS = 3


@dataclass(frozen=True)
class Marginals:
    """`draws[name][ensemble, draw]`, of the shared parameters or of one place."""

    draws: dict[str, Floats]
    diagnoses: dict[str, Diagnosis | None]
    converged: bool


@dataclass(frozen=True)
class PooledSamples:
    """`unweighed` has the places that have a further mode of some mass, which the chains cannot reach."""

    shared: Marginals
    places: list[Marginals]
    stats: EvaluationStats
    sweeps: int
    unweighed: tuple[int, ...] = ()

    @property
    def converged(self) -> bool:
        return not self.unweighed and all(part.converged for part in (self.shared, *self.places))

    @property
    def diagnoses(self) -> list[Diagnosis]:
        return [each for part in (self.shared, *self.places) for each in part.diagnoses.values() if each]


def _marginals(
    density: PooledDensity, place: int | None, shared: Floats, samples: Floats, settings: SamplerSettings
) -> Marginals:
    values = tasks.values_at(density, place, shared, samples)
    diagnoses = {name: diagnose(of_name) for name, of_name in values.items()}
    has_moved = all(diagnoses[name] for name in (values if place is None else density.own_names[place]))
    draws = {name: thinned_draws(of_name) for name, of_name in values.items()}
    return Marginals(draws, diagnoses, has_moved and all(map(settings.accepts, diagnoses.values())))


def _consensus(density: PooledDensity, alone: Sequence[Floats], rng: np.random.Generator) -> Floats:
    """A first cloud of shared points: the prior's, with the common ones where the places alone agree best."""
    cloud, n_common = density.shared.draw(_CLOUD, rng), len(density.layout.common)
    centres = np.array([np.median(points[:, :n_common], axis=0) for points in alone])
    spreads = np.array([points[:, :n_common].std(axis=0) for points in alone])
    # Places may disagree by more than their errors allow, and then the most certain must not decide alone.
    weights = 1 / (spreads**2 + centres.var(axis=0))
    mean, spread = np.average(centres, axis=0, weights=weights), weights.sum(axis=0) ** -0.5
    cloud[:, :n_common] = mean + spread * rng.standard_normal((_CLOUD, n_common))
    return cloud


def _points_by_place(density: PooledDensity, draws: Sequence[Values]) -> list[Floats]:
    return [tasks.points_of(density, place, values)[1] for place, values in enumerate(draws)]


def _draws_by_place(samples: PooledSamples) -> list[Values]:
    return [
        {name: draws.ravel() for name, draws in (samples.shared.draws | place.draws).items()}
        for place in samples.places
    ]


class _Run:
    def __init__(
        self, density: PooledDensity, settings: SamplerSettings, pool: ProcessPool, rng: np.random.Generator
    ) -> None:
        self._density, self._settings, self._pool, self._rng = Parcel(density), settings, pool, rng
        self._places = range(len(density.places))
        self.ensembles: list[PooledChains] = []
        self._searched: list[list[Floats]] = []
        self.latest: PooledSamples | None = None

    def _learn(self, cloud: Floats, by_place: Sequence[tuple[Floats, Floats]]) -> None:
        """`by_place` has draws of the shared points and of the place's."""
        learnt = self._pool.map(tasks.learn_place, [(self._density, p, *by_place[p]) for p in self._places])
        covariance = np.atleast_2d(np.cov(cloud.T))
        root = np.linalg.cholesky(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-24)).T
        charts, transports = zip(*learnt, strict=True)
        self._proposals = Proposals(charts, stacked(transports), cloud.mean(axis=0), np.asarray(root))

    def start(self, alone: Sequence[Values]) -> None:
        density, by_place = self._density.content, []
        for place, draws in enumerate(alone):
            shared, plain = tasks.points_of(density, place, draws)
            chosen = self._rng.permutation(len(shared))[:_CLOUD]
            by_place.append((shared[chosen], plain[chosen]))
        plains = [plain for _, plain in by_place]
        self._learn(_consensus(density, plains, self._rng), by_place)
        generators = self._rng.spawn(self._settings.ensembles)
        self.ensembles = self._pool.map(
            tasks.start, [(self._density, self._proposals, plains, rng) for rng in generators]
        )

    def relearn(self, visited: Sequence[Visited]) -> None:
        """From the later half of what all ensembles have visited."""

        def late(parts: list[Floats]) -> Floats:
            return np.concatenate([part[len(part) // 2 :].reshape(-1, part.shape[-1]) for part in parts])

        cloud = late([each.shared for each in visited])
        chosen = self._rng.permutation(len(cloud))[:_CLOUD]
        self._learn(
            cloud, [(cloud[chosen], late([each.plain[p] for each in visited])[chosen]) for p in self._places]
        )

    def advance(self, count: int, thin: int, adapts: bool = False) -> list[Visited]:
        inputs = [(self._density, self._proposals, each, count, thin, adapts) for each in self.ensembles]
        moved, visited = zip(*self._pool.map(tasks.advance, inputs), strict=True)
        by_place = zip(*(each.leapfrogs for each in moved), strict=True)
        leapfrogs = tuple(median_leapfrog(list(of_place)) for of_place in by_place)
        self.ensembles = [replace(each, leapfrogs=leapfrogs) for each in moved]
        return list(visited)

    def judged(self, visited: Sequence[Visited], thin: int) -> PooledSamples:
        points = np.array([each.shared for each in visited])
        inputs: list[tuple[int | None, Floats, Floats]] = [(None, points, points)]
        inputs += [(p, points, np.array([each.plain[p] for each in visited])) for p in self._places]
        shared, *places = self._pool.map(
            _marginals, [(self._density, *each, self._settings) for each in inputs]
        )
        sweeps = thin * len(visited[0].shared)
        divergent = sum(each.divergences for each in visited) / (len(visited) * CHAINS * sweeps)
        places = [
            replace(place, converged=place.converged and share <= MOST_DIVERGENT)
            for place, share in zip(places, np.atleast_1d(divergent), strict=True)
        ]
        return PooledSamples(shared, places, sum((each.stats for each in visited), EvaluationStats()), sweeps)

    def search_for_modes(self, samples: PooledSamples, alone: Sequence[Values]) -> MissedMode | None:
        density, draws = self._density.content, _draws_by_place(samples)
        points, starts = _points_by_place(density, draws), _points_by_place(density, alone)
        shared = density.shared.points(draws[0])
        missed = find_missed_mode(
            self._density, shared, points, starts, self._searched, self._pool, self._rng
        )
        self._searched.append(points)
        return missed


def _joined(first: Visited, then: Visited) -> Visited:
    plain = [np.concatenate(pair) for pair in zip(first.plain, then.plain, strict=True)]
    shared = np.concatenate([first.shared, then.shared])
    return Visited(shared, plain, first.stats + then.stats, first.divergences + then.divergences)


def _growth(samples: PooledSamples, settings: SamplerSettings) -> float:
    """By what factor the round would have to be longer."""
    least = min((each.ess for each in samples.diagnoses), default=1.0)
    return float(np.clip(_MARGIN * settings.ess / np.fmax(least, 1.0), *_GROWTH))


def _sample_until_converged(
    run: _Run, starts: Sequence[Values], settings: SamplerSettings, progress: Progress
) -> PooledSamples:
    """Run new chains from `starts`. If time runs out, `run.latest` has the last whole round."""
    progress(say("Pooling: warming up"), 0, sum(_WINDOWS))
    run.start(starts)
    for number, window in enumerate(_WINDOWS[:-1], 1):
        run.relearn(run.advance(window, 1, adapts=True))
        progress(say("Pooling: warming up"), sum(_WINDOWS[:number]), sum(_WINDOWS))
    thin = 1
    while True:
        run.advance(_WINDOWS[-1], 1, adapts=True)
        count = settings.samples_per_round
        progress(say("Pooling: sampling, {sweeps:,} sweeps", sweeps=count * thin), 0, 1)
        latest = run.latest = run.judged(visited := run.advance(count, thin), thin)
        for _ in range(_LENGTHENINGS):
            if latest.converged or _growth(latest, settings) > _MARGIN / _LENGTHENED_ABOVE:
                break
            count = math.ceil(len(visited[0].shared) * (_growth(latest, settings) - 1))
            sweeps = latest.sweeps + count * thin
            progress(say("Pooling: sampling, {sweeps:,} sweeps", sweeps=sweeps), latest.sweeps, sweeps)
            visited = list(map(_joined, visited, run.advance(count, thin)))
            latest = run.latest = run.judged(visited, thin)
        if latest.converged:
            return latest
        run.relearn(visited)
        # New proposals are often better, and a round that is too short can still be lengthened.
        thin = int(latest.sweeps * max(_growth(latest, settings) / 2, 2)) // settings.samples_per_round


def sample_pooled(
    density: PooledDensity,
    alone: Sequence[Values],
    settings: SamplerSettings,
    seed: np.random.SeedSequence,
    end: float,
    pool: ProcessPool,
    progress: Progress = silent,
) -> PooledSamples | None:
    """Return the pooled posterior, or None if no round is whole by the time `end`.

    `alone` has draws from each place's own posterior, at which the chains start. If they then seem to have
    missed a mode, new chains start in that mode. Chains that leave it show that it is no separate mode.
    """
    settings = replace(settings, walkers=CHAINS, fewest_draws=_FEWEST_DRAWS)
    run = _Run(density, settings, pool, np.random.default_rng(seed))
    try:
        with time_limit(end):
            samples = _sample_until_converged(run, alone, settings, progress)
    except OutOfTime:
        return run.latest
    for restarts in itertools.count():
        progress(say("Pooling: searching for other modes"), 0, 1)
        missed = run.search_for_modes(samples, alone)
        if missed is None or missed.share < _NEGLIGIBLE:
            break
        unweighed = replace(samples, unweighed=tuple(missed.peaks))
        if restarts == _MOST_RESTARTS or (restarts and missed.share < 1 - _NEGLIGIBLE):
            return unweighed
        starts = [missed.starts.get(place, draws) for place, draws in enumerate(alone)]
        try:
            with time_limit(end):
                other = _sample_until_converged(run, starts, settings, progress)
        except OutOfTime:
            return unweighed
        if not missed.is_visited_by(density, _points_by_place(density, _draws_by_place(other))):
            break
        samples = other
    return samples
