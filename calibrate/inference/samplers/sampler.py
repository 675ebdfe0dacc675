"""Sampling the posterior with independent ensembles, until they agree or the time is up.

Each ensemble starts from its own SMC run. It then runs rounds of emcee, each twice as long as the one before.
Proposals are refitted between rounds and fixed within one, and only the last round is kept: all before it is
warm-up.

A task takes a state and returns a new one, its random generator included. That is why neither the number of
cores nor an interruption changes a result.
"""

import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.messages import say
from calibrate.core.processes import Parcel, ProcessPool
from calibrate.core.progress import Progress, silent
from calibrate.core.timing import OutOfTime, check_time, time_limit
from calibrate.inference.budget import Budget
from calibrate.inference.diagnostics.convergence import KEPT_EVERY
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers import ensembles, smc
from calibrate.inference.samplers.ensembles import ChainSegment, Ensemble
from calibrate.inference.samplers.posterior_samples import ConvergenceCheck, PosteriorSamples
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.inference.samplers.state import SamplerState
from calibrate.inference.samplers.stats import EvaluationStats

T = TypeVar("T")
_FIRST_THINNING = 2  # an easy posterior then converges in its first round
_POOLING_THINNING = 64  # a round of 2,048 steps, which few posteriors need
# The work between two checkpoints: steps of MCMC, and seconds of SMC. Saving then costs a small share.
_STEPS_PER_TASK, _SMC_SECONDS = 256, 5.0
_FEWEST_WALKERS = 8  # that are reported when there is no time to check more


def _training_samples(current: tuple[Ensemble, ...], last: ChainSegment) -> list[Floats]:
    """The samples that each ensemble learns its next proposal from: as a rule, its own alone.

    In many dimensions an ensemble can miss the end of a ridge for ever, since it proposes only where it has
    been. After a long round has failed, each gets half the samples of all.
    """
    if last.thin < _POOLING_THINNING or not any(ensemble.shear for ensemble in current):
        return list(last.samples)
    return [last.samples[:, number % 2 :: 2] for number in range(len(current))]


class _Sampler:
    def __init__(
        self,
        density: LogDensity,
        settings: SamplerSettings,
        pool: ProcessPool,
        state: SamplerState,
        save: Callable[[SamplerState], None],
    ) -> None:
        self.density, self.settings, self.pool = Parcel(density), settings, pool
        self.state, self._save = state, save
        self._origin = time.time() - state.seconds

    def _map(self, task: Callable[..., T], inputs: Iterable[tuple[Any, ...]]) -> tuple[T, ...]:
        return tuple(self.pool.map(task, [(self.density, *arguments) for arguments in inputs]))

    def _record(self, **changes: Any) -> None:
        self.state = replace(self.state, **changes, seconds=time.time() - self._origin)
        self._save(self.state)

    def begin(self, seed: np.random.SeedSequence) -> None:
        generators = map(np.random.default_rng, seed.spawn(self.settings.ensembles))
        self._record(smc_states=self._map(smc.begin, [(self.settings.particles, rng) for rng in generators]))

    def temper(self, progress: Progress) -> None:
        while (reached := np.array([run.inverse_temperature for run in self.state.smc_states])).min() < 1:
            # The inverse temperature grows about geometrically, so its root makes a steadier bar.
            progress(say("Tempering from the prior"), int(100 * np.mean(reached**0.25)), 100)
            check_time()
            self._record(
                smc_states=self._map(smc.proceed, [(run, _SMC_SECONDS) for run in self.state.smc_states])
            )

    def _begin_round(self, hints: Floats) -> None:
        state, settings = self.state, self.settings
        if state.last is None:
            ready = self._map(ensembles.start, [(run, settings.walkers, hints) for run in state.smc_states])
            thin = _FIRST_THINNING
        else:
            samples = _training_samples(state.ensembles, state.last)
            ready = self._map(ensembles.adapt, zip(state.ensembles, samples, strict=True))
            thin = max(2 * state.last.thin * len(state.last) // settings.samples_per_round, state.last.thin)
        empty = np.zeros((len(ready), 0, *ready[0].points.shape))
        self._record(ensembles=ready, current=ChainSegment(empty, thin, EvaluationStats()))

    def next_round(self, hints: Floats, progress: Progress) -> None:
        check_time()
        if self.state.current is None:
            self._begin_round(hints)
        wanted = self.settings.samples_per_round
        while (current := self.state.current) is not None:
            progress(say("Sampling, {steps:,} steps", steps=wanted * current.thin), len(current), wanted)
            count = max(min(_STEPS_PER_TASK // current.thin, wanted - len(current)), 1)
            inputs = [(ensemble, count, current.thin) for ensemble in self.state.ensembles]
            moved, samples, stats = zip(*self._map(ensembles.advance, inputs), strict=True)
            added = ChainSegment(np.array(samples), current.thin, sum(stats, EvaluationStats()))
            current = current.followed_by(added)
            self._record(
                ensembles=moved,
                evaluations=self.state.evaluations + added.stats.evaluations,
                **({"current": current} if len(current) < wanted else {"last": current, "current": None}),
            )

    def best_so_far(self, affordable_draws: float) -> ChainSegment:
        """What to report when time is up: the last whole round, or else the particles.

        Walkers are left out where there is no time to check them all. The saved state keeps them.
        """
        if (segment := self.state.last) is None:
            rng, shape = np.random.default_rng(0), (2 * KEPT_EVERY, self.settings.walkers)
            usable = [run.points[np.isfinite(run.log_likelihood)] for run in self.state.smc_states]
            segment = ChainSegment(
                np.array([rng.choice(points, shape) for points in usable]), 0, EvaluationStats()
            )
        walkers = min(
            affordable_draws / (self.settings.ensembles * len(segment) / KEPT_EVERY), self.settings.walkers
        )
        return replace(segment, samples=segment.samples[:, :, : max(int(walkers), _FEWEST_WALKERS)])


def sample(
    density: LogDensity,
    settings: SamplerSettings,
    seed: np.random.SeedSequence,
    progress: Progress = silent,
    *,
    hint: Values | None = None,
    state: SamplerState | None = None,
    save: Callable[[SamplerState], None] = lambda state: None,
    pool: ProcessPool | None = None,
    budget: Budget | None = None,
) -> PosteriorSamples:
    """`hint` has values near which a peak may lie. `save` gets each new state; `state` is one to resume."""
    names, hint = density.prior.priors, hint or {}
    hints = density.prior.points({name: np.array([hint.get(name, np.nan)]) for name in names})
    hints[:, [name not in hint for name in names]] = np.nan
    with nullcontext(pool) if pool else ProcessPool(settings.processes - 1, [__name__]) as processes:
        sampler = _Sampler(density, settings, processes, state or SamplerState(), save)
        check = ConvergenceCheck(sampler.density, settings, processes)
        if not sampler.state.smc_states:
            progress(say("Tempering from the prior"), 0, 100)
            sampler.begin(seed)
        budget = budget or Budget(settings.max_seconds, time.time())
        end = budget.for_sampling(settings.draws)
        while (posterior := check.if_converged(sampler.state)) is None:
            try:
                with time_limit(end):
                    sampler.temper(progress)
                    sampler.next_round(hints, progress)
            except OutOfTime:
                return check.posterior(sampler.state, sampler.best_so_far(budget.affordable_draws()))
        return posterior
