"""A covariate's future is drawn around its rule, in forecasts, backtests and scenarios."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import calibrate
from calibrate.forecasting import forecasts
from calibrate.operations.projection import extend_problem
from calibrate.series.anomalies import describe_future_values, is_uncertain
from calibrate.series.series import Series, take_rows
from calibrate.study.study import read_study
from tests.support.cases import SMALL, line_config, write_rows

END = np.datetime64("2024-01-21")  # the day after the 14 that are fitted
WEEKS = END + 7 * np.arange(-1040, 8)
SEASON = np.cos(2 * np.pi * WEEKS.astype(float) / 365.25)
DRAWS = {"a": np.zeros(4000)}


def autoregression(kept, count, seed=0):
    """With a standard deviation of 1."""
    shocks = np.random.default_rng(seed).standard_normal(count)
    return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks)


def driven(folder, values, rule, level="b + 0 * x", covariate=(), **changes):
    """b is the covariate, and x its integral. 1,040 values end where the cases do."""
    write_rows(folder / "heat.csv", [["date", "heat"], *zip(WEEKS, values, strict=False)])
    return line_config(
        folder,
        np.zeros(14),
        {"a": "normal(0, 1)"},
        level,
        covariates={"heat": {"file": "heat.csv", "future": rule, **dict(covariate)}},
        change=[{"parameter": "b", "value": "heat"}],
        **{"sampler": SMALL} | changes,
    )


def projected(config, days=57):
    """`[day, draw]`, from the first day that is fitted."""
    problem = extend_problem(read_study(config), [days])
    return forecasts.project(problem, DRAWS, np.random.default_rng(1)).means[0]


@pytest.mark.parametrize("solver", [{}, {"method": "rk45"}])
def test_the_integral_of_a_seasonal_future_is_that_of_the_true_autoregression(tmp_path, solver):
    anomalies = autoregression(0.8, 1040)
    anomalies[-1] = 3.0
    x = projected(driven(tmp_path, 5 * SEASON[:1040] + anomalies, "seasonal", "x", solver=solver))
    weekly, ahead = np.diff(x[14::7], axis=0) / 7, np.arange(1, 9)
    first, second = np.meshgrid(ahead, ahead)
    covariance = 0.8 ** np.abs(first - second) - 0.8 ** (first + second)
    # The mean of twenty years errs by 0.22, and the estimated memory adds to that.
    assert weekly.mean(axis=1) == pytest.approx(5 * SEASON[1040:] + 3 * 0.8**ahead, abs=0.7)
    assert weekly.std(axis=1) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.2)
    assert np.corrcoef(weekly)[3, 4] == pytest.approx(
        covariance[3, 4] / np.sqrt(covariance[3, 3] * covariance[4, 4]), abs=0.05
    )
    assert not np.ptp(x[:15], axis=1).any()


def test_after_the_last_value_of_a_random_walk_the_spread_grows_with_the_root_of_time(tmp_path):
    walk = np.cumsum(np.random.default_rng(0).standard_normal(1040)) - 100
    weekly = projected(driven(tmp_path, walk, "last"))[17::7]
    assert weekly.mean(axis=1) == pytest.approx(walk[-1], abs=0.15)
    assert weekly.std(axis=1) == pytest.approx(np.sqrt(np.arange(1, 9)), rel=0.1)


@pytest.mark.parametrize(("given", "lag"), [(1043, 0), (1040, 21)])
def test_what_the_file_or_the_lag_gives_stays_known(tmp_path, given, lag):
    values = autoregression(0.5, given)
    daily = projected(driven(tmp_path, values, "last", covariate={"lag": lag}))
    assert daily[17:35:7] == pytest.approx(np.repeat(values[-3:, None], 4000, axis=1))
    assert daily[35:].std(axis=1).min() > 0.8


def test_periods_that_were_fitted_by_the_rule_keep_it(tmp_path):
    walk = np.cumsum(np.random.default_rng(0).standard_normal(1037)) - 100
    daily = projected(driven(tmp_path, walk, "last"))
    assert daily[:14] == pytest.approx(walk[-1])
    assert daily[14].std() == pytest.approx(np.sqrt(4), rel=0.1)


def test_rain_and_humidity_stay_possible(tmp_path):
    rng = np.random.default_rng(0)
    rain = projected(driven(tmp_path, rng.gamma(0.5, 60, 1040).round(), "seasonal"))[14:]
    assert rain.min() == 0 and rain.mean() == pytest.approx(30, rel=0.2)
    humidity = projected(driven(tmp_path, 100 * rng.beta(9, 1, 1040), "last"))[14:]
    assert humidity.max() == pytest.approx(100) and humidity.std() > 3


def weekly_series(values):
    return Series("", WEEKS[: len(values)], WEEKS[: len(values)] + 6, np.asarray(values, float))


@pytest.mark.parametrize("rule", ["last", "seasonal"])
def test_bands_of_90_percent_cover_skewed_seasonal_rain(rule):
    covered = []
    for seed in range(60):
        count = 300 + seed
        ranks = stats.norm.cdf(autoregression(0.4, count + 6, seed))
        rain = weekly_series(stats.gamma.ppf(ranks, 2) * 30 * np.exp(SEASON[: count + 6]))
        is_past = np.arange(count + 6) < count
        usual = weekly_series(60 * np.exp(SEASON[: count + 6]))
        future = describe_future_values(take_rows(rain, is_past), rule, take_rows(usual, ~is_past))
        covered.append(np.abs(np.sqrt(rain.value[count:]) - future.centres) < 1.645 * future.spreads)
    assert 0.85 < np.mean(covered) < 0.96


@pytest.mark.parametrize(
    ("values", "rule"),
    [(np.arange(200) // 30 % 2, "last"), (np.arange(6), "last"), (SEASON[:55], "seasonal")],
    ids=["a switch", "too few changes", "no second year"],
)
def test_without_a_record_of_errors_the_rule_is_taken_as_known(values, rule):
    assert not is_uncertain(weekly_series(values), rule)


@pytest.mark.slow
def test_forecasts_backtests_and_scenarios_all_draw_it(tmp_path):
    scenarios = {"more": [{"parameter": "b", "from": str(END), "value": "b + 1"}]}
    config = driven(
        tmp_path,
        10 * autoregression(0, 1040),
        "seasonal",
        "x",
        scenarios=scenarios,
        backtest={"from": "2024-01-13"},
    )
    text = config.read_text(encoding="utf-8").replace('level = "x"', 'total = "b + 50 + a"')
    config.write_text(text.replace("sd=1", "sd=0.01 * predicted + 3"), encoding="utf-8")
    run = calibrate.run(config, tmp_path / "run")
    summary = calibrate.forecast(run, 1, tmp_path / "forecast")
    assert summary["uncertain_covariates"] == ["heat"]
    assert "past errors" in (tmp_path / "forecast/report.html").read_text(encoding="utf-8")
    calibrate.backtest(config, tmp_path / "backtest")
    tested = pd.read_csv(tmp_path / "backtest/forecasts.csv").query("method == 'model'")
    for row in (pd.read_csv(tmp_path / "forecast/forecast.csv").iloc[0], tested.iloc[0]):
        assert (row["q95"] - row["q5"]) / 3.29 == pytest.approx(np.hypot(10, 3.5), rel=0.2)
    effect = calibrate.scenarios(run, weeks=2, out=tmp_path / "scenarios")["scenarios"][0]
    assert effect["cases"]["q97.5"] - effect["cases"]["q2.5"] > 300
    assert (effect["averted"]["q2.5"], effect["averted"]["q97.5"]) == pytest.approx((-14, -14))
