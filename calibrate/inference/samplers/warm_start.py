"""A warm start samples a posterior that is much like an earlier one, as at a backtest's next origin.

It starts HMC at the peak nearest to the earlier medians, with the earlier step. So it needs no search from
the prior, and only a short warm-up.
"""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.processes import ProcessPool
from calibrate.core.timing import OutOfTime, time_limit
from calibrate.inference.log_density import LogDensity, list_knots
from calibrate.inference.samplers.driver import Sampler, SamplerState, Unsuited, Workers, run_sampler
from calibrate.inference.samplers.hamiltonian import chains
from calibrate.inference.samplers.hamiltonian.chains import Chains
from calibrate.inference.samplers.hamiltonian.move import Leapfrog
from calibrate.inference.samplers.hamiltonian.peaks import find_nearest_peak
from calibrate.inference.samplers.hamiltonian.sampler import adjust_settings, has_weighed_modes
from calibrate.inference.samplers.posterior_samples import ChainSegment, PosteriorSamples, check_if_converged
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.inference.samplers.stats import EvaluationStats

# These are the iterations of warm-up in the peak's chart, and after each new chart.
_FIRST_WINDOW, _LATER_WINDOW = 12, 6
# Each round is checked after each of these numbers of iterations. After the last round, a search from the
# prior is the better way.
_ROUNDS = (48, 16, 32), (64, 32, 64, 96)


@dataclass(frozen=True)
class WarmStart:
    """A warm start has a posterior's medians and its step of HMC, but no knots, since their times move."""

    medians: dict[str, float]
    step_size: float


def make_warm_start(density: LogDensity, posterior: PosteriorSamples) -> WarmStart | None:
    """Return the warm start that a posterior gives, or None unless HMC has converged on a single mode.

    A warm start searches for no other mode.
    """
    if posterior.step_size is None or not posterior.converged or posterior.modes.any():
        return None
    knots = list_knots(density)
    named = [name for name in density.prior.priors if name not in knots]
    return WarmStart({name: float(np.median(posterior.draws[name])) for name in named}, posterior.step_size)


@dataclass(frozen=True, kw_only=True)
class _WarmState(SamplerState):
    """All ensembles move as one batch of `chains`, which halves the cost and leaves them independent.

    Attributes:
        cloud: The points from which the next chart is learnt.
        segment: The samples of the latest round.
        rounds: The number of rounds that have begun.
        iterations: The iterations to make before the next check.
        later_iterations: The iterations between the later checks of this round.
    """

    chains: Chains
    cloud: Floats
    segment: ChainSegment | None = None
    rounds: int = 0
    iterations: int = 0
    later_iterations: tuple[int, ...] = ()

    @property
    def is_in_round(self) -> bool:
        return self.iterations > 0


@dataclass(frozen=True)
class _WarmSampler(Sampler[_WarmState, PosteriorSamples]):
    """This sampler runs HMC from a warm start, and raises Unsuited if that does not converge soon."""

    workers: Workers[LogDensity]
    settings: SamplerSettings
    seed: np.random.SeedSequence
    start: WarmStart

    def _reset_leapfrog(self, moving: Chains) -> Chains:
        return replace(moving, leapfrog=Leapfrog(self.start.step_size, math.pi))

    def initialise(self) -> _WarmState:
        """Return chains that have warmed up at the nearest peak. Raise Unsuited if there is none to use."""
        density, count = self.workers.density, self.settings.ensembles * self.settings.walkers
        medians = {name: np.array([self.start.medians.get(name, 0.0)]) for name in density.prior.priors}
        peak = find_nearest_peak(density, medians)
        if not (peak.has_guide and np.isfinite(peak.log_mass)):
            raise Unsuited
        moving = self._reset_leapfrog(chains.start(density, [peak] * count, np.random.default_rng(self.seed)))
        moving, cloud = chains.adapt(density, moving, _FIRST_WINDOW)
        return _WarmState(chains=moving, cloud=cloud)

    def adapt(self, state: _WarmState) -> _WarmState:
        """Return the state ready for the next part of its round, or for a new round in a new chart."""
        if not state.later_iterations:
            if state.rounds == len(_ROUNDS):
                raise Unsuited
            density, settings = self.workers.density, self.settings
            moving = self._reset_leapfrog(chains.rechart(density, state.chains, state.cloud))
            no_samples = np.zeros((settings.ensembles, 0, settings.walkers, len(density.prior)))
            state = replace(
                state,
                chains=chains.adapt(density, moving, _LATER_WINDOW)[0],
                segment=ChainSegment(no_samples, 1, EvaluationStats()),
                rounds=state.rounds + 1,
                later_iterations=_ROUNDS[state.rounds],
            )
        return replace(
            state, iterations=state.later_iterations[0], later_iterations=state.later_iterations[1:]
        )

    def step(self, state: _WarmState) -> _WarmState:
        """Return the state with the samples of the next part of its round."""
        assert state.segment is not None
        moving, samples, stats = chains.advance(self.workers.density, state.chains, state.iterations, 1)
        by_ensemble = samples.reshape(len(samples), self.settings.ensembles, self.settings.walkers, -1)
        segment = state.segment.extend(by_ensemble.swapaxes(0, 1), stats)
        cloud = segment.samples.reshape(-1, samples.shape[-1])
        return replace(state, chains=moving, cloud=cloud, segment=segment, iterations=0)

    def judge(self, state: _WarmState) -> tuple[_WarmState, PosteriorSamples | None]:
        """Return the unchanged state, and the posterior if the round so far passes every check."""
        posterior = check_if_converged(self.workers, self.settings, state.segment) if state.segment else None
        if posterior is None or not has_weighed_modes(posterior.modes, posterior.walkers):
            return state, None
        return state, replace(posterior, step_size=state.chains.leapfrog.step_size, seconds=state.seconds)


def sample_warm(
    density: LogDensity, settings: SamplerSettings, seed: np.random.SeedSequence, start: WarmStart
) -> PosteriorSamples | None:
    """Return the posterior by HMC from a warm start, or None unless it passes the usual checks in time.

    The result has no estimate of the evidence.
    """
    sampler = _WarmSampler(Workers(density, ProcessPool()), adjust_settings(settings), seed, start)
    with suppress(OutOfTime, Unsuited), time_limit(deadline := time.time() + settings.max_seconds):
        return run_sampler(sampler, None, deadline)
    return None
