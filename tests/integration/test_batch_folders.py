"""Batches and backtests that are stopped, resumed, mended and run again leave no stale or lost file."""

import csv
import errno
import functools
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from itertools import count
from pathlib import Path

import pytest

import calibrate
from calibrate.storage.migrations.file_lists import add_file_list
from tests.support.batches import read_files, replace_in, work_in_this_process
from tests.support.cases import FAULTS, ROOT, early_config, towns_config

BETAS = {"Ana": 0.6, "Bia": 0.4}
PRIVATE = "A PRIVATE NOTE"
pytestmark = [pytest.mark.usefixtures("undrawn"), pytest.mark.xdist_group("batch folders")]


@pytest.fixture
def fitted(monkeypatch):
    return work_in_this_process(monkeypatch)


@pytest.fixture
def answers(command):
    shutil.copytree(FAULTS / "answers", Path.cwd(), dirs_exist_ok=True)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("towns")
    with pytest.MonkeyPatch.context() as patch:
        work_in_this_process(patch)
        calibrate.batch(towns_config(folder, BETAS), folder / "out")
    return folder


@pytest.fixture
def finished(original, command, fitted):
    """Return the files of the series of a finished batch, which is in the working directory."""
    shutil.copytree(original, Path.cwd(), dirs_exist_ok=True)
    return read_files(Path("out/series"))


def spoil(column):
    """Put text in the last cell of a column of towns.csv, and return the file's earlier content."""
    before = Path("towns.csv").read_text(encoding="utf-8")
    rows = [line.split(",") for line in before.splitlines()]
    rows[-1][column] = PRIVATE
    Path("towns.csv").write_text("\n".join(map(",".join, rows)), encoding="utf-8")
    return before


def stop_at(words):
    def progress(stage, done, total):
        if words in stage:
            raise KeyboardInterrupt

    return progress


def read_statuses(folder):
    return {
        each["name"]: each["status"] for each in json.loads((folder / "batch.json").read_bytes())["series"]
    }


@pytest.mark.slow
def test_a_series_that_is_resumed_as_advised_can_go_on_and_the_batch_takes_it(command, answers, fitted):
    ended = command("batch", "nc.toml", "--out", "nc")
    assert ended.status == 3
    advice = shlex.split(re.search(r"calibrate (run .*)", ended.err)[1])
    assert command(*advice, "--ess", 200).status == 0
    assert command(*advice, "--ess", 400).status == 0  # it still has its checkpoint
    longer = Path("nc/series/new/posterior.nc").read_bytes()
    assert command("batch", "nc.toml", "--out", "nc").status == 0
    assert len(fitted) == 1 and Path("nc/series/new/posterior.nc").read_bytes() == longer
    replace_in(Path("nc.toml"), "ess=60000,max_seconds=2", "ess=100")
    assert command("batch", "nc.toml", "--out", "nc", "--force").status == 0


@pytest.mark.slow
def test_a_failed_series_has_no_result_and_its_cell_is_in_no_file(command, answers, fitted):
    assert command("batch", "plain.toml", "--out", "b").status == 0
    ended = command("batch", "plain-bad.toml", "--out", "b", "--force")
    assert ended.status == 3 and PRIVATE in ended.err
    assert command("forecast", "b/series/C").status == 2
    files = read_files(Path("b"))
    assert not [name for name, content in files.items() if PRIVATE.encode() in content]
    assert 'column \\"cases\\": line 47' in files["batch.json"].decode()


def test_a_result_that_was_set_aside_comes_back_when_the_data_are_mended(command, finished, fitted):
    Path("out/series/Bia/notes.txt").write_text("mine")
    mended = spoil(2)
    assert command("batch", "towns.toml", "--out", "out").status == 3
    assert list(read_files(Path("out/series/Bia"))) == ["notes.txt"]
    Path("towns.csv").write_text(mended, encoding="utf-8")
    assert command("batch", "towns.toml", "--out", "out").status == 0
    assert read_files(Path("out/series")) == finished | {"Bia/notes.txt": b"mine"}
    assert not fitted and not Path("out/.outdated").exists()


@pytest.mark.parametrize(
    ("old", "new"),
    [('columns = "all"', 'columns = ["Ana"]'), ('columns = "all"', 'columns = "all"\nleast_cases = 1e9')],
    ids=["left out", "no outbreak"],
)
def test_a_series_that_is_no_longer_fitted_has_no_result(command, finished, old, new):
    replace_in(Path("towns.toml"), old, new)
    ended = command("batch", "towns.toml", "--out", "out")
    assert ended.status == 0 and "series/Bia" in ended.err
    assert not Path("out/series/Bia").exists()


