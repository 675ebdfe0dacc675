"""Sizes that are refused, sizes that used to explode, and the time limit."""

import logging
import pickle
import re
import time

import numpy as np
import pytest

import calibrate
from benchmarks.limits import TRIALS
from calibrate.core import limits, timing
from calibrate.core.progress import announce
from calibrate.inference import budget
from calibrate.model.parsing import parse_model, read_model
from calibrate.model.symbolic import sharing
from calibrate.solvers.integrator import Integrator, Solver
from tests.support.cases import FAULTS, ROOT, SMALL, sir_cases, sir_config, write_config
from tests.support.commands import assert_one_clear_error


def test_the_manual_states_every_limit():
    rows = re.findall(
        r"^\|.*?\| ([\d,]+)( GB)? \|",
        (ROOT / "docs/reference/limits.md").read_text(encoding="utf-8"),
        re.MULTILINE,
    )
    stated = [int(number.replace(",", "")) * (10**9 if unit else 1) for number, unit in rows]
    assert sorted(stated) == sorted(value for name, value in vars(limits).items() if name.isupper())


@pytest.mark.parametrize(
    "name",
    [
        "expression",
        "model-text",
        "chain",
        "states",
        "knots",
        "patches",
        "infected",
        "steps",
        "times",
        "values",
        "sweep",
        "walkers",
    ],
)
def test_past_a_limit_is_a_clear_error(command, tmp_path, name):
    set_up, _, limit = TRIALS[name]
    ended = command(*set_up(tmp_path, limit + max(limit // 50, 1)).split())
    assert_one_clear_error(ended)
    assert str(limit) in ended.err.replace(",", "")


def test_a_complete_network_of_5000_is_refused_before_it_is_built(command, tmp_path):
    write_config(
        tmp_path / "c.toml",
        {"model": "sir", "patches": {"count": 5000, "shape": "complete", "move": {"I": 0.1}}},
    )
    assert_one_clear_error(command("simulate", "c.toml", "--until", 1), "24,995,000 links")


def chained(first, link, rate, length=40):
    lines = [f'd0 = "{first}"', *(f'd{n + 1} = "{link.format(f"d{n}")}"' for n in range(length))]
    text = (
        (FAULTS / "sir.toml")
        .read_text(encoding="utf-8")
        .replace("beta * S * I / N", rate.format(f"d{length}"))
    )
    return text + "\n".join(["[define]", *lines])


@pytest.mark.parametrize(
    ("first", "link", "rate", "beta"),
    [
        ("beta", "{0} / (1 + 0.001 * {0})", "{} * S * I / N", 0.5 / 1.02),  # 1/d grows by 0.001 each time
        ("beta * I", "{0} * (sin({0})**2 + cos({0})**2)", "{} * S / N", 0.5),
        ("1 + step(t - 1000)", "2 * {0} / (1 + {0})", "beta * {} * S * I / N", 0.5),
        ("1/3", "{0} * {0} + {0} / 2", "(beta + {}) * S * I / N", 0.5),
    ],
)
def test_a_chain_of_40_definitions_gives_the_right_epidemic_and_r0(tmp_path, first, link, rate, beta):
    (tmp_path / "m.toml").write_text(chained(first, link, rate))
    model = calibrate.load_model(tmp_path / "m.toml")
    assert model.reproduction_numbers()["R0"].item() == pytest.approx(beta / 0.2)
    assert 9990 - model.simulate([30])["S"].item() == pytest.approx(
        sir_cases([0, 30], beta, i0=10)[0], rel=1e-6
    )


def test_the_longest_chain_can_be_sent_to_another_process():
    model = parse_model(
        chained("beta", "{0} / (1 + 0.001 * {0})", "{} * S * I / N", limits.LONGEST_CHAIN - 2)
    )
    assert pickle.loads(pickle.dumps(model)).flows == model.flows


@pytest.mark.parametrize("name", ["host-vector-seir", "seir-sei-seasonal"])
def test_sharing_changes_no_reproduction_number(monkeypatch, name):
    def numbers():
        model = calibrate.load_model(name)
        return model.reproduction_numbers(times=[0, 40, 90]).to_dataarray().values

    written_out = numbers()
    monkeypatch.setattr(sharing, "_LARGEST_TREE", 3)
    assert sharing.list_shared_nodes(flow.rate for flow in read_model(name).flows.values())
    np.testing.assert_allclose(numbers(), written_out, rtol=1e-6)


def test_a_kernel_that_is_too_long_to_optimise_gives_the_same_solution(monkeypatch):
    monkeypatch.setattr("calibrate.codegen.builder._LONG_CODE", 0)
    monkeypatch.setattr("calibrate.codegen.builder._BLOCK", 7)
    monkeypatch.setattr("calibrate.codegen.compiler._MOST_OPTIMISED", 0)
    paths = Integrator(read_model(FAULTS / "sir.toml")).solve({}, np.array([30.0]), Solver()).values
    assert 9990 - paths[0, 0, 0] == pytest.approx(sir_cases([0, 30], 0.5, i0=10)[0], rel=1e-6)


@pytest.fixture
def slow_model(monkeypatch):
    """A clock that only solving advances, by `seconds` for each draw."""

    class Clock:
        now, seconds = time.time(), 0.0

    solve = Integrator._solve

    def timed(self, batch, *arguments):
        timing.check_time()
        Clock.now += Clock.seconds * batch.size
        return solve(self, batch, *arguments)

    monkeypatch.setattr(Integrator, "_solve", timed)
    monkeypatch.setattr("calibrate.solvers.integrator._BETWEEN_CHECKS", 0)
    for name in ("time", "perf_counter"):
        monkeypatch.setattr(time, name, lambda: Clock.now)
    return Clock


@pytest.mark.parametrize("seconds", [0.002, 0.01])
def test_the_time_limit_bounds_the_whole_run(slow_model, tmp_path, undrawn, seconds):
    slow_model.seconds, began = seconds, slow_model.now
    result = calibrate.run(
        sir_config(tmp_path, sampler=SMALL | {"ess": 3000}), tmp_path / "run", max_seconds=90
    )
    assert 50 < slow_model.now - began < 90
    assert not result.converged and not result.summary["least_squares"]["finished"]
    assert {"not-converged", "time-limit"} <= {warning["code"] for warning in result.warnings}


def test_a_model_too_slow_for_any_result_is_stopped_and_keeps_its_draws(slow_model, tmp_path, command):
    slow_model.seconds, began = 0.12, slow_model.now
    ended = command("run", sir_config(tmp_path, sampler=SMALL), "--max-seconds", 90, "--out", "run")
    assert slow_model.now - began < 90 + budget.GRACE + 64 * 0.12
    assert ended.status == 1 and "Raise --max-seconds" in ended.err and "--resume" in ended.err
    assert (tmp_path / "run/checkpoint.npz").exists()


def test_slow_work_is_announced_and_quick_work_is_not(monkeypatch, caplog):
    with caplog.at_level(logging.INFO, "calibrate"):
        with announce("Quick"):
            pass
        monkeypatch.setattr("calibrate.core.progress._FIRST_WORD", 0.0)
        with announce("Compiling"):
            for _ in range(3000):
                time.sleep(0.01 * (not caplog.messages))
    assert [message.partition(" (")[0] for message in caplog.messages] == ["Compiling"]
