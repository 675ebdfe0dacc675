"""A config that `init` scaled to one town, made into a batch of towns."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.operations import jobs
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.loading import read_config
from calibrate.study.study import make_study, read_study
from tests.support.cases import towns_config, write_config, write_rows

PEOPLE = {"Vila": 8_000, "Porto": 900_000}
RISE = np.array([1, 2, 3, 5, 8, 12, 17, 20, 18, 13, 8, 4])
RIO = "evaluation/infodengue_rj_92_towns_weekly.csv.gz"


def write_towns(heading="pop", name="towns.csv", towns=PEOPLE):
    """The newest week comes first, as in InfoDengue's files, and the oldest has an earlier population."""
    rows = [
        [town, 202401 + week, cases * people // 8_000, people - 100 * (week == 0)]
        for town, people in towns.items()
        for week, cases in enumerate(RISE)
    ]
    write_rows(Path(name), [["town", "SE", "cases", heading], *rows[::-1]])


def start(command, town, *options, file="towns.csv"):
    chosen = ("--where", f"town={town}", "--column", "cases", "--population", PEOPLE[town])
    ended = command("init", file, *chosen, *options, "--out", "one.toml", "--force")
    assert ended.status == 0, ended.err
    return Path("one.toml").read_text(encoding="utf-8")


def as_batch(text, table):
    kept = [line for line in text.splitlines() if not line.startswith("where")]
    Path("all.toml").write_text("\n".join([*kept, "[batch]", table]), encoding="utf-8")
    return "all.toml"


def make_studies(config):
    batch = BatchSeriesList(read_config(config))
    return {series.name: make_study(batch.read_member_config(series)) for series in batch.all}


def list_fitted(config, monkeypatch):
    """Return the titles of the series that a batch would fit, without fitting any."""
    titles = []

    def perform(pool, work, tasks):
        for key, job in tasks:
            titles.append(tomllib.loads(job.files["config.toml"])["title"].split(": ")[-1])
            yield key, jobs.Failure(titles[-1])

    monkeypatch.setattr(jobs, "perform", perform)
    calibrate.batch(config, Path(config).with_name("out"))
    return titles


@pytest.mark.parametrize(
    "options",
    [(), ("--forecast",), ("--model", "sir"), ("--model", "seir-newton-reiter"), ("--model", "age-seir")],
    ids=" ".join,
)
def test_each_town_has_the_problem_that_init_would_write_for_it(command, options):
    write_towns()
    in_batch = make_studies(as_batch(start(command, "Vila", *options), 'by = "town"'))["Porto"].problem
    start(command, "Porto", *options)
    alone = read_study("one.toml").problem
    assert 900_000 in in_batch.model.defaults.values()
    assert in_batch.model.defaults == pytest.approx(alone.model.defaults)
    for name, prior in alone.priors.items():
        assert in_batch.priors[name].arguments == pytest.approx(prior.arguments), name


def test_each_file_gives_its_own_population(command):
    for town, people in PEOPLE.items():
        write_towns("População", f"{town}.csv", {town: people})
    studies = make_studies(as_batch(start(command, "Vila", file="Vila.csv"), 'files = "*.csv"'))
    assert {name: study.problem.model.defaults["N"] for name, study in studies.items()} == PEOPLE


def test_without_a_known_column_one_towns_population_is_refused_for_all(command):
    write_towns("residents")
    text = start(command, "Vila")
    ended = command("batch", as_batch(text, 'by = "town"'))
    assert ended.status == 2 and "N = 8,000" in ended.err and "[batch.values]" in ended.err
    for key, people in (('"residents"', 900_000), ("false", 8_000)):
        porto = make_studies(as_batch(text, f'by = "town"\npopulation = {key}'))["Porto"]
        assert porto.problem.model.defaults["N"] == people


def test_a_population_that_the_user_set_is_never_replaced_unasked(command):
    observe = [{"file": "towns.csv", "column": "cases", "total": "infection", "noise": "poisson"}]
    config = towns_config(Path.cwd(), {}, batch={"by": "town"}, set={"N": 100_000}, observe=observe)
    write_towns()
    ended = command("batch", config)
    assert ended.status == 2 and 'population = "pop"' in ended.err


LEVEL = {"plateau": [400, 420, 390, 410] * 3, "trickle": [3, 2, 4, 3] * 3, "few": [1, 0, 2, 0] * 3}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, ["plateau", "other"]),
        (
            {"change": [{"parameter": "beta", "smooth": {"every": 21, "sd": 0.2}}]},
            ["plateau", "trickle", "other"],
        ),
    ],
    ids=["constant transmission", "changing transmission"],
)
def test_a_series_without_a_rise_is_fitted_if_it_is_high_or_the_model_can_follow_it(
    tmp_path, monkeypatch, changes, expected
):
    config = towns_config(tmp_path, {}, batch={"columns": "all"}, set={"N": 100_000}, **changes)
    columns = LEVEL | {"other": RISE}
    rows = zip(range(202401, 202413), *columns.values(), strict=True)
    write_rows(tmp_path / "towns.csv", [["epiweek", *columns], *rows])
    assert list_fitted(config, monkeypatch) == expected


def test_resende_is_fitted_at_its_plateau_and_each_town_has_its_population(command, shared, monkeypatch):
    if not (shared / RIO).exists():
        pytest.skip("the towns of Rio de Janeiro are not beside this clone")
    table = pd.read_csv(shared / RIO).query("SE <= 202412 and name in ['Resende', 'Niterói']")
    table.to_csv("rio.csv", index=False)
    assert command("init", "rio.csv", "--where", "name=Resende", "--forecast").status == 0
    content = tomllib.loads(Path("rio.toml").read_text(encoding="utf-8")) | {"batch": {"by": "name"}}
    del content["observe"][0]["where"]
    studies = make_studies(config := write_config(Path("all.toml"), content))
    assert studies["Resende"].problem.observations.data.sum() == 13_823
    people = {name: study.problem.model.defaults["N"] for name, study in studies.items()}
    assert people == table.groupby("name")["pop"].last().to_dict()
    assert "Resende" in list_fitted(config, monkeypatch)
