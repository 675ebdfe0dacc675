"""Parameters that are defined from others give what the same model gives with the numbers worked out."""

import json

import numpy as np
import pytest

import calibrate
from calibrate.core.errors import InputError
from calibrate.study.study import read_study
from tests.support.cases import SMALL, sir_cases, sir_config, write_config
from tests.support.commands import assert_one_clear_error
from tests.support.defined_model import MODEL
from tests.support.gradients import check

TIMES = np.arange(0.0, 51, 10)
APART = {"names": ["a", "b", "c"], "shape": "ring", "move": {"S": 0}}


def assert_is_sir(susceptible, beta, gamma):
    assert -np.diff(np.ravel(susceptible)) == pytest.approx(sir_cases(TIMES, beta, gamma), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "given", "beta", "gamma"),
    [
        ({}, {}, 0.5, 0.2),
        ({}, {"D": 4}, 0.625, 0.25),
        ({}, {"gamma": 0.4}, 1, 0.4),
        ({}, {"beta": 0.7, "D": 4}, 0.7, 0.25),
        ({"set": {"beta": 0.6}}, {"D": 4}, 0.6, 0.25),
        ({"set": {"beta": "gamma + growth", "growth": 0.1}}, {"D": 4}, 0.35, 0.25),
        ({"set": {"Rb": 3}, "estimate": {"beta": "uniform(0, 9)"}}, {"D": 4}, 0.6, 0.25),
        ({"set": {"D": "1 / gamma", "gamma": 0.1}}, {}, 0.25, 0.1),
    ],
)
def test_a_value_or_a_config_replaces_a_definition(keys, given, beta, gamma):
    model = calibrate.load_model({"model": MODEL, **keys})
    assert_is_sir(model.simulate(TIMES, given)["S"], beta, gamma)
    assert model.reproduction_numbers(given)["R0"].item() == pytest.approx(beta / gamma)


@pytest.mark.parametrize(
    ("keys", "given", "betas"),
    [
        ({"set": {"beta_a": 0.8, "beta_b": "beta_a"}}, {"beta_a": 0.9}, (0.9, 0.9, 0.5)),
        ({"set": {"beta_b": "2 * beta"}}, {"Rb": 2}, (0.4, 0.8, 0.4)),
        ({"set": {"Rb_a": 4, "beta_c": "beta_a / 2"}}, {}, (0.8, 0.5, 0.4)),
        ({"set": {"beta_b": "beta_a"}}, {"Rb_a": 3}, (0.6, 0.6, 0.5)),
        ({"set": {"beta_b": "beta_a"}}, {"beta_b": 0.3}, (0.5, 0.3, 0.5)),
        ({"patches": APART | {"set": {"Rb": [2, 3, 4]}}}, {}, (0.4, 0.6, 0.8)),
    ],
)
def test_patches_are_tied(keys, given, betas):
    solved = calibrate.load_model({"model": MODEL, "patches": APART, **keys}).simulate(TIMES, given)
    for patch, beta in zip("abc", betas, strict=True):
        assert_is_sir(solved[f"S_{patch}"], beta, 0.2)


@pytest.mark.parametrize(
    ("factors", "beta", "gamma"),
    [({"Rb": 2}, 1, 0.2), ({"beta": 2}, 1, 0.2), ({"D": 0.5}, 1, 0.4), ({"beta": 0.5, "Rb": 3}, 0.75, 0.2)],
)
def test_a_change_passes_through_definitions(tmp_path, factors, beta, gamma):
    change = [{"parameter": name, "factor": factor} for name, factor in factors.items()]
    config = sir_config(tmp_path, model=MODEL, estimate={}, change=change)
    assert_is_sir(calibrate.load_model(config).simulate(TIMES)["S"], beta, gamma)


def test_a_change_that_acts_twice_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match='"gamma" also changes "beta"'):
        calibrate.load_model(
            sir_config(tmp_path, model=MODEL, estimate={}, change=[{"parameter": "gamma", "factor": 2}])
        )


