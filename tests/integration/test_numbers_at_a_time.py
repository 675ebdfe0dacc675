"""Reproduction numbers and parameters that are read at a time, or at a start that has an event."""

import numpy as np
import pytest

import calibrate
from calibrate.study.study import read_study
from tests.support.cases import FAULTS
from tests.support.outbreaks import N, campaign, outbreak, sir_path

HALVED = [{"parameter": "beta", "from": "2024-01-17", "factor": 0.5}]
LATER = "2024-01-27"
HOST_AND_VECTOR = {
    "infected": ["I", "V"],
    "host": ["I"],
    "parameters": {"b": 0.3, "gamma": 0.2, "mu": 0.1, "A": 200, "N": 1000},
    "states": {"S": "N - 1", "I": 1, "R": 0, "U": "A / mu", "V": 0},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "b * S * V / N", "infects": True},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
        "birth": {"to": "U", "rate": "A"},
        "bite": {"from": "U", "to": "V", "rate": "b * U * I / N", "infects": True},
    },
    "equations": {"U": "-mu * U", "V": "-mu * V"},
    "disease_free": {"S": "N"},
}


def derived(folder, derive, values=(), **keys):
    """Return the quantities of a config with four weeks of data."""
    keys = {"estimate": {"gamma": "uniform(0.1, 1)"}} | keys
    problem = read_study(outbreak(folder, [1, 5, 9, 4], derive=derive, **keys)).problem
    quantities = problem.derived_quantities(dict(values))
    return [quantities[name][0] for name in derive]


def at(text, time=LATER, **keys):
    return {"level": text, "at": time, **keys}


def test_r0_of_the_reported_config_is_that_of_its_date():
    quantities = read_study(FAULTS / "answers/r0-at.toml").problem.derived_quantities(
        {"beta": np.array([0.3])}
    )
    assert [quantities[name][0] for name in ("R0", "R0_april")] == pytest.approx([1.5, 0.75])


def test_r0_at_a_time_has_the_disease_free_state_of_that_time(tmp_path):
    changes = [{"parameter": "mu", "from": "2024-01-17", "factor": 2}]
    derive = {"before": at("R0_host", "2024-01-16"), "host": at("R0_host"), "generation": at("R0")}
    before, after = (0.3**2 * (200 / mu) / (1000 * 0.2 * mu) for mu in (0.1, 0.2))
    values = derived(tmp_path, derive, model=HOST_AND_VECTOR, change=changes)
    assert values == pytest.approx([before, after, np.sqrt(after)])


def test_r0_at_a_time_follows_a_season_that_the_model_file_has(tmp_path):
    model = HOST_AND_VECTOR | {"disease_free": {"S": "N", "U": "A / mu * (1 + sin(t / 10))"}}
    assert derived(tmp_path, {"x": at("R0_host")}, model=model) == pytest.approx([9 * (1 + np.sin(2))])


def test_beside_a_state_the_numbers_are_those_of_the_end_as_the_parameters_are(tmp_path):
    derive = {"start": "R0", "x": "R0 * S / N", "y": "R_effective * N / S"}
    s = sir_path([28], lambda t: 0.5 if t < 10 else 0.25, stops=[10])[0, 0]
    expected = [2.5, 1.25 * s / N, 1.25]
    assert derived(tmp_path, derive, change=HALVED) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"set": {"beta": "R0 * gamma"}, "estimate": {"R0": "uniform(1, 4)"}},
        {"set": {"beta": "R0 * gamma", "R0": 2.0}},
    ],
)
def test_a_parameter_that_is_the_models_r0_follows_a_change_of_beta(tmp_path, keys):
    values = derived(tmp_path, {"x": at("R0")}, {"R0": 2.0}, model="sir", change=HALVED, **keys)
    assert values == pytest.approx([1.0])


def test_a_quantity_that_is_the_models_r0_is_read_at_the_time(tmp_path):
    derive = {"R0": "beta / gamma", "x": at("R0")}
    assert derived(tmp_path, derive, model="sir", change=HALVED) == pytest.approx([2, 1])


def test_a_patchs_own_parameter_follows_a_change(tmp_path):
    patches = {"names": ["a", "b", "c"], "set": {"beta": {"a": 0.6}}}
    derive = {"a": at("beta_a"), "b": at("beta_b"), "c": at("beta_c"), "whole": at("R0")}
    values = derived(
        tmp_path, derive, model="sir", patches=patches, set={"beta_c": "3 * beta"}, change=HALVED
    )
    assert values == pytest.approx([0.3, 0.25, 0.75, 3.0])
    with pytest.raises(calibrate.InputError, match="R0 is that of all the patches"):
        derived(tmp_path, {"x": at("R0", patch="a")}, patches=patches)


@pytest.mark.parametrize("text", ["1 - 1 / R0", "1 / beta", "R / N"])
def test_a_time_that_another_quantity_would_ignore_is_refused(tmp_path, text):
    with pytest.raises(calibrate.InputError, match='"first" is one number'):
        derived(tmp_path, {"first": text, "x": at("100 * first")}, change=HALVED)


def test_the_effective_number_of_the_reported_config_comes_after_its_event():
    values = {"beta": np.array([0.4]), "I0": np.array([20.0])}
    quantities = read_study(FAULTS / "answers/ev0r.toml").problem.derived_quantities(values)
    assert [quantities[name][0] for name in ("R0", "R_effective")] == pytest.approx([4, 2 * 0.9998])


@pytest.mark.parametrize(
    ("keys", "kept"),
    [
        ({"change": [campaign(0.5, 0), campaign(0.2, 0)]}, 0.4),
        ({"change": [campaign(0.5, -60, every=30)]}, 0.5),
        ({"change": [campaign(0.5, -61, every=30)]}, 1.0),
        ({"change": [campaign(0.5, 3, delay=-3)]}, 0.5),
        ({"change": [campaign(0.5, 0, delay=0.01)]}, 1.0),
        ({"change": [campaign(0.5, 0)], "start": "-tau", "set": {"tau": 4}}, 1.0),
        ({"change": [campaign(0.5, -4)], "start": "-tau", "set": {"tau": 4}}, 0.5),
        (
            {
                "change": [campaign("c", 0)],
                "patches": {"count": 2, "set": {"c": [0.5, 0.3]}},
            },
            0.7,
        ),
    ],
)
def test_the_effective_number_at_the_start_sees_the_events_of_that_moment_alone(keys, kept):
    result = calibrate.analyze({"model": "sir", **keys})
    assert (result["R0"], result["R_effective"]) == pytest.approx((2, 2 * 0.999 * kept))


def test_a_population_that_starts_in_shares_is_summed_over_the_patches(tmp_path):
    model = HOST_AND_VECTOR | {"states": {"S": "s * N", "I": 0, "R": "r * N", "U": "A / mu", "V": 0}}
    model["parameters"] = model["parameters"] | {"s": 0.7, "r": 0.3}
    assert derived(tmp_path, {"x": "R / N"}, model=model, patches={"count": 3}) == pytest.approx([0.3])


def test_a_season_in_the_initial_values_is_read_at_the_introduction():
    model = HOST_AND_VECTOR | {"disease_free": {"S": "N", "U": "A / mu * (1 + sin(t / 10))"}}
    model["states"] = model["states"] | {"U": model["disease_free"]["U"]}
    result = calibrate.analyze({"model": model, "start": "-tau", "set": {"tau": 5}})
    r0 = 9 * (1 + np.sin(-0.5))
    assert (result["R0_host"], result["R_effective_host"]) == pytest.approx((r0, 0.999 * r0))
