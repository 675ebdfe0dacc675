"""The nowcast of simulated reports, against their true counts."""

from dataclasses import replace

import numpy as np
import pytest
import scipy

from calibrate.core.errors import InputError
from calibrate.forecasting.nowcasts import attach_nowcast, nowcast_from_reports
from calibrate.series.incomplete import CORRELATION, Nowcast, draw_final_counts, get_nowcast, insert_nowcast
from calibrate.series.reports import Reports
from calibrate.series.series import Series
from tests.support.late_reports import SUNDAY, late_cases, reports_of

WEEKS = 7 * np.arange(41)
MONTHS = ((np.datetime64("2024-02") + np.arange(31)).astype("datetime64[D]") - SUNDAY).astype(int)


def simulated(seed, edges=WEEKS, times=None, size=300, mean_delay=12.0):
    """Waves of 40 periods, with about `size` cases in each period."""
    rng, length = np.random.default_rng(seed), np.diff(edges).mean()
    waves = np.exp(1.5 * np.sin(np.arange(edges[-1]) / length / 6 + rng.uniform(0, 7)))
    return reports_of(*late_cases(size / length * waves, rng, mean_delay), edges, times)


def scores(pairs):
    """Of the last three periods: the error as a share of the final counts, and the 90% coverage."""
    bands = np.array(
        [nowcast_from_reports(reports)[0].quantiles([0.05, 0.5, 0.95])[-3:] for reports, _ in pairs]
    )
    (low, median, high), final = np.moveaxis(bands, -1, 0), np.array([final[-3:] for _, final in pairs])
    return np.abs(median - final).sum() / final.sum(), np.mean((low <= final) & (final <= high))


def series_of(reports):
    return Series("cases", reports.start, reports.end, reports.counts[:, -1], reports=reports)


def exact(shares, final=1e6, periods=40):
    """Each period's count is `final` times the share at its age."""
    ages = np.arange(periods) - np.arange(periods)[:, None]
    counts = np.where(ages < 0, np.nan, final * np.append(shares, 1)[ages.clip(0, len(shares))])
    return Reports(np.arange(periods) * 1.0, np.arange(periods) + 1.0, np.arange(periods) + 1.0, counts)


@pytest.mark.parametrize(
    ("most_error", "design"),
    [
        (0.08, {}),
        (0.06, {"edges": MONTHS, "mean_delay": 30}),
        (0.2, {"edges": np.arange(71), "size": 100, "mean_delay": 4}),
        (0.08, {"times": np.delete(WEEKS[1:] - 1, [-2, -5])}),
        (0.1, {"times": WEEKS[2::2] - 1}),
        (0.1, {"times": WEEKS[1:] + np.arange(40) % 4}),
        (0.15, {"times": WEEKS[-2:] - 1}),
        (0.3, {"edges": WEEKS[:5]}),
        (0.6, {"size": 1}),
    ],
    ids=["weeks", "months", "days", "skipped", "fortnightly", "uneven", "two downloads", "new", "sparse"],
)
def test_it_finds_the_final_counts(most_error, design):
    error, coverage = scores([simulated(seed, **design) for seed in range(12)])
    assert error < most_error and coverage >= 0.85


@pytest.mark.parametrize("shares", [[0.2, 0.6, 0.9], [0.5, 1.3, 1.2, 1.1]], ids=["rising", "falling"])
def test_steady_delays_give_the_exact_count_and_a_narrow_interval(shares):
    nowcast, notes = nowcast_from_reports(exact(shares))
    assert nowcast.median == pytest.approx(1e6, rel=0.002) and not notes
    assert np.flatnonzero(nowcast.high > 1.002 * nowcast.low).tolist() == list(range(40 - len(shares), 40))
    assert (nowcast.low[-1] > 0.6e6) and (nowcast.low <= 1e6).all()


def test_counts_that_never_changed_are_complete():
    nowcast = nowcast_from_reports(exact([], final=500))[0]
    assert (nowcast.median == 500).all() and (nowcast.high - nowcast.low <= 2).all()


def test_it_follows_delays_that_lengthen():
    """In the last twelve weeks of an epidemic's rise, the mean delay goes from 6 days to 16."""
    days = np.arange(280)
    daily, delays = 20 * np.exp(np.maximum(days - 180, 0) / 30), np.interp(days, [196, 280], [6, 16])
    pairs = [reports_of(*late_cases(daily, np.random.default_rng(s), delays), WEEKS) for s in range(6)]
    by_old_delays = [  # the shares known at each age in the first half year
        reports.counts[-3:, -1]
        * final[:26].sum()
        / [np.diag(reports.counts, age)[:26].sum() for age in (2, 1, 0)]
        for reports, final in pairs
    ]
    final = np.array([final[-3:] for _, final in pairs])
    error, coverage = scores(pairs)
    assert error < 0.6 * np.abs(by_old_delays - final).sum() / final.sum() and coverage >= 0.85