def test_the_commands_take_a_value_for_a_defined_parameter(command, tmp_path):
    write_config(tmp_path / "m.toml", MODEL)
    assert json.loads(command("analyze", "m.toml", "--set", "beta=0.8", "--json").out)["R0"] == pytest.approx(
        4
    )
    rows = command("simulate", "m.toml", "--set", "beta=0.8", "--until", 50, "--every", 10).out.split()[1:]
    assert_is_sir([float(row.split(",")[1]) for row in rows], 0.8, 0.2)
    table = calibrate.sweep(MODEL, {"beta": [0.4, 0.8], "D": [5, 10]})
    assert list(table["sweep"]["R0"]) == pytest.approx([2, 4, 4, 8])


def test_the_gradient_passes_through_definitions_ties_and_changes(tmp_path):
    near = {"Rb": 2.5, "D": 5, "beta_a": 0.6, "od": 0.3, "c": 0.8}
    keys = {
        "model": MODEL,
        "patches": APART | {"move": {"I": "0.1 * gamma"}},
        "set": {"beta_b": "beta_a * c", "k": "1 / od^2"},
        "estimate": {name: f"lognormal(log({value}), 0.1)" for name, value in near.items()},
        "change": [{"parameter": "beta", "from": "2024-01-20", "factor": "c"}],
        "solver": {"rtol": 1e-11},
    }
    check(sir_config(tmp_path, {"noise": "negbin(k=k)", "patch": "b"}, **keys))


def test_a_prior_can_use_a_defined_parameter_that_is_fixed(tmp_path):
    estimate = {"beta": "uniform(gamma, 10 * gamma)"}
    prior = read_study(sir_config(tmp_path, model=MODEL, set={"D": 4}, estimate=estimate)).problem.priors[
        "beta"
    ]
    assert (prior.lower, prior.upper) == (0.25, 2.5)


def test_a_run_reports_what_follows_and_its_thresholds(tmp_path, undrawn):
    keys = {
        "set": {"N": 10_000, "I0": 5, "beta": "Rb * gamma", "gamma": "1 / D", "kept": "1 - cut", "cut": 0.3},
        "estimate": {"Rb": "uniform(1, 6)", "D": "uniform(2, 10)"},
        "scenarios": {"less": {"parameter": "beta", "factor": "kept"}},
        "outlook": {"cut": ["beta", "Rb"], "probability": 0.5},
    }
    result = calibrate.run(sir_config(tmp_path, sampler=SMALL, **keys), tmp_path / "run")
    draws = result.inference_data.posterior
    assert draws["beta"].values == pytest.approx((draws["Rb"] / draws["D"]).values)
    assert result.summary["posterior"]["beta"]["q50"] == pytest.approx(0.6, rel=0.05)
    assert "Rb * gamma" in (result.folder / "report.html").read_text(encoding="utf-8")
    thresholds = calibrate.scenarios(result.folder)["cuts"]
    assert [row["at_start"] for row in thresholds] == pytest.approx(
        [1 / draws["R0"].median().item()] * 2, 0.02
    )


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"set": {"D": "Rb / beta"}}, "[set] D: the parameters form a cycle: D -> beta -> gamma -> D"),
        ({"set": {"beta_a": "beta_b", "beta_b": "beta_a"}, "patches": APART}, "beta_a -> beta_b -> beta_a"),
        ({"set": {"Rb": "D_a", "D_b": 2}, "patches": APART}, '"D_a", which has no value of its own'),
        ({"set": {"beta": "0.1 * I"}}, 'depends on "I"'),
        ({"set": {"beta": "0.1 * t"}}, "[[change]]"),
        ({"set": {"beta": "Rc * gamma"}}, 'unknown name "Rc"'),
        ({"set": {"spare": "2 * gamma"}}, "nothing uses it"),
        ({"estimate": {"D": "uniform(1, 9)", "I0": "uniform(0, gamma)"}}, "defined from estimated"),
    ],
)
def test_a_fault_is_named(command, tmp_path, keys, said):
    write_config(tmp_path / "c.toml", {"model": MODEL, **keys})
    assert_one_clear_error(command("simulate", "c.toml", "--until", 1), said)


def test_a_cycle_in_a_model_is_named():
    with pytest.raises(InputError, match=r"\[parameters\] beta: .* beta -> Rb -> beta"):
        calibrate.load_model(MODEL | {"parameters": MODEL["parameters"] | {"Rb": "beta / gamma"}})
