"""Replacing a result never touches a user's file, and leaves one whole result whatever fails."""

import errno
import json
import os
import shutil
from itertools import count
from pathlib import Path

import pytest

import calibrate
from calibrate.storage import replacement
from calibrate.storage.claiming import claim_folder
from calibrate.storage.written_files import RECORD
from tests.support.cases import ROOT, SMALL, early_config, line_config, sir_config
from tests.support.commands import assert_one_clear_error

pytestmark = pytest.mark.usefixtures("undrawn")
MINE = {
    "figures/map.svg": "<svg/>",
    "tables/budget.csv": "1,2",
    "notes.txt": "mine",
    "scenarios/ideas.txt": "x",
}
OLD = {"summary.json": "old", "fit.csv": "old", "figures/gone.svg": "old", "figures/fit-1.svg": "old"}
NEW = {"summary.json": "new", "fit.csv": "new", "tables/added.csv": "new", "figures/fit-1.svg": "new"}


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def visible(folder):
    paths = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {
        name: path.read_bytes().decode("latin-1") for name, path in paths.items() if not name.startswith(".")
    }


def replace_with(folder, files):
    with claim_folder(folder, force=True), replacement.stage_replacement(folder) as staging:
        put(staging, files)


@pytest.mark.parametrize("is_killed", [False, True])
def test_whichever_operation_fails_there_is_one_whole_result_and_every_users_file(tmp_path, is_killed):
    """After a kill nothing more works in that process, and the next command has to put things right."""
    outcomes = []
    for failing in count():
        folder, calls = tmp_path / str(failing), count()
        replace_with(folder, OLD)
        put(folder, MINE)

        def faulty(operation, failing=failing, calls=calls):
            def call(*arguments, **options):
                if (number := next(calls)) == failing or (is_killed and number > failing):
                    raise OSError(errno.EIO, "failed")
                return operation(*arguments, **options)

            return call

        with claim_folder(folder, force=True), pytest.MonkeyPatch.context() as patch:
            for name in ("replace", "rename", "unlink", "mkdir", "rmdir", "fsync"):
                patch.setattr(os, name, faulty(getattr(os, name)))
            try:
                with replacement.stage_replacement(folder) as staging:
                    put(staging, NEW)
                expected = NEW
            except OSError:
                expected = OLD
        if is_killed:
            with claim_folder(folder, force=True):
                pass
        assert visible(folder) == expected | MINE
        outcomes.append(expected is NEW)
        replace_with(folder, {"summary.json": "later"})
        assert visible(folder) == {"summary.json": "later"} | MINE
        if next(calls) <= failing:
            break
    assert outcomes.count(False) > 15 and outcomes[-1]


@pytest.mark.parametrize("has_record", [True, False], ids=["recorded", "format 1"])
@pytest.mark.parametrize(
    "arguments",
    [["fit"], ["check"], ["sweep", "--vary", "beta=0.3,0.6"], ["compare", "integrators"]],
    ids=" ".join,
)
def test_force_leaves_a_users_figures_and_tables(command, tmp_path, arguments, has_record):
    put(tmp_path / "out", MINE)
    for _ in range(2):
        ended = command(*arguments, sir_config(tmp_path), "--out", "out", "--force")
        assert ended.status == 0, ended.err
        if not has_record:
            (tmp_path / "out" / RECORD).unlink()
    assert MINE.items() <= visible(tmp_path / "out").items()


@pytest.mark.parametrize(
    "name",
    [
        "config.toml",
        "model.toml",
        "report.html",
        "summary.json",
        "series-1.csv",
        "checkpoint.npz",
        "tables/errors.csv",
        "figures",
    ],
)
def test_force_refuses_to_replace_a_file_of_the_users(command, tmp_path, name):
    put(tmp_path / "out", {name: "mine"})
    ended = command("fit", line_config(tmp_path, [1, 2], {"a": "normal(0, 1)"}), "--out", "out", "--force")
    assert ended.status == 2 and f"{Path('out') / name} is in the way" in ended.err
    assert visible(tmp_path / "out") == {name: "mine"}


def test_a_released_folder_is_replaced_whole_beside_a_users_files(command, tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/run-format-1", tmp_path / "old")
    put(folder, mine := MINE | {"series-2.csv": "mine"})
    assert command("check", sir_config(tmp_path), "--out", folder, "--force").status == 0
    left = {
        name for name in visible(folder) if name not in mine and not name.startswith(("figures", "tables"))
    }
    assert left == {"checkpoint.npz", "report.html"}
    assert mine.items() <= visible(folder).items()


def test_a_file_that_is_held_open_is_named_and_the_old_result_stays(command, sir_run, tmp_path, monkeypatch):
    folder, move = shutil.copytree(sir_run, tmp_path / "run"), os.replace
    before = visible(folder)

    def as_on_windows(origin, destination):
        if folder / "fit.csv" in (Path(origin), Path(destination)):
            raise PermissionError(errno.EACCES, "in use", str(origin))
        move(origin, destination)

    monkeypatch.setattr(os, "replace", as_on_windows)
    ended = command("run", sir_config(tmp_path), "--out", folder, "--resume")
    assert ended.status == 1 and f"{folder / 'fit.csv'}:" in ended.err and "close it" in ended.err
    assert visible(folder) == before


def test_opening_a_run_undoes_a_replacement_that_was_killed(sir_run, tmp_path):
    folder = shutil.copytree(sir_run, tmp_path / "run")
    put(folder / ".writing-1", {"journal.json": '["summary.json"]', "new/summary.json": "half", "old/a": ""})
    (folder / "summary.json").rename(folder / ".writing-1/old/summary.json")
    assert calibrate.load_run(folder).converged


def test_a_record_cannot_reach_outside_its_folder(tmp_path):
    put(tmp_path, {"thesis.txt": "mine"})
    put(tmp_path / "out", {RECORD: json.dumps({"files": ["../thesis.txt", str(tmp_path / "thesis.txt"), 3]})})
    replace_with(tmp_path / "out", NEW)
    assert (tmp_path / "thesis.txt").read_text() == "mine"


def test_a_report_is_rebuilt_beside_the_rest_and_never_over_a_users_page(command, sir_run, tmp_path):
    folder = shutil.copytree(sir_run, tmp_path / "run")
    before = set(visible(folder))
    assert command("report", folder, "--lang", "pt").status == 0
    assert set(visible(folder)) == before
    (folder / RECORD).unlink()
    (folder / "report.html").unlink()
    assert command("report", folder).status == 0
    (folder / RECORD).unlink()
    put(folder, {"report.html": "mine"})
    assert_one_clear_error(command("report", folder), "is in the way")


def test_force_refits_a_backtest_and_trusts_no_kept_forecast(tmp_path):
    config = early_config(tmp_path, backtest={"from": "2024-01-21", "horizons": 1}, sampler=SMALL)
    first = calibrate.backtest(config, tmp_path / "out")
    (kept,) = (tmp_path / "out/fits").iterdir()
    assert calibrate.__version__ in kept.name
    kept.write_text("{}")
    assert calibrate.backtest(config, tmp_path / "out", force=True) == first
