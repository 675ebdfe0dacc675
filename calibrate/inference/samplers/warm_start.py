"""Sampling a posterior that is much like the one before, as at a backtest's next origin."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.processes import ProcessPool
from calibrate.core.timing import OutOfTime, time_limit
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.ensembles import ChainSegment
from calibrate.inference.samplers.hamiltonian import chains
from calibrate.inference.samplers.hamiltonian.chains import Chains
from calibrate.inference.samplers.hamiltonian.method import HamiltonianMethod
from calibrate.inference.samplers.hamiltonian.move import Leapfrog
from calibrate.inference.samplers.hamiltonian.peaks import nearest_peak
from calibrate.inference.samplers.posterior_samples import ConvergenceCheck, PosteriorSamples
from calibrate.inference.samplers.rounds import Progression
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.inference.samplers.state import SamplerState
from calibrate.inference.samplers.stats import EvaluationStats

# Iterations of warm-up: in the peak's chart, and after each new one.
_FIRST_WINDOW, _LATER_WINDOW = 12, 6
# In each round, the iterations between two checks. After the last, a search from the prior is the better way.
_ROUNDS = (48, 16, 32), (64, 32, 64, 96)


@dataclass(frozen=True)
class WarmStart:
    """The medians of all but the knots, whose times have moved; and the step of HMC that suited them."""

    medians: dict[str, float]
    step_size: float


def warm_start_of(density: LogDensity, posterior: PosteriorSamples) -> WarmStart | None:
    """Only a converged posterior with one mode gives one, since a warm start searches for no other."""
    if posterior.step_size is None or not posterior.converged or posterior.modes.any():
        return None
    named = [name for name in density.prior.priors if name not in density.knots]
    return WarmStart({name: float(np.median(posterior.draws[name])) for name in named}, posterior.step_size)


def _at_peak(density: LogDensity, start: WarmStart, count: int, rng: np.random.Generator) -> Chains | None:
    values = {name: np.array([start.medians.get(name, 0.0)]) for name in density.prior.priors}
    peak = nearest_peak(density, values)
    if not (peak.has_guide and np.isfinite(peak.log_mass)):
        return None
    return replace(chains.start(density, [peak] * count, rng), leapfrog=Leapfrog(start.step_size, math.pi))


def _sampled(method: HamiltonianMethod, moving: Chains) -> PosteriorSamples | None:
    """All ensembles move as one batch, which halves the cost. Their chains are independent all the same."""
    run, shape = method.run, (method.settings.ensembles, method.settings.walkers)
    density, leapfrog = run.density.content, moving.leapfrog
    moving, cloud = chains.adapt(density, moving, _FIRST_WINDOW)
    for parts in _ROUNDS:
        moving = replace(chains.rechart(density, moving, cloud), leapfrog=leapfrog)
        moving, _ = chains.adapt(density, moving, _LATER_WINDOW)
        segment = ChainSegment(np.zeros((shape[0], 0, shape[1], cloud.shape[1])), 1, EvaluationStats())
        for iterations in parts:
            moving, samples, stats = chains.advance(density, moving, iterations, 1)
            by_ensemble = samples.reshape(iterations, *shape, -1).swapaxes(0, 1)
            segment = segment.followed_by(ChainSegment(by_ensemble, 1, stats))
            run.record(ensembles=(moving,) * shape[0], last=segment)
            if (posterior := ConvergenceCheck(method).if_converged()) is not None:
                return posterior
        cloud = segment.samples.reshape(-1, cloud.shape[1])
    return None


class _WithoutEvidence(HamiltonianMethod):
    def log_evidences(self) -> tuple[list[float], str]:
        return [], ""


def sample_warm(
    density: LogDensity, settings: SamplerSettings, seed: np.random.SeedSequence, start: WarmStart
) -> PosteriorSamples | None:
    """By HMC from the nearest peak. It passes the same checks as any posterior, or else gives None."""
    with ProcessPool(0) as pool, suppress(OutOfTime), time_limit(time.time() + settings.max_seconds):
        run = Progression(density, pool, SamplerState(method=HamiltonianMethod.name), lambda state: None)
        method = _WithoutEvidence(run, settings)
        count = settings.ensembles * method.settings.walkers
        if moving := _at_peak(density, start, count, np.random.default_rng(seed)):
            return _sampled(method, moving)
    return None
