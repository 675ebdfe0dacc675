"""Simulation-based calibration fits data simulated from the priors, whose truth is known (Talts et al. 2018).

If the whole calculation is right, the truth's rank among the posterior draws is uniform.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calibrate.core.errors import InputError
from calibrate.inference.problem import Problem, ProblemDensity
from calibrate.inference.samplers.sampler import sample
from calibrate.inference.samplers.settings import SamplerSettings

# At most so many draws of the prior are tried, to find one that can be simulated.
_ATTEMPTS = 200


@dataclass(frozen=True)
class RankedTruth:
    """The `truth` has the share `rank` of the posterior below it. `lower` and `upper` end a 95% interval."""

    truth: float
    lower: float
    median: float
    upper: float
    rank: float


@dataclass(frozen=True)
class SimulatedFit:
    """A fit to simulated data ranks the truth of each quantity that varies."""

    by_name: dict[str, RankedTruth]
    converged: bool


def fit_simulated_data(
    problem: Problem,
    settings: SamplerSettings,
    seed: np.random.SeedSequence,
    analyst: Callable[[Problem], Problem] = lambda problem: problem,
) -> SimulatedFit:
    """Draw true values from the priors, simulate data from them, and return how the posterior ranks them.

    `analyst` turns the true problem, with its simulated data, into the problem that is fitted.
    """
    for_data, for_sampler = seed.spawn(2)
    rng = np.random.default_rng(for_data)
    for _ in range(_ATTEMPTS):
        values = problem.prior.draw_values(1, rng)
        prediction = problem.predictor.predict(values)
        if np.isfinite(problem.observations.likelihood(values, prediction).total[0]):
            break
    else:
        raise InputError(
            "no data can be simulated from these priors. Mend the warnings of `{command:check}` first.",
            "unsolvable",
        )
    replicates = problem.observations.replicate(values, prediction, rng)
    simulated = problem.with_data([series[:, 0] for series in replicates])
    posterior = sample(ProblemDensity(analyst(simulated)), settings, for_sampler)
    by_name = {}
    for name, truth in (values | problem.derived_quantities(values) | values).items():
        if posterior.diagnoses[name] is not None:
            draws = posterior.draws[name]
            lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], method="inverted_cdf")
            by_name[name] = RankedTruth(truth[0], lower, median, upper, float(np.mean(draws < truth[0])))
    return SimulatedFit(by_name, posterior.converged)
