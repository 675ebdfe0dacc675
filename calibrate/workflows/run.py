"""The two jobs, least squares alone and the whole run, from a Study to results in memory."""

import math

import numpy as np
import xarray as xr

from calibrate.config.study import Study
from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError, at
from calibrate.core.processes import ProcessPool
from calibrate.inference.budget import Budget
from calibrate.inference.optimize.least_squares import Fit, Score, least_squares, score
from calibrate.inference.problem import Problem
from calibrate.inference.samplers.sampler import PosteriorSamples, Progress, SamplerState, sample
from calibrate.runs import bands, summary
from calibrate.runs.assessment import Assessment, assess, assess_fit
from calibrate.runs.checkpoint import Checkpoint
from calibrate.runs.folder.stored_run import RunOutput
from calibrate.runs.rise import series_of_cases
from calibrate.runs.warnings import collect


def _least_squares(study: Study, progress: Progress, deadline: float = math.inf) -> tuple[Fit, Score | None]:
    if not study.problem.observed:
        return Fit(Score({}, [], np.nan), ()), None
    progress("Least squares", 0, 1)
    with at(str(study.config.path)):
        fit = least_squares(study.problem, np.random.default_rng(study.stream("least squares")), deadline)
    progress("Least squares", 1, 1)
    return fit, score(study.problem, study.published.values) if study.published else None


def _fit_columns(fit: Fit, published: Score | None) -> list[dict[str, Floats]]:
    columns = [{"least_squares": mean} for mean in fit.best.means]
    for own, mean in zip(columns, published.means if published else [], strict=False):
        own["published"] = mean
    return columns


def fit_only(study: Study, progress: Progress) -> RunOutput:
    problem = study.problem
    if not problem.observed:
        raise InputError(f"{study.config.path}: there is no series to fit. Add an [[observe]] table.")
    fit, published = _least_squares(study, progress)
    judged = assess_fit(problem, fit)
    content = {
        **summary.provenance(study),
        **summary.fits(study, fit, judged, published),
        "identifiability": summary.groups(judged.groups),
        **summary.warnings(collect.of_fit(study, fit, judged)),
    }
    tables = {
        "fit": bands.fit_table(problem, _fit_columns(fit, published)),
        "course": bands.course_table(problem, fit.best.parameters),
    }
    return RunOutput(summary.without_unfounded_numbers(content), tables, {})


def full_run(
    study: Study,
    progress: Progress,
    checkpoint: Checkpoint,
    state: SamplerState | None,
    pool: ProcessPool,
    budget: Budget,
) -> RunOutput:
    """From `state`, if the run is being resumed."""
    problem = study.problem
    fit, published = _least_squares(study, progress, budget.for_least_squares())
    with at(str(study.config.path)):
        posterior = sample(
            problem,
            study.settings,
            study.stream("sampler"),
            progress,
            hint=fit.best.parameters,
            state=state,
            save=checkpoint.save,
            pool=pool,
            budget=budget,
        )
    progress("Checking the posterior", 0, 1)
    judged, found = (
        assess_fit(problem, fit),
        assess(study, posterior, progress, budget),
    )
    content = {
        **summary.provenance(study),
        **summary.fits(study, fit, judged, published),
        **summary.posterior(study, posterior),
        **summary.assessment(study, posterior, found),
        **({} if series_of_cases(problem) is None else {"rise": summary.rise(problem.clock, found.rise)}),
        **summary.warnings(collect.of_run(study, fit, posterior, found)),
        "assumptions": summary.entries(collect.assumptions(problem, found)),
    }
    columns = _fit_columns(fit, published)
    for index, (own, observed) in enumerate(zip(columns, problem.observed, strict=True)):
        own |= bands.quantiles(found.prediction.means[index], "model_") | bands.quantiles(
            found.replicates[index], "predictive_"
        )
        own |= bands.quantiles(found.prior.replicates[index], "prior_") if found.prior.replicates else {}
        own["residual"] = np.full(len(observed.series), np.nan)
        own["residual"][observed.present] = found.scores[index]
    tables = {"fit": bands.fit_table(problem, columns), "course": found.course}
    return RunOutput(summary.without_unfounded_numbers(content), tables, _groups(problem, posterior, found))


def _by_draw(draws: dict[str, Floats]) -> xr.Dataset:
    shape = next(iter(draws.values())).shape
    return xr.Dataset(
        {name: (("chain", "draw"), own) for name, own in draws.items()},
        {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])},
    )


def _groups(problem: Problem, posterior: PosteriorSamples, found: Assessment) -> dict[str, xr.Dataset]:
    """ArviZ's groups. The observations of all series that are not missing stand in one variable, `y`."""
    groups = {
        "posterior": _by_draw(posterior.draws),
        "prior": _by_draw({name: own[None] for name, own in found.prior.draws.items()}),
        "sample_stats": _by_draw({"mode": posterior.modes.astype(float) + 1}).astype(int),
    }
    if not problem.observed:
        return groups
    numbers = np.concatenate([np.full(len(o.data), number) for number, o in enumerate(problem.observed, 1)])
    observations = {"observation": np.arange(len(numbers)), "series": ("observation", numbers)}

    def by_observation(stacked: Floats) -> xr.Dataset:
        values = stacked.T.reshape(*posterior.modes.shape, -1)
        return xr.Dataset(
            {"y": (("chain", "draw", "observation"), values)}, {**groups["posterior"].coords, **observations}
        )

    replicates = np.concatenate(
        [own[o.present] for own, o in zip(found.replicates, problem.observed, strict=True)]
    )
    return groups | {
        "log_likelihood": by_observation(found.pointwise),
        "posterior_predictive": by_observation(replicates),
        "observed_data": xr.Dataset({"y": ("observation", problem.data)}, observations),
    }
