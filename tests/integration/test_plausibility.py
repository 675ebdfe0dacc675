"""Analyses that make no epidemiological sense are named, and those beside them that do are not."""

import time
from pathlib import Path

import numpy as np
import pytest

import calibrate
from calibrate.results.warnings import plausibility
from calibrate.study.study import read_study
from tests.support.cases import SMALL, line_config, sir_cases, sir_config, with_sampler, write_days
from tests.support.commands import messages
from tests.support.seasons import SEASON, noisy


def checked(command, values, *options, population=200_000, every=7, column="cases"):
    """The codes of the warnings that `check` gives for the config that `init` writes."""
    write_days(Path("cases.csv"), values, every, column)
    assert command("init", "cases.csv", "--population", population, "--force", *options).status == 0
    ended = command("check", "cases.toml", "--out", "checked", "--force")
    return {
        line.split("[")[1].split("]")[0] for line in ended.err.splitlines() if line.startswith("warning [")
    }


@pytest.mark.usefixtures("undrawn")
def test_broken_inputs_are_named_before_any_fit(command):
    cases = noisy(SEASON)
    assert checked(command, cases) == set()
    assert "small-population" in checked(command, cases, population=8000)
    assert "cumulative" in checked(command, np.cumsum(cases), column="new cases")
    assert checked(command, np.cumsum(cases), "--cumulative") == set()
    assert "cumulative" not in checked(command, np.cumsum(cases), "--no-cumulative")
    assert "no-cases" in checked(command, 0 * cases)
    assert "constant-transmission" in checked(command, cases, "--model", "host-vector-sir")
    assert "constant-transmission" not in checked(command, cases[:16], "--model", "host-vector-sir")


def test_running_totals_are_told_from_new_cases_that_are_still_rising():
    for seed in range(200):
        corrected = np.cumsum(noisy(SEASON, seed)).astype(float)
        corrected[30] = corrected[29] - 3
        assert plausibility.chance_of_so_few_falls(corrected) < 0.01
        for totals in (corrected[3::4], corrected[:26]):  # by four weeks; soon after the peak
            assert plausibility.chance_of_so_few_falls(totals) < plausibility.SUSPECT_CHANCE
    rising = [noisy(SEASON[: 8 + seed % 12], seed, k=50).astype(float) for seed in range(300)]
    assert (
        np.mean(
            [plausibility.chance_of_so_few_falls(cases) < plausibility.SUSPECT_CHANCE for cases in rising]
        )
        < 0.05
    )


@pytest.mark.parametrize("disease_free", ["", "[disease_free]\nS = 1\n"])
def test_a_model_in_fractions_has_no_population_to_be_too_small(tmp_path, disease_free):
    (tmp_path / "shares.toml").write_text(
        'infected = ["I"]\n[parameters]\nbeta = 0.5\ngamma = 0.2\n[states]\nS = 0.999\nI = 0.001\n'
        '[define]\nN = "S + I"\n[flows]\nrecovery = { from = "I", rate = "gamma * I" }\n'
        'infection = { from = "S", to = "I", rate = "beta * S * I", infects = true }\n' + disease_free
    )
    config = sir_config(tmp_path, {"total": "1e4 * infection"}, model="shares.toml", disease="dengue", set={})
    assert not list(plausibility.check_population(read_study(config).problem))


@pytest.mark.parametrize(("parameter", "changes"), [("A", True), ("mu_v", True), ("imported", False)])
def test_imports_that_change_leave_transmission_constant(tmp_path, parameter, changes):
    change = [{"parameter": parameter, "factor": 2, "from": "2024-01-20"}]
    config = sir_config(
        tmp_path, model="host-vector-seir", set={}, estimate={"S0": "beta(4, 2)"}, change=change
    )
    assert read_study(config).problem.model.transmission_changes == changes


