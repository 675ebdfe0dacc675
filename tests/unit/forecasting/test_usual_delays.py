"""The nowcast that assumes the usual delays, on counts whose final values are known."""

from dataclasses import replace

import numpy as np
import pytest
import scipy

from calibrate.core.errors import InputError
from calibrate.forecasting.nowcasts import assume_usual_delays
from calibrate.forecasting.nowcasts.smoother import estimate_final_counts
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import Series
from tests.support.late_reports import SUNDAY, late_cases

WEEKS = 24
EDGES = 7 * np.arange(WEEKS + 1)
RISING, FALLING = 8 * np.exp(0.02 * np.arange(7 * WEEKS)), 900 * np.exp(-0.02 * np.arange(7 * WEEKS))


def export(daily, mean_delay, edges=EDGES, wait=0, seed=1):
    """The counts that are known so many days after the last period, and the final ones."""
    onsets, entries = late_cases(daily, np.random.default_rng(seed), mean_delay)
    known, final = (
        np.histogram(days, edges - 0.5)[0] for days in (onsets[entries < edges[-1] + wait], onsets)
    )
    return Series("cases", SUNDAY + edges[:-1], SUNDAY + edges[1:] - 1, known.astype(float)), final


def nowcast(series, wait=0):
    return get_nowcast(assume_usual_delays(series, series.end[-1] + 1 + wait))


@pytest.mark.parametrize("daily", [RISING, FALLING], ids=["rising", "falling"])
@pytest.mark.parametrize("mean_delay", [6, 10, 14])
def test_the_last_weeks_are_restored_for_a_towns_usual_delays(daily, mean_delay):
    series, final = export(daily, mean_delay)
    estimate = nowcast(series)
    assert series.value[-1] < 0.5 * final[-1]
    assert np.all((estimate.low[-3:] <= final[-3:]) & (final[-3:] <= estimate.high[-3:]))
    assert estimate.median[-3:].sum() == pytest.approx(final[-3:].sum(), rel=0.35)
    assert (estimate.median[-1] > estimate.median[-5]) == (daily is RISING)
    assert np.array_equal(estimate.median[:4], series.value[:4])


def test_weeks_in_which_nothing_was_entered_follow_the_trend():
    series, final = export(RISING, 5, wait=-14)
    assert not series.value[-2:].any()
    assert nowcast(series).median[-2:] == pytest.approx(final[-2:], rel=0.4)


def test_the_series_shows_that_a_file_was_exported_weeks_after_its_end():
    series, final = export(RISING, 8, wait=35)
    assert nowcast(series, wait=35).median[-4:] == pytest.approx(final[-4:], rel=0.12)


def test_a_file_that_was_exported_weeks_ago_is_still_corrected():
    series, final = export(RISING, 12)
    assert nowcast(series, wait=49).median[-1] == pytest.approx(final[-1], rel=0.35)


@pytest.mark.parametrize("edges", [np.arange(7 * WEEKS + 1), 28 * np.arange(7)], ids=["days", "four weeks"])
def test_other_periods_are_corrected_about_as_weeks_are(edges):
    series, final = export(RISING, 12, edges)
    last, estimate = edges[1:] > edges[-1] - 28, nowcast(series)
    assert estimate.low[last].sum() < final[last].sum() < estimate.high[last].sum()
    by_week = nowcast(export(RISING, 12)[0]).median[-4:].sum()
    assert 1.2 * series.value[last].sum() < estimate.median[last].sum() == pytest.approx(by_week, rel=0.2)


def test_the_zeros_of_weeks_to_come_are_dropped_and_a_missing_week_stays_missing():
    series, _ = export(RISING, 12)
    series.value[-3] = np.nan
    later = SUNDAY + 7 * np.arange(WEEKS + 9)
    whole_year = Series("cases", later, later + 6, np.append(series.value, np.zeros(9)))
    estimated = assume_usual_delays(whole_year, series.end[-1] - 1)
    assert estimated.end[-1] == series.end[-1]
    assert np.flatnonzero(np.isnan(estimated.value)).tolist() == [WEEKS - 3]


def test_a_period_that_has_barely_begun_is_left_to_the_forecast():
    series, _ = export(RISING, 12)
    assert assume_usual_delays(series, series.start[-1] + 1).end[-1] == series.end[-2]


@pytest.mark.parametrize("values", [[0, 0, 0, 0], [2, 1, 3], [0, 0, 2, 0, 0, 1, 0, 0]])
def test_very_few_cases_give_a_small_nowcast(values):
    start = SUNDAY + 7 * np.arange(len(values))
    estimate = nowcast(Series("cases", start, start + 6, np.array(values, float)))
    assert np.all(estimate.median >= values) and estimate.median.max() <= 10 * max(values) + 2


def test_rates_are_refused():
    series, _ = export(RISING, 12)
    with pytest.raises(InputError, match="whole count"):
        nowcast(replace(series, value=series.value / 7))


def test_the_evidence_for_a_curve_of_delays_agrees_with_quadrature():
    known, log_factors = np.array([40.0, 90.0]), np.log([[1.0, 1.0], [2.0, 1.1], [6.0, 1.5]])
    trend = np.array([[4.1, 4.0], [4.0, 4.1]])
    grid = np.stack(np.meshgrid(*[np.linspace(2, 8, 601)] * 2), axis=-1)
    exact = []
    for factors in log_factors:
        level = np.log(np.mean(known * np.exp(factors)) + 0.5)
        prior = scipy.stats.multivariate_normal([level] * 2, trend).pdf(grid)
        exact.append(np.log(np.sum(prior * scipy.stats.poisson.pmf(known, np.exp(grid - factors)).prod(-1))))
    evidence = estimate_final_counts(known, log_factors, np.zeros((3, 2, 2)), trend).log_evidence
    assert evidence - evidence[0] == pytest.approx(np.array(exact) - exact[0], abs=0.02)
