"""Which files in a folder epicalibrate wrote. No other is ever removed or replaced."""

import base64
import contextlib
import json
import re
from pathlib import Path, PurePosixPath
from typing import Any

RECORD = ".written.json"
#: Put in place last, so that a folder that has this file has all the others.
SUMMARY = "summary.json"
REPORT = "report.html"
CHECKPOINT = "checkpoint.npz"
#: In a series of a batch: the digest of its inputs.
DIGEST = "inputs.sha256"
SCENARIOS = "scenarios"

# Folders of format 1 have no record. These are the names that its commands gave their files.
_BESIDE_INDEX = {
    "forecast.json": r"(forecast|(mosqlimate|hubverse)(-\d+)?)\.csv",
    "scenarios.json": r"scenarios\.csv",
    "backtest.json": r"forecasts\.csv",
    "batch.json": "",
}
_TABLES_OF_RUN = "checks|diagnostics|errors|fixed|identifiability|modes|parameters|power-scaling"
_BESIDE_TABLE = {"sweep": "sweep.csv", "runs": "comparison.json", "bahia-printed": "reproduction.json"}
_OTHER_TABLES = (
    r"by-series|cuts|errors|fits|forecast-\d+|integrators|ranking-\d+|recovery|relative|runs|scenarios|scores"
    r"|series|sweep|[a-z-]+-(printed|computed|errors)"
)
_FIGURES_OF_RUN = (
    r"(flows|r0|(fit|fit-log|effective|changing|state|residuals|posterior|pair"
    r"|prior-predictive|profile|trace)-\d+)"
)


def read_json(path: Path) -> dict[str, Any]:
    """Return the object in a JSON file, which is empty if the file is absent or damaged."""
    with contextlib.suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _matching(folder: Path, pattern: str) -> set[str]:
    return {path.name for path in folder.glob("*") if re.fullmatch(pattern, path.name)}


def _figures(folder: Path, page: str) -> set[str]:
    """A page holds each of its figures whole, which proves whose they are. A run may have lost its page."""
    if not page:
        return _matching(folder / "figures", rf"{_FIGURES_OF_RUN}\.svg")
    files = [path for path in folder.glob("figures/*.svg") if path.is_file()]
    return {path.name for path in files if f';base64,{base64.b64encode(path.read_bytes()).decode()}"' in page}


def _of_report(folder: Path, is_run: bool) -> set[str]:
    page = _text(folder / REPORT)
    if not re.search(r"<footer>[^<]*epicalibrate", page) and (page or not is_run):
        return set()
    figures = {f"figures/{name}" for name in _figures(folder, page)}
    tables = _matching(folder / "tables", rf"({_TABLES_OF_RUN if is_run else _OTHER_TABLES})\.csv")
    beside = {name for table, name in _BESIDE_TABLE.items() if f"{table}.csv" in tables}
    return {REPORT, *figures, *beside, *(f"tables/{name}" for name in tables)}


def _of_format_1(folder: Path) -> set[str]:
    summary, names = read_json(folder / SUMMARY), set[str]()
    if is_run := summary.get("format") == 1 and "least_squares" in summary:
        names |= {SUMMARY, "fit.csv", "course.csv", "config.toml", "config-as-written.toml", "model.toml"}
        names |= _matching(folder, r"series-\d+-original\.json")
        names |= {DIGEST, *["posterior.nc"] * ("posterior" in summary)}
        names |= set(
            re.findall(r'"((?:series-\d+|covariate-\d+|edges)\.csv)"', _text(folder / "config.toml"))
        )
    for index, beside in _BESIDE_INDEX.items():
        if read_json(folder / index).get("format") == 1:
            names |= {index, *_matching(folder, beside)}
    return names | _of_report(folder, is_run)


def _is_inside(folder: Path, name: object) -> bool:
    """A record may come from someone else, and a link may lead anywhere."""
    if not isinstance(name, str) or PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts:
        return False
    path = folder / name
    return path.is_file() and path.parent.resolve().is_relative_to(folder.resolve())


def written_files(folder: Path) -> set[str]:
    """Relative to `folder`, with a run's scenarios and without its checkpoint."""
    recorded = read_json(folder / RECORD).get("files")
    listed = [RECORD, *(recorded if isinstance(recorded, list) else _of_format_1(folder))]
    names = {name for name in listed if _is_inside(folder, name)} - {CHECKPOINT}
    if SUMMARY in names and not (folder / SCENARIOS).is_symlink() and (folder / SCENARIOS).is_dir():
        names |= {f"{SCENARIOS}/{name}" for name in written_files(folder / SCENARIOS)}
    return names


def is_checkpoint(path: Path) -> bool:
    """By the name of the first member of its zip archive, which even a damaged one still has."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return b"header.npy" in file.read(64)
    return False


def record_text(names: set[str]) -> str:
    return json.dumps({"format": 1, "files": sorted(names - {RECORD})}, indent=1) + "\n"
