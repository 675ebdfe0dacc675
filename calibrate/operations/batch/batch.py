"""A batch's folder is kept here: a run folder for each series, and a record of what became of each."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

from calibrate.core.atomic import write_bytes, write_text
from calibrate.core.errors import InputError, quote_names
from calibrate.core.messages import join_messages, say
from calibrate.core.progress import Progress
from calibrate.inference.observed import ObservedSeries
from calibrate.operations import jobs
from calibrate.operations.jobs import Failure, Job
from calibrate.results.failures import make_reason, reveal_cells
from calibrate.results.summaries.many_fits import (
    CONVERGED,
    NO_OUTBREAK,
    NOT_CONVERGED,
    STATUSES,
    BatchSummary,
    SeriesOutcome,
)
from calibrate.results.summaries.pooled import PooledSummary
from calibrate.results.summaries.records import Box, StoredMessage
from calibrate.results.warnings import incomplete
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import find_stops
from calibrate.spec.batch import BatchSection
from calibrate.spec.series import USUAL
from calibrate.storage import pooled_run
from calibrate.storage.claiming import restore_if_interrupted
from calibrate.storage.index import mark_unfinished
from calibrate.storage.outdated import OutdatedResults
from calibrate.storage.replacement import stage_replacement
from calibrate.storage.same_likelihood import gives_stored_likelihood, gives_stored_quantities
from calibrate.storage.stored_run import RunFolder, read_run_folder
from calibrate.storage.written_files import DIGEST, SUMMARY
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.batches.populations import count_people
from calibrate.study.inputs.originals import is_original
from calibrate.study.study import Study, make_study

INDEX, _SERIES = "batch.json", "series"
# An outbreak rises by this factor, and a constant rate would give its counts with less than this chance.
_RISE, _CHANCE = 1.5, 1e-3
# Cases per person from which a series is an epidemic even if it is level.
_HIGH_INCIDENCE = 300 / 100_000


def has_outbreak(observed: ObservedSeries, least_cases: float) -> bool:
    """Return whether a series has at least `least_cases` cases, and rises.

    It rises if its highest mean of three periods is half again its median or its early level. Counts must
    also vary more than chance would make them.
    """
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


def _has_high_incidence(study: Study) -> bool:
    """Return whether the first series has an epidemic's incidence, per year if it spans more than one."""
    model, observed = study.config.base_model, study.problem.observed[0]
    series, population = observed.series, count_people(model)
    if not (observed.counts_cases and observed.noise.model.discrete and population):
        return False
    days = float((find_stops(series)[-1] - series.start[0]).astype(float)) if series.dated else 0.0
    return bool(observed.data.sum() / max(days / 365, 1) >= _HIGH_INCIDENCE * population)


def _should_fit(study: Study, section: BatchSection) -> bool:
    """Return whether a series of a batch is worth fitting.

    A model whose transmission changes describes a plateau or a decline too, so it needs no rise. Pooling only
    the series that rose would put their common distribution too high.
    """
    observed = study.problem.observed[0]
    has_cases = bool(observed.data.sum() >= section.least_cases)
    if section.shared:
        return has_cases or "least_cases" not in section.model_fields_set
    if has_outbreak(observed, section.least_cases):
        return True
    needs_no_rise = study.problem.model.transmission_changes or study.config.spec.latest is not None
    return has_cases and bool(observed.data.any()) and (needs_no_rise or _has_high_incidence(study))


class _Plan(NamedTuple):
    """A series that is to be fitted has its study, and the job that fits it."""

    study: Study
    job: Job


def _has_same_inputs(folder: Path, job: Job) -> bool:
    """Return whether the run in `folder` was made from the inputs of this job."""
    path = folder / DIGEST
    return path.exists() and job.matches_batch_digest(path.read_text(encoding="utf-8"))


def _can_be_bettered(run: RunFolder, study: Study) -> bool:
    """Return whether a run of the same inputs now has more time, or other evidence of incomplete counts."""
    summary = run.summary
    codes = {warning.code for warning in summary.warnings}
    was_cut_short = not summary.converged or "time-limit" in codes
    if was_cut_short and summary.sampler and summary.sampler.max_seconds < study.settings.max_seconds:
        return True
    has_originals = any(is_original(path.name) for path in run.folder.iterdir())
    return has_originals and ("incomplete" in codes) != any(incomplete.check_last_counts(study))


