"""A run folder holds the results of a fit, with the config, the model and the series that it used."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from calibrate.core.arrays import Floats
from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError, without_doubts
from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject
from calibrate.results.summaries.records import Json
from calibrate.results.summaries.run import FORMAT, Summary
from calibrate.spec.config import ConfigSpec
from calibrate.spec.document import ConfigDocument
from calibrate.storage import posterior_file
from calibrate.storage.claiming import restore_if_interrupted
from calibrate.storage.exports import write_json, write_table
from calibrate.storage.migrations.configs import read_fit_config
from calibrate.storage.migrations.messages import upgrade_messages
from calibrate.storage.stored_inputs import CONFIG, pack_run_inputs
from calibrate.storage.written_files import CHECKPOINT, SUMMARY
from calibrate.study.loading import build_config, read_config_document
from calibrate.study.study import Study, make_study

AS_WRITTEN = "config-as-written.toml"


@dataclass(frozen=True)
class RunOutput:
    """A fit gives these results. `tables` become CSV files, and `groups` become `posterior.nc`."""

    summary: Summary
    tables: dict[str, pd.DataFrame]
    groups: dict[str, posterior_file.Group]


def list_run_files(study: Study) -> list[str]:
    """Return the names of the files that a run writes, but for its figures, tables and scenarios."""
    inputs = pack_run_inputs(study.config).files
    return [*inputs, CONFIG, AS_WRITTEN, SUMMARY, CHECKPOINT, "fit.csv", "course.csv", "posterior.nc"]


def write_inputs(folder: Path, study: Study) -> None:
    """Write the study's config, model and series, so that the folder's `config.toml` can be run alone."""
    for name, text in pack_run_inputs(study.config, seed=study.seed).format_files().items():
        write_text(folder / name, text)
    write_text(folder / AS_WRITTEN, study.config.text)


def write_results(folder: Path, study: Study, results: RunOutput) -> None:
    """Write a run's inputs and results. `summary.json` comes last, since it marks the run as finished."""
    write_inputs(folder, study)
    for name, table in results.tables.items():
        write_table(folder / f"{name}.csv", table)
    if results.groups:
        posterior_file.write(results.groups, folder / "posterior.nc")
    write_json(folder / SUMMARY, results.summary)


@dataclass(frozen=True)
class RunFolder:
    """A finished run's folder is known by its summary. Its tables and draws are read on request."""

    folder: Path
    document: Json  # `summary.json` as it stands
    summary: Summary

    @property
    def sampled(self) -> bool:
        """Return whether the run has a posterior, and is not a best fit alone."""
        return self.summary.posterior is not None

    def find_file(self, name: str) -> Path:
        """Return the path of one of the run's files, or raise an error if the folder lacks it."""
        if not (self.folder / name).is_file():
            raise InputError(
                "{folder} lacks {name}. Copy the whole run folder, or run the config again.",
                "invalid-run",
                folder=self.folder,
                name=name,
            )
        return self.folder / name

    def read_config_document(self) -> ConfigDocument:
        """Read the keys of the run's `config.toml`."""
        path = self.find_file(CONFIG)
        return read_config_document(path) if self.sampled else read_fit_config(path)

    def read_table(self, name: str) -> pd.DataFrame:
        """Read one of the run's CSV files, given its name without the suffix, such as "fit"."""
        return pd.read_csv(
            self.find_file(f"{name}.csv"), dtype={"name": str}, keep_default_na=False, na_values=[""]
        )

    def read_draws(self, group: str) -> dict[str, Floats]:
        """Read the variables of a group of `posterior.nc`, such as "posterior", as `[chain, draw, …]`."""
        try:
            return posterior_file.read(self.find_file("posterior.nc"), group)
        except (OSError, KeyError):
            raise InputError(
                "{folder} is damaged. Copy it again, or run the config again.",
                "invalid-run",
                folder=self.folder / "posterior.nc",
            ) from None


@dataclass(frozen=True)
class StoredRun(RunFolder):
    """A stored run is a run folder with the study that its own files describe."""

    study: Study


def read_run(folder: Path, original: ConfigSpec | None = None) -> StoredRun:
    """Read a finished run, with its config, model and series. `original` is as in `read_stored_study`."""
    return read_stored_study(read_run_folder(folder), original)


def read_stored_study(run: RunFolder, original: ConfigSpec | None = None) -> StoredRun:
    """Return a run folder with the study that its config, model and series give.

    `original` is the config that made the run. It supplies any Python functions, which no file holds.
    """
    functions = {
        number: {key: text for key, text in section.expressions.items() if isinstance(text, PythonObject)}
        for number, section in enumerate(original.observe if original else [])
    }
    with without_doubts():
        study = make_study(build_config(run.read_config_document().revise(observe=functions)))
    return StoredRun(run.folder, run.document, run.summary, study)


def _refuse_summary(folder: Path, cause: str) -> InputError:
    """Return the error for a `summary.json` that cannot be read."""
    return InputError(
        "{path} is damaged ({cause:term}). Copy it again, or run the config again.",
        "invalid-run",
        path=folder / SUMMARY,
        cause=cause,
    )


def read_run_folder(folder: Path) -> RunFolder:
    """Read the summary of a finished run, which is much faster than `read_run`."""
    restore_if_interrupted(folder)
    try:
        content: Any = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    except OSError:
        way = say("Give the folder that {command:run} or {command:fit} wrote.")
        if (folder / "batch.json").exists():
            way = say("It is a batch: give one of the folders in {folder}.", folder=folder / "series")
        elif (folder.parent.parent / "batch.json").exists():
            way = say("Its batch has no current result for this series. Run the batch again, which says why.")
        raise InputError(
            "{folder} is not a finished run: it has no {summary}. {way}",
            "invalid-run",
            folder=folder,
            summary=SUMMARY,
            way=way,
        ) from None
    except ValueError as error:
        raise _refuse_summary(folder, str(error)) from None
    if not isinstance(content, dict) or "least_squares" not in content or "format" not in content:
        raise InputError(
            "{folder} does not hold the result of {command:run} or {command:fit}. Give one that does.",
            "invalid-run",
            folder=folder,
        )
    if content["format"] != FORMAT:
        raise InputError(
            "{folder} has format {format}, and this version reads format {other_format}. Upgrade "
            "epicalibrate.",
            "invalid-run",
            folder=folder,
            format=content["format"],
            other_format=FORMAT,
        )
    try:
        return RunFolder(folder, content, Summary.model_validate(upgrade_messages(content)))
    except ValidationError as invalid:
        raise _refuse_summary(folder, ".".join(map(str, invalid.errors()[0]["loc"]))) from None
