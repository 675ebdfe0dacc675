"""This module chooses the sampler for one posterior, and runs it."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from calibrate.core.arrays import Values
from calibrate.core.processes import ProcessPool
from calibrate.core.progress import Progress, ignore_progress
from calibrate.inference.budget import Budget
from calibrate.inference.log_density import HasGuide, LogDensity, list_knots
from calibrate.inference.samplers.driver import Unsuited, Workers, run_sampler
from calibrate.inference.samplers.hamiltonian.sampler import HamiltonianSampler, HamiltonianState
from calibrate.inference.samplers.mixture.sampler import MixtureSampler, MixtureState
from calibrate.inference.samplers.mixture.shear import FEWEST_DIMENSIONS
from calibrate.inference.samplers.posterior_samples import PosteriorSamples
from calibrate.inference.samplers.rounds import RoundsState, SamplingJob
from calibrate.inference.samplers.settings import SamplerSettings

# The mixture takes a minute at the first of these dimensions, and beyond the second it seldom converges.
_SLOW_FOR_MIXTURE, _MOST_FOR_MIXTURE = 30, 50


def _starts_with_hmc(density: LogDensity, settings: SamplerSettings) -> bool:
    """Return whether a new run begins with HMC rather than with the mixture.

    SMC weighs modes, which HMC cannot. So by default the mixture keeps every posterior that it is fast on.
    """
    if settings.method != "auto":
        return settings.method == HamiltonianState.method
    if isinstance(density, HasGuide) and density.has_fast_gradient:
        return len(density.prior) >= (FEWEST_DIMENSIONS if list_knots(density) else _SLOW_FOR_MIXTURE)
    return len(density.prior) > _MOST_FOR_MIXTURE


def sample(
    density: LogDensity,
    settings: SamplerSettings,
    seed: np.random.SeedSequence,
    progress: Progress = ignore_progress,
    *,
    hint: Values | None = None,
    state: RoundsState | None = None,
    save: Callable[[RoundsState], None] | None = None,
    pool: ProcessPool | None = None,
    budget: Budget | None = None,
) -> PosteriorSamples:
    """Sample a posterior with independent ensembles, until they agree or the time is up.

    With the method "auto", the mixture takes over from HMC if HMC proves unsuited. `hint` has values
    near which a peak may lie. `state` is a saved state to resume, and `save` is called with each new one.
    """
    names, hint = density.prior.priors, hint or {}
    hints = density.prior.points({name: np.array([hint.get(name, np.nan)]) for name in names})
    hints[:, [name not in hint for name in names]] = np.nan
    budget = budget or Budget(settings.max_seconds, time.time())
    began = time.time() - (state.seconds if state else 0.0)
    with nullcontext(pool) if pool else ProcessPool(settings.processes - 1, [__name__]) as processes:
        job = SamplingJob(Workers(density, processes), settings, seed, hints, budget, progress)
        mixture = MixtureSampler(job)
        if isinstance(state, MixtureState) or (state is None and not _starts_with_hmc(density, settings)):
            return run_sampler(mixture, state, budget.find_sampling_deadline(mixture.settings.draws), save)
        assert state is None or isinstance(state, HamiltonianState)
        hmc = HamiltonianSampler(
            job, may_give_up=settings.method == "auto" and len(names) <= _MOST_FOR_MIXTURE
        )
        deadline = budget.find_sampling_deadline(hmc.settings.draws)
        try:
            return run_sampler(hmc, state, deadline, save)
        except Unsuited as handover:
            first = replace(
                mixture.initialise(), evaluations=handover.evaluations, seconds=time.time() - began
            )
        if save:
            save(first)
        return run_sampler(mixture, first, deadline, save)