@pytest.mark.parametrize(("old", "new"), [('"infection"', '"infecton"'), ("gamma = 0.2", "gamma = 0.3")])
def test_a_batch_that_is_refused_changes_no_file(command, finished, old, new):
    before = read_files(Path("out"))
    replace_in(Path("towns.toml"), old, new)
    assert command("batch", "towns.toml", "--out", "out").status == 2
    assert read_files(Path("out")) == before


def test_a_forced_batch_that_is_stopped_leaves_nothing_old_and_goes_on(command, finished, fitted):
    replace_in(Path("towns.toml"), "gamma = 0.2", "gamma = 0.1")
    with pytest.raises(KeyboardInterrupt):
        calibrate.batch("towns.toml", "out", force=True, progress=stop_at("1 of 2"))
    assert sorted(path.name for path in Path("out").glob("[!.]*")) == ["batch.json", "series"]
    assert json.loads(Path("out/batch.json").read_bytes())["unfinished"]
    assert command("forecast", "out/series/Bia").status == 2
    assert command("batch", "towns.toml", "--out", "out", "--force").status == 0
    assert len(fitted) == 2 and not Path("out/.outdated").exists()


def test_more_time_redoes_only_the_series_that_ran_out_of_it(command, finished, fitted):
    replace_in(Path("out/series/Bia/summary.json"), '"converged": true', '"converged": false')
    assert command("batch", "towns.toml", "--out", "out").status == 3
    replace_in(Path("towns.toml"), "[sampler]", "[sampler]\nmax_seconds = 900")
    assert command("batch", "towns.toml", "--out", "out").status == 0
    assert [job.files["config.toml"].count("Towns: Bia") for job in fitted] == [1]


@pytest.mark.slow
def test_wherever_a_kill_falls_while_results_move_the_next_batch_has_them_all(command, finished, fitted):
    """After the chosen file operation no other works, as if the process had ended there."""
    config = Path("towns.toml").read_text(encoding="utf-8")
    Path("one.toml").write_text(config.replace('columns = "all"', 'columns = ["Ana"]'), encoding="utf-8")
    for failing in count(0, 9):
        calls = count()

        def faulty(operation, failing=failing, calls=calls):
            def call(*arguments, **options):
                if next(calls) >= failing:
                    raise OSError(errno.EIO, "failed")
                return operation(*arguments, **options)

            return call

        with pytest.MonkeyPatch.context() as patch:
            for name in ("replace", "rename", "unlink", "rmdir"):
                patch.setattr(os, name, faulty(getattr(os, name)))
            statuses = [command("batch", name, "--out", "out").status for name in ("one.toml", "towns.toml")]
        assert command("batch", "towns.toml", "--out", "out").status == 0
        assert read_files(Path("out/series")) == finished and not fitted
        if statuses == [0, 0]:
            break
    assert failing > 90


@pytest.mark.slow
def test_a_pooled_batch_is_stopped_mended_and_pooled_again(command, answers, fitted):
    rows = Path("towns.csv").read_text(encoding="utf-8").splitlines()
    mended = "\n".join([*rows, *(row.replace(",C,", ",B,") for row in rows if ",C," in row)])
    Path("towns.csv").write_text(mended + PRIVATE, encoding="utf-8")
    assert command("batch", "pool.toml", "--out", "p").status == 3
    Path("towns.csv").write_text(mended, encoding="utf-8")
    with pytest.raises(KeyboardInterrupt):
        calibrate.batch("pool.toml", "p", progress=stop_at("warming up"))
    first = next(Path("p/series").iterdir())
    assert command("forecast", first, "--pooled").status == 2  # that result lacked a series
    assert command("batch", "pool.toml", "--out", "p").status == 0
    assert len(fitted) == 3 and not Path("p/.outdated").exists()
    with Path("p/pooled/fit.csv").open(encoding="utf-8") as file:
        assert {row["name"] for row in csv.DictReader(file)} == {"'=1+2", "B", "C"}
    replace_in(Path("pool.toml"), 'shared=["mu","tau"]', "")
    assert command("batch", "pool.toml", "--out", "p").status == 0
    assert not Path("p/pooled").exists()


def make_backtest(**changes):
    weeks = {"from": "2024-W05", "to": "2024-W05", "horizons": 1}
    return towns_config(Path.cwd(), BETAS, backtest=weeks, **changes)


