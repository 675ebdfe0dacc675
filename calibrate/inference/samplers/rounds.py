"""The mixture and HMC both sample with independent ensembles, in rounds that double in length."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.messages import say
from calibrate.core.progress import Progress
from calibrate.inference.budget import Budget
from calibrate.inference.diagnostics.convergence import KEPT_EVERY
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.driver import Sampler, SamplerState, Workers, make_generators
from calibrate.inference.samplers.particles import Particles, draw_particles
from calibrate.inference.samplers.posterior_samples import (
    ChainSegment,
    PosteriorSamples,
    check_if_converged,
    check_segment,
)
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.inference.samplers.stats import EvaluationStats

_STEPS_PER_TASK = 256  # So many steps lie between two checkpoints, which makes saving a small share.
_FEWEST_WALKERS = 8  # So many are reported even if there is no time to check them.


class SamplingJob(NamedTuple):
    """A job has the inputs of one run of a sampler.

    `hints[hint, coordinate]` are points near which a peak may lie, with NaN for a coordinate that is unknown.
    """

    workers: Workers[LogDensity]
    settings: SamplerSettings
    seed: np.random.SeedSequence
    hints: Floats
    budget: Budget
    progress: Progress


class Walkers(Protocol):
    """An ensemble of either sampler has walkers, beside the proposals that move them."""

    @property
    def points(self) -> Floats:
        """Return where the walkers are, as `[walker, coordinate]`."""


@dataclass(frozen=True, kw_only=True)
class RoundsState(SamplerState):
    """The states of the mixture and of HMC have these parts in common.

    Attributes:
        method: The sampler's name, as `[sampler] method` and `summary.json` have it.
        particles: For each ensemble, the particles from which it starts.
        ensembles: The ensembles, once they have started.
        last: The latest whole round.
        current: The samples so far of the round that has begun, or None between rounds.
        evaluations: The evaluations of the density in all rounds so far.
    """

    method: ClassVar[str]
    particles: tuple[Particles, ...]
    ensembles: tuple[Walkers, ...] = ()
    last: ChainSegment | None = None
    current: ChainSegment | None = None
    evaluations: int = 0

    @property
    def is_in_round(self) -> bool:
        return self.current is not None


State = TypeVar("State", bound=RoundsState)


class RoundsSampler(Sampler[State, PosteriorSamples]):
    """This base class runs and judges the rounds, and leaves the warm-up to a subclass.

    Attributes:
        first_thinning: The steps between two samples of the first round.
        advance: The task `(density, ensemble, count, thin)`, which returns the moved ensemble, its `count`
            samples and their statistics.
    """

    first_thinning: int
    advance: Callable[..., tuple[Walkers, Floats, EvaluationStats]]

    def __init__(self, job: SamplingJob, settings: SamplerSettings) -> None:
        self.job, self.workers, self.settings = job, job.workers, settings

    @abstractmethod
    def add_own_findings(self, state: State, posterior: PosteriorSamples) -> PosteriorSamples:
        """Return the posterior with its evidence, and with the checks that only this sampler needs."""

    def list_latest_points(self, state: State) -> list[Floats]:
        """Return each ensemble's latest points, in the prior's coordinates, before any round is whole."""
        return [particles.possible_points for particles in state.particles]

    def draw_from_prior(self) -> tuple[Particles, ...]:
        """Return each ensemble's draws from the prior, with a generator of its own."""
        self.job.progress(say("Drawing from the prior"), 0, 1)
        generators = make_generators(self.job.seed, self.settings.ensembles)
        return self.workers.map(draw_particles, [(self.settings.particles, rng) for rng in generators])

    def begin_round(self, state: State, ensembles: tuple[Walkers, ...]) -> State:
        """Return the state with `ensembles` at the start of a round of twice as many steps as the last."""
        last, thin = state.last, self.first_thinning
        if last is not None:
            thin = max(2 * last.thin * len(last) // self.settings.samples_per_round, last.thin)
        no_samples = np.zeros((len(ensembles), 0, *ensembles[0].points.shape))
        return replace(state, ensembles=ensembles, current=ChainSegment(no_samples, thin, EvaluationStats()))

    def step(self, state: State) -> State:
        """Return the state after about _STEPS_PER_TASK more steps of every ensemble."""
        segment, wanted = state.current, self.settings.samples_per_round
        assert segment is not None
        self.job.progress(say("Sampling, {steps:,} steps", steps=wanted * segment.thin), len(segment), wanted)
        count = max(min(_STEPS_PER_TASK // segment.thin, wanted - len(segment)), 1)
        inputs = [(ensemble, count, segment.thin) for ensemble in state.ensembles]
        moved, samples, by_ensemble = zip(*self.workers.map(self.advance, inputs), strict=True)
        stats = sum(by_ensemble, EvaluationStats())
        segment = segment.extend(np.array(samples), stats)
        state = replace(state, ensembles=moved, evaluations=state.evaluations + stats.evaluations)
        if len(segment) < wanted:
            return replace(state, current=segment)
        return replace(state, last=segment, current=None)

    def judge(self, state: State) -> tuple[State, PosteriorSamples | None]:
        """Return the unchanged state, and the last round's posterior if that passes every check."""
        if state.last is None or not (
            posterior := check_if_converged(self.workers, self.settings, state.last)
        ):
            return state, None
        posterior = self._complete(state, posterior)
        return state, posterior if posterior.converged else None

    def report_unfinished(self, state: State) -> PosteriorSamples:
        """Return the last whole round, or else the latest points, as a posterior that has not converged.

        Walkers are left out where there is no time to check them all. The saved state keeps them.
        """
        settings, segment = self.settings, state.last
        affordable_draws = self.job.budget.count_affordable_draws()
        if segment is None:
            rng, shape = np.random.default_rng(0), (2 * KEPT_EVERY, settings.walkers)
            samples = np.array([rng.choice(points, shape) for points in self.list_latest_points(state)])
            segment = ChainSegment(samples, 0, EvaluationStats())
        walkers = min(affordable_draws / (settings.ensembles * len(segment) / KEPT_EVERY), settings.walkers)
        segment = replace(segment, samples=segment.samples[:, :, : max(int(walkers), _FEWEST_WALKERS)])
        return self._complete(state, replace(check_segment(self.workers, settings, segment), converged=False))

    def _complete(self, state: State, posterior: PosteriorSamples) -> PosteriorSamples:
        """Return the posterior with all that the state knows beside the samples of its round."""
        at_prior = sum((particles.at_prior for particles in state.particles), EvaluationStats())
        evaluations = state.evaluations + at_prior.evaluations
        posterior = replace(posterior, at_prior=at_prior, evaluations=evaluations, seconds=state.seconds)
        return self.add_own_findings(state, posterior)
