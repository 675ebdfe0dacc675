"""The run folder: the results, with the config, model and series as they were used."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w
import xarray as xr

from calibrate.errors import InputError
from calibrate.files.atomic import replacing, write_text
from calibrate.inference import arviz_bridge
from calibrate.workflows.calibration import Results
from calibrate.workflows.output_folder import SUMMARY
from calibrate.workflows.patches import edges_csv
from calibrate.workflows.study import Study, read_study
from calibrate.workflows.summary import FORMAT, Json, strict

AS_WRITTEN = "config-as-written.toml"
# What says where the series is in the user's file; the stored series needs none of it.
_KEPT_KEYS = ("total", "level", "at", "noise", "patch")


def write_summary(folder: Path, content: Json) -> None:
    write_text(folder / SUMMARY, json.dumps(strict(content), indent=2, ensure_ascii=False) + "\n")


def write_inputs(folder: Path, study: Study) -> None:
    """`config.toml` names only files beside it, so it repeats the run wherever the folder is moved."""
    observe = []
    for number, (observed, entry) in enumerate(
        zip(study.problem.observed, study.config.content.get("observe", []), strict=True), 1
    ):
        write_text(folder / f"series-{number}.csv", observed.series.to_csv())
        kept = {key: entry[key] for key in _KEPT_KEYS if key in entry}
        observe.append(
            {"file": f"series-{number}.csv", "column": "value", "name": observed.series.name, **kept}
        )
    changed = {"title": study.config.title, "model": "model.toml", "seed": study.seed, "observe": observe}
    if "edges" in (patches := study.config.content.get("patches", {})):
        network = study.problem.model.network
        write_text(folder / "edges.csv", edges_csv(network))
        changed["patches"] = {**patches, "edges": "edges.csv", "names": list(network.names)}
    write_text(folder / "config.toml", tomli_w.dumps({**study.config.content, **changed}))
    write_text(folder / AS_WRITTEN, study.config.text)
    write_text(folder / "model.toml", study.problem.model.text)


def write_results(folder: Path, study: Study, results: Results) -> None:
    write_inputs(folder, study)
    for name, table in results.tables.items():
        write_text(
            folder / f"{name}.csv", table.to_csv(index=False, float_format="%.12g", lineterminator="\n")
        )
    if results.groups:
        with replacing(folder / "posterior.nc") as temporary:
            arviz_bridge.write(results.groups, temporary)
    write_summary(folder, results.summary)


@dataclass(frozen=True)
class StoredRun:
    """A run folder, read from its own files alone."""

    folder: Path
    summary: Json

    @property
    def sampled(self) -> bool:
        return "posterior" in self.summary

    def file(self, name: str) -> Path:
        if not (self.folder / name).is_file():
            raise InputError(
                f"{self.folder} lacks {name}. Copy the whole run folder, or run the config again."
            )
        return self.folder / name

    @cached_property
    def study(self) -> Study:
        return read_study(self.file("config.toml"))

    def table(self, name: str) -> pd.DataFrame:
        return pd.read_csv(
            self.file(f"{name}.csv"), dtype={"name": str}, keep_default_na=False, na_values=[""]
        )

    def group(self, name: str) -> xr.Dataset:
        try:
            return xr.load_dataset(self.file("posterior.nc"), group=name, engine="h5netcdf")
        except OSError:
            raise InputError(
                f"{self.folder / 'posterior.nc'} is damaged. Copy it again, or run the config again."
            ) from None


def read_run(folder: Path) -> StoredRun:
    try:
        content: Any = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    except OSError:
        raise InputError(
            f"{folder} is not a finished run: it has no {SUMMARY}. Give the folder that holds report.html."
        ) from None
    except ValueError as error:
        raise InputError(
            f"{folder / SUMMARY} is damaged ({error}). Copy it again, or run the config again."
        ) from None
    if not isinstance(content, dict) or "least_squares" not in content or "format" not in content:
        raise InputError(
            f"{folder} does not hold the result of `calibrate run` or `calibrate fit`. Give one that does."
        )
    if content["format"] != FORMAT:
        raise InputError(
            f"{folder} has format {content['format']}, and this version reads format {FORMAT}. "
            f"Upgrade epicalibrate."
        )
    return StoredRun(folder, content)
