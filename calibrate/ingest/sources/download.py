"""A data file is named by a path, a bundled name or a URL, and is downloaded if need be."""

import hashlib
import os
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlsplit

from calibrate.core.atomic import replace_when_written
from calibrate.core.errors import InputError
from calibrate.core.lookup import find, find_cache_folder, search
from calibrate.core.messages import say
from calibrate.core.progress import announce

#: A request is given up after this wait, which allows for slow public health servers.
TIMEOUT_SECONDS = 30.0


class DownloadError(InputError):
    """A file is not on this computer, and cannot be downloaded now."""

    def __init__(self, template: str, /, **arguments: object) -> None:
        super().__init__(template, "download-failed", **arguments)


def is_url(name: str) -> bool:
    return name.lower().startswith(("http://", "https://"))


def _compute_sha256(path: Path) -> str:
    """Return the SHA-256 checksum of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def locate(name: str, sha256: str | None = None, beside: Path = Path()) -> Path:
    """Return the local file that a path, a bundled name or a URL stands for, checked against `sha256`.

    A relative path starts from the folder `beside`. A URL needs its checksum, and is downloaded only if no
    local file has its name and the cache lacks it.
    """
    if not is_url(name):
        return _verify(find(name, "observations", beside), sha256)
    if sha256 is None:
        raise InputError(
            "{name} needs its sha256, so that a change at the source cannot change a result unseen. Add "
            'sha256 = "…" (`sha256sum FILE` prints it), or download the file and give its path.',
            "missing",
            name=name,
        )
    file_name = PurePosixPath(unquote(urlsplit(name).path).replace("\\", "/")).name or "download"
    local = search(file_name, "observations", beside)
    if local is not None:
        return _verify(local, sha256)
    cached = find_cache_folder() / "downloads" / f"{sha256.lower()[:16]}-{file_name}"
    if not (cached.is_file() and _compute_sha256(cached) == sha256.lower()):
        _download(name, sha256.lower(), cached, file_name)
    return cached


def _verify(path: Path, sha256: str | None) -> Path:
    """Return `path`, or raise an error if a checksum is given and the file has another."""
    if sha256 is not None and (actual := _compute_sha256(path)) != sha256.lower():
        raise InputError(
            "{path} has the sha256 {value}, not {sha256}: it is another version of the file. Replace or move "
            "it, or change sha256 if this is the version that you mean.",
            "download-failed",
            path=path,
            value=actual,
            sha256=sha256,
        )
    return path


def is_offline() -> bool:
    """Return whether CALIBRATE_OFFLINE forbids downloads."""
    return os.environ.get("CALIBRATE_OFFLINE", "").lower() not in ("", "0", "false", "no")


@announce(say("Downloading"))
def _download(url: str, sha256: str, target: Path, file_name: str) -> None:
    """Download a URL to `target`, which is written only if the checksum is right."""
    by_hand = say(
        'Download it yourself, and put "{file_name}" beside the config or in a folder of CALIBRATE_DATA.',
        file_name=file_name,
    )
    if is_offline():
        raise DownloadError(
            "{url} is not on this computer, and CALIBRATE_OFFLINE forbids a download. {by_hand}",
            url=url,
            by_hand=by_hand,
        )
    import pooch
    import requests

    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with replace_when_written(target) as temporary:
            pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS, chunk_size=1 << 16)(url, str(temporary), None)
            if (actual := _compute_sha256(temporary)) != sha256:
                raise InputError(
                    "{url} has the sha256 {value}, not {sha256}. The file has changed at its source, or the "
                    "download was damaged. Try again; change sha256 only after checking the file.",
                    "download-failed",
                    url=url,
                    value=actual,
                    sha256=sha256,
                )
    except requests.RequestException as error:
        raise DownloadError(
            "{url} could not be downloaded: {failure}. {by_hand}",
            url=url,
            failure=describe_failure(error),
            by_hand=by_hand,
        ) from None
    except OSError as error:
        raise InputError(
            "{url} could not be saved in {parent} ({strerror}). Set CALIBRATE_CACHE to a folder that you can "
            "write to.",
            "folder-unavailable",
            url=url,
            parent=target.parent,
            strerror=error.strerror,
        ) from None


def describe_failure(error: Exception) -> str:
    """Return a clause that tells a user why a request failed."""
    import requests

    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return say("no answer came in {timeout_seconds:g} seconds", timeout_seconds=TIMEOUT_SECONDS)
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return say(
            "the server answered {status_code:d} {reason}",
            status_code=error.response.status_code,
            reason=error.response.reason,
        )
    return say("there is no connection to the server (are you offline?)")
