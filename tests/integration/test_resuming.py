import errno
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import calibrate
from calibrate.model.parsing import read_model
from calibrate.storage.fingerprint import make_fingerprint
from calibrate.study.study import read_study
from tests.support.cases import QUICK, ROOT, SMALL, sir_config, write_days
from tests.support.commands import assert_one_clear_error
from tests.support.defined_model import MODEL as DEFINED

pytestmark = pytest.mark.usefixtures("undrawn")
posix = pytest.mark.skipif(os.name != "posix", reason="it needs fork and signals")


@pytest.fixture
def earlier(sir_run, tmp_path):
    return shutil.copytree(sir_run, tmp_path / "earlier")


def draws_of(folder):
    return calibrate.load_run(folder).summary["posterior"]


@posix
@pytest.mark.slow
def test_a_run_killed_twenty_times_ends_with_the_draws_of_one_left_alone(tmp_path):
    ended = subprocess.run(
        [sys.executable, "-m", "tests.support.killing", sir_config(tmp_path, sampler=SMALL), "20"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0, ended.stderr
    assert len(ended.stdout.split()) >= 5 and len(set(ended.stdout.split())) == 1


@posix
def test_ctrl_c_on_two_cores_leaves_a_run_that_one_core_finishes(sir_run, tmp_path, command):
    arguments = [
        sys.executable,
        "-m",
        "calibrate",
        "run",
        sir_config(tmp_path, sampler={**QUICK, "cores": 2}),
        "--out",
        tmp_path / "run",
    ]
    process = subprocess.Popen(
        arguments,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not (tmp_path / "run/checkpoint.npz").exists() and process.poll() is None:
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGINT)
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "--resume" in said and "Traceback" not in said
    assert "an unfinished run" in command("run", sir_config(tmp_path), "--out", "run").err
    assert command("run", "outbreak.toml", "--out", "run", "--resume").status == 0
    assert draws_of(tmp_path / "run") == draws_of(sir_run)


def test_a_run_out_of_time_goes_on_to_the_same_draws(sir_run, tmp_path, command):
    assert command("run", sir_config(tmp_path), "--max-seconds", 0.3).status == 3
    assert command("run", "outbreak.toml", "--resume").status == 0
    assert draws_of(tmp_path / "reports/outbreak") == draws_of(sir_run)


def test_resume_extends_a_finished_run_to_a_higher_target(earlier, tmp_path):
    before = calibrate.load_run(earlier).summary
    after = calibrate.run(
        sir_config(tmp_path, derive={"days": "1 / gamma"}), earlier, resume=True, ess=5000
    ).summary
    assert after["posterior"]["days"]["ess"] >= 5000 > before["posterior"]["R0"]["ess"]
    assert after["log_evidence"] == before["log_evidence"]


@pytest.mark.parametrize(
    ("changes", "part"),
    [
        (
            {"estimate": {"beta": "uniform(0, 2)", "gamma": "lognormal(log(0.25), 0.7)"}},
            "the prior of beta was lognormal(",
        ),
        ({"set": {"N": 9000, "I0": 5}}, "the value of N was 10000.0 and is now 9000.0"),
        ({"observe": {"noise": "negbin(k=5)"}}, "the noise of series 1"),
        ({"observe": {"file": "other.csv"}}, "the content of series 1 changed"),
        ({"model": "own.toml"}, "the key flows of the model changed"),
        ({"seed": 9}, "the seed"),
    ],
)
def test_resume_refuses_a_change_and_names_it(earlier, tmp_path, command, changes, part):
    write_days(tmp_path / "other.csv", [1] * 50)
    (tmp_path / "own.toml").write_text(read_model("sir").text.replace("gamma * I", "2 * gamma * I"))
    assert_one_clear_error(
        command("run", sir_config(tmp_path, **changes), "--out", earlier, "--resume"), part
    )


def test_a_damaged_checkpoint_is_named(earlier, tmp_path, command):
    (earlier / "checkpoint.npz").write_bytes((earlier / "checkpoint.npz").read_bytes()[:5000])
    assert_one_clear_error(command("run", sir_config(tmp_path), "--out", earlier, "--resume"), "damaged")


@pytest.mark.parametrize("writer", ["numpy.savez", "calibrate.storage.posterior_file.write"])
def test_a_full_disk_spoils_neither_the_checkpoint_nor_the_earlier_result(
    earlier, tmp_path, command, monkeypatch, writer
):
    def write_half(first, *others, **_):
        first.write(b"half") if hasattr(first, "write") else others[0].write_bytes(b"half")
        raise OSError(errno.ENOSPC, "full")

    before = draws_of(earlier)
    with monkeypatch.context() as full:
        full.setattr(writer, write_half)
        ended = command("run", sir_config(tmp_path), "--out", earlier, "--resume", "--ess", 4000)
    assert ended.status == 1 and "No space left" in ended.err and "--resume" in ended.err
    assert draws_of(earlier) == before
    assert np.isfinite(calibrate.load_run(earlier).inference_data.posterior["R0"]).all()
    assert command("run", "outbreak.toml", "--out", earlier, "--resume").status == 0


def test_a_run_short_of_its_target_says_how_much_longer_it_needs(earlier, tmp_path):
    result = calibrate.run(sir_config(tmp_path), earlier, resume=True, ess=100_000, max_seconds=0.001)
    assert not result.converged and "seconds more" in result.warnings[0]["message"]


def test_a_script_with_no_main_guard_can_use_two_cores(tmp_path):
    config = sir_config(tmp_path, sampler=SMALL | {"cores": 2})
    (tmp_path / "script.py").write_text(
        "import calibrate\nfrom tests.support import figures\nfigures.page.to_svg = figures.blank\n"
        f"print(calibrate.run({str(config)!r}).converged)"
    )
    settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "text": True}
    assert subprocess.check_output([sys.executable, "script.py"], **settings) == "True\n"


@pytest.mark.parametrize(
    "changed", [{"set": {"beta": "Rb * gamma / 2"}}, {"model": DEFINED | {"stages": {"I": 2}}}]
)
def test_another_definition_or_other_stages_make_another_problem(tmp_path, changed):
    keys = {"model": DEFINED, "set": {}, "estimate": {"Rb": "uniform(1, 5)"}}
    before, after = (
        make_fingerprint(read_study(sir_config(tmp_path, **keys | more))) for more in ({}, changed)
    )
    assert before != after
