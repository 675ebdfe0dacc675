"""The warning that the last counts are incomplete: by their shape, and by what the file says."""

import json
import tomllib

import numpy as np
import pytest

from calibrate.core.language import Language
from calibrate.results.summaries.records import StoredMessage
from calibrate.results.warnings.incomplete import check_last_counts
from calibrate.study.study import read_study
from tests.support.cases import SMALL, sir_config, write_config
from tests.support.report_tables import cases, csv, day, download_rows, line_list

RISE = [40, 55, 70, 95, 120, 170, 220, 300, 390, 480]
DECLINE = [100, 300, 800, 1200, 1000, 600, 330, 170, 80, 37]


def weeks(values, **columns):
    rows = zip((day(7 * week) for week in range(len(values))), values, *columns.values(), strict=True)
    return csv(",".join(["date", "cases", *columns]), rows)


def config_of(folder, text, column="cases", **observe):
    entry = {"file": "late.csv", "total": "infection", "noise": "poisson", **observe}
    config = sir_config(folder, sampler=SMALL)
    entry |= {"column": column} if column else {}
    (folder / "late.csv").write_text(text)
    return write_config(config, tomllib.loads(config.read_text()) | {"observe": [entry]})


@pytest.fixture
def warned(tmp_path):
    def warned(text, **observe):
        study = read_study(config_of(tmp_path, text, **observe))
        return " ".join(warning.message for warning in check_last_counts(study))

    return warned


def test_a_sudden_fall_at_the_end_is_named_with_the_way_out(warned):
    message = warned(text := weeks([*RISE, 120]))
    assert "ends 75% below its trend" in message and "to = 2024-02-25" in message
    assert not warned(text, to="2024-02-25")
    assert not warned(text, nowcast=False)


@pytest.mark.parametrize(
    "values",
    [
        RISE,
        DECLINE,
        [*RISE, 400],
        [3, 1, 4, 2, 5, 3, 4, 0],
        [90, 20, 160, 30, 200, 50, 170, 25, 140, 190, 60],
    ],
    ids=["rise", "steep decline", "peak", "few cases", "much scatter"],
)
def test_a_true_course_gets_no_warning(warned, values):
    assert not warned(weeks(values), cumulative=False)


@pytest.mark.parametrize("zeros", [1, 2, 9])
def test_zeros_for_weeks_that_are_still_to_come_get_it(warned, zeros):
    assert "to = 2024-02-25" in warned(weeks(RISE + [0] * zeros))
    assert not warned(weeks([*DECLINE, 15, 7, 3, 1] + [0] * zeros))


def test_a_fall_that_the_file_goes_on_from_is_true(warned):
    assert not warned(weeks([*RISE, 120, 500]), to=str(day(70)))
    assert warned(weeks([*RISE, 120, 10]), to=str(day(70)))


def test_a_weekend_is_no_fall(warned):
    days = np.tile([100, 100, 100, 100, 100, 30, 10], 6)
    assert not warned(csv("date,cases", zip(map(day, range(42)), days, strict=True)))
    days[-3:] //= 4
    assert warned(csv("date,cases", zip(map(day, range(42)), days, strict=True)))


def test_the_date_of_the_download_counts(warned):
    fresh, old = [day(78)] * 11, [day(200)] * 11
    assert not warned(weeks([*RISE, 310])) and warned(weeks([*RISE, 310], vintage=fresh))
    assert not warned(weeks([*RISE, 120], vintage=old))


def test_a_nowcast_in_the_file_shows_what_the_shape_hides(warned):
    estimate = [*RISE[:-2], 600, 960]
    text = weeks(RISE, casos_est=estimate, casos_est_min=RISE, casos_est_max=estimate)
    message = warned(text := text.replace("cases", "casos"), column="casos")
    assert "from 2024-03-03 on" in message and "about 50%" in message
    assert "nowcast = true" in message and "to = 2024-02-25" in message
    assert not warned(text, column="casos", to="2024-02-25")
    assert not warned(text, column="casos", nowcast=True)


def test_dates_of_entry_show_it_either_way(warned):
    # A third of the cases are entered at once, and the others a week later.
    pairs = [(7 * week, 7 * week + delay) for week in range(30) for delay in (1, 8, 9) * 10]
    text = line_list([pair for pair in pairs if pair[1] < 210] + [(196, 209)])
    message = warned(text, column=None)
    assert "about 33%" in message and 'report_time = "DT_DIGITA"' in message
    assert not warned(text, column=None, report_time="DT_DIGITA")
    assert not warned(line_list([*pairs[:-25], (0, 260)]), column=None)


def test_a_config_reads_the_file_as_it_stood_on_a_date(warned):
    assert 'the column "DT_DIGITA"' in warned(line_list(cases()), column=None, as_of=day(62), nowcast=False)


@pytest.mark.parametrize("columns", [{}, {"cases_est": [*RISE, 600]}])
def test_it_is_stored_so_that_all_of_it_can_be_translated(tmp_path, columns):
    (warning,) = check_last_counts(read_study(config_of(tmp_path, weeks([*RISE, 120], **columns))))
    stored = StoredMessage.model_validate_json(warning.model_dump_json())
    assert "deixe-as de fora com to = 2024" in stored.translate(Language("pt"))


def test_downloads_that_are_not_nowcast_get_it(warned):
    text = csv("vintage,week,cases", download_rows(cases()))
    assert "nowcast = true" in warned(text, report_time="vintage", nowcast=False)


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_run_of_a_batch_and_its_forecast_carry_it(tmp_path, command):
    values = [8, 70, 600, 2500]
    config = config_of(tmp_path, weeks(values, cases_est=[*values[:-1], 4000]))
    config.write_text(config.read_text() + '\n[batch]\ncolumns = ["cases"]\n')
    command("batch", config, "--out", "all", "--cores", 1)
    command("forecast", "all/series/cases", "--out", "ahead")
    for path in ("all/series/cases/summary.json", "ahead/forecast.json"):
        assert "incomplete" in [
            each["code"] for each in json.loads((tmp_path / path).read_text())["warnings"]
        ]
