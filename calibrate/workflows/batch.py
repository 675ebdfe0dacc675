"""A batch's folder: a run folder for each series, and what became of each."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import special

from calibrate.config.batch import BatchSeriesList
from calibrate.config.batch_schema import BatchSection
from calibrate.config.study import make_study
from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.core.progress import Progress
from calibrate.inference.observed import ObservedSeries
from calibrate.runs import jobs
from calibrate.runs.folder.claiming import restore_if_interrupted
from calibrate.runs.folder.replacement import staged
from calibrate.runs.folder.stored_run import read_run, standalone
from calibrate.runs.folder.written_files import DIGEST, SUMMARY
from calibrate.runs.jobs import Failure, Job
from calibrate.runs.summaries.many_fits import (
    CONVERGED,
    NO_OUTBREAK,
    NOT_CONVERGED,
    STATUSES,
    BatchSummary,
    SeriesOutcome,
)
from calibrate.runs.summaries.pooled import PooledSummary
from calibrate.runs.summaries.records import Box, StoredMessage

INDEX = "batch.json"
# An outbreak rises by this factor, and a constant rate would give its counts with less than this chance.
_RISE, _CHANCE = 1.5, 1e-3


def has_outbreak(observed: ObservedSeries, least_cases: float) -> bool:
    """Enough cases, and a rise: three periods at half again the median, and more than chance for counts."""
    data, is_count = observed.data, observed.noise.model.discrete
    if is_count and data.sum() < max(least_cases, 1):
        return False
    highest = np.convolve(data, np.ones(3) / 3, "valid").max() if len(data) > 11 else data.max()
    if not highest > _RISE * min(np.median(data), data[: max(len(data) // 6, 1)].mean()):
        return False
    if not is_count:
        return True
    chi_square = np.sum((data - data.mean()) ** 2) / data.mean()
    return bool(special.chdtrc(len(data) - 1, chi_square) < _CHANCE)


def _is_fitted(observed: ObservedSeries, section: BatchSection) -> bool:
    """Pooling only the series that rose would put their common distribution too high."""
    if not section.shared:
        return has_outbreak(observed, section.least_cases)
    return "least_cases" not in section.model_fields_set or bool(observed.data.sum() >= section.least_cases)


def _is_done(folder: Path, job: Job, force: bool) -> bool:
    restore_if_interrupted(folder)
    if not (folder / SUMMARY).exists():
        return False
    if (folder / DIGEST).exists() and (folder / DIGEST).read_text(encoding="utf-8") == job.digest:
        return not force or read_run(folder).summary.versions["epicalibrate"] == job.version
    if not force:
        raise InputError(
            say(
                "{folder} holds a result for other data or settings. Add --force to redo the series that "
                "have changed, or choose another folder with --out.",
                folder=folder,
            ),
            "folder-unavailable",
        )
    return False


def _store(folder: Path, files: dict[str, bytes], digest: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with staged(folder) as staging:
        for name, content in files.items():
            if not (path := staging / name).resolve().is_relative_to(staging.resolve()):
                raise InputError(
                    say(
                        'a worker sent the file "{name}", which is outside its run. Check the cluster.',
                        name=name,
                    ),
                    "invalid-run",
                )
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        write_text(staging / DIGEST, digest)


def _read_back(entry: SeriesOutcome, batch_folder: Path, folder: str) -> None:
    run = read_run(batch_folder / folder)
    summary, fit = run.summary, run.table("fit")
    entry.folder, entry.status = folder, CONVERGED if summary.converged else NOT_CONVERGED
    entry.warnings = list(dict.fromkeys(warning.code for warning in summary.warnings))
    entry.posterior = {name: Box(**vars(marginal)) for name, marginal in summary.marginals.items()}
    entry.usable, entry.rise = summary.is_usable, summary.rise
    entry.present, entry.too_few_cases = summary.present, summary.too_few_cases
    entry.transmission_changes = summary.transmission_changes
    entry.rmse = (summary.posterior_median_fit or summary.least_squares).rmse
    entry.coverage_90 = summary.checks.posterior[0].coverage_90
    entry.fitted = fit.loc[fit["series"] == 1, "model_q50"].tolist()


class BatchRun:
    def __init__(self, all_series: BatchSeriesList, folder: Path, force: bool) -> None:
        self.all_series, self.folder, self.force = all_series, folder, force
        self.entries = [SeriesOutcome(name=series.name) for series in all_series.all]
        self._folders = [f"series/{name}" for name in all_series.folder_names()]
        self._settled = 0
        self.pooled: PooledSummary | None = None

    def _job(self, index: int) -> Job | None:
        """None for a series that has nothing to fit."""
        entry, section = self.entries[index], self.all_series.config.file.batch
        try:
            study = make_study(self.all_series.config_of(self.all_series.all[index]))
        except InputError as error:
            entry.reason = str(error)
            return None
        observed, config = study.problem.observed[0], study.config
        entry.values = {name: config.model.defaults[name] for name in self.all_series.varying}
        entry.cases, entry.observed = observed.data.sum(), observed.series.value.tolist()
        entry.notes = list(map(StoredMessage.of, observed.series.notes))
        if section and not _is_fitted(observed, section):
            entry.status = NO_OUTBREAK
            return None
        sampler = {key: value for key, value in config.content.get("sampler", {}).items() if key != "cores"}
        files = standalone(config, config.sources.series, config.sources.covariates, sampler=sampler)
        return Job(files)

    def _unfinished(self) -> Iterator[tuple[tuple[SeriesOutcome, str, str], Job]]:
        for index, (entry, folder) in enumerate(zip(self.entries, self._folders, strict=True)):
            if (job := self._job(index)) and not _is_done(self.folder / folder, job, self.force):
                yield (entry, folder, job.digest), job
                continue
            if job:
                _read_back(entry, self.folder, folder)
            self._settled += 1

    def run(self, pool: jobs.Pool, work: jobs.Work, progress: Progress) -> None:
        """`work` gives the content of each file of a run folder."""
        total = len(self.entries)
        progress(say("Fitting {total:,} series", total=total), 0, total)
        for (entry, folder, digest), outcome in jobs.perform(pool, work, self._unfinished()):
            if isinstance(outcome, Failure):
                entry.reason = outcome.reason
            else:
                _store(self.folder / folder, outcome, digest)
                _read_back(entry, self.folder, folder)
            self._settled += 1
            progress(
                say(
                    "{settled:,} of {total:,}: {name}, {status}",
                    settled=self._settled,
                    total=total,
                    name=entry.name,
                    status=entry.status,
                ),
                self._settled,
                total,
            )

    def summary(self) -> BatchSummary:
        statuses = [entry.status for entry in self.entries]
        counts = {status: statuses.count(status) for status in STATUSES}
        return BatchSummary(
            format=1,
            title=self.all_series.config.title,
            counts=counts,
            series=self.entries,
            pooled=self.pooled,
        )


def mark_unfinished(folder: Path, name: str) -> None:
    """Write a stub of the index `name`, so that a command that is stopped early can resume in this folder."""
    if not (folder / name).exists():
        with staged(folder, lambda name: False) as staging:
            write_text(staging / name, json.dumps({"format": 1, "unfinished": True}))
