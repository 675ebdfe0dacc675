"""The run folder: the results, with the config, model and series as they were used."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from pydantic import ValidationError

from calibrate.core.arrays import Floats
from calibrate.core.atomic import write_text
from calibrate.core.doubts import without_doubts
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.results.summaries.records import Json
from calibrate.results.summaries.run import FORMAT, Summary
from calibrate.results.warnings.plausibility import SUSPECT_CHANCE, chance_of_so_few_falls
from calibrate.series.future import joined
from calibrate.series.incomplete import nowcast_of
from calibrate.series.series import Series, label, subset
from calibrate.spec.config import ConfigSpec
from calibrate.storage import posterior_file
from calibrate.storage.claiming import restore_if_interrupted
from calibrate.storage.exports import write_json, write_table
from calibrate.storage.written_files import CHECKPOINT, SUMMARY
from calibrate.study.inputs.inputs import stored_name
from calibrate.study.inputs.originals import encode_original, original_name
from calibrate.study.inputs.others import STORED_OTHERS, others_csv
from calibrate.study.loading import Config, make_config, read_config
from calibrate.study.sections.patches import edges_csv
from calibrate.study.study import Study, make_study

AS_WRITTEN = "config-as-written.toml"
# What says where the series is in the user's file; the stored series needs none of it.
_KEPT_KEYS = ("total", "level", "at", "noise", "delay", "day_of_week", "patch")


@dataclass(frozen=True)
class RunOutput:
    """`tables` become CSV files under their names, and `groups` become `posterior.nc`."""

    summary: Summary
    tables: dict[str, pd.DataFrame]
    groups: dict[str, posterior_file.Group]


def standalone(
    config: Config,
    series: Sequence[Series],
    covariates: Mapping[str, Series],
    ahead: Series | None = None,
    keeps_history: bool = True,
    **keys: Any,
) -> dict[str, str]:
    """The text of each file that a run needs, by name. `config.toml` names only files beside it.

    `keys` replace the config's own. `ahead` has periods that follow the first series, and are not fitted.
    Without `keeps_history`, a learned covariate is stored as its values, nothing is combined, and nothing is
    kept of the user's files beyond these series.
    """
    keeps_originals = keeps_history
    files, observe, inputs = {"model.toml": config.base_model.text} if config.spec.model else {}, [], {}
    keeps_history = keeps_history and (config.spec.learns_from_history or config.spec.latest is not None)
    for number, (cases, entry) in enumerate(zip(series, config.content.get("observe", []), strict=True), 1):
        files[name := stored_name(number - 1)] = cases.to_csv()
        kept = {key: entry[key] for key in _KEPT_KEYS if key in entry}
        if number == 1 and ahead is not None:
            files[name], kept["to"] = joined(cases, ahead).to_csv(), label(cases.start[-1])
        if number == 1 and keeps_history:
            earlier = subset(config.inputs.history, config.inputs.history.start < cases.start[0])
            files[name] = joined(earlier, cases).to_csv()
            kept |= {key: entry[key] for key in ("from", "latest") if key in entry}
        elif keeps_history and config.spec.latest is not None:
            files[name] = config.inputs.eligible[number - 1].to_csv()
        if keeps_originals:
            files[original_name(name)] = encode_original(config.inputs.originals[number - 1], files[name])
        known = cases.value[~np.isnan(cases.value)]
        if entry.get("cumulative") is False and chance_of_so_few_falls(known) < SUSPECT_CHANCE:
            kept["cumulative"] = False
        if nowcast_of(cases) is not None:
            kept["nowcast"] = True
        if cases.has_replicates:
            kept["repeats"] = "replicates"
        observe.append({"file": name, "column": "value", "name": cases.name, **kept})
    for number, (covariate, cases) in enumerate(covariates.items(), 1):
        entry = config.content["covariates"][covariate]
        if "usual" in entry and keeps_history:
            inputs[covariate] = entry
            continue
        files[name := f"covariate-{number}.csv"] = cases.to_csv()
        kept = {key: value for key, value in entry.items() if key in ("lag", "future")}
        inputs[covariate] = {"file": name, "column": "value", **kept}
        inputs[covariate] |= {"future": "seasonal"} if "usual" in entry else {}
    changed: dict[str, Any] = {
        "title": config.title,
        **({"model": "model.toml"} if config.spec.model else {}),
    }
    changed["observe"] = observe
    changed |= {"covariates": inputs} if inputs else {}
    if config.spec.learns_from_history:
        dropped = ("others",) if keeps_history else ("others", "combine")
        outlook = {
            key: value for key, value in config.content.get("outlook", {}).items() if key not in dropped
        }
        if keeps_history and config.inputs.others:
            files[STORED_OTHERS], outlook["others"] = others_csv(config.inputs.others), STORED_OTHERS
        changed["outlook"] = outlook
    if "edges" in (patches := config.content.get("patches", {})):
        files["edges.csv"] = edges_csv(config.base_model.network)
        patches = {key: value for key, value in patches.items() if key not in ("sheet", "encoding")}
        changed["patches"] = {**patches, "edges": "edges.csv", "names": list(config.base_model.network.names)}
    return files | {"config.toml": tomli_w.dumps({**config.content, **changed, **keys})}


def run_files(study: Study) -> list[str]:
    """The names of a run's files, but for its figures, tables and scenarios."""
    config = study.config
    inputs = standalone(config, config.inputs.series, config.inputs.covariates)
    return [*inputs, AS_WRITTEN, SUMMARY, CHECKPOINT, "fit.csv", "course.csv", "posterior.nc"]