def test_a_period_with_no_case_so_far_borrows_from_those_before():
    for final in (20, 2000):  # by chance, and because the system was down
        (reports := exact([0.1, 0.6, 0.9], final)).counts[-1, -1] = 0
        nowcast = nowcast_from_reports(reports)[0]
        assert 0.5 * final < nowcast.median[-1] < 1.1 * final and nowcast.high[-1] > final


def test_no_cases_give_none():
    nowcast = nowcast_from_reports(exact([0.5], final=0))[0]
    assert not nowcast.median.any() and nowcast.high.max() <= 2


def test_a_faulty_download_is_passed_over_and_a_faulty_last_one_is_noted():
    (reports := exact([0.2, 0.6, 0.9])).counts[:, -3] *= 0.3
    assert nowcast_from_reports(reports)[0].median == pytest.approx(1e6, rel=0.002)
    (reports := exact([0.2, 0.6, 0.9])).counts[:, -1] *= 0.3
    assert "The older counts all changed at 40" in nowcast_from_reports(reports)[1][0]


def test_days_without_entry_are_learned():
    """Nothing is entered on Saturdays and Sundays, and the data end on a Sunday."""
    onsets, entries = late_cases(np.full(141, 400), np.random.default_rng(0), 3)
    entries += (entries % 7 == 0) + 2 * (entries % 7 == 6)
    reports = reports_of(onsets, entries, np.arange(142))[0]
    assert reports.counts[-2:, -1].sum() == 0
    assert nowcast_from_reports(reports)[0].median[-7:] == pytest.approx(400, rel=0.2)


def test_few_downloads_give_wider_intervals_and_a_note():
    (many, _), (few, notes) = (
        nowcast_from_reports(simulated(0, times=times)[0]) for times in (None, WEEKS[-2:] - 1)
    )
    assert few.log_sd[-1] > 1.3 * many.log_sd[-1] and "only 2 report times" in notes[0]


def test_reports_that_show_no_delay_are_refused():
    reports = exact([0.5])
    each_once = replace(reports, counts=np.where(np.eye(40), reports.counts, np.nan))
    for wrong in (replace(reports, times=reports.times[-1:], counts=reports.counts[:, -1:]), each_once):
        with pytest.raises(InputError, match=r"seen counts change.*nowcast = false"):
            nowcast_from_reports(wrong)


def test_uneven_periods_and_rates_are_refused():
    reports = exact([0.5], final=3)
    with pytest.raises(InputError, match=r"needs counts, and the series has 1\.5 at 39"):
        attach_nowcast(series_of(reports))
    with pytest.raises(InputError, match="periods of one length"):
        nowcast_from_reports(replace(reports, start=reports.start + 0.5 * (np.arange(40) > 30)))


def test_cases_without_a_report_date_are_kept():
    series = series_of(exact([0.5], final=1000))
    more = attach_nowcast(replace(series, value=series.value + 7))
    assert (
        more.value == pytest.approx(attach_nowcast(series).value + 7) and get_nowcast(more).known[-1] == 507
    )


def test_a_nowcast_is_not_made_twice():
    once = attach_nowcast(series_of(simulated(0)[0]))
    assert attach_nowcast(once).to_csv() == once.to_csv()


def test_draws_have_the_interval_and_go_together():
    known, median = np.array([50, np.nan, 400, 100.0]), np.array([50, np.nan, 1000, 2000.0])
    nowcast = Nowcast(known, median, median * [1, 1, 0.8, 0.5], median * [1, 1, 1.5, 3])
    series = insert_nowcast(Series("cases", np.arange(4.0), np.arange(4.0) + 1, known), nowcast)
    draws = draw_final_counts(series, 40_000, np.random.default_rng(0))
    assert (draws[0] == 50).all() and np.isnan(draws[1]).all()
    expected = [[800, 1000], [1000, 2000], [1500, 6000]]
    assert np.quantile(draws[2:], [0.025, 0.5, 0.975], axis=1) == pytest.approx(np.array(expected), rel=0.04)
    of_ranks = 6 / np.pi * np.arcsin(CORRELATION / 2)
    assert scipy.stats.spearmanr(*draws[2:]).statistic == pytest.approx(of_ranks, abs=0.01)
