"""A backtest with `report_time` sees the data as they stood, and is scored against the latest."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from calibrate.core.errors import InputError
from calibrate.operations.backtest.origin import make_job
from calibrate.operations.backtest.origins import plan_origins
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.loading import read_config
from tests.support.cases import SMALL, sir_cases, write_config
from tests.support.report_tables import csv, day, download_rows, known_by

ORIGIN = 7 * 8 - 1  # the last day of the eighth week
SHAPES = ["line list", "increments", "downloads"]


def outbreak(seed, weeks=18):
    """The day of onset and the day of entry of each case."""
    rng = np.random.default_rng(seed)
    onset = np.repeat(np.arange(7 * weeks), rng.poisson(0.3 * sir_cases(np.arange(7.0 * weeks + 1), 0.3)))
    return list(zip(onset, onset + rng.gamma(2, 3, len(onset)).astype(int), strict=True))


def otherwise_later(pairs):
    """The same up to the day after the origin. Then come other cases, some from before all the rest."""
    later = [(onset, entry + 3) for onset, entry in pairs if entry > ORIGIN + 1][::2]
    return [pair for pair in pairs if pair[1] <= ORIGIN + 1] + later + [(-9, 70), *[(50, 60)] * 40]


def text_of(shape, towns, weeks=range(3, 19)):
    if shape == "downloads":
        rows = [(town, *row) for town, pairs in towns.items() for row in download_rows(pairs, weeks)]
        return csv("town,known,onset,cases", rows)
    rows = [(town, *pair) for town, pairs in towns.items() for pair in pairs]
    if shape == "line list":
        return csv("town,onset,known", ((town, day(onset), day(entry)) for town, onset, entry in rows))
    cells = pd.DataFrame([(town, day(a // 7 * 7), day(b // 7 * 7)) for town, a, b in rows]).value_counts()
    return csv("town,onset,known,cases", ((*cell, count) for cell, count in cells.sort_index().items()))


def config_of(folder, text, observe=(), more=(), **changes):
    folder.mkdir(exist_ok=True)
    (folder / "late.csv").write_text(text)
    entry = {"file": "late.csv", "time": "onset", "report_time": "known", "noise": "negbin(k=20)"}
    entry |= {"total": "0.3 * infection", **({} if ",cases" in text else {"count": "week"})}
    content = {
        "title": "Late reports",
        "model": "sir",
        "set": {"N": 10_000, "I0": 5, "gamma": 0.2},
        "estimate": {"beta": "lognormal(log(0.3), 0.3)"},
        "observe": [entry | dict(observe), *(entry | each for each in more)],
        "backtest": {"from": str(day(ORIGIN)), "to": str(day(ORIGIN)), "horizons": 2},
        "sampler": SMALL,
    }
    return write_config(folder / "config.toml", content | changes)


def planned(config):
    return plan_origins(BatchSeriesList(read_config(config)))[0]


def stored(origin, name="series-1.csv"):
    return pd.read_csv(io.StringIO(make_job(origin).files[name]))


@pytest.mark.parametrize("shape", SHAPES)
def test_an_origin_has_the_counts_of_its_time(tmp_path, shape):
    towns = {"a": outbreak(1), "b": outbreak(2)}
    text, then = text_of(shape, towns), known_by(towns["a"], ORIGIN)
    keys = {"batch": {"by": "town"}, "outlook": {"combine": True}}
    origin = planned(config_of(tmp_path, text, {"nowcast": False}, **keys))[0]
    assert origin.recall_history().value.tolist() == stored(origin)["value"].tolist() == then
    assert [other.value.tolist() for other in origin.recall_others()] == [known_by(towns["b"], ORIGIN)]
    origin, final = planned(config_of(tmp_path, text, **keys))[0], known_by(towns["a"], 125)[7]
    assert stored(origin)["known"].tolist() == then and origin.whole.value[origin.index] == final
    assert origin.recall_history().value[-1] == pytest.approx(final, rel=0.5) and then[-1] < 0.5 * final
    assert (
        len(origin.recall_others()) == 1
        and origin.recall_others()[0].value[-1] > 1.5 * known_by(towns["b"], ORIGIN)[-1]
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_later_reports_change_no_job(tmp_path, shape):
    def origin_from(change):
        text = text_of(shape, {"a": change(outbreak(1)), "b": change(outbreak(2))})
        second = {"where": {"town": "b"}, "name": "second"}
        covariate = {"file": "late.csv", "time": "onset", "report_time": "known", "future": "last"}
        keys = {
            "batch": {"by": "town"},
            "outlook": {"combine": True},
            "covariates": {
                "near": covariate | {"row": "b"} | ({} if ",cases" in text else {"count": "week"})
            },
            "start": str(day(-14)),
        }
        return planned(config_of(tmp_path, text, more=[second], **keys))[0]

    one, other = origin_from(list), origin_from(otherwise_later)
    assert one.whole.to_csv() != other.whole.to_csv()
    assert make_job(one).files == make_job(other).files and {"series-2.csv", "covariate-1.csv"} <= set(
        make_job(one).files
    )
    assert [each.to_csv() for each in (one.recall_history(), *one.recall_others())] == [
        each.to_csv() for each in (other.recall_history(), *other.recall_others())
    ]


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_later_reports_change_no_forecast_and_are_what_it_is_scored_against(tmp_path, command):
    tables = []
    for name, change in (("one", list), ("other", otherwise_later)):
        towns = {"a": change(outbreak(1)), "b": change(outbreak(2))}
        keys = {"batch": {"by": "town"}, "outlook": {"combine": True}}
        config = config_of(tmp_path / name, text_of("downloads", towns), **keys)
        outcome = command("backtest", config, "--out", tmp_path / name / "out", "--cores", 1)
        assert outcome.status == 0, outcome.err
        tables.append(table := pd.read_csv(tmp_path / name / "out/forecasts.csv"))
        scored = table.query("series == 'a' and method == 'model'")
        assert scored["observed"].tolist() == known_by(towns["a"], 125)[8:10]
    made = ["method", *(name for name in tables[0] if name[0] == "q" and name[1].isdigit())]
    assert len(made) > 3 and tables[0][made].equals(tables[1][made])


def test_an_origin_whose_download_was_skipped_is_left_out(tmp_path):
    text = text_of("downloads", {"a": outbreak(1)}, [3, 4, 5, 6, 7, 8, 10, 11, 12, 13, 18])
    config = config_of(tmp_path, text, backtest={"from": str(day(41)), "to": str(day(76)), "every": 1})
    with pytest.warns(
        UserWarning, match="1 origin, on 2024-03-09, is left out, since no download has its period"
    ):
        assert [origin.label for origin in planned(config)] == [str(day(n)) for n in (41, 48, 55, 69, 76)]
    with pytest.raises(InputError, match="is the newest period of a download"):
        planned(config_of(tmp_path, text, backtest={"from": str(day(62)), "to": str(day(62))}))


def test_rarer_downloads_are_the_origins_from_the_first_that_can_be_nowcast(tmp_path):
    text = text_of("downloads", {"a": outbreak(1)}, [9, 11, 13, 15, 17, 25])
    with warnings.catch_warnings(action="error"):
        found = planned(config_of(tmp_path, text, backtest={"to": str(day(105)), "every": 2}))
    assert [origin.label for origin in found] == [str(day(7 * week - 1)) for week in (11, 13, 15)]


def test_scoring_against_incomplete_counts_is_named(tmp_path):
    with pytest.warns(UserWarning, match="still incomplete from 2024-03-24 on"):
        planned(
            config_of(tmp_path, text_of("downloads", {"a": outbreak(1)}, range(3, 13)), backtest={"every": 1})
        )


def test_the_numbers_tested_are_those_of_the_time(tmp_path):
    pairs, observe = outbreak(1), {"noise": "binomial(n=tests)", "column": "cases", "nowcast": False}
    text = csv(
        "known,onset,cases,tests", [(*row, 2 * row[2] + 10) for row in download_rows(pairs, range(3, 19))]
    )
    (origin,) = planned(config_of(tmp_path, text, observe | {"total": "infection / N"}))
    expected = [*known_by(pairs, ORIGIN), *known_by(pairs, 125)[8:]]
    assert origin.tested.tolist() == [2 * count + 10 for count in expected]
    assert stored(origin)["tests"].tolist() == origin.tested[:10].tolist()
