"""The model's forecast from each origin of a backtest."""

import json
import time
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import Field

from calibrate.config.study import Study
from calibrate.core.atomic import write_text
from calibrate.core.messages import say
from calibrate.core.progress import Progress
from calibrate.forecasting import forecasts
from calibrate.inference.budget import Budget
from calibrate.inference.optimize.least_squares import least_squares
from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers.sampler import sample
from calibrate.runs import jobs
from calibrate.runs.jobs import Failure
from calibrate.runs.summaries.records import Record, RunWarning
from calibrate.runs.warnings.collect import negative_state_warnings
from calibrate.workflows.backtest.origins import Origin
from calibrate.workflows.projection import known_part, projected_problem

_DRAWS = 2000  # kept of each forecast


class OriginForecast(Record):
    """As a backtest's folder stores it. `draws` has a row for each horizon."""

    converged: bool
    lost: float
    warnings: list[RunWarning] = Field(default_factory=list)
    draws: list[list[float]]


def fit_and_forecast(horizons: int, study: Study) -> OriginForecast:
    problem, budget = study.problem, Budget(study.settings.max_seconds, time.time())
    search_rng = np.random.default_rng(study.stream("least squares"))
    best = least_squares(problem, search_rng, budget.for_least_squares()).best
    posterior = sample(
        ProblemDensity(problem), study.settings, study.stream("sampler"), hint=best.parameters, budget=budget
    )
    first = problem.observed[0].series
    unknown = int(first.opens_period[len(known_part(first)) :].sum())
    counts = [horizons + unknown, *[0] * (len(problem.observed) - 1)]
    draws = {name: posterior.draws[name].ravel() for name in problem.priors}
    rng = np.random.default_rng(study.stream("forecast"))
    projection = forecasts.project(projected_problem(study, counts), draws, rng)
    paths = projection.counts[0][-horizons:]
    return OriginForecast(
        converged=posterior.converged,
        lost=projection.lost,
        warnings=negative_state_warnings(projection.negative),
        draws=paths[:, rng.permutation(paths.shape[1])[:_DRAWS]].tolist(),
    )


def fit_origins(
    planned: list[Origin], horizons: int, pool: jobs.Pool, folder: Path, progress: Progress, refit: bool
) -> list[OriginForecast | Failure]:
    """Each forecast is kept under its inputs' digest and the version, so that a stopped backtest goes on."""
    paths = [folder / f"{origin.job.digest[:24]}-{origin.job.version}.json" for origin in planned]
    by_origin: dict[int, OriginForecast | Failure] = {
        index: OriginForecast.model_validate_json(path.read_bytes())
        for index, path in enumerate(paths)
        if path.exists() and not refit
    }
    waiting = [(index, origin.job) for index, origin in enumerate(planned) if index not in by_origin]
    folder.mkdir(exist_ok=True)
    progress(say("Fitting at {count:,} origins", count=len(planned)), len(by_origin), len(planned))
    for index, outcome in jobs.perform(pool, partial(fit_and_forecast, horizons), waiting):
        by_origin[index] = outcome
        if not isinstance(outcome, Failure):
            write_text(paths[index], json.dumps(outcome.to_json()))
        progress(
            say(
                "{count:,} of {other_count:,}: {name}, {label}",
                count=len(by_origin),
                other_count=len(planned),
                name=planned[index].name,
                label=planned[index].label,
            ),
            len(by_origin),
            len(planned),
        )
    return [by_origin[index] for index in range(len(planned))]
