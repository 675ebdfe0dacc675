"""A batch with shared parameters goes from the fits of its series alone to one posterior for all."""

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
from calibrate.inference.samplers.pooled.state import PooledSamples
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.operations.batch.batch import BatchRun
from calibrate.results.failures import reveal_cells
from calibrate.results.pooled_assessment import SeriesAssessment, assess_series, summarise_marginals
from calibrate.results.present import remove_doubtful_turn
from calibrate.results.summaries.pooled import PooledSummary
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.pooled import collect_pooled_warnings, warn_of_no_round
from calibrate.storage import pooled_run
from calibrate.storage.checkpoint import PooledCheckpoint
from calibrate.storage.claiming import claim_folder
from calibrate.storage.exports import write_table
from calibrate.storage.pooled_run import PooledInputs
from calibrate.storage.replacement import stage_replacement
from calibrate.storage.stored_run import read_run
from calibrate.storage.written_files import CHECKPOINT
from calibrate.study.study import Study
from calibrate.version import __version__

# The pooled sampler gets [sampler] max_seconds for every so many series.
_SERIES_PER_LIMIT = 10
_STARTS = 2048  # About so many draws of each fit alone are kept in memory.


@dataclass(frozen=True)
class Place:
    """A place is one series with the draws and warnings of its fit `alone`. `label` names its folder."""

    name: str
    label: str
    study: Study
    alone: dict[str, Floats]
    warnings: list[RunWarning]


