"""`calibrate nowcast`, and fits of series whose last counts are incomplete."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.storage.fingerprint import make_fingerprint
from calibrate.study.study import read_study
from tests.support.cases import SMALL, sir_cases, write_config, write_rows
from tests.support.late_reports import SUNDAY, late_cases, write_table

PEOPLE, BETA, GAMMA = 1e7, 0.13, 0.1
WEEKLY = sir_cases(np.arange(0.0, 134, 7), BETA, GAMMA, PEOPLE, 300)


def infodengue(path, last=(200.5, 120, 400, 40)):
    """Newest first. Each row has the date of its last revision, as InfoDengue's have."""
    rows = [last, (110, 104, 125, 100), (90, 90, 90, 90), (70, 70, 70, 70), (60, 60, 60, 60)]
    header = ["data_iniSE", "SE", "casos_est", "casos_est_min", "casos_est_max", "casos", "versao_modelo"]
    dated = [
        (SUNDAY + 7 * (4 - n), 202406 - n, *row, SUNDAY + 43 - 7 * max(n - 1, 0))
        for n, row in enumerate(rows)
    ]
    write_rows(path, [header, *dated])
    return path


def config_of(folder, file="late.csv", **observe):
    observe = {"file": file, "total": "infection", "noise": "negbin(k=200)", **observe}
    content = {
        "model": "sir",
        "set": {"N": PEOPLE, "gamma": GAMMA, "I0": 300},
        "estimate": {"beta": "lognormal(log(0.13), 0.2)"},
        "change": [{"parameter": "beta", "smooth": {"every": 28, "sd": 0.2}}],
        "observe": [observe],
        "sampler": SMALL,
    }
    return write_config(folder / "late.toml", content)


def printed(ended):
    assert ended.status == 0, ended.err
    assert ended.out.startswith("start,end,known,q5,q25,q50,q75,q95\n")
    return pd.read_csv(io.StringIO(ended.out))


def test_the_command_and_the_function_give_the_final_counts(command, tmp_path):
    path = write_table(tmp_path / "late.csv", WEEKLY)
    table = printed(ended := command("nowcast", path, "--report-time", "entered"))
    assert table["known"].iloc[-1] < 0.4 * WEEKLY[-1]
    assert table["q50"].to_numpy() == pytest.approx(WEEKLY, rel=0.04)
    assert (np.diff(table.iloc[:, 2:], axis=1) >= 0).all()
    assert "reports up to 2024-05-18" in ended.err
    for given, options in (
        (path, {"report_time": "entered"}),
        (calibrate.read_series(path, report_time="entered"), {}),
    ):
        frame = calibrate.nowcast(given, **options)
        assert np.array_equal(frame.iloc[:, 2:], table.iloc[:, 2:])
        assert "reports up to 2024-05-18" in " ".join(frame.attrs["notes"])


def test_later_reports_change_nothing(command, tmp_path):
    rows = pd.read_csv(path := write_table(tmp_path / "late.csv", WEEKLY))
    arguments = "nowcast", path, "--report-time", "entered", "--as-of", "2024-04-06"
    before = command(*arguments)
    rows.loc[rows["entered"] > "2024-04-06", "cases"] *= 9
    rows.to_csv(path, index=False)
    assert command(*arguments).out == before.out and printed(before)["end"].iloc[-1] == "2024-04-06"


@pytest.mark.parametrize("flags", [(), ("--column", "casos_est")])
def test_a_file_from_infodengue_gives_its_own_nowcast(flags, command, tmp_path):
    table = printed(ended := command("nowcast", infodengue(tmp_path / "alert.csv"), *flags))
    assert table["known"].tolist() == [60, 70, 90, 100, 40] and table["q50"].tolist() == [
        60,
        70,
        90,
        110,
        200,
    ]
    low, high = (201 * ((end + 1) / 201) ** (2.015 / 2.571) - 1 for end in (120, 400))  # Student's t, 5 df
    assert table.iloc[-1][["q5", "q95"]].tolist() == [round(low), round(high)]
    assert "the file's own nowcast" in ended.err


def test_a_missing_end_of_its_interval_is_filled_in(tmp_path):
    table = calibrate.nowcast(infodengue(tmp_path / "alert.csv", (200, 120, "", 40)))
    assert table.equals(calibrate.nowcast(infodengue(tmp_path / "alert.csv", (200, 120, 40 + 2 * 160, 40))))
    assert "lacks an end in 1 period." in " ".join(table.attrs["notes"])


