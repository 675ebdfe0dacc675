"""Sampling the posterior with independent ensembles, until they agree or the time is up."""

import time
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.messages import say
from calibrate.core.processes import ProcessPool
from calibrate.core.progress import Progress, silent
from calibrate.core.timing import OutOfTime, time_limit
from calibrate.inference.budget import Budget
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.hamiltonian.method import HamiltonianMethod
from calibrate.inference.samplers.mixture_method import MixtureMethod
from calibrate.inference.samplers.posterior_samples import ConvergenceCheck, PosteriorSamples
from calibrate.inference.samplers.rounds import Method, Progression
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.inference.samplers.state import SamplerState
from calibrate.inference.samplers.transport import FEWEST_DIMENSIONS

_METHODS: dict[str, type[Method]] = {method.name: method for method in (MixtureMethod, HamiltonianMethod)}
# A mixture takes a minute at the first of these dimensions, and beyond the second it seldom converges.
_SLOW_FOR_MIXTURE, _MOST_FOR_MIXTURE = 30, 50


def first_choice(density: LogDensity, settings: SamplerSettings) -> str:
    """SMC weighs modes, which HMC cannot. So the mixture keeps the posteriors that it is fast on."""
    if settings.method != "auto":
        return settings.method
    if not density.has_fast_gradient:
        fewest = _MOST_FOR_MIXTURE + 1
    else:
        fewest = FEWEST_DIMENSIONS if density.knots else _SLOW_FOR_MIXTURE
    return HamiltonianMethod.name if len(density.prior) >= fewest else MixtureMethod.name


def _confirmed(method: Method, seed: np.random.SeedSequence, hints: Floats, progress: Progress) -> Method:
    """HMC gives way to the mixture, where it may, if the model is stiff or HMC proves unsuited."""
    run, settings = method.run, method.asked
    if not isinstance(method, HamiltonianMethod):
        return method
    may_change = settings.method == "auto" and len(run.density.content.prior) <= _MOST_FOR_MIXTURE
    if not run.state.ensembles:
        progress(say("Searching for modes"), 0, 1)
        if (modes := method.search(hints))[0].has_guide or not may_change:
            method.start(modes)
    if run.state.ensembles:
        method.prepare(progress)
        if not (may_change and method.is_unsuited()):
            return method
    (mixture := MixtureMethod(run, settings)).begin(seed)
    return mixture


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
        run = Progression(density, processes, state or SamplerState(), save)
        method = _METHODS[run.state.method if run.state.smc_states else first_choice(density, settings)](
            run, settings
        )
        if not run.state.smc_states:
            progress(say("Drawing from the prior"), 0, 1)
            method.begin(seed)
        budget = budget or Budget(settings.max_seconds, time.time())
        end = budget.for_sampling(method.settings.draws)
        while (posterior := ConvergenceCheck(method).if_converged()) is None:
            try:
                with time_limit(end):
                    method = _confirmed(method, seed, hints, progress)
                    method.prepare(progress)
                    method.next_round(hints, progress)
            except OutOfTime:
                return ConvergenceCheck(method).posterior(method.best_so_far(budget.affordable_draws()))
        return posterior
