import hashlib

import pytest

from calibrate import InputError
from calibrate.ingest.sources import download
from tests.support.server import serving

BODY = b"date,cases\n2024-01-01,3\n"
SHA = hashlib.sha256(BODY).hexdigest()


@pytest.fixture(autouse=True)
def online(tmp_path, monkeypatch):
    monkeypatch.setenv("CALIBRATE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("CALIBRATE_OFFLINE", "0")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def test_a_file_is_downloaded_once_and_then_found_offline(monkeypatch):
    with serving((200, BODY)) as (address, asked):
        assert download.locate(f"{address}/a.csv", SHA).read_bytes() == BODY
        monkeypatch.setenv("CALIBRATE_OFFLINE", "1")
        assert download.locate(f"{address}/a.csv", SHA).read_bytes() == BODY
        with pytest.raises(InputError, match=r"CALIBRATE_OFFLINE.*b\.csv"):
            download.locate(f"{address}/b.csv", SHA)
    assert asked == ["/a.csv"]


def test_a_copy_beside_the_config_is_used_only_if_it_is_the_same_file(tmp_path):
    (tmp_path / "a.csv").write_bytes(BODY)
    with serving((200, BODY)) as (address, asked):
        assert download.locate(f"{address}/a.csv", SHA, tmp_path) == tmp_path / "a.csv"
        with pytest.raises(InputError, match="another version"):
            download.locate(f"{address}/a.csv", "0" * 64, tmp_path)
    assert asked == []


@pytest.mark.parametrize(
    ("answer", "delay", "reason"),
    [((200, b"other"), 0, "has changed"), ((404, b""), 0, "404"), ((200, BODY), 2, "no answer")],
)
def test_a_failed_download_says_why_and_leaves_nothing(tmp_path, monkeypatch, answer, delay, reason):
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.2 if delay else 30)
    with serving(answer, delay=delay) as (address, _), pytest.raises(InputError, match=reason):
        download.locate(f"{address}/a.csv", SHA)
    assert not list((tmp_path / "cache/downloads").iterdir())


def test_a_server_that_is_gone_reads_as_offline():
    with serving((200, BODY)) as (address, _):
        pass
    with pytest.raises(InputError, match="offline"):
        download.locate(f"{address}/a.csv", SHA)
