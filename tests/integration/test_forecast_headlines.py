"""A peak is a fact only when it is at least 90% probable, and a total says what it covers."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
from calibrate.core.language import Language
from calibrate.operations.forecast.peaks import describe_peak
from calibrate.reporting.wording import forecast_headlines
from calibrate.series.series import Series
from tests.support.cases import SMALL, early_config, sir_cases

pytestmark = [pytest.mark.xdist_group("forecast headlines"), pytest.mark.usefixtures("undrawn")]


def find_peak(seen, means, sd, days=7):
    """Return the peak and its headline, for periods from 7 January 2024 and a normal forecast."""
    ahead = np.random.default_rng(0).normal(np.array(means, float)[:, None], sd, (len(means), 20_000))
    paths = np.concatenate([np.outer(seen, np.ones(20_000)), ahead])
    start = np.datetime64("2024-01-07") + days * np.arange(len(paths))
    series = Series("cases", start, start + np.timedelta64(days - 1, "D"), paths[:, 0])
    peak = describe_peak(series, paths, paths.argmax(axis=0), len(means))
    return peak, forecast_headlines.describe_peak(peak, str(series.end[-1]), Language())


@pytest.mark.parametrize(
    ("seen", "means", "sd", "status", "date", "value"),
    [
        ([10, 20, 40], [80, 160, 320], 5, "perhaps-later", None, "Not before 11 Feb 2024"),
        ([10, 20, 40], [80, 160, 60], 5, "ahead", "2024-02-04", "In the period from 4 Feb 2024"),
        ([10, 20, 40], [150, 160, 60], 20, "ahead", None, "Not before 28 Jan 2024"),
        ([10, 90, 40], [20, 10, 5], 5, "passed", "2024-01-14", "Passed, in the period from 14 Jan 2024"),
        ([10, 90, 85], [80, 50, 20], 10, "perhaps-passed", None, "Not known yet"),
        ([900, 50, 40], [80, 160, 320], 5, "rising-again", None, "Not known yet"),
    ],
)
def test_only_a_sure_peak_has_a_date(seen, means, sd, status, date, value):
    peak, headline = find_peak(seen, means, sd)
    assert (peak.status, peak.date, headline.value) == (status, date, value)


def test_an_unsure_peak_has_its_probability():
    peak, headline = find_peak([10, 90, 85], [80, 50, 20], 10)
    assert peak.has_passed == pytest.approx(stats.norm.cdf(1), abs=0.01) and "84%" in headline.note


def test_daily_counts_that_end_on_a_weekend_are_still_rising():
    means = 100 * 1.05 ** np.arange(21) * np.tile([1, 1, 1, 1, 1, 0.3, 0.3], 3)
    peak, headline = find_peak(means[:7], means[7:], 2, days=1)
    assert (peak.in_last_period, peak.date) == (0, None) and headline.value.startswith("Not before")


def forecast_everywhere(command, tmp_path, weeks):
    ended = command("forecast", "run", "--weeks", weeks, "--out", "out")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    return (ended.out, page), json.loads((tmp_path / "out/forecast.json").read_bytes())


def test_a_forecast_that_ends_before_the_peak_gives_no_date_and_no_seasons_total(command, tmp_path):
    """The true peak is in the week from 18 February."""
    calibrate.run(early_config(tmp_path, sampler=SMALL), tmp_path / "run")
    texts, summary = forecast_everywhere(command, tmp_path, 2)
    for text in texts:
        assert "Not before 11 Feb 2024" in text and "Total up to 17 Feb 2024" in text
        assert "Season total" not in text
    peak, total = (summary["series"][0][key] for key in ("peak", "season_total"))
    assert (peak["date"], peak["not_before"]) == (None, "2024-02-11")
    assert (total["from"], total["until"]) == ("2024-01-07", "2024-02-17")


def test_incomplete_counts_show_no_peak(command, tmp_path):
    final = sir_cases(np.arange(0.0, 71, 7), 0.28).round()
    weeks = {"SE": range(202402, 202412), "casos_est": final}
    pd.DataFrame(weeks | {"casos": (final * [*[1] * 7, 0.6, 0.3, 0.1]).round()}).to_csv(tmp_path / "town.csv")
    observe = {"file": "town.csv", "total": "rho * infection", "noise": "negbin(k=5)", "nowcast": False}
    priors = {"beta": "lognormal(log(0.5), 0.7)", "rho": "loguniform(0.01, 1)"}
    calibrate.run(early_config(tmp_path, observe=[observe], estimate=priors, sampler=SMALL), tmp_path / "run")
    texts, summary = forecast_everywhere(command, tmp_path, 4)
    assert "incomplete" in [warning["code"] for warning in summary["warnings"]]
    for text in texts:
        assert "does not show a peak" in text and "passed" not in text.lower()
        assert "Do not use these numbers" in text and "Total up to" not in text
    peak = summary["series"][0]["peak"]
    assert (peak["status"], peak["has_passed"], peak["q50"]) == ("unknown", None, None)
