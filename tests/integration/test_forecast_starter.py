"""The config of `init --forecast`: the latest periods, a learned season, and warm starts."""

import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
from calibrate.codegen import compiler
from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers.sampler import sample
from calibrate.inference.samplers.warm_start import make_warm_start, sample_warm
from calibrate.model.symbolic.expressions import TIME
from calibrate.operations.backtest.origin import make_job
from calibrate.operations.backtest.origins import plan_origins
from calibrate.storage.stored_inputs import pack_run_inputs
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.loading import read_config
from calibrate.study.study import read_study

PLACES = ["north", "south", "east", "west"]
pytestmark = pytest.mark.xdist_group("forecast starter")


def seasons(weeks=220, columns=PLACES):
    """From 2019-01-06. The last weeks are in the rise."""
    expected = 150 * np.exp(1.5 * np.sin(2 * np.pi * np.arange(weeks) / 52.18 - 1.2))
    counts = np.random.default_rng(1).poisson(expected[:, None], (weeks, len(columns)))
    return pd.DataFrame(counts, pd.date_range("2019-01-06", periods=weeks, freq="7D", name="date"), columns)


def init(command, folder, table, *options):
    table.to_csv(folder / "cases.csv")
    arguments = "--column", table.columns[0], "--population", 2_000_000, "--forecast", "--force"
    assert command("init", "cases.csv", *arguments, *options).status == 0
    return tomllib.loads((folder / "cases.toml").read_text("utf-8"))


def study_of(files, folder):
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return read_study(folder / "config.toml", cores=1)


def jobs_of(config, **backtest):
    planned, _ = plan_origins(BatchSeriesList(read_config(config | {"backtest": backtest})))
    return [make_job(origin) for origin in planned]


@pytest.mark.parametrize("options", [(), ("--disease", "chikungunya"), ("--model", "seir")])
def test_it_fits_twelve_weeks_around_an_effective_number_near_one(command, tmp_path, options):
    init(command, tmp_path, seasons(), *options)
    study = read_study(tmp_path / "cases.toml")
    (series,), sources = study.problem.observed, study.config.inputs
    assert (len(series.series), str(series.series.end[-1]), len(sources.history)) == (12, "2023-03-25", 220)
    assert [other.name for other in sources.others] == PLACES[1:]
    medians = {name: prior.quantile(np.array([0.5])) for name, prior in study.problem.priors.items()}
    season = math.exp(study.config.model.time_varying["usual_growth"].subs(TIME, 0))
    strength = float(study.config.spec.change[0].factor.split("(")[1].split()[0])
    effective = study.problem.derived_quantities(medians)["R_effective_host"]
    assert effective == pytest.approx(0.95 * season**strength, rel=0.02)


def test_columns_that_measure_other_things_are_not_taken_for_places(command, tmp_path):
    config = init(command, tmp_path, seasons(columns=["cases", "deaths", "hospitalised", "tests"]))
    assert "others" not in config["outlook"]


def test_it_follows_the_calendar_of_monthly_counts_and_refuses_yearly_ones(command, tmp_path):
    monthly = seasons(260).resample("MS").sum()[:-1]
    config = init(command, tmp_path, monthly)
    assert (config["observe"][0]["latest"], config["backtest"]["horizons"]) == (6, 2)
    assert config["change"][1]["smooth"]["every"] == 28
    (tmp_path / "years.csv").write_text("year,cases\n" + "".join(f"{2010 + n},{9 - n}\n" for n in range(8)))
    refused = command("init", "years.csv", "--population", 50_000, "--forecast")
    assert refused.status == 2 and "of up to three months each" in refused.err


def test_a_run_folder_learns_the_same_season_from_its_own_files(command, tmp_path):
    init(command, tmp_path, seasons())
    sources = (config := read_config(tmp_path / "cases.toml").read_data()).inputs
    stored = study_of(pack_run_inputs(config).format_files(), tmp_path / "run").config.inputs
    assert stored.series[0].to_csv() == sources.series[0].to_csv()
    assert stored.covariates["usual_growth"].to_csv() == sources.covariates["usual_growth"].to_csv()


def test_an_origins_job_has_nothing_from_after_it_in_any_place(command, tmp_path):
    config, table = init(command, tmp_path, seasons()), seasons()

    def job_with(rows, columns):
        changed = table.copy()
        changed.loc[rows, columns] *= 3
        changed.to_csv(tmp_path / "cases.csv")
        return jobs_of(config, **{"from": "2022-01-08", "to": "2022-01-08"})[0]

    assert job_with(table.index > "2022-01-08", PLACES) == job_with([], [])
    assert job_with(table.index < "2021-02-01", ["west"]) != job_with([], [])


