"""The model's forecast from each origin of a backtest."""

import hashlib
import json
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.core.progress import Progress
from calibrate.forecasting import forecasts
from calibrate.inference.budget import Budget
from calibrate.inference.optimize.least_squares import least_squares
from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers.posterior_samples import PosteriorSamples
from calibrate.inference.samplers.sampler import sample
from calibrate.inference.samplers.warm_start import WarmStart, sample_warm, warm_start_of
from calibrate.model.symbolic.expressions import names_in
from calibrate.operations import jobs
from calibrate.operations.backtest.origins import Origin
from calibrate.operations.jobs import Failure, Job
from calibrate.operations.projection import known_part, projected_problem
from calibrate.results.failures import make_reason
from calibrate.results.summaries.records import Record, RunWarning
from calibrate.results.warnings.collect import negative_state_warnings
from calibrate.study.study import Study
from calibrate.version import __version__

_DRAWS = 2000  # kept of each forecast
# Every so many origins, a fit searches afresh for modes. These chains can also run side by side.
_LONGEST_CHAIN = 20
_WARM_START = "warm-start.json"
_FILE_NAMES = r"(\.[0-9a-f]{12}\.)?[0-9a-f]{24}(-[\w.+]+)?\.json"


class OriginForecast(Record):
    """As a backtest's folder stores it. `draws` has a row for each horizon."""

    converged: bool
    lost: float
    warnings: list[RunWarning] = Field(default_factory=list)
    draws: list[list[float]]
    warm_start: WarmStart | None = None


def _posterior(study: Study) -> PosteriorSamples:
    density, seed = ProblemDensity(study.problem), study.stream("sampler")
    if (path := study.config.path.with_name(_WARM_START)).exists():
        start = TypeAdapter(WarmStart).validate_json(path.read_bytes())
        if posterior := sample_warm(density, study.settings, seed, start):
            return posterior
    budget = Budget(study.settings.max_seconds, time.time())
    search_rng = np.random.default_rng(study.stream("least squares"))
    best = least_squares(study.problem, search_rng, budget.for_least_squares()).best
    return sample(density, study.settings, seed, hint=best.parameters, budget=budget)


def fit_and_forecast(horizons: int, study: Study) -> OriginForecast:
    problem, posterior = study.problem, _posterior(study)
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
        warm_start=warm_start_of(ProblemDensity(problem), posterior),
    )


def _chains(planned: list[Origin]) -> list[list[int]]:
    """The origins that are fitted in turn, each from the one before. Only fits of a window are so alike."""
    chains: list[list[int]] = []
    for index, origin in enumerate(planned):
        is_same_series = bool(index) and planned[index - 1].name == origin.name
        if origin.config.spec.window and is_same_series and len(chains[-1]) < _LONGEST_CHAIN:
            chains[-1].append(index)
        else:
            chains.append([index])
    return chains


def _stem(origin: Origin) -> str:
    """Return the start of the name of an origin's file, which is the same for the same problem.

    A stored forecast has no likelihood to compare. Earlier releases read exits from stages, and the time in
    initial values, differently, so a model that has either gets a name that those releases never gave.
    """
    digest, model = origin.job.digest, origin.config.base_model
    starts_in_time = origin.config.spec.introduction and "t" in names_in(*model.initial_over_time.values())
    if model.staged or starts_in_time:
        digest = hashlib.sha256(f"{digest} second reading".encode()).hexdigest()
    return digest[:24]


def _stored_fits(folder: Path) -> set[str]:
    """Return the names of the files that backtests of any version wrote, with any that are half written."""
    return {path.name for path in folder.glob("*") if re.fullmatch(_FILE_NAMES, path.name)}


def find_outdated_fits(planned: list[Origin], folder: Path) -> set[str]:
    """Return the names of the stored forecasts that belong to none of the planned origins."""
    stems = set()
    for origin in planned:
        with suppress(InputError):
            stems.add(_stem(origin))
    return {name for name in _stored_fits(folder) if name.split("-")[0] not in stems}


def discard_other_versions(folder: Path) -> None:
    """Delete the stored forecasts that another version of epicalibrate made."""
    for name in _stored_fits(folder):
        if not name.endswith(f"-{__version__}.json"):
            (folder / name).unlink()


def _read_forecast(path: Path) -> OriginForecast | None:
    """Return a stored forecast, or None if it is absent or damaged."""
    try:
        return OriginForecast.model_validate_json(path.read_bytes())
    except (FileNotFoundError, ValidationError):
        return None


class _Fits:
    """Each forecast is kept under its inputs' digest and its version, so that a stopped backtest goes on."""

    def __init__(self, planned: list[Origin], folder: Path) -> None:
        self._planned, self._folder = planned, folder
        self.outcomes: dict[int, OriginForecast | Failure] = {}
        folder.mkdir(exist_ok=True)
        self._names = {name.split("-")[0]: name for name in sorted(_stored_fits(folder))}

    def _path(self, index: int) -> Path:
        """Return the file of an origin's forecast, which an earlier version may have written."""
        stem = _stem(self._planned[index])
        return self._folder / self._names.get(stem, f"{stem}-{__version__}.json")

    def waiting(self, chains: list[list[int]], turn: int) -> Iterator[tuple[int, Job]]:
        """The jobs of the origins at this place in their chains, but for those that are kept."""
        for chain in (chain for chain in chains if turn < len(chain)):
            index = chain[turn]
            try:
                job, path = self._planned[index].job, self._path(index)
            except InputError as error:
                self.outcomes[index] = Failure(make_reason(error))
                continue
            before = self.outcomes[chain[turn - 1]] if turn else None
            if stored := _read_forecast(path):
                self.outcomes[index] = stored
            elif isinstance(before, OriginForecast) and before.warm_start:
                yield index, Job(job.files | {_WARM_START: json.dumps(asdict(before.warm_start))})
            else:
                yield index, job

    def keep(self, index: int, outcome: OriginForecast | Failure) -> None:
        self.outcomes[index] = outcome
        if not isinstance(outcome, Failure):
            write_text(self._path(index), json.dumps(outcome.to_json()))


def fit_origins(
    planned: list[Origin], horizons: int, pool: jobs.Pool, folder: Path, progress: Progress, refit: bool
) -> list[OriginForecast | Failure]:
    """Return each origin's forecast. Those in `folder` are kept unless `refit`, and no others stay there."""
    if refit:
        for name in _stored_fits(folder):
            (folder / name).unlink()
    fits, chains, count = _Fits(planned, folder), _chains(planned), len(planned)
    progress(say("Fitting at {count:,} origins", count=count), 0, count)
    work = partial(fit_and_forecast, horizons)
    for turn in range(max(map(len, chains), default=0)):
        for index, outcome in jobs.perform(pool, work, fits.waiting(chains, turn)):
            fits.keep(index, outcome)
            stage = say(
                "{count:,} of {other_count:,}: {name}, {label}",
                count=len(fits.outcomes),
                other_count=count,
                name=planned[index].name,
                label=planned[index].label,
            )
            progress(stage, len(fits.outcomes), count)
    for name in find_outdated_fits(planned, folder):
        (folder / name).unlink()
    return [fits.outcomes[index] for index in range(count)]
