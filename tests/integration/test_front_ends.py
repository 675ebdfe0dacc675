"""Each operation is one function with a typed result, and its command prints what that returns."""

import copy
import io
import json
import math
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibrate
from tests.support.cases import sir_cases, write_days

pytestmark = pytest.mark.usefixtures("command", "undrawn")  # each test starts in an empty folder
#: Three infections in ten are notified, as the priors of `init` expect.
WEEKLY = (0.3 * sir_cases(np.arange(0.0, 141, 7), beta=0.35)).round().astype(int)


def test_a_forecast_has_typed_attributes_and_is_still_the_dict_of_its_file(sir_run):
    result = calibrate.forecast(sir_run, 2, "ahead")
    stored = json.loads(Path("ahead/forecast.json").read_text()) | {"report": str(Path("ahead/report.html"))}
    assert result == stored == dict(result) == json.loads(json.dumps(result)) == copy.copy(result)
    assert "series" in result and result.get("absent") is None
    assert isinstance(result, calibrate.ForecastResult) and result.report.is_file() and result.converged
    assert result.series[0].forecast_total.median == stored["series"][0]["forecast_total"]["q50"]
    assert result.tables["forecast"]["horizon"].tolist() == list(range(1, 15))


@pytest.mark.slow
def test_a_comparison_has_typed_records(sir_run):
    result = calibrate.compare_fits([sir_run, sir_run], "compared")
    assert result == json.loads(Path("compared/comparison.json").read_text()) | {"report": str(result.report)}
    assert [run.R0 for run in result.runs] == pytest.approx([3, 3], rel=0.1)
    assert [place.difference for place in result.rankings[0].places] == [0, 0]


def test_an_analysis_has_typed_records_and_the_command_prints_it_with_flags(command):
    result = calibrate.analyze("sir", {"beta": "3/5", "gamma": 0.2, "I0": 1e-3}, until=35)
    assert (result.R0, result.thresholds["beta"]) == pytest.approx((3, 0.2), rel=1e-4)
    assert pytest.approx(-1) == result.elasticities["gamma"].R0 and result.epidemic.end == 35
    assert math.isnan(result.R0_periodic) and result["R0_periodic"] is None
    assert result["R0"] == pickle.loads(pickle.dumps(result)).R0
    values = ("--set", "beta=3/5", "--set", "gamma=0.2", "--set", "I0=1e-3")
    printed = json.loads(command("analyze", "sir", *values, "--until", 35, "--json").out)
    assert "Raise `until` to" in result.notes[-1] and "Raise --until to" in printed["notes"][-1]
    assert printed | {"notes": None} == result | {"notes": None}


def test_simulate_gives_the_table_that_the_command_prints(command):
    table = calibrate.simulate("sir", 4, {"beta": 0, "gamma": 0.5, "I0": 8}, every=2, also="2 * I")
    assert list(table) == ["t", "S", "I", "R", "2 * I"]
    assert table["2 * I"].tolist() == pytest.approx(16 * np.exp([0, -1, -2]))
    values = ("--set", "beta=0", "--set", "gamma=0.5", "--set", "I0=8")
    printed = command("simulate", "sir", "--until", 4, "--every", 2, "--also", "2 * I", *values).out
    assert pd.read_csv(io.StringIO(printed)).to_numpy() == pytest.approx(table.to_numpy())


def test_a_study_writes_to_a_new_folder_only_when_asked():
    tables = calibrate.sweep("sir", {"beta": [0.4]})
    assert tables.report is None and tables.tables.keys() == {"sweep"} and not Path("reports").exists()
    assert calibrate.sweep("sir", {"beta": [0.4]}, out=True).report == Path("reports/sir-sweep/report.html")


def test_init_gives_what_the_command_writes_and_it_runs_from_any_folder(command, tmp_path, monkeypatch):
    write_days(tmp_path / "town.csv", WEEKLY, 7)
    config = calibrate.init("town.csv", population=10_000, model="sir")
    assert config.path is None and [path.name for path in tmp_path.iterdir()] == ["town.csv"]
    ended = command("init", "town.csv", "--population", "10.000", "--model", "sir")
    assert config.text == Path("town.toml").read_text(encoding="utf-8")
    assert config.notes and ended.err.count("note: ") == len(config.notes)
    assert config.estimate == tomllib.loads(config.text)["estimate"]
    assert config == calibrate.ConfigSpec(**config.to_dict()) and isinstance(config, calibrate.ConfigSpec)
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert calibrate.load_problem(config).names


@pytest.mark.slow
def test_init_takes_a_frame_and_its_config_runs():
    frame = pd.DataFrame({"date": pd.date_range("2024-01-07", periods=20, freq="7D"), "cases": WEEKLY})
    with pytest.raises(calibrate.InputError, match="exists only in Python"):
        calibrate.init(frame, 10_000, True)
    result = calibrate.run(calibrate.init(frame, 10_000, model="sir"), ess=100)
    assert result.fit["observed"].sum() == pytest.approx(WEEKLY.sum(), rel=0.01)
    assert result.fit["model_q50"].max() == pytest.approx(WEEKLY.max(), rel=0.2)


def test_a_question_has_answers_that_can_be_given_as_options(tmp_path):
    (tmp_path / "two.csv").write_text("date,north,south\n2024-01-07,1,5\n2024-01-14,2,7\n2024-01-21,4,9\n")
    with pytest.raises(calibrate.Question) as asked:
        calibrate.read_series("two.csv")
    totals = [
        calibrate.read_series("two.csv", **answer.options).value.sum() for answer in asked.value.answers
    ]
    assert {7, 21} <= set(totals)


def test_a_model_keeps_its_r0_through_export_and_import():
    pytest.importorskip("libsbml")
    exported = calibrate.export_model("sir")
    imported = calibrate.import_model(exported.path, "back", infected="I")
    assert (exported.path, imported.model, imported.config) == (
        Path("sir.xml"),
        Path("back/model.toml"),
        None,
    )
    assert pytest.approx(3, rel=0.01) == calibrate.analyze(imported.model, {"beta": 0.6, "gamma": 0.2}).R0


def test_the_bundled_files_and_the_schemas_are_those_that_the_commands_print(command):
    files = calibrate.list_bundled()
    assert files.models["sir"] == "SIR" and "piura-2022" in files.configs and "piura-weekly" in files.series
    assert {*files.models, *files.configs, *files.series} <= set(command("list").out.split())
    assert calibrate.json_schema("model") == json.loads(command("schema", "model").out)