@pytest.mark.slow
def test_a_warm_start_gives_the_posterior_of_a_cold_one_without_compiling(command, tmp_path, monkeypatch):
    jobs = jobs_of(init(command, tmp_path, seasons()), **{"from": "2023-03-11", "every": 1})
    before, now = (study_of(job.files, tmp_path / str(number)) for number, job in enumerate(jobs))
    density = ProblemDensity(before.problem)
    start = make_warm_start(density, sample(density, before.settings, np.random.SeedSequence(0)))
    monkeypatch.setattr(compiler, "_compile_object", lambda text: pytest.fail("it was compiled again"))
    density = ProblemDensity(now.problem)
    warm = sample_warm(density, now.settings, np.random.SeedSequence(1), start)
    monkeypatch.undo()
    cold = sample(density, now.settings, np.random.SeedSequence(2))
    assert warm.converged and cold.converged
    for name in density.prior.priors:
        assert stats.ks_2samp(warm.draws[name].ravel(), cold.draws[name].ravel()).statistic < 0.11, name


def with_observe(config, **keys):
    return config | {"observe": [config["observe"][0] | keys]}


def without_learning(config):
    return config | {"covariates": {}, "change": config["change"][1:], "outlook": {}}


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"start": "2019-01-01"}, "start"),
        ({"backtest": {"window": 40}}, "window"),
        ({"change": [{"parameter": "A", "factor": 2, "delay": 20}]}, "1 delay"),
        ({"change": [{"move": {"from": "S", "share": 0.5}, "at": "2020-01-01"}]}, "before the start"),
        ({"outlook": {"others": "cases.csv"}, "covariates": {}}, "nothing here learns"),
    ],
)
def test_keys_that_would_be_ignored_or_differ_in_a_backtest_are_refused(command, tmp_path, keys, place):
    config = init(command, tmp_path, seasons())
    with pytest.raises(calibrate.InputError, match=place):
        read_study(config | keys | {"change": keys.get("change", []) + config["change"][1:]})


def test_latest_sets_the_start_of_every_series_in_a_run_its_folder_and_a_backtest(command, tmp_path):
    table = seasons().astype("Int64")
    table.loc["2023-02-19":"2023-03-12", "north"] = pd.NA
    config = with_observe(without_learning(init(command, tmp_path, table)), to="2023-03-12")
    config["observe"].append({"file": "cases.csv", "column": "south", "total": "onset", "noise": "poisson"})
    config["change"].append({"parameter": "A", "factor": 2, "to": "2020-01-01"})
    run = read_study(config)
    stored = study_of(pack_run_inputs(run.config).format_files(), tmp_path / "run")
    job = study_of(jobs_of(config, **{"from": "2023-03-12", "to": "2023-03-12"})[0].files, tmp_path / "job")
    for study in (run, stored, job):
        assert [str(observed.series.start[0]) for observed in study.problem.observed] == ["2022-11-27"] * 2
    assert [str(series.start[0]) for series in stored.config.inputs.eligible] == ["2019-01-06"] * 2


def test_other_places_exclude_measures_and_copies_and_are_no_running_totals(command, tmp_path):
    config, table = init(command, tmp_path, seasons()), seasons()
    config["outlook"]["others"] = "others.csv"
    others = table.assign(population=2_000_000, north=table["north"].where(np.arange(220) != 7))
    others.to_csv("others.csv")
    assert [other.name for other in read_config(config).read_data().inputs.others] == PLACES[1:]
    others.shift(1, "D").to_csv("others.csv")
    with pytest.warns(UserWarning, match="start on the same day"):
        assert not read_config(config).read_data().inputs.others
    others.cumsum().to_csv("others.csv")
    with pytest.raises(calibrate.InputError, match="running totals"):
        _ = read_config(config).read_data().inputs.others


def test_incomplete_counts_of_other_places_are_left_out_and_a_nowcast_is_no_outcome(command, tmp_path):
    config, table = init(command, tmp_path, seasons()), seasons()
    known = (table["north"] * np.r_[np.ones(217), 0.8, 0.5, 0.2]).round()
    late = pd.DataFrame({"cases": known, "nowcast": table["north"]})
    late = late.assign(nowcast_low=known, nowcast_high=2 * table["north"] - known)
    late.to_csv("late.csv")
    config = with_observe(config, file="late.csv", column="cases", nowcast=True)
    others = read_config(config).read_data().inputs.others
    assert [np.isnan(other.value).sum() for other in others] == [3, 3, 3]
    planned, _ = plan_origins(BatchSeriesList(read_config(config)))
    assert np.flatnonzero(np.isnan(planned[-1].outcomes)).tolist() == [217, 218, 219]
