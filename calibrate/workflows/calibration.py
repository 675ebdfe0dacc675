"""The two jobs, least squares alone and the whole run, from a Study to results in memory."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from calibrate.arrays import Floats
from calibrate.errors import at
from calibrate.inference.least_squares import Fit, Score, least_squares, score
from calibrate.inference.problem import Problem
from calibrate.inference.sampler import Posterior, Progress, sample
from calibrate.workflows import bands, findings, summary
from calibrate.workflows.study import Study

_CURVE_DRAWS = 512


@dataclass(frozen=True)
class Results:
    """`tables` become CSV files under their names, and `groups` become `posterior.nc`."""

    summary: summary.Json
    tables: dict[str, pd.DataFrame]
    groups: dict[str, xr.Dataset]


def _stream(study: Study, purpose: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(study.seed, spawn_key=(purpose,))


def _least_squares(study: Study, progress: Progress) -> tuple[Fit, Score | None]:
    progress("Least squares", 0, 1)
    with at(str(study.config.path)):
        fit = least_squares(study.problem, np.random.default_rng(_stream(study, 0)))
    progress("Least squares", 1, 1)
    return fit, score(study.problem, study.published.values) if study.published else None


def _fit_columns(fit: Fit, published: Score | None) -> list[dict[str, Floats]]:
    columns = [{"least_squares": mean} for mean in fit.best.means]
    for own, mean in zip(columns, published.means if published else [], strict=False):
        own["published"] = mean
    return columns


def fit_only(study: Study, progress: Progress) -> Results:
    problem = study.problem
    fit, published = _least_squares(study, progress)
    found = [*findings.too_few_observations(problem), *findings.at_bound(problem, fit)]
    tables = {
        "fit": bands.fit_table(problem, _fit_columns(fit, published)),
        "course": bands.course_table(problem, fit.best.parameters),
    }
    return Results(
        {**summary.provenance(study), **summary.fits(study, fit, published), **summary.warnings(found)},
        tables,
        {},
    )


def full_run(study: Study, progress: Progress) -> Results:
    problem = study.problem
    fit, published = _least_squares(study, progress)
    with at(str(study.config.path)):
        posterior = sample(problem, study.settings, _stream(study, 1), progress)

    progress("Checking the posterior", 0, 1)
    rng = np.random.default_rng(_stream(study, 2))
    values = {name: posterior.draws[name].ravel() for name in problem.priors}
    chosen = rng.permutation(len(next(iter(values.values()))))[:_CURVE_DRAWS]
    few = {name: column[chosen] for name, column in values.items()}
    prediction = problem.predict(values, problem.first_step(few))
    replicates = problem.replicate(values, prediction, rng)
    columns = [
        {**own, **bands.quantiles(mean, "model_"), **bands.quantiles(replicate, "predictive_")}
        for own, mean, replicate in zip(
            _fit_columns(fit, published), prediction.means, replicates, strict=True
        )
    ]
    tilt = findings.solver_tilt(problem, few)
    found = [
        *findings.not_converged(posterior, study.settings),
        *findings.too_few_observations(problem),
        *findings.at_bound(problem, fit),
        *findings.solver_failures(posterior),
        *findings.solver_accuracy(tilt),
    ]
    content = {
        **summary.provenance(study),
        **summary.fits(study, fit, published),
        **summary.posterior(study, posterior),
        **summary.warnings(found),
    }
    content["solver"] |= {"steps": int(np.median(prediction.solution.steps)), "log_likelihood_change": tilt}
    tables = {"fit": bands.fit_table(problem, columns), "course": bands.course_table(problem, few)}
    groups = _groups(problem, posterior, problem.likelihood(values, prediction).pointwise, replicates)
    progress("Checking the posterior", 1, 1)
    return Results(content, tables, groups)


def _groups(
    problem: Problem, posterior: Posterior, pointwise: list[Floats], replicates: list[Floats]
) -> dict[str, xr.Dataset]:
    """ArviZ's groups. The observations of all series that are not missing stand in one variable, `y`."""
    shape = next(iter(posterior.draws.values())).shape
    draws = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    numbers = np.concatenate([np.full(len(o.data), number) for number, o in enumerate(problem.observed, 1)])
    observations = {"observation": np.arange(len(numbers)), "series": ("observation", numbers)}

    def by_draw(parts: list[Floats]) -> xr.Dataset:
        joined = np.concatenate(parts).T.reshape(*shape, -1)
        return xr.Dataset({"y": (("chain", "draw", "observation"), joined)}, {**draws, **observations})

    return {
        "posterior": xr.Dataset(
            {name: (("chain", "draw"), values) for name, values in posterior.draws.items()}, draws
        ),
        "log_likelihood": by_draw(pointwise),
        "posterior_predictive": by_draw(
            [r[o.present] for r, o in zip(replicates, problem.observed, strict=True)]
        ),
        "observed_data": xr.Dataset(
            {"y": ("observation", np.concatenate([o.data for o in problem.observed]))}, observations
        ),
    }
