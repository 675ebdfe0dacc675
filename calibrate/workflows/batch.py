"""A batch's folder: a run folder for each series, and what became of each."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
from scipy import stats

from calibrate.config.batch import BatchSeriesList
from calibrate.config.study import make_study
from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.inference.problem import ObservedSeries
from calibrate.inference.samplers.sampler import Progress
from calibrate.runs import jobs
from calibrate.runs.folder.claiming import restore_if_interrupted
from calibrate.runs.folder.replacement import staged
from calibrate.runs.folder.stored_run import read_run, standalone
from calibrate.runs.folder.written_files import SUMMARY
from calibrate.runs.jobs import Failure, Job
from calibrate.runs.summary import Json, is_usable, strict

INDEX = "batch.json"
CONVERGED, NOT_CONVERGED, NO_OUTBREAK, FAILED = "converged", "not-converged", "no-outbreak", "failed"
_DIGEST = "inputs.sha256"
_RISE, _CHANCE = 1.5, 1e-3


@dataclass
class SeriesOutcome:
    """`folder` is relative to the batch's. `observed` and `fitted` are for the index's small figures."""

    name: str
    folder: str
    status: str = FAILED
    reason: str = ""
    values: dict[str, float] = field(default_factory=dict)
    cases: float | None = None
    notes: list[Json] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    posterior: Json = field(default_factory=dict)
    usable: bool = False
    transmission_changes: bool = False
    rise: Json | None = None
    rmse: float | None = None
    coverage_90: float | None = None
    observed: list[float] = field(default_factory=list)
    fitted: list[float] = field(default_factory=list)


def has_outbreak(observed: ObservedSeries, least_cases: float) -> bool:
    """Enough cases, and a rise: three periods at half again the median, and more than chance for counts."""
    data, is_count = observed.data, observed.noise.kind.discrete
    if is_count and data.sum() < max(least_cases, 1):
        return False
    highest = np.convolve(data, np.ones(3) / 3, "valid").max() if len(data) > 11 else data.max()
    if not highest > _RISE * min(np.median(data), data[: max(len(data) // 6, 1)].mean()):
        return False
    return not is_count or stats.chisquare(data).pvalue < _CHANCE


def _is_done(folder: Path, job: Job, force: bool) -> bool:
    restore_if_interrupted(folder)
    if not (folder / SUMMARY).exists():
        return False
    if (folder / _DIGEST).exists() and (folder / _DIGEST).read_text(encoding="utf-8") == job.digest:
        return not force or read_run(folder).summary["versions"]["epicalibrate"] == job.version
    if not force:
        raise InputError(
            f"{folder} holds a result for other data or settings. Add --force to redo the series that have "
            "changed, or choose another folder with --out."
        )
    return False


def _store(folder: Path, files: dict[str, bytes], digest: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with staged(folder) as staging:
        for name, content in files.items():
            if not (path := staging / name).resolve().is_relative_to(staging.resolve()):
                raise InputError(
                    f'a worker sent the file "{name}", which is outside its run. Check the cluster.'
                )
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        write_text(staging / _DIGEST, digest)


def _read_back(entry: SeriesOutcome, folder: Path) -> None:
    run = read_run(folder)
    summary, fit = run.summary, run.table("fit")
    entry.status = CONVERGED if summary["converged"] else NOT_CONVERGED
    entry.warnings = list(dict.fromkeys(warning["code"] for warning in summary["warnings"]))
    keys = ("q2.5", "q25", "q50", "q75", "q97.5")
    entry.posterior = {name: {key: own[key] for key in keys} for name, own in summary["posterior"].items()}
    entry.usable, entry.rise = is_usable(summary), summary.get("rise")
    entry.transmission_changes = summary.get("transmission_changes", False)
    entry.rmse = summary["posterior_median_fit"]["rmse"]
    entry.coverage_90 = summary["checks"]["posterior"][0]["coverage_90"]
    entry.fitted = fit.loc[fit["series"] == 1, "model_q50"].tolist()


class BatchRun:
    def __init__(self, members: BatchSeriesList, folder: Path, force: bool) -> None:
        self.members, self.folder, self.force = members, folder, force
        pairs = zip(members.all, members.folder_names(), strict=True)
        self.entries = [SeriesOutcome(member.name, f"series/{name}") for member, name in pairs]
        self._settled = 0

    def _job(self, index: int) -> Job | None:
        """None for a series that has nothing to fit."""
        entry, section = self.entries[index], self.members.config.file.batch
        try:
            study = make_study(self.members.config_of(self.members.all[index]))
        except InputError as error:
            entry.reason = str(error)
            return None
        observed, config = study.problem.observed[0], study.config
        entry.values = {name: config.model.defaults[name] for name in self.members.varying}
        entry.cases, entry.observed = observed.data.sum(), observed.series.value.tolist()
        entry.notes = [{"message": note, **asdict(note.message)} for note in observed.series.notes]
        if section and not has_outbreak(observed, section.least_cases):
            entry.status = NO_OUTBREAK
            return None
        sampler = {key: own for key, own in config.content.get("sampler", {}).items() if key != "cores"}
        return Job(standalone(config, config.sources.series, config.sources.covariates, sampler=sampler))

    def _unfinished(self) -> Iterator[tuple[tuple[SeriesOutcome, str], Job]]:
        for index, entry in enumerate(self.entries):
            if (job := self._job(index)) and not _is_done(self.folder / entry.folder, job, self.force):
                yield (entry, job.digest), job
                continue
            if job:
                _read_back(entry, self.folder / entry.folder)
            self._settled += 1

    def run(self, pool: jobs.Pool, work: jobs.Work, progress: Progress) -> None:
        """`work` gives the content of each file of a run folder."""
        total = len(self.entries)
        progress(f"Fitting {total:,} series", 0, total)
        for (entry, digest), outcome in jobs.perform(pool, work, self._unfinished()):
            if isinstance(outcome, Failure):
                entry.reason = outcome.reason
            else:
                _store(self.folder / entry.folder, outcome, digest)
                _read_back(entry, self.folder / entry.folder)
            self._settled += 1
            progress(f"{self._settled:,} of {total:,}: {entry.name}, {entry.status}", self._settled, total)

    def summary(self) -> Json:
        statuses = [entry.status for entry in self.entries]
        series = [
            {key: value for key, value in asdict(entry).items() if key not in ("observed", "fitted")}
            | {"folder": entry.folder if entry.status in (CONVERGED, NOT_CONVERGED) else None}
            for entry in self.entries
        ]
        counts = {
            status: statuses.count(status) for status in (CONVERGED, NOT_CONVERGED, NO_OUTBREAK, FAILED)
        }
        content: Json = strict(
            {"format": 1, "title": self.members.config.title, "counts": counts, "series": series}
        )
        return content


def mark(folder: Path, name: str) -> None:
    """So that the same command knows the folder as its own, however early it was stopped."""
    if not (folder / name).exists():
        with staged(folder, lambda name: False) as staging:
            write_text(staging / name, json.dumps({"format": 1, "unfinished": True}))
