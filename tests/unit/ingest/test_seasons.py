"""The usual growth, against the derivative of a known seasonal curve."""

import numpy as np
import pytest

from calibrate.core.errors import InputError
from calibrate.series.seasons import learn_usual_growth, make_weeks_around
from calibrate.series.series import Series

SPEED, SWING = 2 * np.pi / 365.25, 1.5
STEEPEST = SWING * SPEED


def seasonal(years, unit="W", phase=0.0, size=3000.0):
    """The daily incidence is size * exp(SWING * sin(SPEED * day + phase))."""
    days = np.datetime64("2012-01-01") + np.arange(7 * round(52.18 * years))
    daily = size * np.exp(SWING * np.sin(SPEED * (days.astype(float) + 0.5) + phase))
    period = np.arange(len(days)) // 7 if unit == "W" else days.astype(f"datetime64[{unit}]")
    firsts = np.unique(period, return_index=True)[1]
    return Series("cases", days[firsts][:-1], days[firsts][1:] - 1, np.add.reduceat(daily, firsts)[:-1])


def learned(history, *others):
    """With the true growth rate."""
    usual = learn_usual_growth(history, others, make_weeks_around(history, history.end[-1]))
    return usual.value, STEEPEST * np.cos(SPEED * (usual.start.astype(float) + 3.5))


def with_values(series, values):
    return Series(series.name, series.start, series.end, values)


@pytest.mark.parametrize("unit", ["D", "W", "M"])
def test_many_years_give_the_true_growth(unit):
    usual, truth = learned(seasonal(12, unit))
    assert usual == pytest.approx(truth, abs=0.11 * STEEPEST)


def test_weekdays_and_gaps_leave_it_as_it_is():
    series = seasonal(12, "D")
    values = series.value * np.resize([0.1, 1.5, 1.2, 1.1, 1, 1, 0.2], len(series))
    values[np.random.default_rng(0).choice(len(values), 40)] = np.nan
    usual, truth = learned(with_values(series, values))
    assert usual == pytest.approx(truth, abs=0.11 * STEEPEST)


def test_one_year_and_few_cases_are_drawn_towards_no_growth():
    slopes = [np.polyfit(*learned(series)[::-1], 1)[0] for series in (seasonal(12), seasonal(1.25))]
    assert 0.9 < slopes[0] < 1 and 0.5 < slopes[1] < 0.7
    assert np.polyfit(*learned(seasonal(1.25, size=0.3))[::-1], 1)[0] < 0.3


def test_it_borrows_from_like_places_and_not_from_those_with_the_opposite_season():
    history = seasonal(2.25, size=2)
    alone, truth = learned(history)
    helped, _ = learned(history, seasonal(2.25), seasonal(2.25, size=500))
    assert np.abs(helped - truth).mean() < 0.5 * np.abs(alone - truth).mean()
    assert np.corrcoef(learned(history, seasonal(2.25, phase=np.pi))[0], truth)[0, 1] > 0.95


def test_the_latest_twelve_weeks_are_not_learned_from():
    series = seasonal(3)

    def with_halved(weeks):
        return learned(with_values(series, series.value / (1 + (np.arange(len(series))[::-1] < weeks))))[0]

    assert np.array_equal(with_halved(12), with_halved(0))
    assert not np.array_equal(with_halved(13), with_halved(0))


def test_without_an_earlier_year_there_is_no_usual_growth():
    assert not learned(seasonal(0.2))[0].any()


def test_yearly_counts_have_no_season():
    with pytest.raises(InputError, match="periods of up to three months"):
        learned(seasonal(8, "Y"))
