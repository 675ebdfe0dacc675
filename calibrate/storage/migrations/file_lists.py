"""The earliest result folders have no list of their files, so one is made from the names that they used.

The same is done for a later folder that was copied without its hidden files.
"""

import base64
import re
from pathlib import Path

from calibrate.core.atomic import write_text
from calibrate.storage.written_files import (
    DIGEST,
    RECORD,
    REPORT,
    SCENARIOS,
    SUMMARY,
    format_record,
    has_scenarios,
    is_file_inside,
    read_json,
    read_record,
)

# This version wrote no `methods.md` and no table of priors, so in its folders such a file is the user's.
_FIRST_VERSION = "0.1.0"
# The names of the files that stood beside each index, and beside the table of each kind of report.
_BESIDE_INDEX = {
    "forecast.json": r"(forecast|(mosqlimate|hubverse)(-\d+)?)\.csv",
    "scenarios.json": r"scenarios\.csv",
    "backtest.json": r"forecasts\.csv",
    "batch.json": "",
}
_BESIDE_TABLE = {"sweep": "sweep.csv", "runs": "comparison.json", "bahia-printed": "reproduction.json"}
_FILES_OF_RUN = {
    SUMMARY,
    DIGEST,
    "fit.csv",
    "course.csv",
    "config.toml",
    "config-as-written.toml",
    "model.toml",
}
_TABLES_OF_RUN = "checks|diagnostics|errors|fixed|identifiability|modes|parameters|power-scaling"
_OTHER_TABLES = (
    r"by-series|cuts|errors|fits|forecast-\d+|integrators|ranking-\d+|recovery|relative|runs|scenarios|scores"
    r"|series|sweep|[a-z-]+-(printed|computed|errors)"
)
_FIGURES_OF_RUN = (
    r"(flows|r0|(fit|fit-log|effective|changing|state|residuals|posterior|pair"
    r"|prior-predictive|profile|trace)-\d+)"
)


def _read_text(path: Path) -> str:
    """Return the text of a file, which is empty if it cannot be read."""
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _match_names(folder: Path, pattern: str) -> set[str]:
    """Return the names in a folder that match the regular expression `pattern` in full."""
    return {path.name for path in folder.glob("*") if re.fullmatch(pattern, path.name)}


def _recognise_figures(folder: Path, page: str) -> set[str]:
    """Return the figures that `page` embeds, or without a page those that are named as a run's are."""
    if not page:
        return _match_names(folder / "figures", rf"{_FIGURES_OF_RUN}\.svg")
    files = [path for path in folder.glob("figures/*.svg") if path.is_file()]
    return {path.name for path in files if f';base64,{base64.b64encode(path.read_bytes()).decode()}"' in page}


def _recognise_report(folder: Path, is_run: bool) -> set[str]:
    """Return the paths of a report and its parts, if its footer is ours or a run has lost its page."""
    page = _read_text(folder / REPORT)
    if not re.search(r"<footer>[^<]*epicalibrate", page) and (page or not is_run):
        return set()
    figures = {f"figures/{name}" for name in _recognise_figures(folder, page)}
    tables = _match_names(folder / "tables", rf"({_TABLES_OF_RUN if is_run else _OTHER_TABLES})\.csv")
    if not is_run and f"epicalibrate {_FIRST_VERSION}" not in page:
        tables.add("priors.csv")
    beside = {name for table, name in _BESIDE_TABLE.items() if f"{table}.csv" in tables}
    return {REPORT, *figures, *beside, *(f"tables/{name}" for name in tables)}


def _recognise_files(folder: Path) -> set[str]:
    """Return the paths that the result in a folder would have been given. Some may not exist."""
    summary, names = read_json(folder / SUMMARY), set[str]()
    if is_run := summary.get("format") == 1 and "least_squares" in summary:
        names |= _FILES_OF_RUN | _match_names(folder, r"series-\d+-original\.json")
        names.update(
            re.findall(r'"((?:series-\d+|covariate-\d+|edges)\.csv)"', _read_text(folder / "config.toml"))
        )
        if "posterior" in summary:
            names.add("posterior.nc")
        if summary.get("versions", {}).get("epicalibrate", _FIRST_VERSION) != _FIRST_VERSION:
            names.add("methods.md")
    for index, beside in _BESIDE_INDEX.items():
        if read_json(folder / index).get("format") == 1:
            names |= {index, *_match_names(folder, beside)}
    return names | _recognise_report(folder, is_run)


def add_file_list(folder: Path) -> None:
    """Write the list of our files in a result folder, and in its scenarios, wherever that list is missing.

    The caller holds the folder's lock. A folder with no result of ours is left as it is.
    """
    if read_record(folder) is None and (
        names := {name for name in _recognise_files(folder) if is_file_inside(folder, name)}
    ):
        write_text(folder / RECORD, format_record(names))
    if (folder / SUMMARY).is_file() and has_scenarios(folder):
        add_file_list(folder / SCENARIOS)