def _read_place(name: str, folder: Path) -> Place:
    """Return the series `name` with a thinned sample of the parameters in its run folder."""
    run = read_run(folder)
    draws = run.read_draws("posterior")
    alone = {
        key: draws[key].ravel()[:: max(draws[key].size // _STARTS, 1)].copy()
        for key in run.study.problem.priors
    }
    return Place(name, folder.name, run.study, alone, run.summary.warnings)


def _check_same_priors(places: Sequence[Place], shared: Sequence[str]) -> None:
    """Raise InputError if a shared parameter does not have the same prior in every place."""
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


def _summarise(
    places: Sequence[Place],
    density: PooledProblems,
    samples: PooledSamples,
    left_out: Sequence[str],
    out: Path,
    pool: ProcessPool,
) -> PooledSummary:
    """Assess each series under the pooled posterior, write the draws and fits to `out`, and summarise."""
    parcel, seed = Parcel(density), places[0].study.seed
    inputs = [
        (parcel, number, place.name, samples.shared, marginals, place.alone, seed)
        for number, (place, marginals) in enumerate(zip(places, samples.places, strict=True))
    ]
    assessments: list[SeriesAssessment] = pool.map(assess_series, inputs)
    for place, each in zip(places, assessments, strict=True):
        if each.summary.rise and any(warning.code == "incomplete" for warning in place.warnings):
            each.summary.rise = remove_doubtful_turn(each.summary.rise, place.study.problem)
    by_series = {place.label: each.draws for place, each in zip(places, samples.places, strict=True)}
    pooled_run.write_draws(out, samples.shared.draws, by_series)
    fits = [each.fit.assign(name=each.summary.name) for each in assessments]
    write_table(out / "fit.csv", pd.concat(fits)[["name", *assessments[0].fit.columns]])
    warnings_alone = {place.name: place.warnings for place in places}
    # A quantity that scales with a series' fixed values has no one distribution.
    new_series = {
        name: box
        for name, box in assessments[0].new_series.items()
        if all(np.allclose(box.in_order, each.new_series[name].in_order, rtol=1e-3) for each in assessments)
    }
    return PooledSummary(
        converged=samples.converged,
        warnings=list(collect_pooled_warnings(density, samples, assessments, warnings_alone, left_out)),
        shared=summarise_marginals(samples.shared),
        new_series=new_series,
        pooled_parameters=list(density.layout.pooled),
        series=[each.summary for each in assessments],
        sweeps=samples.sweeps,
        acceptance_rates=samples.stats.acceptance_rates,
    )


def _pool_places(
    places: Sequence[Place],
    inputs: PooledInputs,
    settings: SamplerSettings,
    folder: Path,
    pool: ProcessPool,
    progress: Progress,
) -> PooledSummary:
    """Sample the pooled posterior from its checkpoint in `folder`, store the result there, and return it."""
    began, alone = time.time(), [place.alone for place in places]
    limit = settings.max_seconds * max(len(places) / _SERIES_PER_LIMIT, 1)
    density = PooledProblems([place.study.problem for place in places], inputs.shared, alone)
    checkpoint, seed = PooledCheckpoint(folder, inputs.fingerprint), places[0].study.spawn_seed("sampler")
    state = checkpoint.load()
    samples = sample_pooled(
        density, alone, settings, seed, began + limit, pool, progress, state=state, save=checkpoint.save
    )
    with stage_replacement(folder) as staging:
        if samples is None:
            summary = PooledSummary(converged=False, warnings=[warn_of_no_round(limit)])
        else:
            progress(say("Checking the posterior"), 0, 1)
            summary = _summarise(places, density, samples, inputs.left_out, staging, pool)
        summary.seconds = time.time() - began + (state.seconds if state else 0.0)
        pooled_run.write_summary(staging, summary, inputs)
    if summary.converged:
        checkpoint.delete()
    return summary


def _has_same_inputs(before: PooledInputs, inputs: PooledInputs, force: bool) -> bool:
    """Return whether an earlier result is of the same fits alone. Its version counts only with `force`."""
    version = before.version if force else inputs.version
    return before._replace(version=version, results=before.results or inputs.results) == inputs


def _review_earlier_result(batch: BatchRun, inputs: PooledInputs) -> PooledSummary | None:
    """Leave in the pooled folder only a result of these inputs, and return that result if it has converged.

    A result of other inputs is set aside. One that fits these inputs comes back, with its checkpoint.
    """
    folder = batch.folder / pooled_run.FOLDER
    summary, before = pooled_run.read_pooled(folder) or (None, inputs)
    if summary and _has_same_inputs(before, inputs, batch.force):
        if summary.converged:
            return summary
    elif summary and summary.converged and before.shared != inputs.shared and not batch.force:
        raise InputError(
            "{folder} holds a pooled result for other shared parameters. Add {option:force=true} to replace "
            "it, or choose another folder with {option:out}.",
            "folder-unavailable",
            folder=folder,
        )
    batch.withdraw_overall_results()
    summary, before = pooled_run.read_pooled(batch.outdated.folder / pooled_run.FOLDER) or (None, inputs)
    # Without the digest of the fits alone, it cannot be told whether one of them has been made again since.
    if summary and before.results and _has_same_inputs(before, inputs, batch.force):
        batch.outdated.bring_back(pooled_run.FOLDER)
        return summary if summary.converged else None
    return None


def pool_batch(batch: BatchRun, cores: int | None, progress: Progress) -> PooledSummary:
    """Return the pooled result of a batch whose series are fitted, sampling it unless it is stored already.

    Every series that was fitted takes part, whether or not its fit alone converged. A sampler that was
    stopped, or that has not converged, goes on from its checkpoint.
    """
    runs = {entry.name: batch.folder / entry.folder for entry in batch.entries if entry.folder}
    left_out, shared = [entry.name for entry in batch.entries if not entry.folder], batch.all_series.shared
    if len(runs) < 2:
        reasons = (f"{entry.name}: {reveal_cells(entry.reason)}" for entry in batch.entries if entry.reason)
        raise InputError(
            "pooling needs two series or more, and {count} could be fitted. Add series, or remove this key. "
            "{cause:term}",
            "missing",
            batch.all_series.config.path,
            "[batch] shared",
            count=len(runs),
            cause=next(reasons, ""),
        )
    digests = {run.name: pooled_run.read_digest(run) for run in runs.values()}
    inputs = PooledInputs(shared, left_out, digests, __version__, pooled_run.digest_results(runs.values()))
    if summary := _review_earlier_result(batch, inputs):
        return summary
    progress(say("Pooling: reading the fits"), 0, 1)
    # A series that was resumed, or kept from before a change of the time limit, has settings of its own.
    settings = SamplerSettings(**batch.all_series.config.spec.sampler.model_dump())
    with (
        claim_folder(batch.folder / pooled_run.FOLDER, force=True, writes=[CHECKPOINT]) as folder,
        ProcessPool(count_cores(cores, settings.ensembles) - 1, [__name__]) as pool,
    ):
        places = [_read_place(name, run) for name, run in runs.items()]
        with at(batch.all_series.config.path, "[batch] shared"):
            _check_same_priors(places, shared)
        summary = _pool_places(places, inputs, settings, folder, pool, progress)
    batch.outdated.discard(pooled_run.FOLDER)
    return summary
