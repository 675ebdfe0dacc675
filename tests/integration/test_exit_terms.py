"""A compartment with stages times its exit rate is the flow out of it, wherever that is written.

People who start in a compartment with n stages and the exit rate σ leave after a gamma(n, nσ) time, so the
expected values here are those of scipy's gamma distribution.
"""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import calibrate
from calibrate.study.study import read_study
from tests.support.cases import FAULTS, write_config, write_days

STAY = stats.gamma(4, scale=10 / 4)
PEOPLE, DAY = 1000, 6.0
LEFT, LEAVING, STAYING = (PEOPLE * curve(DAY) for curve in (STAY.cdf, STAY.pdf, STAY.sf))
PERSON_DAYS = PEOPLE * STAY.expect(lambda stay: min(stay, DAY), points=[DAY], lb=0, ub=200)


def cohort(rate="sigma * E", **tables):
    """Return a model of people who all start in E, with a counter C."""
    model = {
        "parameters": {"D": 10, "sigma": "1 / D", "p": 0.3, "tau": 0.02, "mu": 0.0},
        "states": {"E": PEOPLE, "I": 0, "C": 0},
        "stages": {"E": 4},
        "flows": {"onset": {"from": "E", "to": "I", "rate": rate}},
    }
    return {key: model.get(key, {}) | tables.get(key, {}) for key in {*model, *tables}}


def counted(model):
    return calibrate.load_model(model).simulate([DAY])["C"].item()


def test_the_counter_of_the_reported_model_follows_the_last_stage(command):
    def slopes(t, y):
        s, exposed, i = y[0], y[1:6], y[6]
        infection, onward = 0.6 * s * i / 1e5, 0.5 * exposed
        return [-infection, *(np.r_[infection, onward[:-1]] - onward), onward[-1] - i / 4, onward[-1]]

    truth = solve_ivp(slopes, (0, 60), [99_900, 100, 0, 0, 0, 0, 0, 0], rtol=1e-10, atol=1e-8).y[-1, -1]
    printed = command("simulate", FAULTS / "answers/st.toml", "--until", 60, "--also", "sigma * E").out
    assert pd.read_csv(io.StringIO(printed))["C"].iloc[-1] == pytest.approx(truth, rel=1e-5)
    assert truth == pytest.approx(3617, abs=1)


def test_the_reported_share_of_the_reported_config_is_recovered(tmp_path, undrawn):
    fit = calibrate.fit(FAULTS / "answers/se1.toml", tmp_path / "fit")
    assert fit.summary["least_squares"]["parameters"] == pytest.approx({"beta": 0.6, "rho": 0.3}, abs=0.03)


@pytest.mark.parametrize(
    ("rate", "tables", "expected"),
    [
        ("sigma * E", {"equations": {"C": "p * sigma * E"}}, 0.3 * LEFT),
        ("sigma * E", {"equations": {"C": "E / D"}}, LEFT),
        ("E / D", {"equations": {"C": "sigma * max(E, 0)"}}, LEFT),
        ("E / 10", {"equations": {"C": "p * 0.1 * E"}}, 0.3 * LEFT),
        ("sigma * E", {"flows": {"count": {"to": "C", "rate": "(1 - p) * sigma * E"}}}, 0.7 * LEFT),
        ("ending", {"define": {"ending": "sigma * E"}, "equations": {"C": "ending"}}, LEFT),
        ("sigma * E", {"define": {"all": "E + 0 * I"}, "equations": {"C": "sigma * all"}}, LEFT),
        ("sigma * E", {"equations": {"C": "tau * E"}}, 0.02 * PERSON_DAYS),
        ("sigma * E", {"equations": {"C": "(sigma + tau) * E"}}, LEFT + 0.02 * PERSON_DAYS),
        ("E / 10", {"equations": {"C": "tau * E"}}, 0.02 * PERSON_DAYS),
        (
            "p * sigma * E",
            {
                "flows": {"mild": {"from": "E", "to": "I", "rate": "(1 - p) * sigma * E"}},
                "equations": {"C": "sigma * E + p * E"},
            },
            LEFT + 0.3 * PERSON_DAYS,
        ),
    ],
)
def test_a_counter_takes_the_flow_at_an_exit_rate_and_every_stage_at_another(rate, tables, expected):
    assert counted(cohort(rate, **tables)) == pytest.approx(expected, rel=1e-6)


