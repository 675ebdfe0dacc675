"""Scenarios start from the forecast, and give their share of the cases that can still be averted."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import calibrate
from calibrate.operations.scenarios.baseline import carry_over_effect
from tests.support.cases import SMALL, early_config, write_config

pytestmark = [pytest.mark.xdist_group("scenario baseline"), pytest.mark.usefixtures("undrawn")]


def count_susceptibles(beta, days, factors):
    """Return S at each of `days`, with beta times each of `factors` in the span before it."""
    states = [[9995.0, 5.0]]
    for span, factor in zip(zip([0, *days], days, strict=False), factors, strict=True):

        def slopes(t, y, rate=factor * beta):
            return [-rate * y[0] * y[1] / 1e4, rate * y[0] * y[1] / 1e4 - 0.2 * y[1]]

        states.append(solve_ivp(slopes, span, states[-1], rtol=1e-10).y[:, -1])
    return [state[0] for state in states[1:]]


def test_the_share_of_the_avertable_is_that_of_another_solver(command, tmp_path):
    starts = {"past": ("2024-01-21", 14), "now": ("2024-02-04", 28), "later": ("2024-02-18", 42)}
    plans = {name: {"parameter": "beta", "factor": 0.5, "from": day} for name, (day, _) in starts.items()}
    run = calibrate.run(early_config(tmp_path, sampler=SMALL), tmp_path / "run")
    summary = calibrate.scenarios(run, {"scenarios": plans}, tmp_path / "out", weeks=8)
    beta = run.summary["posterior"]["beta"]["q50"]
    for effect, (day, time) in zip(summary["scenarios"], starts.values(), strict=True):
        at_start, without = count_susceptibles(beta, [time, 84], [1, 1])
        averted = count_susceptibles(beta, [time, 84], [1, 0.5])[1] - without
        assert effect["avertable_from"] == day
        assert effect["share_of_avertable"]["q50"] == pytest.approx(averted / (at_start - without), rel=0.005)
        assert effect["share_averted"]["q50"] == pytest.approx(averted / (9995 - without), rel=0.005)
    forecast = calibrate.forecast(run, 8, tmp_path / "ahead")["series"][0]
    assert summary["baselines"][0]["forecast_total"] == forecast["forecast_total"]
    assert "% of avertable" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("within", "wanted"),
    [
        ([50, 5, 0.5], [100, 50, 50]),  # Each period is halved.
        ([50, 10, 21], [100, 100, 140]),  # Two fifths of the averted cases come later.
        ([200, 10, 1], [200 + 100 * 400 / 111, 100, 100]),  # Added cases grow as the total does.
    ],
)
def test_a_models_effect_is_carried_over_to_another_baseline(within, wanted):
    baseline, without, within = (np.array(x, float)[:, None] for x in ([200, 100, 100], [100, 10, 1], within))
    assert carry_over_effect(baseline, without, within).ravel() == pytest.approx(wanted, rel=0.005)


@pytest.mark.slow
def test_an_ensembles_scenarios_have_its_forecast_as_their_baseline(tmp_path):
    """The model is a constant incidence, so it is far from the regression, and a cut acts in proportion."""
    counts = np.random.default_rng(0).poisson(np.outer(20 * 1.12 ** np.arange(30), [1, 3]))
    days = pd.date_range("2023-01-01", periods=30, freq="7D", name="date")
    pd.DataFrame(counts, days, ["north", "south"]).to_csv(tmp_path / "towns.csv")
    observe = {"file": "towns.csv", "column": "north", "latest": 8, "total": "a", "noise": "negbin(k=20)"}
    content = {
        "model": {"parameters": {"a": 1}, "states": {"x": "0"}, "equations": {"x": "a"}},
        "estimate": {"a": "lognormal(4, 3)"},
        "observe": [observe],
        "outlook": {"combine": True, "others": "towns.csv"},
        "sampler": SMALL,
    }
    run = calibrate.run(write_config(tmp_path / "towns.toml", content), tmp_path / "run")
    plan = {"scenarios": {"cut": {"parameter": "a", "factor": 0.7, "from": "2023-07-30"}}}
    forecast = calibrate.forecast(run, 4, tmp_path / "ahead", origins=2)
    summary = calibrate.scenarios(run, plan, tmp_path / "out", weeks=4, origins=2)
    total, effect = forecast["series"][0]["forecast_total"], summary["scenarios"][0]
    assert total["q50"] > 1.3 * forecast["model_alone"]["forecast_total"]["q50"]
    assert summary["baselines"][0]["forecast_total"] == total and summary["are_weights_learned"]
    assert effect["cases_avertable"]["q50"] == pytest.approx(total["q50"])
    assert effect["averted"]["q50"] == pytest.approx(0.3 * total["q50"], rel=1e-3)


@pytest.mark.slow
def test_volta_redonda_has_one_baseline(command, tmp_path, shared):
    towns = pd.read_csv(shared / "evaluation/infodengue_rj_92_towns_weekly.csv.gz")
    towns.query("name == 'Volta Redonda' and SE <= 202406").to_csv(tmp_path / "town.csv", index=False)
    assert command("init", "town.csv", "--forecast").status == 0
    run = calibrate.run(tmp_path / "town.toml", tmp_path / "run")
    plan = {"scenarios": {"spraying": {"parameter": "A", "factor": 0.7, "from": "2024-02-11"}}}
    series = calibrate.forecast(run, 20, tmp_path / "ahead", origins=0)["series"][0]
    effect = calibrate.scenarios(run, plan, tmp_path / "out", weeks=20, origins=0)["scenarios"][0]
    assert effect["cases_avertable"]["q50"] == pytest.approx(series["forecast_total"]["q50"])
    assert effect["share_of_avertable"]["q50"] > 1.3 * effect["share_averted"]["q50"] > 0
    assert series["peak"]["date"] is None
