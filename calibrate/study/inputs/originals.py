"""A run folder keeps what the user's file said beyond the values that were fitted.

A stored `series-N.csv` has only the periods that the fit needs. The rest of the file decides whether the
last counts are incomplete, which season was analysed, and how the counts stood at earlier dates.
"""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.core.errors import InputError
from calibrate.series.completeness import Completeness
from calibrate.series.reports import Arrivals, Reports, count_arrivals
from calibrate.series.series import Series

_SUFFIX = "-original.json"


@dataclass(frozen=True)
class Original:
    """An original is a series as the user's file had it, before any nowcast, `from` or `to`.

    Attributes:
        read_on: The day on which the file was read. It is None for a folder that has not kept it.
        nowcast: The key `nowcast` of the user's own config.
    """

    series: Series
    read_on: np.datetime64 | None
    nowcast: bool | str | None


def name_original(series_file: str) -> str:
    """Return the name of the file that stands beside a stored series, such as `series-1.csv`."""
    return series_file.removesuffix(".csv") + _SUFFIX


def is_original(name: str) -> bool:
    """Return whether a file of this name keeps the original of a stored series."""
    return name.endswith(_SUFFIX)


def _hash_series(series_text: str) -> str:
    """Return a checksum of a stored series that a change of line endings does not alter."""
    return hashlib.sha256("\n".join(series_text.splitlines()).encode()).hexdigest()


def _to_list(values: Any) -> Any:
    """Return dates as text and numbers as they are, with None for a missing number."""
    if values is None:
        return None
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return array.astype(str).tolist()
    return np.ma.masked_array(array, array != array).tolist()


def _encode_reports(reports: Reports) -> dict[str, Any]:
    """Return the counts by period and time of report. The rows of a line list are added up, and not kept."""
    encoded = {name: _to_list(getattr(reports, name)) for name in ("start", "end", "times", "is_rounded")}
    if (arrivals := reports.arrivals) is None:
        return encoded | {"counts": _to_list(reports.counts), "listed": _to_list(reports.is_listed * 1)}
    times, time_of_row = np.unique(arrivals.times, return_inverse=True)
    cells, cell_of_row = np.unique(arrivals.rows * len(times) + time_of_row, return_inverse=True)
    return encoded | {
        "arrivals": {
            "rows": _to_list(cells // len(times)),
            "times": _to_list(times[cells % len(times)]),
            "counts": _to_list(np.bincount(cell_of_row, arrivals.counts)),
            "edges": _to_list(arrivals.edges),
            "exact": arrivals.exact,
        }
    }


def _decode_reports(encoded: dict[str, Any], time_type: str) -> Reports:
    """Return the reports that `_encode_reports` encoded. `time_type` is the NumPy type of their times."""
    start, end, times = (np.array(encoded[name], time_type) for name in ("start", "end", "times"))
    if (stored := encoded.get("arrivals")) is None:
        counts, listed = np.array(encoded["counts"], float), np.array(encoded["listed"], bool)
        return Reports(start, end, times, counts, listed=listed, is_rounded=encoded["is_rounded"])
    arrivals = Arrivals(
        np.array(stored["rows"], int),
        np.array(stored["times"], time_type),
        np.array(stored["counts"], float),
        np.array(stored["edges"], time_type),
        stored["exact"],
    )
    reports = count_arrivals(start, end, arrivals, times[-1])
    return reports.round_counts() if encoded["is_rounded"] else reports


def encode_original(original: Original, series_text: str) -> str:
    """Return the text of the file that stands beside the stored series, whose own text is `series_text`."""
    series, evidence = original.series, original.series.completeness
    content = {
        "format": 1,
        "series_sha256": _hash_series(series_text),
        "read_on": _to_list(original.read_on),
        "nowcast": original.nowcast,
        "dated": series.dated,
        **{name: _to_list(getattr(series, name)) for name in ("start", "end", "value", "censored")},
        "completeness": evidence and {name: _to_list(value) for name, value in vars(evidence).items()},
        "reports": series.reports and _encode_reports(series.reports),
    }
    return json.dumps(content, separators=(",", ":")) + "\n"


def _decode_original(content: dict[str, Any], name: str) -> Original:
    """Return the original that `encode_original` encoded, with `name` as the name of its series."""
    time_type = "datetime64[D]" if content["dated"] else "float64"

    def to_array(values: Any, dtype: Any = time_type) -> Any:
        return None if values is None else np.array(values, dtype)[()]

    evidence = content["completeness"]
    series = Series(
        name,
        to_array(content["start"]),
        to_array(content["end"]),
        to_array(content["value"], float),
        censored=to_array(content["censored"], str),
        reports=content["reports"] and _decode_reports(content["reports"], time_type),
        completeness=evidence
        and Completeness(
            to_array(evidence["downloaded"]),
            evidence["column"],
            evidence["remedy"],
            to_array(evidence["start"]),
            to_array(evidence["shares"], float),
        ),
    )
    return Original(series, to_array(content["read_on"], "datetime64[D]"), content["nowcast"])


def read_original(series_file: Path, name: str) -> Original | None:
    """Return the original of a stored series, or None if none was kept or the series has been edited."""
    path = series_file.with_name(name_original(series_file.name))
    if not path.is_file():
        return None
    try:
        content = json.loads(path.read_bytes())
        if content["series_sha256"] != _hash_series(
            series_file.read_text(encoding="utf-8", errors="replace")
        ):
            return None
        return _decode_original(content, name)
    except (OSError, ValueError, KeyError, TypeError, IndexError):
        raise InputError(
            "{folder} is damaged. Copy it again, or run the config again.", "invalid-run", folder=path
        ) from None
