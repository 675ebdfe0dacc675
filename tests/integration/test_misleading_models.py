"""Models whose numbers would mislead without a word."""

import json
import math
import shutil

import numpy as np
import pytest
from scipy import stats

import calibrate
from tests.support.cases import FAULTS, SMALL, early_config, line_config, sir_config, write_config
from tests.support.commands import assert_one_clear_error

DOSES = FAULTS / "doses-model.toml"


def codes(result):
    return {warning["code"]: warning for warning in result.warnings}


def variant(folder, name, old, new):
    text = (FAULTS / name).read_text(encoding="utf-8")
    assert old in text
    (folder / "model.toml").write_text(text.replace(old, new), encoding="utf-8")
    return folder / "model.toml"


@pytest.mark.parametrize(
    "arguments",
    [
        ["simulate", DOSES, "--until", 60],
        ["analyze", DOSES],
        ["sweep", DOSES, "--vary", "beta=0.4,0.5"],
        ["compare", "integrators", DOSES, "--until", 60, "--step", 1],
        ["fit", FAULTS / "doses.toml"],
        ["check", FAULTS / "doses.toml"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_every_command_names_the_compartment_that_goes_below_zero(command, arguments):
    ended = command(*arguments)
    assert ended.status == 0
    assert "S goes below zero at about t = " in ended.err and 'because of "doses"' in ended.err


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ('[flows]\nout = { from = "X", rate = 2 }', 't = 5, down to -110, because of "out"'),
        ('[flows]\nin = { to = "X", rate = "-t / 5" }', 't = 10, down to -350, because of "in"'),
        ('[flows]\nnone = { from = "X", rate = 0 }\n[equations]\nX = -1', r't = 10, .* "\[equations\] X"'),
        (
            '[flows]\nout = { from = "X", rate = "2 * step(t - 30) - 4 * step(t - 35.05)" }',
            "t = 35, down to -0.09",
        ),
        # X = 10 - 20 sin(πt/60) is back at 10 by the only output time.
        ('[flows]\nout = { from = "X", rate = "pi / 3 * cos(pi * t / 60)" }', "t = 10, down to -10,"),
    ],
)
def test_the_warning_has_the_time_and_the_cause(tmp_path, model, words):
    (tmp_path / "m.toml").write_text(f"[states]\nX = 10\n{model}\n")
    with pytest.warns(UserWarning, match=words):
        calibrate.load_model(tmp_path / "m.toml").simulate([60])


def test_a_step_that_overshoots_zero_is_blamed_and_a_sound_model_gets_no_warning(command):
    ended = command("simulate", "sir", "--until", 200, "--method", "euler", "--step", 4, "--set", "gamma=0.9")
    assert "I goes below zero" in ended.err and "smaller step" in ended.err
    assert command("simulate", "sir", "--until", 2000, "--set", "beta=30").err == ""


def test_a_compartment_that_goes_below_zero_after_the_data_is_named_in_each_outlook(command, tmp_path):
    model = variant(tmp_path, "doses-model.toml", '"300"', '"300 * step(t - 30)"')
    plan = {"half": {"parameter": "beta", "factor": 0.5}}
    config = early_config(tmp_path, model=model.name, sampler=SMALL, scenarios=plan, outlook={"weeks": 12})
    ended = command("run", config, "--out", "run")
    assert "negative-state" not in codes(calibrate.load_run(tmp_path / "run"))
    assert "negative-state" in ended.err
    assert 'because of "doses"' in command("forecast", "run", "--out", "ahead").err
    assert "Do not use these numbers" in (tmp_path / "ahead/report.html").read_text(encoding="utf-8")


def test_a_run_and_a_backtest_with_a_negative_compartment_say_so(command, tmp_path):
    model = variant(
        tmp_path, "doses-model.toml", '"gamma * I" }', '"gamma * I" }\nout = { from = "R", rate = 900 }'
    )
    model.write_text(model.read_text().replace('"300"', '"0"'))
    config = sir_config(
        tmp_path, model=model.name, sampler=SMALL, backtest={"from": "2024-02-20", "every": 9}
    )
    assert codes(calibrate.run(config, tmp_path / "run"))["negative-state"]["fatal"]
    assert "R goes below zero" in command("backtest", config).err


def test_an_r0_that_is_undefined_at_the_start_has_its_reason(tmp_path):
    result = calibrate.fit(FAULTS / "seeded.toml", tmp_path / "fit")
    assert "switched off" in codes(result)["undefined-r0"]["message"]


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ('"beta * S', '"step(t - 5) * beta * S', "switched off"),
        ('"beta * S', '"1 / (1 + exp(50 - t)) * beta * S', "switched off"),
        ('"gamma * I"', '"0 * I"', "never ends"),
        ("S * I / N", "S * I / R", "not a number"),
    ],
)
def test_analyze_gives_the_reason_too(tmp_path, old, new, reason):
    assert reason in " ".join(
        calibrate.load_model(variant(tmp_path, "sir.toml", old, new)).analyze()["notes"]
    )