def test_a_competing_flow_that_contains_the_exit_rate_is_counted_as_it_acts():
    model = cohort(
        stages={"E": {"count": 4, "exits": ["onset"]}},
        flows={"lost": {"from": "E", "rate": "p * sigma * E"}},
        equations={"C": "p * sigma * E"},
    )
    lost = PEOPLE * STAY.expect(lambda stay: 1 - np.exp(-0.03 * min(stay, DAY)), points=[DAY], lb=0, ub=200)
    assert counted(model) == pytest.approx(lost, rel=1e-6)


def test_a_number_that_may_be_a_share_of_a_numeric_exit_is_refused_with_the_flow():
    with pytest.raises(calibrate.InputError, match=r"\[equations\] C.*write 0.3 \* onset"):
        counted(cohort("0.1 * E", equations={"C": "0.03 * E"}))


@pytest.mark.parametrize("force", ["Rb * gamma * I / N", "2 * gamma * I / N", "beta * I / N"])
def test_every_stage_transmits_though_the_rate_of_transmission_contains_the_exit_rate(tmp_path, force):
    model = {
        "infected": ["I"],
        "parameters": {"Rb": 2, "gamma": 0.25, "beta": "Rb * gamma", "N": 1000},
        "states": {"S": 900, "I": 100, "R": 0},
        "stages": {"I": 3},
        "define": {"force": force},
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": "force * S", "infects": True},
            "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
        },
    }
    texts = {"a": "infection", "b": "force * S", "c": f"S * {force}", "d": "gamma * I"}
    derive = {name: {"level": text, "at": 0} for name, text in texts.items()}
    config = {"model": model, "estimate": {"N": "uniform(900, 1100)"}, "derive": derive}
    values = read_study(config).problem.derived_quantities({"N": np.array([1000.0])})
    # All start in the first stage: they infect at once, and nobody recovers yet.
    assert [values[name][0] for name in texts] == pytest.approx([45, 45, 45, 0])


def test_observations_derived_quantities_and_printed_columns_agree_in_strata_and_patches(tmp_path, command):
    model = {
        "dimensions": {"age": ["young", "old"]},
        "parameters": {"sigma": 1.0, "E0": PEOPLE},
        "states": {"E[age]": "E0", "I[age]": 0},
        "stages": {"E": 4},
        "flows": {"onset[age]": {"from": "E[age]", "to": "I[age]", "rate": "sigma * E[age]"}},
    }
    write_days(tmp_path / "cases.csv", [1, 1, 1], 2)
    content = {
        "model": model,
        "set": {"sigma": "1 / D", "D": 20},
        "estimate": {"rho": "uniform(0, 1)"},
        "change": [{"parameter": "sigma", "factor": 2}],
        "patches": {"names": ["a", "b"], "set": {"E0": [PEOPLE, 2 * PEOPLE]}},
        "observe": [
            {"file": "cases.csv", "total": "rho * sigma * E", "noise": "poisson"},
            {"file": "cases.csv", "total": "2 * E[old] / D", "patch": "b", "noise": "poisson"},
        ],
        "derive": {
            "left": {"total": "sigma * E"},
            "leaving": {"level": "sigma * E[young]", "patch": "b"},
            "staying": "E",
            "mixed": "sigma * E + E_a + onset_b",
        },
    }
    config = write_config(tmp_path / "config.toml", content)
    problem, values = read_study(config).problem, {"rho": np.array([0.5])}
    onsets = PEOPLE * np.diff(STAY.cdf([0, 2, 4, DAY]))
    everyone, old_in_b = (means[:, 0] for means in problem.predictor.predict(values).means)
    assert everyone == pytest.approx(0.5 * 6 * onsets, rel=1e-3)
    assert old_in_b == pytest.approx(2 * onsets, rel=1e-3)
    derived = problem.derived_quantities(values)
    assert [derived[name][0] for name in content["derive"]] == pytest.approx(
        [6 * LEFT, 2 * LEAVING, 6 * STAYING, 10 * LEAVING + 2 * STAYING], rel=1e-5
    )
    for text in ("sigma * E_b", "sigma_a * E_old_a + I"):
        with pytest.raises(calibrate.InputError, match=r"Write the flow, onset_(young|old)_[ab]"):
            read_study(write_config(tmp_path / "refused.toml", content | {"derive": {"x": text}}))
    printed = command("simulate", config, "--until", DAY, "--also", "sigma * E").out
    assert pd.read_csv(io.StringIO(printed))["sigma * E_a"].iloc[-1] == pytest.approx(2 * LEAVING, rel=1e-5)
