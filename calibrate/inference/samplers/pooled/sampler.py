"""The pooled sampler runs independent ensembles until they agree, and then searches for missed modes."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.messages import say
from calibrate.core.processes import ProcessPool
from calibrate.core.progress import Progress, ignore_progress
from calibrate.core.timing import OutOfTime
from calibrate.inference.samplers.driver import Sampler, Workers, make_generators, run_sampler
from calibrate.inference.samplers.hamiltonian.adaptation import median_leapfrog
from calibrate.inference.samplers.pooled import tasks
from calibrate.inference.samplers.pooled.density import PooledDensity
from calibrate.inference.samplers.pooled.missed_modes import find_missed_mode, is_any_peak_visited
from calibrate.inference.samplers.pooled.state import PooledRound, PooledSamples, PooledState, Restart
from calibrate.inference.samplers.pooled.sweep import PooledChains, Proposals
from calibrate.inference.samplers.pooled.tasks import CHAINS, Visited
from calibrate.inference.samplers.pooled.transport import stack_transports
from calibrate.inference.samplers.posterior_samples import MOST_DIVERGENT
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.inference.samplers.stats import EvaluationStats

# These are the sweeps in each window of the warm-up. New proposals are learnt after each of them.
_WINDOWS = (16, 20, 28, 40)
_SETTLING_SWEEPS = 12  # Before each round, so many sweeps adapt the leapfrogs to the new proposals.
_SWEEPS_PER_TASK = 64  # So many lie between two checkpoints. The number does not change any draw.
_CLOUD = 1024  # A place's proposals are learnt from at most so many draws.
_FEWEST_DRAWS = 32  # Each chain gives at least so many in a round.
# A round that has this share of the ESS is lengthened, at most so often. Any other round becomes warm-up.
_LENGTHENED_ABOVE, _LENGTHENINGS = 0.4, 3
# The ESS that is aimed for is this multiple of the target, and a round grows by a factor within these limits.
_MARGIN, _GROWTH = 1.25, (1.25, 8.0)
# A missed mode with a smaller share of the mass leaves the 95% intervals in the mode that was sampled.
_NEGLIGIBLE = 0.025
_MOST_RESTARTS = 3


def _draw_consensus(density: PooledDensity, alone: Sequence[Floats], rng: np.random.Generator) -> Floats:
    """Return shared points from the prior, with the common coordinates where the fits alone agree best."""
    cloud, n_common = density.shared.draw(_CLOUD, rng), len(density.layout.common)
    centres = np.array([np.median(points[:, :n_common], axis=0) for points in alone])
    spreads = np.array([points[:, :n_common].std(axis=0) for points in alone])
    # Places may disagree by more than their errors allow, and then the most certain must not decide alone.
    weights = 1 / (spreads**2 + centres.var(axis=0))
    mean, spread = np.average(centres, axis=0, weights=weights), weights.sum(axis=0) ** -0.5
    cloud[:, :n_common] = mean + spread * rng.standard_normal((_CLOUD, n_common))
    return cloud


def _join_later_halves(parts: list[Floats]) -> Floats:
    """Return the later half of each ensemble's `[sample, chain, coordinate]` as one `[point, coordinate]`."""
    return np.concatenate([part[len(part) // 2 :].reshape(-1, part.shape[-1]) for part in parts])


def _finish_stretch(ensembles: Sequence[PooledChains]) -> tuple[PooledChains, ...]:
    """Return the ensembles with each place's median leapfrog, ready to go on under other proposals."""
    leapfrogs = tuple(map(median_leapfrog, zip(*(each.leapfrogs for each in ensembles), strict=True)))
    return tuple(replace(each, leapfrogs=leapfrogs, point=None) for each in ensembles)


@dataclass(frozen=True)
class _PooledSampler(Sampler[PooledState, PooledSamples]):
    """This sampler starts its chains at `alone`, which has draws from each place's own posterior."""

    workers: Workers[PooledDensity]
    alone: Sequence[Values]
    settings: SamplerSettings
    seed: np.random.SeedSequence
    progress: Progress

    def initialise(self) -> PooledState:
        return self._start_chains(self.alone, np.random.default_rng(self.seed), 0)

    def _start_chains(self, starts: Sequence[Values], rng: np.random.Generator, restarts: int) -> PooledState:
        """Return a state with new chains at draws from each place's `starts`, and their first proposals."""
        density, clouds, count = self.workers.density, [], self.settings.ensembles
        for draws, points in zip(starts, density.convert_to_points(starts), strict=True):
            chosen = rng.permutation(len(points))[:_CLOUD]
            clouds.append((density.shared.points(draws)[chosen], points[chosen]))
        by_place = [points for _, points in clouds]
        proposals = self._learn_proposals(_draw_consensus(density, by_place, rng), clouds)
        generators = make_generators(self.seed, count, first=restarts * count)
        ensembles = self.workers.map(tasks.start, [(proposals, by_place, each) for each in generators])
        return PooledState(rng=rng, proposals=proposals, ensembles=ensembles)

    def _learn_proposals(self, shared: Floats, clouds: Sequence[tuple[Floats, Floats]]) -> Proposals:
        """Return proposals for a cloud of `shared` points, and for each place's shared and own points."""
        learnt = self.workers.map(tasks.learn_place, [(place, *cloud) for place, cloud in enumerate(clouds)])
        covariance = np.atleast_2d(np.cov(shared.T))
        root = np.linalg.cholesky(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-24)).T
        charts, transports = zip(*learnt, strict=True)
        return Proposals(charts, stack_transports(transports), shared.mean(axis=0), np.asarray(root))

    def _relearn_proposals(self, state: PooledState, visited: Sequence[Visited]) -> PooledState:
        """Return the state with proposals learnt from the later half of what the ensembles visited."""
        shared, rng = _join_later_halves([each.shared for each in visited]), copy.deepcopy(state.rng)
        chosen = rng.permutation(len(shared))[:_CLOUD]
        by_place = zip(*(each.by_place for each in visited), strict=True)
        clouds = [(shared[chosen], _join_later_halves(list(parts))[chosen]) for parts in by_place]
        return replace(state, rng=rng, proposals=self._learn_proposals(shared, clouds))

    def _warm_up(self, state: PooledState, sweeps: int) -> tuple[PooledState, Sequence[Visited]]:
        """Return the state after so many sweeps that adapt the leapfrogs, and what each ensemble visited."""
        inputs = [(state.proposals, each, sweeps) for each in state.ensembles]
        moved, visited = zip(*self.workers.map(tasks.adapt, inputs), strict=True)
        return replace(state, ensembles=_finish_stretch(moved)), visited

    def _begin_round(self, state: PooledState, thin: int) -> PooledState:
        state, _ = self._warm_up(state, _SETTLING_SWEEPS)
        return replace(state, round=PooledRound(thin, self.settings.samples_per_round))

    def adapt(self, state: PooledState) -> PooledState:
        """Return the state after a window of warm-up, or with its round lengthened, or with a new round."""
        if (done := state.windows) < len(_WINDOWS):
            self.progress(say("Pooling: warming up"), sum(_WINDOWS[:done]), sum(_WINDOWS))
            return replace(self._relearn_proposals(*self._warm_up(state, _WINDOWS[done])), windows=done + 1)
        if (last := state.round) is None or state.latest is None:
            return self._begin_round(state, thin=1)
        least_ess = min((each.ess for each in state.latest.diagnoses), default=1.0)
        growth = float(np.clip(_MARGIN * self.settings.ess / np.fmax(least_ess, 1.0), *_GROWTH))
        if last.lengthenings < _LENGTHENINGS and growth <= _MARGIN / _LENGTHENED_ABOVE:
            length = last.length + math.ceil(last.length * (growth - 1))
            return replace(state, round=replace(last, length=length, lengthenings=last.lengthenings + 1))
        # New proposals are often better, and a round that is too short can still be lengthened.
        thin = int(state.latest.sweeps * max(growth / 2, 2)) // self.settings.samples_per_round
        return self._begin_round(self._relearn_proposals(state, last.visited), thin)

    def step(self, state: PooledState) -> PooledState:
        """Return the state after about _SWEEPS_PER_TASK more sweeps of its round."""
        assert state.round is not None
        done, length, thin = state.round.samples_done, state.round.length, state.round.thin
        self.progress(say("Pooling: sampling, {sweeps:,} sweeps", sweeps=length * thin), done, length)
        count = max(min(_SWEEPS_PER_TASK // thin, length - done), 1)
        inputs = [(state.proposals, each, count, thin) for each in state.ensembles]
        moved, visited = zip(*self.workers.map(tasks.advance, inputs), strict=True)
        if done:
            visited = tuple(map(Visited.extend, state.round.visited, visited))
        ensembles = _finish_stretch(moved) if done + count == length else moved
        return replace(state, ensembles=ensembles, round=replace(state.round, visited=visited))

    def judge(self, state: PooledState) -> tuple[PooledState, PooledSamples | None]:
        """Check a whole round, and search for missed modes if that round has converged."""
        if state.round is None:
            return state, None
        samples = self._check_round(state.round)
        if not samples.converged:
            return replace(state, latest=samples), None
        return self._search_for_modes(state, samples)

    def _check_round(self, whole: PooledRound) -> PooledSamples:
        """Return the draws of a round, with their diagnostics."""
        visited, sweeps = whole.visited, whole.thin * whole.length
        points = np.array([each.shared for each in visited])
        by_place = map(np.array, zip(*(each.by_place for each in visited), strict=True))
        parts = [(None, points), *enumerate(by_place)]
        inputs = [(place, points, samples, self.settings) for place, samples in parts]
        shared, *places = self.workers.map(tasks.check_marginals, inputs)
        divergent = np.sum([each.divergences for each in visited], axis=0) / (len(visited) * CHAINS * sweeps)
        checked = tuple(
            replace(place, converged=bool(place.converged and share <= MOST_DIVERGENT))
            for place, share in zip(places, divergent, strict=True)
        )
        return PooledSamples(
            shared, checked, sum((each.stats for each in visited), EvaluationStats()), sweeps
        )

    def _search_for_modes(
        self, state: PooledState, samples: PooledSamples
    ) -> tuple[PooledState, PooledSamples | None]:
        """Return the final result for converged samples, or else a state with chains in a mode they missed.

        New chains that leave their mode show that it is no separate mode, so the earlier samples stand.
        """
        density, rng, restarts = self.workers.density, copy.deepcopy(state.rng), len(state.searched)
        draws = [
            {name: values.ravel() for name, values in (samples.shared.draws | place.draws).items()}
            for place in samples.places
        ]
        points = density.convert_to_points(draws)
        if state.restart and not is_any_peak_visited(density, state.restart.peaks, points):
            return state, state.restart.before
        self.progress(say("Pooling: searching for other modes"), 0, 1)
        shared, alone = density.shared.points(draws[0]), density.convert_to_points(self.alone)
        missed = find_missed_mode(self.workers, shared, points, alone, state.searched, rng)
        if missed is None or missed.share < _NEGLIGIBLE:
            return state, samples
        if restarts == _MOST_RESTARTS or (restarts and missed.share < 1 - _NEGLIGIBLE):
            return state, replace(samples, unweighed=tuple(missed.peaks))
        starts = [missed.starts.get(place, values) for place, values in enumerate(self.alone)]
        restarted = self._start_chains(starts, rng, restarts + 1)
        return replace(
            restarted, searched=(*state.searched, points), restart=Restart(samples, missed.peaks)
        ), None

    def report_unfinished(self, state: PooledState) -> PooledSamples:
        """Return the last judged round, or after a restart the earlier posterior with its mode unweighed."""
        if state.restart:
            return replace(state.restart.before, unweighed=tuple(state.restart.peaks))
        return state.latest or super().report_unfinished(state)


def sample_pooled(
    density: PooledDensity,
    alone: Sequence[Values],
    settings: SamplerSettings,
    seed: np.random.SeedSequence,
    deadline: float,
    pool: ProcessPool,
    progress: Progress = ignore_progress,
    *,
    state: PooledState | None = None,
    save: Callable[[PooledState], None] | None = None,
) -> PooledSamples | None:
    """Return the pooled posterior, or None if no round is whole by `deadline`.

    `alone` has draws from each place's own posterior, at which the chains start. `state` is a saved state to
    resume, and `save` is called with each new one.
    """
    settings = replace(settings, walkers=CHAINS, fewest_draws=_FEWEST_DRAWS)
    sampler = _PooledSampler(Workers(density, pool), alone, settings, seed, progress)
    try:
        return run_sampler(sampler, state, deadline, save)
    except OutOfTime:
        return None
