"""An event stops long work promptly, keeps what is finished, and releases the folder."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import psutil
import pytest

import calibrate
from tests.support.cases import SMALL, sir_config, towns_config

pytestmark = pytest.mark.usefixtures("command", "undrawn")  # each test starts in an empty folder
#: No run reaches this effective sample size within a test.
ENDLESS = {"ess": 1_000_000}
PROMPT = 5  # seconds, on a busy machine


def cancel_when(is_ready, operation, *arguments, **options):
    """Cancel work in another thread once `is_ready()`, and return its exception if it then stops promptly."""
    event = threading.Event()
    with ThreadPoolExecutor(1) as threads:
        work = threads.submit(operation, *arguments, **options, cancel=event)
        try:
            while not (work.done() or is_ready()):
                time.sleep(0.02)
        finally:
            event.set()
        stop = work.exception(timeout=PROMPT)
    assert isinstance(stop, calibrate.Cancelled), stop
    return stop


def list_workers():
    children = [child for child in psutil.Process().children() if child.status() != psutil.STATUS_ZOMBIE]
    return [child for child in children if "LokyProcess" in " ".join(child.cmdline())]


def test_an_event_that_is_already_set_stops_every_operation_before_it_writes(tmp_path, sir_run):
    config, towns, event = sir_config(tmp_path), towns_config(tmp_path, {"a": 0.5}), threading.Event()
    event.set()
    for operation, *arguments in (
        (calibrate.run, config),
        (calibrate.fit, config),
        (calibrate.check, config),
        (calibrate.batch, towns),
        (calibrate.forecast, sir_run),
        (calibrate.scenarios, sir_run),
        (calibrate.sweep, "sir", {"beta": [1]}),
        (calibrate.compare_integrators, "sir"),
        (calibrate.reproduce,),
    ):
        with pytest.raises(calibrate.Cancelled):
            operation(*arguments, out="out", cancel=event)
        assert not Path("out").exists()
    assert calibrate.analyze("sir").R0 > 0  # the event has no hold on later work


@pytest.mark.slow
@pytest.mark.parametrize("cores", [1, 2])
def test_a_cancelled_run_keeps_its_checkpoint_and_resumes(tmp_path, cores):
    config = sir_config(tmp_path, sampler=SMALL | {"cores": cores})
    stop = cancel_when(Path("run/checkpoint.npz").exists, calibrate.run, config, "run", **ENDLESS)
    assert 'resume=True out="run"' in stop.__notes__[0].replace(",", "")
    assert not Path("run/summary.json").exists()
    assert cores == 1 or not list_workers()
    result = calibrate.run(config, "run", resume=True)
    assert result.summary["posterior"]["R0"]["q50"] == pytest.approx(3, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("operation", [calibrate.batch, calibrate.backtest])
def test_cancelling_many_fits_ends_their_workers_and_releases_the_folder(tmp_path, operation):
    config = towns_config(tmp_path, {"a": 0.5, "b": 0.6}, sampler=ENDLESS, backtest={"every": 2})

    def is_working():
        return any(Path("many").glob(".calibrate-jobs/*/config.toml"))

    stop = cancel_when(is_working, operation, config, "many", cores=1)
    assert "What is finished is kept" in stop.__notes__[0]
    assert not list_workers() and not Path("many/.calibrate-jobs").exists()
    with filelock.FileLock("many/.lock", timeout=0):  # it raises if the folder is still held
        pass
