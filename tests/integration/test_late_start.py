"""A delay that reaches back before the model's start, on an SIR with an R0 of 1.5 that scipy solves."""

import re

import numpy as np
import pytest
from scipy import integrate, stats

import calibrate
from tests.support.cases import SMALL, write_config, write_days


def write_outbreak(folder, begun, first_cases, **keys):
    """Write eight weeks of reports from 7 January 2024, of an outbreak that began at the time `begun`."""

    def slopes(t, y):
        return [-0.3 * y[0] * y[1] / 1e6, 0.3 * y[0] * y[1] / 1e6 - 0.2 * y[1]]

    times = np.arange(begun, 56.05, 0.1)
    susceptible = integrate.odeint(slopes, [1e6 - first_cases, first_cases], times, tfirst=True)[:, 0]
    waited = 7 * np.arange(9)[:, None] - times[:-1] - 0.05
    reports = np.diff(stats.gamma.cdf(waited, 9, scale=10 / 9) @ -np.diff(susceptible))
    write_days(folder / "cases.csv", np.random.default_rng(0).poisson(reports), 7)
    observe = {"file": "cases.csv", "total": "infection", "delay": "gamma(9, 0.9)", "noise": "negbin(k=200)"}
    content = {
        "model": "sir",
        "set": {"N": 1e6, "gamma": 0.2},
        "estimate": {"beta": "lognormal(log(0.3), 0.5)", "I0": "loguniform(1, 1e4)"},
        "observe": [observe | {"cumulative": False}],
        "sampler": SMALL,
    }
    return write_config(folder / "config.toml", content | keys)


def test_reports_of_infections_before_the_start_are_refused_with_a_start_that_gives_the_true_r0(tmp_path):
    with pytest.raises(calibrate.InputError, match="infections before the model starts") as refused:
        calibrate.run(write_outbreak(tmp_path, -60, 1), tmp_path / "refused")
    start = re.search(r"start = ([\d-]+)", str(refused.value))[1]
    fit = calibrate.fit(
        write_outbreak(tmp_path, -60, 1, start=start), tmp_path / "fit", objective="likelihood"
    )
    assert fit.summary["optimum"]["parameters"]["beta"] == pytest.approx(0.3, rel=0.01)


def test_an_outbreak_that_began_with_its_first_report_is_fitted(tmp_path, undrawn):
    fit = calibrate.fit(write_outbreak(tmp_path, 0, 1000), tmp_path / "fit", objective="likelihood")
    assert fit.summary["optimum"]["parameters"]["beta"] == pytest.approx(0.3, rel=0.01)
