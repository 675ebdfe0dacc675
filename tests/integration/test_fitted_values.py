"""Commands that use one set of values take a run's fitted ones, and always say which they took."""

import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.storage.stored_run import StoredRun
from tests.support.cases import sir_cases, sir_config

#: The outbreak of `sir_config` and `sir_run`. The model's own beta is 0.5.
BETA, GAMMA = 0.6, 0.2


@pytest.mark.parametrize("inside", ["", "config.toml"])
def test_export_has_the_fitted_values_of_a_run(command, sir_run, inside):
    ended = command("export", sir_run / inside, "--out", "fitted.xml")
    (beta,) = re.findall(r'id="beta"[^>]* value="([\d.]+)"', Path("fitted.xml").read_text())
    assert float(beta) == pytest.approx(BETA, rel=0.03)
    assert f"the posterior medians of {sir_run}: beta = {float(beta):.4g}" in ended.err


def test_analyze_simulate_and_sweep_take_a_runs_values_unless_they_are_replaced(command, sir_run):
    analysis = json.loads(command("analyze", sir_run, "--json").out)
    assert analysis["R0"] == pytest.approx(BETA / GAMMA, rel=0.1)
    assert "posterior medians" in analysis["notes"][0]
    simulated = command("simulate", sir_run, "--until", 20)
    infections = -np.diff(pd.read_csv(io.StringIO(simulated.out))["S"])
    assert infections.sum() == pytest.approx(sir_cases(np.arange(21.0)).sum(), rel=0.05)
    swept = command("sweep", sir_run, "--vary", "gamma=0.1,0.3")
    assert list(pd.read_csv(io.StringIO(swept.out))["R0"]) == pytest.approx([6, 2], rel=0.03)
    assert "beta = " in swept.err and "gamma = " not in swept.err
    assert calibrate.analyze(sir_run, {"beta": 1, "gamma": 0.5})["R0"] == pytest.approx(2)
    assert calibrate.load_model(sir_run).parameters["beta"] == pytest.approx(BETA, rel=0.03)


def test_medians_that_lie_between_two_modes_give_way_to_a_draw(sir_run, monkeypatch):
    posterior = {"beta": np.array([[0.3, 0.9, BETA, 0.4, 1]]), "gamma": np.array([[8, 9, GAMMA, 7, 0.1]])}
    log_likelihood = {"y": np.array([[[-170], [-160], [-150], [-168], [-160]]])}
    groups = {"posterior": posterior, "log_likelihood": log_likelihood}
    monkeypatch.setattr(StoredRun, "read_draws", lambda run, group: groups[group])
    analysis = calibrate.analyze(sir_run)
    assert analysis["R0"] == pytest.approx(BETA / GAMMA) and "central posterior draw" in analysis["notes"][0]


@pytest.mark.parametrize(
    "arguments", [["export"], ["analyze"], ["simulate", "--until", 1], ["sweep", "--vary", "gamma=0.1,0.2"]]
)
def test_a_config_that_was_not_fitted_says_that_it_has_default_values(command, tmp_path, arguments):
    ended = command(arguments[0], sir_config(tmp_path), *arguments[1:])
    said = "has its default value" if "--vary" in arguments else "have default values here"
    assert ended.status == 0 and f"{said}: beta = 0.5" in ended.err


def test_python_warns_of_default_values_unless_all_are_given(tmp_path, recwarn):
    model = calibrate.load_model(sir_config(tmp_path))
    model.simulate([1], {"beta": 1, "gamma": 0.5})
    assert not any("default value" in str(warning.message) for warning in recwarn)
    with pytest.warns(UserWarning, match="has its default value: beta = 0.5. For"):
        model.reproduction_numbers({"gamma": 0.5})


def test_a_parameter_that_is_estimated_only_since_the_run_is_not_called_fitted(command, sir_run):
    config = Path(shutil.copytree(sir_run, "edited")) / "config.toml"
    text = (
        config.read_text()
        .replace("I0 = 5\n", "")
        .replace("[estimate]\n", '[estimate]\nI0 = "uniform(1, 9)"\n')
    )
    config.write_text(text)
    ended = command("simulate", config, "--until", 1)
    assert "default values here: I0 = 1" in ended.err and "taken from" not in ended.err


@pytest.mark.slow
def test_integrators_are_compared_at_the_fitted_values(command, tmp_path, undrawn):
    config = sir_config(tmp_path)
    ended = command("compare", "integrators", config, "--step", 1, "--until", 14, "--out", "compared")
    (total,) = re.findall(r"^rk45, rtol 10⁻⁹ +([\d,.]+)", ended.out, re.MULTILINE)
    # The table adds up the rates at the start of each day, which are those of half a day earlier.
    wanted = sir_cases(np.array([0, 13.5])).sum()
    assert float(total.replace(",", "")) == pytest.approx(wanted, rel=0.1)
    assert "taken from a least-squares fit" in ended.err
    assert "taken from a least-squares fit" in Path("compared/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_each_row_of_a_comparison_has_the_numbers_of_the_fit_that_it_names(
    command, tmp_path, sir_run, undrawn
):
    fit = calibrate.fit(sir_config(tmp_path), "squares").summary["least_squares"]
    summary = calibrate.load_run(sir_run).summary
    tables = command("compare", "fits", sir_run, "squares").out.split("\n\n")
    r0, rmse = (
        {(row[0], row[1]): float(row[2]) for row in (re.split(r"  +", line) for line in lines[1:])}
        for lines in map(str.splitlines, tables[:2])
    )
    assert r0["run", "Posterior median"] == pytest.approx(summary["posterior"]["R0"]["q50"], rel=1e-3)
    assert r0["squares", "Least squares"] == pytest.approx(fit["derived"]["R0"], rel=1e-3)
    assert rmse["run", "Posterior median"] == pytest.approx(summary["posterior_median_fit"]["rmse"], rel=1e-3)
    assert rmse["run", "Least squares"] == pytest.approx(summary["least_squares"]["rmse"], rel=1e-3)
