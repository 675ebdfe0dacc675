"""Each series of a pooled posterior is assessed on its own, for its report and its warnings."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.core.arrays import Floats, Values
from calibrate.inference.diagnostics import predictive
from calibrate.inference.pooling import PooledProblems
from calibrate.inference.problem import Problem, ProblemDensity
from calibrate.inference.samplers.pooled.tasks import Marginals
from calibrate.model.model import count_draws, take_draws
from calibrate.probability.hierarchy import find_ancestors
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.priors import Prior
from calibrate.probability.transforms import choose_unbounded_transform
from calibrate.results import bands
from calibrate.results.assessment import is_piled
from calibrate.results.rise import estimate_rise, find_rise_in_draws, summarise_rise
from calibrate.results.summaries.pooled import PooledMarginal, PooledSeries
from calibrate.results.summaries.records import Box
from calibrate.results.warnings.reliability import check_series_fit

# So many draws can show a predictive p-value of 0.002, at which a warning is given.
_DRAWS = 2000


@dataclass(frozen=True)
class SeriesAssessment:
    """This assessment describes one series under the pooled posterior.

    Attributes:
        at_bound: Its own parameters whose posteriors are piled at a bound of their priors.
        moments: The means and variances of its pooled parameters in unbounded coordinates, `[2, parameter]`.
        fit: Its rows of `fit.csv`.
        new_series: The common distribution of the pooled parameters and R0, with this series' fixed values.
    """

    summary: PooledSeries
    fits_poorly: bool
    at_bound: list[str]
    moments: Floats
    fit: pd.DataFrame
    new_series: dict[str, Box]


def summarise_marginals(marginals: Marginals, without: tuple[str, ...] = ()) -> dict[str, PooledMarginal]:
    """Return the summary of each quantity that varies and is finite, except those named in `without`."""
    return {
        name: PooledMarginal.from_draws(
            draws.ravel(), mean=draws.mean(), sd=draws.std(), ess=diagnosis.ess, r_hat=diagnosis.r_hat
        )
        for name, draws in marginals.draws.items()
        if name not in without and (diagnosis := marginals.diagnoses[name]) and np.isfinite(draws).all()
    }


def find_piled(priors: Mapping[str, Prior], marginals: Marginals) -> list[str]:
    """Return the parameters in `priors` whose posteriors are piled at a bound."""
    return [name for name, prior in priors.items() if is_piled(prior, marginals.draws[name].ravel())]


def _thin_evenly(draws: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return at most `_DRAWS` draws from all over the chains, as flat arrays."""
    flat = {name: values.ravel() for name, values in draws.items()}
    return take_draws(flat, np.unique(np.linspace(0, count_draws(flat) - 1, _DRAWS).astype(int)))


def _draw_new_series(
    density: PooledProblems, problem: Problem, shared: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Return the parameters of a series that has no data yet: one draw from its priors for each shared draw.

    Knots are left at their medians. The seed is fixed, so that every series reports the same distribution.
    """
    values, rng = {name: draws.ravel() for name, draws in shared.items()}, np.random.default_rng(0)
    count = count_draws(values)
    for name, prior in find_ancestors(problem.priors, {**density.shared_priors, **problem.priors}).items():
        if name not in values:
            scores = np.zeros(count) if name in problem.model.knots else rng.standard_normal(count)
            values[name] = prior.condition_on(values).invert_score(scores)
    return values


def assess_series(
    density: PooledProblems,
    place: int,
    name: str,
    shared: Marginals,
    own: Marginals,
    alone: Values,
    seed: int,
) -> SeriesAssessment:
    """Return the assessment of the series `name`, which has the index `place` in `density`.

    `shared` and `own` have the pooled draws of the shared parameters and of the series' own. `alone` has the
    draws of its separate fit, against which the loss in log likelihood is measured.
    """
    problem, rng = density.problems[place], np.random.default_rng([seed, place])
    observations = problem.observations
    estimated = {key: own.draws[key] for key in density.own_names[place]}
    values = _thin_evenly(shared.draws | estimated)
    prediction = problem.predictor.predict(
        values, problem.predictor.choose_first_step(take_draws(values, slice(64)))
    )
    replicates = observations.replicate(values, prediction, rng)
    checks = [
        predictive.check_series(observed, observations.add_defaults(values), means, simulated, rng)[0]
        for observed, means, simulated in zip(problem.observed, prediction.means, replicates, strict=True)
    ]
    likelihood_alone = ProblemDensity(problem).log_likelihood(_thin_evenly(alone)).total
    new = _draw_new_series(density, problem, shared.draws)
    rise = estimate_rise(problem, values, find_rise_in_draws(problem, values), new)
    summary = PooledSeries(
        name=name,
        converged=own.converged,
        posterior=summarise_marginals(own, without=problem.model.knots),
        rise=rise and summarise_rise(problem.clock, rise),
        coverage_90=checks[0].coverage_90,
        log_likelihood_loss=likelihood_alone.mean()
        - observations.likelihood(values, prediction).total.mean(),
    )
    curves = [
        bands.compute_quantiles(expected, "model_") | bands.compute_quantiles(simulated, "predictive_")
        for expected, simulated in zip(observations.compute_expected(prediction), replicates, strict=True)
    ]
    common = {key: new[key] for key in density.layout.pooled}
    if common and problem.next_generation and not problem.model.transmission_changes:
        common["R0"] = problem.next_generation.compute_basic(new).generation
    fits_poorly = any(any(check_series_fit(name, check)) for check in checks)
    at_bound = find_piled(
        {key: problem.priors[key] for key in estimated if key in problem.interpretable_names}, own
    )
    moments = np.zeros((2, 0))
    if pooled := {key: problem.priors[key] for key in density.layout.pooled}:
        points = JointPrior(pooled, choose_unbounded_transform).points(values)
        moments = np.array([points.mean(axis=0), points.var(axis=0)])
    boxes = {key: Box.from_draws(draws) for key, draws in common.items()}
    return SeriesAssessment(
        summary, fits_poorly, at_bound, moments, bands.build_fit_table(problem, curves), boxes
    )
