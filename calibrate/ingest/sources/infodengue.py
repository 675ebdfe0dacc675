"""A municipality's weekly series is fetched from InfoDengue's API, and kept in the cache."""

import datetime as dt
import os
import time
import warnings
from pathlib import Path

from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.core.lookup import find_cache_folder
from calibrate.core.messages import join_messages, say
from calibrate.core.progress import announce
from calibrate.ingest.cells.labels import count_weeks
from calibrate.ingest.sources import download

ADDRESS = "https://info.dengue.mat.br/api/alertcity"
#: These are the waits, in seconds, before the second and the third attempt.
PAUSES = (1.0, 4.0)
_FRESH = dt.timedelta(days=1)
# Counts are revised for months. A copy made this long after the last year's end is final enough.
_SETTLED = dt.timedelta(days=365)


def _is_current(path: Path, last_year: int) -> bool:
    """Return whether a cached copy is under a day old, or was saved after its counts had settled."""
    saved = dt.datetime.fromtimestamp(path.stat().st_mtime)
    return dt.datetime.now() - saved < _FRESH or saved - dt.datetime(last_year + 1, 1, 1) > _SETTLED


class _Outage(download.DownloadError):
    """The server has a fault that may pass, so the request is worth repeating."""


def _request_once(query: dict[str, str | int]) -> str:
    """Return the text of InfoDengue's answer to one request."""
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
            say("InfoDengue could not be reached: {failure}.", failure=download.describe_failure(error))
        ) from None
    text = answer.content.decode("utf-8-sig", errors="replace")
    # InfoDengue reports its own faults in this way, with the status 200.
    if "error_message" in text[:200]:
        raise _Outage(
            say("InfoDengue's server reported a fault: {text}. Try again later.", text=text[:300].strip())
        )
    return text


def _request_with_retries(query: dict[str, str | int]) -> str:
    """Return the text of InfoDengue's answer, trying again after each pause if there is an outage."""
    for pause in PAUSES:
        try:
            return _request_once(query)
        except _Outage:
            time.sleep(pause)
    return _request_once(query)


@announce(say("Asking InfoDengue"))
def _request_table(query: dict[str, str | int]) -> str:
    """Return InfoDengue's CSV table for a query. An unknown geocode gets an empty one, which is an error."""
    text = _request_with_retries(query)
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
    """Return the cached CSV file of a municipality, downloading it if it is absent or may have been revised.

    If the download fails, an older copy is used with a warning.
    """
    path = find_cache_folder() / "infodengue" / f"{disease}-{geocode}-{first_year}-{last_year}.csv"
    if path.is_file() and (download.is_offline() or _is_current(path, last_year)):
        return path
    by_hand = say('Download the series from InfoDengue yourself, and give it as "file".')
    if download.is_offline():
        raise download.DownloadError(
            "the series is not on this computer, and CALIBRATE_OFFLINE forbids a download. {by_hand}",
            by_hand=by_hand,
        )
    weeks = {"ew_start": 1, "ew_end": count_weeks(last_year), "ey_start": first_year, "ey_end": last_year}
    try:
        text = _request_table({"geocode": geocode, "disease": disease, "format": "csv", **weeks})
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
