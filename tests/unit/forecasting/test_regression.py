"""The statistical forecaster, on simulated series whose best forecast is known."""

from dataclasses import replace

import numpy as np
import pytest
from dateutil.easter import easter
from scipy import stats

from calibrate.forecasting import regression, scores
from calibrate.series.incomplete import Nowcast, insert_nowcast
from calibrate.series.series import Series, take_rows
from tests.support.weekly_series import series_of


def paths(history, others=(), horizons=4):
    return regression.draw_forecast_paths(history, others, horizons, np.random.default_rng(0))


def wandering(seed, periods=520, sd=0.15):
    """The log count is an autoregression of order 1, with a coefficient of 0.97."""
    logs = np.zeros(periods)
    for index, step in enumerate(np.random.default_rng(seed).normal(0, sd, periods - 1)):
        logs[index + 1] = 0.97 * logs[index] + step
    return (5000 * np.exp(logs)).round()


@pytest.mark.parametrize("sd", [0.05, 0.3])
def test_it_learns_a_series_noise_and_comes_near_the_true_forecast(sd):
    counts, ours, best, covered = wandering(1, 700, sd), [], [], []
    for origin in range(400, 699, 3):
        draws, level = np.log(paths(series_of(counts[:origin]), horizons=1)[0]), np.log(counts[origin])
        truth = stats.norm(np.log(5000) + 0.97 * np.log(counts[origin - 1] / 5000), sd).ppf(scores.LEVELS)
        ours.append(scores.weighted_interval_score(level, draws))
        best.append(scores.quantile_score(level, truth))
        covered.append(np.quantile(draws, 0.05) <= level <= np.quantile(draws, 0.95))
    assert np.mean(ours) < 1.15 * np.mean(best)
    assert 0.82 <= np.mean(covered) <= 0.97


def test_paths_have_the_correlation_of_a_random_walk():
    first, _, _, fourth = np.log(paths(series_of(wandering(2))))
    assert np.corrcoef(first, fourth)[0, 1] == pytest.approx(np.sqrt(1 / 4), abs=0.12)


@pytest.mark.parametrize("peak_day", [60, 240])
@pytest.mark.parametrize(("days", "horizon"), [(7, 8), (30, 2)])
def test_it_foresees_the_turn_of_a_season_in_either_hemisphere(peak_day, days, horizon):
    times = days * np.arange(int((8 * 365.25 + peak_day) / days) + horizon + 1)
    means = 2000 * np.exp(2 * np.cos(2 * np.pi * (times - peak_day) / 365.25))
    counts = np.random.default_rng(3).poisson(means)
    forecast = paths(series_of(counts[:-horizon], days), horizons=horizon)
    assert np.median(forecast[-1]) == pytest.approx(means[-1], rel=0.2)
    assert means[-1] < 0.6 * counts[-horizon - 1]


def test_it_foresees_a_dip_in_holy_week():
    weeks = series_of(np.zeros(700))
    is_holy = np.isin(weeks.end + 1, [np.datetime64(easter(year)) for year in range(2010, 2024)])
    counts, last = wandering(4, 700, 0.03) * np.where(is_holy, 0.7, 1), np.flatnonzero(is_holy)[-1]
    medians = np.median(paths(series_of(counts[: last - 1].round()), horizons=3), axis=1)
    assert medians[1] < 0.9 * min(medians[0], medians[2])


def test_daily_counts_keep_their_weekly_pattern():
    means = np.tile([40, 220, 200, 200, 200, 180, 60], 14)
    counts = np.random.default_rng(5).poisson(means[:-14])
    assert np.median(paths(series_of(counts, 1), horizons=14), axis=1) == pytest.approx(means[-14:], rel=0.15)


def test_the_other_series_count():
    shared = wandering(6)
    own, *others = (
        series_of(np.random.default_rng(seed).poisson(shared / n)) for seed, n in enumerate([300, 1, 2])
    )
    rising = [replace(other, value=other.value * np.where(np.arange(520) >= 518, 3, 1)) for other in others]
    assert np.median(paths(own, rising)[0]) > 1.15 * np.median(paths(own, others)[0])


def test_the_series_of_a_batch_share_one_fit_even_with_a_gap():
    batch = [series_of(np.where(np.arange(60) == 20, np.nan, wandering(seed, 60))) for seed in range(3)]
    before = regression._fit_horizons.cache_info().misses
    for series in batch:
        paths(series, [other for other in batch if other is not series])
    assert regression._fit_horizons.cache_info().misses == before + 1


def test_horizons_count_from_the_last_period_even_if_it_is_missing_or_rows_are_skipped():
    counts = wandering(7, 100)
    assert np.array_equal(paths(series_of([*counts, np.nan]), horizons=3), paths(series_of(counts))[1:])
    is_kept = np.arange(100) != 95
    skipped, missing = take_rows(series_of(counts), is_kept), series_of(np.where(is_kept, counts, np.nan))
    assert np.array_equal(paths(skipped), paths(missing))


def test_an_uncertain_nowcast_widens_the_forecast():
    history = series_of(wandering(8))
    factor = np.where(np.arange(520) == 519, 2.0, 1.0)
    nowcast = Nowcast(
        history.value / factor**2, history.value, history.value / factor, history.value * factor
    )
    exact, uncertain = (np.log(paths(series)[0]) for series in (history, insert_nowcast(history, nowcast)))
    assert uncertain.std() == pytest.approx(np.hypot(exact.std(), np.log(2) / 1.99), rel=0.2)


def test_a_series_of_zeros_stays_near_zero():
    forecast = paths(series_of(np.zeros(150)))
    assert np.median(forecast) == 0 and np.quantile(forecast, 0.95) <= 1


@pytest.mark.parametrize(("days", "reach"), [(1, 93), (7, 13), (30, 3), (91, 1)])
def test_it_goes_three_months_ahead_at_most(days, reach):
    forecast = paths(series_of(wandering(9, 14), days), horizons=100)
    assert len(forecast) == reach and np.all(forecast >= 0) and np.all(forecast % 1 == 0)


def test_a_series_without_dates_is_forecast_from_its_growth():
    times = np.arange(12.0)
    forecast = paths(Series("cases", times, times + 1, (500 * 1.2**times).round()))
    assert 1.05 < np.median(forecast[0]) / (500 * 1.2**11) < 1.25


@pytest.mark.parametrize(
    ("values", "days", "reason"),
    [
        ([5, 6, 7], 7, "too few"),
        ([0.01, 0.02] * 10, 7, "not counts"),
        ([-3, 4] * 10, 7, "not counts"),
        ([50] * 20, 365, "longer than three months"),
        ([50] * 20 + [np.nan] * 13, 7, "three months old"),
    ],
)
def test_it_steps_aside_and_says_why(values, days, reason):
    assert reason in regression.find_obstacle(series_of(values, days))
    assert not len(paths(series_of(values, days)))
