"""Forecasts and scenarios both carry a fitted problem on past the end of its data."""

import math
from dataclasses import replace

import numpy as np

from calibrate.analysis.population import count_people, gives_lasting_immunity
from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_WEEKS
from calibrate.forecasting.depletion import Population
from calibrate.inference.problem import Problem
from calibrate.probability.observation_models import Binomial
from calibrate.results.summaries.records import Json
from calibrate.series.clock import Clock
from calibrate.series.future import copy_columns, fill_gaps, join_series, make_next_periods
from calibrate.series.series import Series, find_stops, take_rows
from calibrate.spec.changes import SmoothChange
from calibrate.storage.stored_run import StoredRun
from calibrate.study.loading import Config
from calibrate.study.sections.changes import KNOT_PRIOR, apply_changes
from calibrate.study.sections.covariates import has_drawn_future
from calibrate.study.sections.observe import observe_all_series
from calibrate.study.study import Study


def read_posterior_draws(run: StoredRun) -> dict[str, Floats]:
    """Return a run's draws of each estimated parameter, as `[draw]`, or raise if it cannot be projected."""
    if not run.sampled:
        raise InputError(
            "{folder} is a best fit alone, with no posterior draws. Use {command:run} first.",
            "invalid-run",
            folder=run.folder,
        )
    if not run.study.problem.observed:
        raise InputError(
            "{folder} has no series to go on from. Add an [[observe]] table, and run it again.",
            "invalid-run",
            folder=run.folder,
        )
    posterior = run.read_draws("posterior")
    return {name: posterior[name].ravel() for name in run.study.problem.priors}


def drop_trailing_missing(series: Series) -> Series:
    """Return a series without the missing periods that follow its last value."""
    return take_rows(series, np.arange(len(series)) <= np.flatnonzero(series.is_known)[-1])


def count_periods_in_weeks(weeks: float, series: Series, clock: Clock) -> int:
    """Return how many of the series' periods cover these weeks. A month counts as a twelfth of a year."""
    ahead = clock.to_times(make_next_periods(drop_trailing_missing(series), 13).start)
    return math.ceil(7 * weeks / (clock.days * (ahead[-1] - ahead[0]) / 12) - 0.01)


def extend_problem(study: Study, counts: list[int], scenario: str | None = None) -> Problem:
    """Return the study's problem with `counts` more periods in each series, and with a scenario's changes.

    Smooth curves and covariates get the further knots that those periods need. A series of totals also gets
    the periods that its file skips, since their cases belong to any sum.
    """
    config, problem = study.config, study.problem
    known = [
        drop_trailing_missing(fill_gaps(observed.series) if observed.kind == "total" else observed.series)
        for observed in problem.observed
    ]
    series = [
        join_series(cases, copy_columns(whole, make_next_periods(cases, count)))
        for cases, whole, count in zip(known, config.inputs.as_read, counts, strict=True)
    ]
    until = max(problem.clock.to_time(find_stops(cases)[-1]) for cases in series)
    last_known = max(problem.clock.to_time(find_stops(cases)[-1]) for cases in known)
    model = apply_changes(config.declared_model, config.inputs, until, scenario, drawn_from=last_known)
    priors = {**problem.priors, **dict.fromkeys(model.knots, KNOT_PRIOR)}
    # The run checked its step on the fitted rates. A scenario's may be far faster.
    solver = replace(problem.solver, step=None) if problem.solver.method == "auto" else problem.solver
    return Problem(model, priors, observe_all_series(config.inputs, model, series), problem.clock, solver)


def find_population(config: Config, number: int, history: Series) -> Population | None:
    """Return the people behind a series, counted from 0, or None if their number does not limit its values.

    Their number limits counts of new cases, where the model names a disease or has no second infections.
    """
    model, section = config.base_model, config.spec.observe[number]
    noise = section.noise_model
    counts_people = section.total is not None and noise and noise.discrete and not isinstance(noise, Binomial)
    if not (counts_people and model.infected and (model.disease or gives_lasting_immunity(model))):
        return None
    patch = None if section.patch is None else model.network.index(section.patch)
    return Population.from_history(
        count_people(model, config.priors, patch), history, model.disease is not None
    )


def check_weeks(weeks: int, least: int) -> None:
    """Raise an error unless the number of weeks to project is from `least` to the limit."""
    if not least <= weeks <= MOST_WEEKS:
        raise InputError(
            "{option:weeks} is {weeks:d}. Give a whole number from {least} to {limit}.",
            "invalid-value",
            weeks=weeks,
            least=least,
            limit=MOST_WEEKS,
        )


def inherit_summary_fields(run: StoredRun, weeks: int, lost: float) -> Json:
    """Return the fields that a ProjectionSummary takes from its run. `lost` is the share of failed draws."""
    summary, spec = run.summary, run.study.config.spec
    return {
        "format": 1,
        "title": summary.title,
        "lang": summary.lang,
        "weeks": weeks,
        "converged": summary.converged,
        # Any projection past incomplete counts starts from their false fall.
        "warnings": [
            warning.model_copy(update={"fatal": True}) if warning.code == "incomplete" and weeks else warning
            for warning in summary.warnings
        ],
        "draws_lost": lost,
        "covariates": {name: section.future for name, section in spec.covariates.items()},
        "uncertain_covariates": [
            name
            for name, series in run.study.config.inputs.covariates.items()
            if has_drawn_future(series, spec.covariates[name])
        ],
        "smooth": [change.parameter for change in spec.change if isinstance(change, SmoothChange)],
    }