def test_no_cases_give_no_r0(tmp_path, command):
    config = sir_config(tmp_path, sampler=SMALL)
    write_days(tmp_path / "cases.csv", np.zeros(30, int))
    ended = command("run", config, "--out", "run")
    result = calibrate.load_run("run")
    assert list(messages(result)) == ["no-cases"] and "there are no cases" in ended.out
    assert set(result.summary["posterior"]["R0"].values()) == {None}
    assert "<strong>" not in result.report.read_text(encoding="utf-8")
    assert command("compare", "fits", "run", calibrate.fit(config, "fit").folder).status == 0


def test_gurupis_five_points_are_not_to_be_used(tmp_path):
    result = calibrate.run(with_sampler("gurupi-2007-2011", tmp_path / "small.toml", SMALL), tmp_path / "run")
    by_code = messages(result)
    assert {"coarse-data", "implausible-r0", "prior-dominated"} <= set(by_code)
    assert "than the series' own mean" in by_code["poor-fit"]
    assert "A, b and m act only through two combinations" in by_code["non-identifiable"]
    assert "at-bound" not in by_code
    page = result.report.read_text(encoding="utf-8")
    assert "Do not use these numbers" in page and "<strong>" not in page


def test_a_miss_of_three_points_is_a_poor_fit_however_wide_the_noise(tmp_path):
    config = line_config(
        tmp_path, [10, 12, 11], {"a": "normal(40, 1)"}, noise="normal(sd=100)", sampler=SMALL
    )
    assert "than the series' own mean" in messages(calibrate.run(config, tmp_path / "run"))["poor-fit"]


def test_the_known_range_of_r0_is_the_diseases(tmp_path):
    config = sir_config(
        tmp_path,
        disease="dengue",
        set={"N": 10_000, "I0": 5, "gamma": 0.04},
        estimate={"beta": "uniform(0.1, 2)"},
    )
    write_days(tmp_path / "cases.csv", sir_cases(np.arange(51.0), 0.8, 0.04).round().astype(int))
    assert "comes to 20" in messages(calibrate.fit(config, tmp_path / "fit"))["implausible-r0"]
    problem = read_study(config).problem
    fatal = [
        [warning.fatal for warning in plausibility.check_r0(problem, r0)] for r0 in (0.2, 0.8, 6, 10, 20)
    ]
    assert fatal == [[True], [], [], [False], [True]]
    assert not list(plausibility.check_r0(read_study(sir_config(tmp_path)).problem, 20.0))


def test_a_nuisance_that_keeps_its_prior_is_an_assumption_and_no_warning(tmp_path):
    priors = {
        "beta": "lognormal(log(0.5), 0.7)",
        "gamma": "lognormal(log(0.25), 0.7)",
        "share": "lognormal(0, 0.002)",
    }
    result = calibrate.run(
        sir_config(tmp_path, {"total": "share * infection"}, estimate=priors), tmp_path / "run"
    )
    assert result.warnings == []
    assert [(entry["code"], entry["arguments"]["names"]) for entry in result.summary["assumptions"]] == [
        ("prior-kept", ["share"])
    ]
    assert "What the results assume" in result.report.read_text(encoding="utf-8")


def test_profiles_that_pass_their_time_limit_are_left_out_and_say_so(tmp_path, monkeypatch):
    stages = []
    late = {"time": lambda: time.time() + 25 * sum(stage.startswith("Profile") for stage in stages)}
    monkeypatch.setattr("calibrate.core.timing.time", type("Clock", (), late))
    result = calibrate.run(
        sir_config(tmp_path, sampler=SMALL), tmp_path / "run", progress=lambda stage, *_: stages.append(stage)
    )
    assert sum(stage.startswith("Profile likelihoods") for stage in stages) == 3
    identifiability = result.summary["identifiability"]
    assert identifiability["profiles_skipped"] == "time-limit"
    assert identifiability["profiles"]["R0"] == {"values": [], "drops": [], "lower": None, "upper": None}
    assert "did not finish" in result.report.read_text(encoding="utf-8")