def write_inputs(folder: Path, study: Study) -> None:
    config, series = study.config, [observed.series for observed in study.problem.observed]
    for name, text in standalone(config, series, config.inputs.covariates, seed=study.seed).items():
        write_text(folder / name, text)
    write_text(folder / AS_WRITTEN, config.text)


def write_results(folder: Path, study: Study, results: RunOutput) -> None:
    write_inputs(folder, study)
    for name, table in results.tables.items():
        write_table(folder / f"{name}.csv", table)
    if results.groups:
        posterior_file.write(results.groups, folder / "posterior.nc")
    write_json(folder / SUMMARY, results.summary)


@dataclass(frozen=True)
class StoredRun:
    """A run folder, read from its own files alone.

    `original` is the config that made it in this process, which has the user's functions.
    """

    folder: Path
    document: Json  # `summary.json` as it stands
    summary: Summary
    original: ConfigSpec | None = None

    @property
    def sampled(self) -> bool:
        return self.summary.posterior is not None

    def file(self, name: str) -> Path:
        if not (self.folder / name).is_file():
            raise InputError(
                "{folder} lacks {name}. Copy the whole run folder, or run the config again.",
                "invalid-run",
                folder=self.folder,
                name=name,
            )
        return self.folder / name

    @cached_property
    @without_doubts()
    def study(self) -> Study:
        config = read_config(self.file("config.toml"))
        if self.original is not None and self.original.functions:
            for stored, given in zip(config.content["observe"], self.original.observe, strict=True):
                stored |= {key: getattr(given, key) for key in ("total", "level", "noise") if key in stored}
            config = make_config(config.path, config.text, config.content)
        return make_study(config)

    def table(self, name: str) -> pd.DataFrame:
        return pd.read_csv(
            self.file(f"{name}.csv"), dtype={"name": str}, keep_default_na=False, na_values=[""]
        )

    def draws(self, group: str) -> dict[str, Floats]:
        """The variables of a group of `posterior.nc`, by chain and draw."""
        try:
            return posterior_file.read(self.file("posterior.nc"), group)
        except (OSError, KeyError):
            raise InputError(
                "{folder} is damaged. Copy it again, or run the config again.",
                "invalid-run",
                folder=self.folder / "posterior.nc",
            ) from None


def _damaged(folder: Path, cause: str) -> InputError:
    message = say(
        "{path} is damaged ({cause:term}). Copy it again, or run the config again.",
        path=folder / SUMMARY,
        cause=cause,
    )
    return InputError(message, "invalid-run")


def read_run(folder: Path, original: ConfigSpec | None = None) -> StoredRun:
    restore_if_interrupted(folder)
    try:
        content: Any = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    except OSError:
        way = say("Give the folder that holds report.html.")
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
        raise _damaged(folder, str(error)) from None
    if not isinstance(content, dict) or "least_squares" not in content or "format" not in content:
        raise InputError(
            "{folder} does not hold the result of `calibrate run` or `calibrate fit`. Give one that does.",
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
        return StoredRun(folder, content, Summary.model_validate(content), original)
    except ValidationError as invalid:
        raise _damaged(folder, ".".join(map(str, invalid.errors()[0]["loc"]))) from None