def test_a_backtest_is_stopped_and_mended_without_losing_a_fit(command, fitted):
    config, folder = make_backtest(), Path("reports/towns-backtest")
    mended = spoil(2)
    with pytest.raises(KeyboardInterrupt):
        calibrate.backtest(config, progress=stop_at("1 of 1"))
    ended = command("backtest", config)
    assert ended.status == 3 and PRIVATE in ended.err and list(Path("reports").iterdir()) == [folder]
    assert not [name for name, content in read_files(folder).items() if PRIVATE.encode() in content]
    Path("towns.csv").write_text(mended, encoding="utf-8")
    assert command("backtest", config, "--out", folder).status == 0
    assert len(fitted) == 2
    assert command("backtest", config, "--out", folder, "--seed", 2).status == 2

    with pytest.raises(KeyboardInterrupt):
        calibrate.backtest(config, folder, seed=2, force=True, progress=stop_at("1 of 2"))
    assert not (folder / "forecasts.csv").exists()
    assert command("backtest", config, "--out", folder, "--seed", 2, "--force").status == 0
    assert len(fitted) == 4 and len(list((folder / "fits").iterdir())) == 2


@pytest.mark.parametrize(("options", "fits"), [((), 2), (("--force",), 3)])
def test_a_stopped_backtest_keeps_the_fits_of_another_version_unless_forced(command, fitted, options, fits):
    with pytest.raises(KeyboardInterrupt):
        calibrate.backtest(make_backtest(), "out", progress=stop_at("1 of 2"))
    (kept,) = Path("out/fits").iterdir()
    kept.rename(kept.with_name(kept.name.replace(calibrate.__version__, "0.0.1")))
    assert command("backtest", "towns.toml", "--out", "out", *options).status == 0
    assert len(fitted) == fits and len(list(Path("out/fits").iterdir())) == 2


def test_a_backtest_does_not_replace_a_batch(command, finished):
    ended = command("backtest", make_backtest(), "--out", "out", "--force")
    assert ended.status == 2 and "holds a batch" in ended.err


def start(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(Path("temporary").resolve())}
    Path("temporary").mkdir(exist_ok=True)
    command = [sys.executable, "-m", "calibrate", *map(str, arguments)]
    return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="it sends POSIX signals")
@pytest.mark.parametrize(("action", "stop"), [("batch", "SIGKILL"), ("backtest", "SIGINT")])
def test_a_signal_in_the_middle_of_a_fit_leaves_no_copy_of_the_data(command, fitted, action, stop):
    # A shell's background job ignores SIGINT, and the command would inherit that.
    heed_interrupts = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    process = start(action, make_backtest(), "--out", "out", "--cores", 1, preexec_fn=heed_interrupts)
    while not list(Path("out").glob(".calibrate-jobs/*/config.toml")):
        assert process.poll() is None
        time.sleep(0.01)
    process.send_signal(getattr(signal, stop))
    said = process.communicate(timeout=60)[1]
    if stop == "SIGINT":
        assert process.returncode == 130 and 'run the same command with --out "out"' in said
    assert command(action, "towns.toml", "--out", "out").status == 0
    assert not list(Path("out").glob(".calibrate-jobs")) and not list(Path("temporary").rglob("*.csv"))


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on a file's size")
def test_a_disk_that_refuses_the_pooled_checkpoint_or_draws_gives_one_line(command, finished):
    import resource

    def assert_refused(name):
        process = start(
            *("batch", "towns.toml", "--out", "out", "--cores", 1),
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20 * 1024, 20 * 1024)),
        )
        said = process.communicate(timeout=300)[1]
        assert process.returncode == 1 and "Traceback" not in said
        assert said.splitlines()[-1].startswith(f"error: out/pooled/{name}: File too large.")
        assert read_files(Path("out/series")) == finished

    def stop_once_sampled(stage, done, total):
        if stage == "Checking the posterior":
            raise KeyboardInterrupt

    replace_in(Path("towns.toml"), 'columns = "all"', 'columns = "all"\nshared = "beta"')
    assert_refused("checkpoint.npz")
    with pytest.raises(KeyboardInterrupt):
        calibrate.batch("towns.toml", "out", cores=1, progress=stop_once_sampled)
    assert_refused("posterior.nc")


def test_a_full_disk_in_a_job_is_no_fault_of_its_series(command, fitted, monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.ENOSPC, "full")

    config = towns_config(Path.cwd(), BETAS)
    Path("out").mkdir()
    Path("out/batch.json").write_text('{"format": 1, "unfinished": true}')
    add_file_list(Path("out"))
    monkeypatch.setattr(os, "fsync", refuse)
    ended = command("batch", config, "--out", "out")
    assert ended.status == 1 and "No space left" in ended.err and len(fitted) == 1


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_a_full_disk_under_standard_output_gives_one_line(command):
    early_config(Path.cwd())
    with Path("/dev/full").open("w") as full:
        process = start("data", "cases.csv", stdout=full)
        said = process.communicate(timeout=120)[1]
    assert process.returncode == 1 and said.splitlines()[-1] == "error: No space left on device."
