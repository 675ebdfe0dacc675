"""A batch with shared parameters: from the fits of its series alone, to one posterior for all."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.core.processes import Parcel, ProcessPool, count_cores
from calibrate.core.progress import Progress
from calibrate.inference.pooling import PooledProblems
from calibrate.inference.samplers.pooled.sampler import sample_pooled
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.operations.batch.batch import BatchRun
from calibrate.results.failures import full_text
from calibrate.results.pooled_assessment import SeriesAssessment, assess_series, summarised
from calibrate.results.present import withhold_turn
from calibrate.results.summaries.pooled import PooledSummary
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.pooled import of_pooled, out_of_time
from calibrate.storage import pooled_run
from calibrate.storage.exports import write_table
from calibrate.storage.pooled_run import PooledInputs
from calibrate.storage.replacement import staged
from calibrate.storage.stored_run import read_run
from calibrate.study.study import Study
from calibrate.version import __version__

# The pooled sampler gets [sampler] max_seconds for every so many series.
_SERIES_PER_LIMIT = 10
_STARTS = 2048  # of each fit alone, the draws that are kept in memory


@dataclass(frozen=True)
class Place:
    """A series with draws from its fit alone. `label` is that of its folder."""

    name: str
    label: str
    study: Study
    alone: dict[str, Floats]
    warnings: list[RunWarning]


def _read_place(name: str, folder: Path) -> Place:
    run = read_run(folder)
    draws = run.draws("posterior")
    alone = {
        key: draws[key].ravel()[:: max(draws[key].size // _STARTS, 1)].copy()
        for key in run.study.problem.priors
    }
    return Place(name, folder.name, run.study, alone, run.summary.warnings)


def _check_same_priors(places: Sequence[Place], shared: Sequence[str]) -> None:
    first, *others = places
    for name, other in itertools.product(shared, others):
        if other.study.problem.priors[name] != first.study.problem.priors[name]:
            raise InputError(
                'the prior of "{name}" is not the same in {one} and in {other}, since it uses a value of '
                "their own. Give a number in its place.",
                "conflict",
                name=name,
                one=first.name,
                other=other.name,
            )


def pool_places(
    places: Sequence[Place],
    shared: Sequence[str],
    left_out: Sequence[str],
    settings: SamplerSettings,
    out: Path,
    pool: ProcessPool,
    progress: Progress,
) -> PooledSummary:
    """The draws and the fitted curves go to the folder `out`."""
    began, study = time.time(), places[0].study
    seconds = settings.max_seconds * max(len(places) / _SERIES_PER_LIMIT, 1)
    alone = [place.alone for place in places]
    density = PooledProblems([place.study.problem for place in places], shared, alone)
    samples = sample_pooled(
        density, alone, settings, study.stream("sampler"), began + seconds, pool, progress
    )
    if samples is None:
        return PooledSummary(converged=False, warnings=[out_of_time(seconds)], seconds=time.time() - began)
    progress(say("Checking the posterior"), 0, 1)
    parcel = Parcel(density)
    assessments: list[SeriesAssessment] = pool.map(
        assess_series,
        [
            (parcel, number, place.name, samples.shared, marginals, place.alone, study.seed)
            for number, (place, marginals) in enumerate(zip(places, samples.places, strict=True))
        ],
    )
    for place, each in zip(places, assessments, strict=True):
        if each.summary.rise and any(warning.code == "incomplete" for warning in place.warnings):
            withhold_turn(each.summary.rise, place.study.problem)
    own = {place.label: each.draws for place, each in zip(places, samples.places, strict=True)}
    pooled_run.write_draws(out, samples.shared.draws, own)
    fits = [each.fit.assign(name=each.summary.name) for each in assessments]
    write_table(out / "fit.csv", pd.concat(fits)[["name", *assessments[0].fit.columns]])
    return PooledSummary(
        converged=samples.converged,
        warnings=list(
            of_pooled(density, samples, assessments, {p.name: p.warnings for p in places}, left_out)
        ),
        shared=summarised(samples.shared),
        # A quantity that scales with a series' fixed values has no one distribution.
        new_series={
            name: box
            for name, box in assessments[0].new_series.items()
            if all(
                np.allclose(box.in_order, each.new_series[name].in_order, rtol=1e-3) for each in assessments
            )
        },
        pooled_parameters=list(density.layout.pooled),
        series=[each.summary for each in assessments],
        sweeps=samples.sweeps,
        acceptance_rates=samples.stats.acceptance_rates,
        seconds=time.time() - began,
    )


def _is_current(stored: tuple[PooledSummary, PooledInputs], inputs: PooledInputs, force: bool) -> bool:
    """Say whether an earlier result is of the same fits alone. One that has not converged is tried again."""
    summary, before = stored
    before = before._replace(
        version=before.version if force else inputs.version, results=before.results or inputs.results
    )
    return summary.converged and before == inputs


def _find_kept(batch: BatchRun, inputs: PooledInputs) -> PooledSummary | None:
    """Return an earlier pooled result that is current. Any other is set aside."""
    folder = batch.folder / pooled_run.FOLDER
    if stored := pooled_run.read_pooled(folder):
        if _is_current(stored, inputs, batch.force):
            return stored[0]
        if stored[0].converged and stored[1].shared != inputs.shared and not batch.force:
            raise InputError(
                "{folder} holds a pooled result for other shared parameters. Add {option:force=true} to "
                "replace it, or choose another folder with {option:out}.",
                "folder-unavailable",
                folder=folder,
            )
    batch.withdraw_overall_results()
    stored = pooled_run.read_pooled(batch.outdated.folder / pooled_run.FOLDER)
    # Without the digest of the fits alone, it cannot be told whether one of them has been made again since.
    if stored and stored[1].results and _is_current(stored, inputs, batch.force):
        batch.outdated.bring_back(pooled_run.FOLDER)
        return stored[0]
    return None


def pool_batch(batch: BatchRun, cores: int | None, progress: Progress) -> PooledSummary:
    """Every series that was fitted takes part, whether or not its fit alone converged."""
    runs = {entry.name: batch.folder / entry.folder for entry in batch.entries if entry.folder}
    left_out, shared = [entry.name for entry in batch.entries if not entry.folder], batch.all_series.shared
    if len(runs) < 2:
        causes = [f"{entry.name}: {full_text(entry.reason)}" for entry in batch.entries if entry.reason][:1]
        raise InputError(
            "pooling needs two series or more, and {count} could be fitted. Add series, or remove this key. "
            "{cause:term}",
            "missing",
            batch.all_series.config.path,
            "[batch] shared",
            count=len(runs),
            cause="".join(causes),
        )
    digests = {run.name: pooled_run.digest_of(run) for run in runs.values()}
    inputs = PooledInputs(shared, left_out, digests, __version__, pooled_run.digest_results(runs.values()))
    if summary := _find_kept(batch, inputs):
        return summary
    progress(say("Pooling: reading the fits"), 0, 1)
    (folder := batch.folder / pooled_run.FOLDER).mkdir(exist_ok=True)
    # A series that was resumed, or kept from before a change of the time limit, has settings of its own.
    settings = SamplerSettings(**batch.all_series.config.spec.sampler.model_dump())
    helpers = count_cores(cores, settings.ensembles) - 1
    with ProcessPool(helpers, [__name__]) as pool, staged(folder) as staging:
        places = [_read_place(name, run) for name, run in runs.items()]
        with at(batch.all_series.config.path, "[batch] shared"):
            _check_same_priors(places, shared)
        summary = pool_places(places, shared, left_out, settings, staging, pool, progress)
        pooled_run.write_summary(staging, summary, inputs)
    batch.outdated.discard(pooled_run.FOLDER)
    return summary