@pytest.mark.parametrize(
    ("old", "new", "r0"),
    [
        ("", "", 2.5),
        ('S = "N - I0"', "S = 8000", 2.5),
        ('S = "N - I0"', 'S = "N"', 2.5),
        ("S * I / N", "S * abs(I) / N", 2.5),
        ("I0 = 2000", "I0 = 10", 2.5),
        ("S * I / N", "S * I / (S + I + R)", 2.5),
        ("[flows]", '[disease_free]\nS = "N - I0"\n[flows]', 2.0),
    ],
)
def test_first_cases_do_not_lower_r0_unless_the_model_says_so(tmp_path, old, new, r0):
    analysis = calibrate.load_model(variant(tmp_path, "big-start-model.toml", old, new)).analyze()
    assert analysis["R0"] == pytest.approx(r0)
    assert not any("higher" in note for note in analysis["notes"])


def test_first_cases_that_are_many_only_in_a_config_are_noted(tmp_path):
    model = variant(
        tmp_path, "big-start-model.toml", 'I0 = 2000\n[states]\nS = "N - I0"', "I0 = 1\n[states]\nS = 8000"
    )
    assert any("25% higher, at 2.5" in note for note in calibrate.analyze(model, {"I0": 2000})["notes"])


def test_the_advice_for_a_users_own_r0_works(command, tmp_path):
    shutil.copytree(FAULTS, tmp_path, dirs_exist_ok=True)
    assert command("fit", "r0name.toml").status == 0
    (tmp_path / "sir.toml").write_text((FAULTS / "sir.toml").read_text().replace('"N - I0"', '"0.999 * N"'))
    assert_one_clear_error(command("fit", "r0name.toml"), "[disease_free]", 'S = "N"')
    with (tmp_path / "sir.toml").open("a") as model:
        model.write('[disease_free]\nS = "N"\n')
    assert command("fit", "r0name.toml").status == 0


def test_a_derived_value_may_use_a_patchs_own_value(command, tmp_path):
    assert command("simulate", FAULTS / "derive-patch.toml", "--until", 1).status == 0
    config = sir_config(
        tmp_path,
        patches={"names": ["a", "b"], "shape": "complete", "move": {"I": "m"}},
        set={"N": 5000, "I0": 3, "m": 0.1, "gamma_b": 0.25},
        estimate={"beta": "uniform(0.1, 2)", "m_a": "uniform(0.01, 0.2)"},
        derive={"of_shared": "beta_b", "of_set": "gamma_b", "of_new": "m_a / m_b"},
    )
    fit = calibrate.fit(config, tmp_path / "fit").summary["least_squares"]
    expected = [fit["parameters"]["beta"], 0.25, fit["parameters"]["m_a"] / 0.1]
    assert [fit["derived"][name] for name in ("of_shared", "of_set", "of_new")] == pytest.approx(expected)


def test_a_derived_value_that_is_undefined_in_some_draws_is_summarised_over_the_rest(tmp_path):
    derive = {"x": "log(a)", "root": "sqrt(a - 0.5)", "never": "log(-1 - a**2)", "always": "exp(a)"}
    config = line_config(
        tmp_path, [1.0] * 4, {"a": "uniform(-5, 7)"}, derive={f"d_{k}": v for k, v in derive.items()}
    )
    result = calibrate.run(config, tmp_path / "run")
    posterior, exact = result.summary["posterior"], stats.norm(1, 0.5)
    assert posterior["d_x"]["undefined_share"] == pytest.approx(exact.cdf(0), abs=0.012)
    assert posterior["d_root"]["undefined_share"] == pytest.approx(exact.cdf(0.5), abs=0.03)
    assert posterior["d_x"]["q50"] == pytest.approx(math.log(exact.ppf((1 + exact.cdf(0)) / 2)), abs=0.05)
    assert (posterior["d_never"]["undefined_share"], posterior["d_never"]["q50"]) == (1, None)
    assert "undefined_share" not in posterior["d_always"]
    named = [warning["arguments"]["name"] for warning in result.warnings if warning["code"] == "undefined"]
    assert named == ["d_x", "d_root", "d_never"]


@pytest.mark.parametrize(
    ("prior", "is_far"),
    [
        ("lognormal(log(0.03), 0.3)", True),
        ("normal(2, 0.1)", True),
        ("gamma(100, 50)", True),
        ("lognormal(log(0.3), 0.3)", False),
        ("halfnormal(5000)", False),
        ("uniform(0, 5000)", False),
    ],
)
def test_a_fitted_value_far_outside_its_prior_is_a_warning(tmp_path, prior, is_far):
    config = line_config(tmp_path, 0.2 + np.array([0.01, -0.01] * 4), {"a": prior})
    result = calibrate.fit(config, tmp_path / "fit")
    assert result.summary["least_squares"]["parameters"]["a"] == pytest.approx(0.2, rel=1e-3)
    assert ("prior-conflict" in codes(result)) == is_far


def test_json_output_has_the_warning_too(command, tmp_path):
    config = write_config(tmp_path / "c.toml", {"model": str(DOSES)})
    assert json.loads(command("analyze", config, "--json").out)["warnings"][0]["code"] == "negative-state"


def test_r0_has_a_formula_beside_exponentials_of_long_numbers(tmp_path):
    model = variant(
        tmp_path, "sir.toml", '"beta * S', '"exp(gamma * 23.456789012345) * exp(-22 * gamma) * beta * S'
    )
    assert "exp(" in calibrate.load_model(model).analyze()["formulas"]["R0"]
