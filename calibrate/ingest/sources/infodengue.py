"""A municipality's weekly series from InfoDengue's API, kept in the cache."""

import datetime as dt
import os
import time
import warnings
from pathlib import Path

from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.core.lookup import cache_folder
from calibrate.core.messages import join_messages, say
from calibrate.core.progress import announced
from calibrate.ingest.cells.labels import weeks_in
from calibrate.ingest.sources import download

ADDRESS = "https://info.dengue.mat.br/api/alertcity"
#: The waits before the second and the third attempt.
PAUSES = (1.0, 4.0)
_FRESH = dt.timedelta(days=1)
# Counts are revised for months. A copy made this long after the last year's end is final enough.
_SETTLED = dt.timedelta(days=365)


def _is_current(path: Path, last_year: int) -> bool:
    saved = dt.datetime.fromtimestamp(path.stat().st_mtime)
    return dt.datetime.now() - saved < _FRESH or saved - dt.datetime(last_year + 1, 1, 1) > _SETTLED


class _Outage(download.DownloadError):
    """A fault that may pass."""


def _answer(query: dict[str, str | int]) -> str:
    import requests

    try:
        answer = requests.get(
            os.environ.get("CALIBRATE_INFODENGUE_URL", ADDRESS), query, timeout=download.TIMEOUT_SECONDS
        )
        answer.raise_for_status()
    except requests.RequestException as error:
        status = error.response.status_code if error.response is not None else 500
        kind = _Outage if status >= 500 or status == 429 else download.DownloadError
        raise kind(
            say("InfoDengue could not be reached: {failure}.", failure=download.failure(error))
        ) from None
    text = answer.content.decode("utf-8-sig", errors="replace")
    # It answers any fault of its own so, with the status 200. An unknown geocode gets an empty table.
    if "error_message" in text[:200]:
        raise _Outage(
            say("InfoDengue's server reported a fault: {text}. Try again later.", text=text[:300].strip())
        )
    return text


def _patient_answer(query: dict[str, str | int]) -> str:
    for pause in PAUSES:
        try:
            return _answer(query)
        except _Outage:
            time.sleep(pause)
    return _answer(query)


@announced(say("Asking InfoDengue"))
def _request(query: dict[str, str | int]) -> str:
    text = _patient_answer(query)
    header, _, rows = text.strip().partition("\n")
    if header and not {"SE", "casos"} <= set(header.strip().split(",")):
        raise download.DownloadError(
            "InfoDengue's answer is not its table: it starts with {header}.", header=repr(header[:60])
        )
    if not rows:
        raise InputError(
            "InfoDengue has no weeks for the geocode {geocode} in these years. Check the geocode and the "
            "years.",
            "download-failed",
            geocode=query["geocode"],
        )
    return text


def fetch(geocode: int, first_year: int, last_year: int, disease: str) -> Path:
    """The cached CSV file, downloaded first if it is absent or may have been revised."""
    path = cache_folder() / "infodengue" / f"{disease}-{geocode}-{first_year}-{last_year}.csv"
    if path.is_file() and (download.offline() or _is_current(path, last_year)):
        return path
    by_hand = say('Download the series from InfoDengue yourself, and give it as "file".')
    if download.offline():
        raise download.DownloadError(
            "the series is not on this computer, and CALIBRATE_OFFLINE forbids a download. {by_hand}",
            by_hand=by_hand,
        )
    weeks = {"ew_start": 1, "ew_end": weeks_in(last_year), "ey_start": first_year, "ey_end": last_year}
    try:
        text = _request({"geocode": geocode, "disease": disease, "format": "csv", **weeks})
    except download.DownloadError as error:
        if not path.is_file():
            raise download.DownloadError(join_messages(str(error), by_hand)) from None
        warnings.warn(
            say(
                "{error} The copy of {date} is used instead.",
                error=error,
                date=dt.date.fromtimestamp(path.stat().st_mtime),
            ),
            stacklevel=2,
        )
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, text)
    except OSError as error:
        raise InputError(
            "the series could not be saved in {parent} ({strerror}). Set CALIBRATE_CACHE to a folder that "
            "you can write to.",
            "folder-unavailable",
            parent=path.parent,
            strerror=error.strerror,
        ) from None
    return path
