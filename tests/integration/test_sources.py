"""Configs that start from a user's file, or from InfoDengue."""

import os
from urllib.parse import parse_qs, urlsplit

import pytest

from calibrate import InputError
from calibrate.ingest.sources import infodengue
from calibrate.study.study import read_study
from tests.support.cases import sir_config, write_config, write_days
from tests.support.commands import assert_one_clear_error
from tests.support.server import serving

ANSWER = b"data_iniSE,SE,casos_est,casos,pop\n2020-12-27,202053,9.5,7,1000\n2020-12-20,202052,3.0,3,1000\n"


@pytest.fixture
def observed(tmp_path, monkeypatch):
    monkeypatch.setenv("CALIBRATE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("CALIBRATE_OFFLINE", "0")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(infodengue, "PAUSES", (0, 0))
    observe = [
        {"infodengue": {"geocode": 3304557, "years": [2019, 2020]}, "total": "infection", "noise": "poisson"}
    ]
    config = write_config(
        tmp_path / "c.toml", {"model": "sir", "estimate": {"beta": "uniform(0, 1)"}, "observe": observe}
    )

    def observed(address):
        monkeypatch.setenv("CALIBRATE_INFODENGUE_URL", address)
        return list(read_study(config).problem.observations.data)

    return observed


def test_infodengue_is_asked_again_after_a_failure_and_then_cached(observed):
    with serving((503, b""), (200, ANSWER)) as (address, asked):
        assert observed(address) == observed(address) == [3, 7]
    assert len(asked) == 2
    query = {key: value for key, (value,) in parse_qs(urlsplit(asked[0]).query).items()}
    assert query == {
        "geocode": "3304557",
        "disease": "dengue",
        "format": "csv",
        "ew_start": "1",
        "ew_end": "53",
        "ey_start": "2019",
        "ey_end": "2020",
    }


@pytest.mark.parametrize(
    ("answer", "part", "attempts"),
    [
        ((200, b'{"error_message": "no such city"}'), "no such city", 3),
        ((200, b"[EE] error_message: bad week"), "bad week", 3),
        ((200, b"<html>maintenance"), "not its table", 1),
        ((200, b"SE,casos\n"), "no weeks", 1),
        ((500, b""), "500", 3),
    ],
)
def test_an_error_from_infodengue_is_named_and_never_cached(observed, tmp_path, answer, part, attempts):
    with serving(answer) as (address, asked), pytest.raises(InputError, match=part):
        observed(address)
    assert len(asked) == attempts
    assert not list(tmp_path.glob("cache/infodengue/*"))


def test_a_copy_that_may_have_been_revised_is_renewed_or_used_with_a_warning(observed, tmp_path):
    with serving((200, ANSWER), (500, b"")) as (address, asked):
        observed(address)
        os.utime(next(tmp_path.glob("cache/infodengue/*")), (1.61e9, 1.61e9))  # January 2021
        with pytest.warns(UserWarning, match="The copy of 2021-01"):
            assert observed(address) == [3, 7]
    assert len(asked) == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_by_notepad_loads(tmp_path, encoding):
    config = sir_config(tmp_path, title="Notificações")
    config.write_bytes(config.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert read_study(config).config.title == "Notificações"


def test_init_writes_a_config_for_the_largest_outbreak_and_keeps_text_as_text(command, tmp_path):
    season = [1, 2, 4, 9, 20, 45, 80, 45, 20, 9, 4, 2] + [1] * 40
    name = 'a "b"\\ = 1'
    write_days(
        tmp_path / "dados.csv",
        [n * size for size in (1, 3, 1) for n in season],
        every=7,
        column='"a ""b""\\ = 1"',
    )
    assert command("init", "dados.csv", "--population", "50.000", "--column", name).out == "dados.toml\n"
    study = read_study(tmp_path / "dados.toml")
    assert (
        study.problem.model.defaults["N"],
        study.problem.observations.data.max(),
        study.problem.observed[0].series.name,
    ) == (50_000, 240, name)
    assert len(study.problem.observations.data) < 52
    assert "--force" in command("init", "dados.csv", "--population", 99_000).err


@pytest.mark.parametrize(
    ("population", "part"),
    [
        ([], "--population N"),
        (["--population", "1,5"], "whole number"),
        (["--population", "50"], "too small"),
    ],
)
def test_init_needs_a_sensible_population(command, tmp_path, population, part):
    write_days(tmp_path / "dados.csv", [30, 40, 50])
    assert_one_clear_error(command("init", "dados.csv", *population), part)


@pytest.mark.parametrize("fault", [b"[EE] error_message: could not connect", b'{"error_message": "timeout"}'])
def test_a_fault_of_infodengues_server_is_retried_and_then_the_copy_is_used(observed, tmp_path, fault):
    with serving((200, fault), (200, ANSWER), (200, fault)) as (address, asked):
        assert observed(address) == [3, 7]
        os.utime(next(tmp_path.glob("cache/infodengue/*")), (1.61e9, 1.61e9))
        with pytest.warns(UserWarning, match="reported a fault.* The copy of 2021-01"):
            assert observed(address) == [3, 7]
    assert len(asked) == 5
