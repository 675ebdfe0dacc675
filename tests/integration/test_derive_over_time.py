"""Peaks and means over time in [derive], and R0 over time, against closed forms and scipy."""

import math

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.study.study import read_study
from tests.support.cases import write_days
from tests.support.outbreaks import N, campaign, outbreak, sir_path, weekly_cases

BETA = {"beta": "uniform(0.1, 2)"}


def derive(folder, entries, values=(), **keys):
    """Return the quantities of a config with twelve weeks of data, which end at t = 84."""
    study = read_study(outbreak(folder, [1] * 12, derive=entries, **{"estimate": BETA} | keys))
    quantities = study.problem.derived_quantities(dict(values))
    return [quantities[name] for name in entries]


def compute_sir_peak(r0):
    """The first integral of the SIR model gives the highest prevalence (Hethcote 2000, theorem 2.1)."""
    return 1 - (1 + np.log(r0 * (N - 10) / N)) / r0


def test_the_peak_of_an_sir_epidemic_is_that_of_its_first_integral(tmp_path):
    beta = np.array([0.4, 0.5, 1.0, 1.9])
    entries = {"top": {"peak": "I / N"}, "when": {"peak_time": "I"}, "percent": "100 * top"}
    top, when, percent = derive(tmp_path, entries, {"beta": beta})
    assert top == pytest.approx(compute_sir_peak(beta / 0.2), rel=1e-4)
    assert percent == pytest.approx(100 * top)
    susceptible = [
        sir_path([time], lambda t, rate=rate: rate)[0, 0] for time, rate in zip(when, beta, strict=True)
    ]
    # Prevalence peaks where Rt is 1. Near there, log S falls by beta * I / N each day.
    days_off = np.log(np.array(susceptible) * beta / (0.2 * N)) / (beta * top)
    assert days_off == pytest.approx(np.zeros(4), abs=0.01)


def test_a_mean_is_an_integral_divided_by_the_length_of_its_period(tmp_path):
    entries = {"ill": {"mean": "I"}, "part": {"mean": "I", "from": "2024-01-17", "to": "2024-02-05"}}
    recovered = sir_path([10, 30, 84])[2]  # gamma times the integral of I
    expected = [recovered[2] / 0.2 / 84, (recovered[1] - recovered[0]) / 0.2 / 20]
    assert np.concatenate(derive(tmp_path, entries)) == pytest.approx(expected, rel=1e-5)


def test_a_step_in_a_rate_is_weighed_exactly_and_is_not_seen_at_the_end_of_a_period(tmp_path):
    entries = {
        "mean_r0": {"mean": "R0"},
        "highest": {"peak": "R0"},
        "before": {"peak": "R0", "to": "2024-01-19"},
        "since": {"peak_time": "beta"},
        "ramp": {"mean": "t * gamma"},
    }
    change = [{"parameter": "beta", "from": "2024-01-20", "factor": 2}]
    quantities = np.concatenate(derive(tmp_path, entries, change=change))
    assert quantities == pytest.approx([(13 * 2.5 + 71 * 5) / 84, 5, 2.5, 13, 8.4], rel=1e-8)


def test_a_peak_at_an_estimated_time_of_intervention_is_found_in_each_draw(tmp_path):
    times = np.array([7.03, 11.51, 16.77])
    keys = {
        "estimate": {"lockdown": "uniform(5, 20)"},
        "change": [{"parameter": "beta", "factor": "1 - 0.9 * step(t - lockdown)"}],
    }
    entries = {"top": {"peak": "I"}, "when": {"peak_time": "I"}, "rate": {"mean": "beta"}}
    top, when, rate = derive(tmp_path, entries, {"lockdown": times}, **keys)
    assert top == pytest.approx(sir_path(times)[1], rel=1e-5)
    assert when == pytest.approx(times)
    assert rate == pytest.approx((0.5 * times + 0.05 * (84 - times)) / 84)


def test_the_value_just_before_an_event_can_be_the_peak(tmp_path):
    entries = {"top": {"peak": "infection"}, "effective": {"peak": "R_effective", "from": "2024-01-17"}}
    top, effective = derive(tmp_path, entries, change=[campaign(0.9, "2024-01-17")])
    susceptible, infected = sir_path([10])[:2, 0]
    assert top == pytest.approx(0.5 * susceptible * infected / N, rel=1e-5)
    assert effective == pytest.approx(2.5 * 0.1 * susceptible / N, rel=1e-5)


def test_in_patches_a_peak_is_that_of_the_sum_or_of_one_patch(tmp_path):
    patches = {"names": ["a", "b"], "shape": "line", "move": {"I": 0}, "set": {"beta": [0.5, 0.8]}}
    entries = {"top": {"peak": "I"}, "share": "top / N", "in_b": {"peak": "I / N", "patch": "b"}}
    top, share, in_b = derive(tmp_path, entries, patches=patches, estimate={"gamma": "uniform(0.1, 1)"})
    times = np.linspace(10, 30, 201)
    both = sir_path(times)[1] + sir_path(times, lambda t: 0.8)[1]
    assert top == pytest.approx(both.max(), rel=1e-4)
    assert [*share, *in_b] == pytest.approx([top[0] / (2 * N), compute_sir_peak(4)], rel=1e-4)


@pytest.mark.parametrize(
    ("entries", "problem"),
    [
        ({"x": {"peak": "I", "at": "2024-01-10"}}, "peak, peak_time or mean"),
        ({"x": {"peak": "I", "mean": "I"}}, "peak, peak_time or mean"),
        ({"x": {"mean": "I", "from": "2024-02-01", "to": "2024-01-10"}}, "is empty"),
        ({"attack": "R / N", "x": {"mean": "attack"}}, "no peak or mean"),
        ({"x": {"peak": "J"}}, '"J"'),
    ],
)
def test_a_summary_that_has_no_meaning_is_refused(tmp_path, entries, problem):
    with pytest.raises(calibrate.InputError, match=problem):
        derive(tmp_path, entries)


@pytest.mark.parametrize("factor", [1, 0.5])
def test_a_fit_gives_r0_over_time_and_an_interval_for_a_peak(tmp_path, factor):
    cases = weekly_cases(beta=lambda t: 0.5 if t < 21 else 0.5 * factor, stops=[21])
    change = [] if factor == 1 else [{"parameter": "beta", "from": "2024-01-28", "factor": factor}]
    config = outbreak(tmp_path, cases, estimate=BETA, change=change, derive={"top": {"peak": "I"}})
    result = calibrate.fit(config, tmp_path / "fit", objective="likelihood")
    course = pd.read_csv(result.folder / "course.csv").query("name == 'R0'")
    assert course["q50"].to_numpy() == pytest.approx(np.where(course["t"] < 21, 2.5, 2.5 * factor), rel=2e-3)
    top = result.summary["optimum"]["intervals"]["top"]
    true_top = N * compute_sir_peak(2.5) if factor == 1 else sir_path([21])[1, 0]
    assert math.isfinite(top["lower"]) and top["lower"] < true_top < top["upper"] < 1.2 * true_top


def test_integrators_are_compared_on_the_peak_of_a_level_and_not_on_its_weekly_sum(tmp_path):
    write_days(tmp_path / "ill.csv", sir_path(np.arange(40.0))[1].round().astype(int), 1)
    config = outbreak(tmp_path, observe=[{"file": "ill.csv", "level": "I", "noise": "poisson"}])
    best = calibrate.compare_integrators(config, steps=[0.25])["methods"].iloc[-1]
    assert best["peak"] == pytest.approx(N * compute_sir_peak(2.5), rel=3e-3)