def test_what_cannot_be_nowcast_is_refused(command, tmp_path):
    ended = command("nowcast", "piura-weekly")
    assert ended.status == 2 and "--report-time" in ended.err
    ended = command("nowcast", infodengue(tmp_path / "alert.csv", (200, 250, 400, 40)))
    assert ended.status == 2 and "at 2024-02-04 the nowcast is 200, which is not between" in ended.err
    write_rows(tmp_path / "plain.csv", [("t", "cases"), (1, 4), (2, 9), (3, 5)])
    with pytest.raises(calibrate.InputError, match=r"\[\[observe\]\] 1 nowcast: .*report_time"):
        read_study(config_of(tmp_path, "plain.csv", nowcast=True))


def test_infodengues_nowcast_is_fitted_only_on_request(tmp_path):
    infodengue(tmp_path / "alert.csv")
    plain, asked = (read_study(config_of(tmp_path, "alert.csv", **keys)) for keys in ({}, {"nowcast": True}))
    assert plain.problem.observed[0].data[-1] == 40 and plain.problem.observed[0].errors.nowcast is None
    assert asked.problem.observed[0].data[-1] == 200
    assert asked.problem.observed[0].errors.nowcast.rows.tolist() == [3, 4]
    infodengue(tmp_path / "alert.csv", (200.5, 120, 800, 40))
    assert make_fingerprint(read_study(config_of(tmp_path, "alert.csv", nowcast=True))) != make_fingerprint(
        asked
    )


def last_number(result):
    return pd.read_csv(result.folder / "course.csv").query("name == 'R_effective_host'").iloc[-1]


@pytest.mark.slow
def test_the_effective_number_does_not_fall_at_the_end(tmp_path):
    write_table(tmp_path / "late.csv", WEEKLY)
    truth = BETA / GAMMA * (1 - WEEKLY.sum() / PEOPLE)
    without = calibrate.run(config_of(tmp_path, report_time="entered", nowcast=False), tmp_path / "without")
    assert last_number(without)["q95"] < 1 < truth
    config = config_of(tmp_path, report_time="entered")
    result = calibrate.run(config, tmp_path / "with")
    assert last_number(result)["q50"] == pytest.approx(truth, abs=0.1)
    assert "incomplete" not in [warning["code"] for warning in result.warnings]
    assert result.fit["known"].iloc[-1] < 0.4 * WEEKLY[-1] < result.fit["nowcast_low"].iloc[-1]
    assert "Incomplete counts" in result.report.read_text(encoding="utf-8")
    assert make_fingerprint(read_study(result.folder / "config.toml")) == make_fingerprint(read_study(config))

    (tmp_path / "late.csv").unlink()
    folder = Path(calibrate.forecast(result.folder, weeks=1)["report"]).parent
    final = sir_cases(np.arange(0.0, 141, 7), BETA, GAMMA, PEOPLE, 300)[-1]
    assert pd.read_csv(folder / "forecast.csv")["q50"][0] == pytest.approx(final, rel=0.12)


def test_init_asks_for_a_nowcast_where_counts_are_incomplete(command, tmp_path):
    def section(path):
        ended = command("init", path, "--population", "1e7", "--out", tmp_path / "init.toml", "--force")
        assert ended.status == 0, ended.err
        return read_study(tmp_path / "init.toml").config.spec.observe[0]

    assert section(infodengue(tmp_path / "alert.csv")).nowcast
    onsets, entries = late_cases(np.full(70, 9), np.random.default_rng(0))
    cases = pd.DataFrame({"ID_AGRAVO": "A90", "DT_SIN_PRI": SUNDAY + onsets, "DT_DIGITA": SUNDAY + entries})
    cases.assign(DT_NOTIFIC=cases["DT_SIN_PRI"])[entries < 70].to_csv(tmp_path / "sinan.csv", index=False)
    assert section(tmp_path / "sinan.csv").report_time == "DT_DIGITA"


def test_a_series_from_python_keeps_its_reports(tmp_path):
    onsets, entries = late_cases(np.full(70, 9), np.random.default_rng(0))
    cases = pd.DataFrame({"onset": SUNDAY + onsets, "entered": SUNDAY + entries})[entries < 70]
    series = calibrate.read_series(cases, time="onset", report_time="entered")
    observe = {"file": series, "total": "infection", "noise": "poisson"}
    study = read_study({"model": "sir", "estimate": {"beta": "uniform(0, 1)"}, "observe": [observe]})
    assert study.problem.observed[0].series.value[-1] > 1.5 * series.value[-1]