def _store_run(folder: Path, files: dict[str, bytes], digest: str) -> None:
    """Write the `files` of a run that a worker made to `folder`, with the `digest` of its inputs."""
    folder.mkdir(parents=True, exist_ok=True)
    with stage_replacement(folder) as staging:
        for name, content in files.items():
            if not (path := staging / name).resolve().is_relative_to(staging.resolve()):
                raise InputError(
                    'a worker sent the file "{name}", which is outside its run. Check the cluster.',
                    "invalid-run",
                    name=name,
                )
            path.parent.mkdir(parents=True, exist_ok=True)
            write_bytes(path, content)
        write_text(staging / DIGEST, digest)


class BatchRun:
    """A batch works on its folder so that, at any moment, each result there is one that the config gives."""

    def __init__(self, all_series: BatchSeriesList, folder: Path, force: bool) -> None:
        self.all_series, self.folder, self.force = all_series, folder, force
        self.entries = [SeriesOutcome(name=series.name) for series in all_series.all]
        self.outdated = OutdatedResults(folder)
        self._folders = [f"{_SERIES}/{name}" for name in all_series.name_folders()]
        self._settled = set[int]()
        self.pooled: PooledSummary | None = None

    def _plan(self, index: int) -> _Plan | None:
        """Describe a series in its entry, and return what to fit. None means that it is not to be fitted."""
        entry, section = self.entries[index], self.all_series.config.spec.batch
        try:
            study = make_study(self.all_series.read_member_config(self.all_series.all[index]))
        except InputError as error:
            entry.reason = make_reason(error)
            self._settled.add(index)
            return None
        observed, config = study.problem.observed[0], study.config
        entry.values = {name: config.model.defaults[name] for name in self.all_series.varying}
        nowcast = get_nowcast(observed.series)
        entry.cases = float(np.nansum(nowcast.known)) if nowcast else observed.data.sum()
        entry.observed = (nowcast.known if nowcast else observed.series.value).tolist()
        entry.for_forecasts = config.spec.is_for_forecasts
        entry.assumes_usual_delays = config.spec.observe[0].nowcast == USUAL
        entry.notes = list(map(StoredMessage.from_message, observed.series.notes))
        if section and not _should_fit(study, section):
            entry.status = NO_OUTBREAK
            self._settled.add(index)
            return None
        return _Plan(study, jobs.make_batch_job(config))

    def _is_current(self, folder: Path, plan: _Plan) -> bool:
        """Return whether the run in `folder` can stand as the result of `plan`."""
        if not _has_same_inputs(folder, plan.job):
            return False
        problem = plan.study.problem
        try:
            run = read_run_folder(folder)
            has_same_meaning = gives_stored_likelihood(problem, run) and gives_stored_quantities(problem, run)
        except InputError:
            if self.force:
                return False
            raise InputError(
                "{folder} is damaged. Add {option:force=true} to fit that series again.",
                "invalid-run",
                folder=folder,
            ) from None
        is_of_other_version = run.summary.versions["epicalibrate"] != plan.job.version
        if not has_same_meaning or (self.force and is_of_other_version):
            return False
        return not _can_be_bettered(run, plan.study)

    def _keep(self, index: int) -> None:
        """Take the stored run of the series at `index` as its result, and copy its numbers to its entry."""
        entry, folder = self.entries[index], self._folders[index]
        run = read_run_folder(self.folder / folder)
        summary, fit = run.summary, run.read_table("fit")
        entry.folder, entry.status = folder, CONVERGED if summary.converged else NOT_CONVERGED
        entry.warnings = list(dict.fromkeys(warning.code for warning in summary.warnings))
        entry.posterior = {name: Box(**vars(marginal)) for name, marginal in summary.marginals.items()}
        entry.usable, entry.rise = summary.is_usable, summary.rise
        entry.present, entry.too_few_cases = summary.present, summary.too_few_cases
        entry.transmission_changes = summary.transmission_changes
        entry.rmse = (summary.posterior_median_fit or summary.least_squares).rmse
        entry.coverage_90 = summary.checks.posterior[0].coverage_90
        entry.fitted = fit.loc[fit["series"] == 1, "model_q50"].tolist()
        self.outdated.discard(folder)
        self._settled.add(index)

    def _review(self) -> list[str]:
        """Keep the finished series that are current, and return the folders of all other finished series."""
        numbers, outdated = {name: index for index, name in enumerate(self._folders)}, []
        for folder in sorted((self.folder / _SERIES).glob("*/")):
            restore_if_interrupted(folder)
            if not (folder / SUMMARY).exists():
                continue
            name = f"{_SERIES}/{folder.name}"
            if (index := numbers.get(name)) is None:
                if (folder / DIGEST).exists():  # a run without a digest is the user's own
                    outdated.append(name)
            elif (plan := self._plan(index)) is None:
                outdated.append(name)
            elif self._is_current(folder, plan):
                self._keep(index)
            elif self.force or _has_same_inputs(folder, plan.job):
                outdated.append(name)
            else:
                raise InputError(
                    "{folder} holds a result for other data or settings. Add {option:force=true} to redo the "
                    "series that have changed, or choose another folder with {option:out}.",
                    "folder-unavailable",
                    folder=folder,
                )
        return outdated

    def _raise_common_fault(self) -> None:
        """Raise the reason for which every series has failed, if they have one: it is the config's fault."""
        reasons = {reveal_cells(entry.reason) for entry in self.entries}
        if len(reasons) == 1 and (reason := reasons.pop()):
            raise InputError(join_messages(reason), "invalid-value")

    def _check_config(self) -> None:
        """Raise a fault that all series have when they are read, before any earlier result is touched."""
        for index, entry in enumerate(self.entries):
            if index not in self._settled:
                self._plan(index)
            if not entry.reason:
                return
        self._raise_common_fault()

    def withdraw_overall_results(self) -> None:
        """Take away the index and the pooled posterior, which rest on series that are about to change."""
        mark_unfinished(self.folder / INDEX)
        if pooled_run.read_pooled(self.folder / pooled_run.FOLDER):
            self.outdated.set_aside(pooled_run.FOLDER)

    def _list_jobs(self) -> Iterator[tuple[tuple[int, str], Job]]:
        """Yield each job that is still to be done, with the number of its series and the digest to store."""
        for index, name in enumerate(self._folders):
            if index in self._settled or (plan := self._plan(index)) is None:
                continue
            self.withdraw_overall_results()
            if self._is_current(self.outdated.folder / name, plan):
                self.outdated.bring_back(name)
                self._keep(index)
            else:
                yield (index, plan.job.without_time_limit().digest), plan.job

    def run(self, pool: jobs.Pool, work: jobs.Work, progress: Progress) -> None:
        """Fit the series that have no current result. `work` gives the content of each file of a run."""
        total = len(self.entries)
        progress(say("Fitting {total:,} series", total=total), 0, total)
        if outdated := self._review():
            self._check_config()
            self.withdraw_overall_results()
        for name in outdated:
            self.outdated.set_aside(name)
        for (index, digest), outcome in jobs.perform(pool, work, self._list_jobs()):
            entry = self.entries[index]
            if isinstance(outcome, Failure):
                entry.reason = outcome.reason
                self._settled.add(index)
            else:
                _store_run(self.folder / self._folders[index], outcome, digest)
                self._keep(index)
            stage = say(
                "{settled:,} of {total:,}: {name}, {status}",
                settled=len(self._settled),
                total=total,
                name=entry.name,
                status=entry.status,
            )
            progress(stage, len(self._settled), total)
        if gone := [name for name in outdated if (self.outdated.folder / name).exists()]:
            warnings.warn(
                say(
                    "the config and data no longer give the earlier results in {names}. They were moved to "
                    "{folder}, and come back without a new fit if their data and settings do.",
                    names=quote_names(gone),
                    folder=self.outdated.folder,
                ),
                stacklevel=2,
            )
        self._raise_common_fault()

    def summarise(self) -> BatchSummary:
        """Return the content of `batch.json`."""
        statuses = [entry.status for entry in self.entries]
        counts = {status: statuses.count(status) for status in STATUSES}
        return BatchSummary(
            format=1,
            title=self.all_series.config.title,
            counts=counts,
            series=self.entries,
            pooled=self.pooled,
        )
