"""A forecast never has more cases than its place can have."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.forecasting.depletion import Population
from calibrate.operations.projection import find_population
from calibrate.series.series import Series
from calibrate.study.loading import read_config
from tests.support.cases import SMALL, sir_config, write_config, write_days

pytestmark = [pytest.mark.xdist_group("small places"), pytest.mark.usefixtures("undrawn")]
RISE = [1, 0, 2, 3, 5, 9, 14, 25, 41, 70, 112, 170]


def weekly(values):
    start = np.datetime64("2021-01-03") + 7 * np.arange(len(values))
    return Series("cases", start, start + np.timedelta64(6, "D"), np.array(values, dtype=float))


def test_depletion_leaves_as_many_cases_as_fall_on_different_people():
    rng = np.random.default_rng(0)
    hit = [
        [len(set(row[:count])) for count in (300, 900, 2400)] for row in rng.integers(800, size=(200, 2400))
    ]
    left = Population.from_history(1000, weekly([150, 50]), False).deplete(
        np.array([[300.0], [600], [1500]]), rng
    )
    assert np.cumsum(left) == pytest.approx(np.mean(hit, axis=0), rel=0.01)


def test_depletion_hardly_changes_a_usual_season_of_a_large_place():
    paths = np.full((4, 1000), 5000.0)
    left = Population.from_history(20e6, weekly([2000] * 60), True).deplete(paths, np.random.default_rng(0))
    assert left == pytest.approx(paths, rel=0.05) and left.mean() == pytest.approx(5000, rel=0.005)


def test_only_the_cases_of_one_year_count_against_the_population():
    population = Population.from_history(1000, weekly([5000, 900, *[0] * 50, 40]), False)
    paths = np.array([[990.0, 1, 1], [2000, 1, 1]])
    assert population.cap(paths).tolist() == [[960, 1, 1], [0, 1, 1]]


@pytest.mark.parametrize(
    ("changes", "observe", "people"),
    [
        ({}, {}, 10_000),
        ({"set": {"N": 500}}, {}, None),  # fewer than the cases
        ({"set": {}, "estimate": {"N": "uniform(1e4, 1e5)"}}, {}, None),
        ({}, {"noise": "lognormal(sd=0.2)"}, None),
        ({"model": "host-vector-seir", "set": {"N": 3e4}, "estimate": {}}, {"total": "N * onset"}, 3e4),
    ],
)
def test_the_population_is_the_models_own(tmp_path, changes, observe, people):
    config = read_config(sir_config(tmp_path, observe, **changes)).read_data()
    population = find_population(config, 0, config.inputs.history)
    assert (population and population.people) == people


def test_second_infections_lift_the_limit(tmp_path):
    flows = {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / N", "infects": True},
        "recovery": {"from": "I", "to": "S", "rate": "gamma * I"},
    }
    model = {"infected": ["I"], "parameters": {"beta": 1, "gamma": 0.2, "N": 1e4, "I0": 5}, "flows": flows}
    model |= {"states": {"S": "N - I0", "I": "I0"}, "disease_free": {"S": "N"}}
    config = read_config(sir_config(tmp_path, model=model)).read_data()
    assert find_population(config, 0, config.inputs.history) is None


def test_wide_noise_cannot_give_a_model_more_cases_than_people(tmp_path):
    fixed = {"set": {"N": 600, "I0": 2, "gamma": 0.2}, "estimate": {"beta": "lognormal(log(0.4), 0.1)"}}
    config = sir_config(tmp_path, {"noise": "negbin(k=1)"}, **fixed, sampler=SMALL)
    write_days(tmp_path / "cases.csv", [12, 40], 7)
    total = calibrate.forecast(calibrate.run(config, tmp_path / "run"), 8, tmp_path / "out")["series"][0]
    assert total["season_total"]["q97.5"] == 600


@pytest.mark.slow
def test_a_town_of_3500_in_a_rise_gets_what_such_a_town_can_have(command, tmp_path):
    """No Brazilian municipality had over 21% of its people notified in four weeks, or 38% in a year."""
    write_days(tmp_path / "town.csv", RISE, 7)
    assert command("init", "town.csv", "--population", 3500, "--forecast").status == 0
    config = write_config(
        tmp_path / "town.toml", read_config("town.toml").document.to_dict() | {"sampler": SMALL}
    )
    summary = calibrate.forecast(calibrate.run(config, tmp_path / "run"), 13, tmp_path / "out", origins=0)
    for season in (summary["series"][0], summary["model_alone"]):
        assert season["season_total"]["q50"] < 0.38 * 3500 and season["season_total"]["q97.5"] < 0.6 * 3500
    assert pd.read_csv(tmp_path / "out/forecast.csv")["q50"][0] > RISE[-1] / 2

    write_days(tmp_path / "town.csv", [*RISE, 150, 120, 80, 40], 7)
    calibrate.backtest(config, tmp_path / "tested", first="2024-03-30", to="2024-03-30")
    tested = pd.read_csv(tmp_path / "tested/forecasts.csv").groupby("method")["q50"].sum()
    assert tested[["model", "regression", "ensemble"]].max() < 0.21 * 3500
