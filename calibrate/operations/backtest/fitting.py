"""The model is fitted at each origin of a backtest, and its forecasts are stored as they arrive."""

import json
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from pydantic import Field, TypeAdapter

from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.core.messages import say, say_counted
from calibrate.core.progress import Progress
from calibrate.forecasting import forecasts
from calibrate.inference.budget import Budget
from calibrate.inference.optimize.least_squares import least_squares
from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers.posterior_samples import PosteriorSamples
from calibrate.inference.samplers.sampler import sample
from calibrate.inference.samplers.warm_start import WarmStart, make_warm_start, sample_warm
from calibrate.model.symbolic.expressions import collect_names
from calibrate.operations import jobs
from calibrate.operations.backtest.origin import Origin, make_job
from calibrate.operations.jobs import Failure, Job
from calibrate.operations.projection import drop_trailing_missing, extend_problem
from calibrate.results.failures import make_reason
from calibrate.results.summaries.records import Record, RunWarning
from calibrate.results.warnings.collect import warn_of_negative_state
from calibrate.storage.migrations.job_digests import list_old_backtest_digests
from calibrate.storage.migrations.messages import upgrade_messages
from calibrate.study.study import Study
from calibrate.version import __version__

_DRAWS_KEPT = 2000
# Every so many origins, a fit searches afresh for modes. These chains can also run side by side.
_LONGEST_CHAIN = 20
_DIGEST_LENGTH = 24
_WARM_START = "warm-start.json"
_FILE_NAMES = r"(\.[0-9a-f]{12}\.)?[0-9a-f]{24}(-[\w.+]+)?\.json"


class OriginForecast(Record):
    """A backtest's folder stores this for each origin. `draws` is `[horizon][draw]`.

    `lost` is the share of posterior draws that could not be projected.
    """

    converged: bool
    lost: float
    warnings: list[RunWarning] = Field(default_factory=list)
    draws: list[list[float]]
    warm_start: WarmStart | None = None


def _sample_posterior(study: Study) -> PosteriorSamples:
    """Return the posterior of an origin, from the job's warm start if it has one and that succeeds."""
    density, seed = ProblemDensity(study.problem), study.spawn_seed("sampler")
    if (path := study.config.path.with_name(_WARM_START)).exists():
        start = TypeAdapter(WarmStart).validate_json(path.read_bytes())
        if posterior := sample_warm(density, study.settings, seed, start):
            return posterior
    budget = Budget(study.settings.max_seconds, time.time())
    search_rng = np.random.default_rng(study.spawn_seed("least squares"))
    best = least_squares(study.problem, search_rng, budget.find_least_squares_deadline()).best
    return sample(density, study.settings, seed, hint=best.parameters, budget=budget)


def fit_and_forecast(horizons: int, study: Study) -> OriginForecast:
    """Fit the study of one origin, and return its forecast of the first series for this many periods."""
    problem, posterior = study.problem, _sample_posterior(study)
    first = problem.observed[0].series
    unknown = int(first.opens_period[len(drop_trailing_missing(first)) :].sum())
    counts = [horizons + unknown, *[0] * (len(problem.observed) - 1)]
    draws = {name: posterior.draws[name].ravel() for name in problem.priors}
    rng = np.random.default_rng(study.spawn_seed("forecast"))
    projection = forecasts.project(extend_problem(study, counts), draws, rng)
    paths = projection.counts[0][-horizons:]
    return OriginForecast(
        converged=posterior.converged,
        lost=projection.lost,
        warnings=warn_of_negative_state(projection.negative),
        draws=paths[:, rng.permutation(paths.shape[1])[:_DRAWS_KEPT]].tolist(),
        warm_start=make_warm_start(ProblemDensity(problem), posterior),
    )


def _form_chains(planned: list[Origin]) -> list[list[int]]:
    """Return the numbers of the origins in chains, in which each fit starts from the one before.

    Only the fits of a moving window are alike enough for that, so any other origin is a chain of its own.
    """
    chains: list[list[int]] = []
    for index, origin in enumerate(planned):
        is_same_series = bool(index) and planned[index - 1].name == origin.name
        if origin.config.spec.window and is_same_series and len(chains[-1]) < _LONGEST_CHAIN:
            chains[-1].append(index)
        else:
            chains.append([index])
    return chains


def _find_stored_fit(origin: Origin, job: Job, names: Mapping[str, str]) -> str | None:
    """Return the name of the file with the forecast of an origin's job, or None if there is none.

    `names` has the stored files by the digest in their names, which an earlier version may have made.
    """
    if not names:
        return None
    model = origin.config.base_model
    starts_in_time = origin.config.spec.introduction and "t" in collect_names(
        *model.initial_over_time.values()
    )
    old = list_old_backtest_digests(job.inputs, was_misread=bool(model.staged or starts_in_time))
    stems = (digest[:_DIGEST_LENGTH] for digest in chain([job.digest], old))
    return next((names[stem] for stem in stems if stem in names), None)


def _list_stored_fits(folder: Path) -> set[str]:
    """Return the names of the files that backtests of any version wrote, with any that are half written."""
    return {path.name for path in folder.glob("*") if re.fullmatch(_FILE_NAMES, path.name)}


def _index_stored_fits(folder: Path) -> dict[str, str]:
    """Return the name of each stored forecast by its digest. Of several versions, the last is taken."""
    return {_get_stem(name): name for name in sorted(_list_stored_fits(folder))}


def _get_stem(name: str) -> str:
    return name.split("-")[0]


def find_outdated_fits(planned: list[Origin], folder: Path) -> set[str]:
    """Return the names of the stored forecasts that belong to none of the planned origins."""
    names, current = _index_stored_fits(folder), set()
    for origin in planned:
        with suppress(InputError):
            current.add(_get_stem(_find_stored_fit(origin, make_job(origin), names) or ""))
    return {name for name in _list_stored_fits(folder) if _get_stem(name) not in current}


def discard_other_versions(folder: Path) -> None:
    """Delete the stored forecasts that another version of epicalibrate made."""
    for name in _list_stored_fits(folder):
        if not name.endswith(f"-{__version__}.json"):
            (folder / name).unlink()


def _read_forecast(path: Path) -> OriginForecast | None:
    """Return a stored forecast, or None if it is absent or damaged."""
    try:
        return OriginForecast.model_validate(upgrade_messages(json.loads(path.read_bytes())))
    except (FileNotFoundError, ValueError):  # which the errors of JSON and pydantic are
        return None


class _Fits:
    """This keeps each forecast in a file named by its job's digest, so that a stopped backtest can go on."""

    def __init__(self, planned: list[Origin], folder: Path) -> None:
        self._planned, self._folder = planned, folder
        self.outcomes: dict[int, OriginForecast | Failure] = {}
        folder.mkdir(exist_ok=True)
        self._stored, self._names = _index_stored_fits(folder), dict[int, str]()

    def list_waiting(self, chains: list[list[int]], turn: int) -> Iterator[tuple[int, Job]]:
        """Yield the number and the job of each origin at place `turn` of its chain, unless it is stored."""
        for indices in (indices for indices in chains if turn < len(indices)):
            origin = self._planned[index := indices[turn]]
            try:
                job = make_job(origin)
            except InputError as error:
                self.outcomes[index] = Failure(make_reason(error))
                continue
            new_name = f"{job.digest[:_DIGEST_LENGTH]}-{__version__}.json"
            self._names[index] = _find_stored_fit(origin, job, self._stored) or new_name
            before = self.outcomes[indices[turn - 1]] if turn else None
            if stored := _read_forecast(self._folder / self._names[index]):
                self.outcomes[index] = stored
            elif isinstance(before, OriginForecast) and before.warm_start:
                yield index, job.with_file(_WARM_START, json.dumps(asdict(before.warm_start)))
            else:
                yield index, job

    def keep(self, index: int, outcome: OriginForecast | Failure) -> None:
        """Record the outcome of an origin, and store it unless it is a failure."""
        self.outcomes[index] = outcome
        if not isinstance(outcome, Failure):
            write_text(self._folder / self._names[index], json.dumps(outcome.to_json()))

    def discard_outdated(self) -> None:
        """Delete the stored forecasts that belong to no origin, once every origin has had its turn."""
        current = set(map(_get_stem, self._names.values()))
        for name in _list_stored_fits(self._folder):
            if _get_stem(name) not in current:
                (self._folder / name).unlink()


def fit_origins(
    planned: list[Origin], horizons: int, pool: jobs.Pool, folder: Path, progress: Progress, refit: bool
) -> list[OriginForecast | Failure]:
    """Return each origin's forecast. Those in `folder` are reused unless `refit`, and the rest deleted."""
    if refit:
        for name in _list_stored_fits(folder):
            (folder / name).unlink()
    fits, chains, count = _Fits(planned, folder), _form_chains(planned), len(planned)
    progress(
        say_counted("Fitting at {count:,} origin", "Fitting at {count:,} origins", count=count), 0, count
    )
    work = partial(fit_and_forecast, horizons)
    for turn in range(max(map(len, chains), default=0)):
        for index, outcome in jobs.perform(pool, work, fits.list_waiting(chains, turn)):
            fits.keep(index, outcome)
            stage = say(
                "{count:,} of {other_count:,}: {name}, {label}",
                count=len(fits.outcomes),
                other_count=count,
                name=planned[index].name,
                label=planned[index].label,
            )
            progress(stage, len(fits.outcomes), count)
    fits.discard_outdated()
    return [fits.outcomes[index] for index in range(count)]
