"""The configs that `init` writes."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import calibrate
from calibrate.core.lookup import list_bundled_files
from calibrate.results.assessment import simulate_from_priors
from calibrate.study.study import read_study
from tests.support.cases import write_days, write_rows
from tests.support.commands import assert_one_clear_error
from tests.support.seasons import SEASON, noisy


def started(command, values, *options, every=7, population=200_000):
    write_days(Path("cases.csv"), values, every)
    ended = command("init", "cases.csv", "--population", population, *options)
    assert ended.status == 0, ended.err
    return read_study("cases.toml"), ended.err


def prior_draws(problem):
    return problem.prior.draw_values(4000, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("disease", "published_days"), [("dengue", (16, 21)), ("chikungunya", (12.4, 14)), ("zika", (17.5,))]
)
def test_the_priors_imply_the_published_generation_interval_and_r0(command, disease, published_days):
    problem = started(command, noisy(SEASON), "--disease", disease)[0].problem
    assert {"A", "gamma", "S0", "I0", "reported", "k"} <= set(problem.priors)
    assert problem.model.disease == disease
    draws = prior_draws(problem)
    low, high = np.quantile(problem.next_generation.compute_basic_interval(draws), [0.025, 0.975])
    assert low < min(published_days) and max(published_days) < high < 1.8 * low
    lower, median, upper = np.quantile(problem.derived_quantities(draws)["R0_host"], [0.1, 0.5, 0.9])
    assert lower < 1 and 1.5 < median < 2.2 and 4 < upper < 8


@pytest.mark.parametrize(
    ("every", "count", "population", "knots_apart"),
    [(1, 60, 2000, 21), (7, 52, 4e7, 21), (7, 6, 1e5, 21), (30, 12, 1e5, 28)],
)
def test_the_curve_and_the_priors_suit_any_period_and_population(
    command, every, count, population, knots_apart
):
    cases = noisy(population * every * 2e-4 * np.exp(-((np.linspace(-2, 1, count)) ** 2)))
    study = started(command, cases, every=every, population=int(population))[0]
    assert study.config.spec.change[0].smooth.every == knots_apart
    prior = simulate_from_priors(study.problem, np.random.default_rng(0), 500)
    assert not prior.failures and min(prior.extents[0].p_total, prior.extents[0].p_peak) > 0.05


def test_the_priors_follow_a_population_that_is_corrected_later(command):
    before = started(command, noisy(SEASON))[0].problem
    Path("cases.toml").write_text(
        Path("cases.toml").read_text("utf-8").replace("N = 200000", "N = 10000"), "utf-8"
    )
    after = read_study("cases.toml").problem
    assert after.model.defaults["N"] == 10_000
    assert after.derived_quantities(prior_draws(after))["R0"] == pytest.approx(
        before.derived_quantities(prior_draws(before))["R0"]
    )


def test_a_nowcast_is_rounded_and_a_correction_is_missing(command):
    study, said = started(command, [3, 8, -4, 20, 31.6, 44.2])
    assert study.problem.observed[0].series.value == pytest.approx([3, 8, np.nan, 20, 32, 44], nan_ok=True)
    assert study.problem.observed[0].noise.name == "negbin"
    assert "2 values are not whole" in said and "2024-01-21" in said


@pytest.mark.parametrize("name", list_bundled_files("models"))
def test_every_built_in_model_gets_a_starter_that_can_give_the_data(command, name):
    problem = started(command, noisy(SEASON[:16]), "--model", name)[0].problem
    assert problem.model.name == name
    r0 = problem.derived_quantities(prior_draws(problem))["R0_host"]
    assert 1 < np.median(r0) < 5
    prior = simulate_from_priors(problem, np.random.default_rng(0), 500)
    # The AIDS model counts in years, and cannot have an outbreak of sixteen weeks.
    assert not prior.failures and (prior.extents[0].p_total > 0.002 or name == "aids-si")


def test_a_users_model_is_named_from_the_config_and_may_have_no_infected_states(command):
    Path("configs").mkdir()
    flows = '[flows]\nloss = { from = "X", rate = "k * X" }\n'
    Path("decay.toml").write_text('[parameters]\nk = 0.1\nX0 = 100\n[states]\nX = "X0"\n' + flows)
    write_days(Path("cases.csv"), np.round(-np.diff(900 * np.exp(-0.2 * np.arange(15)))).astype(int))
    command("init", "cases.csv", "--population", 5000, "--model", "decay.toml", "--out", "configs/mine.toml")
    fitted = calibrate.fit("configs/mine.toml", "fit").summary["least_squares"]["parameters"]
    assert fitted == pytest.approx({"k": 0.2, "X0": 900}, rel=0.01)


def test_least_squares_beside_a_free_curve_gives_no_headline(command, undrawn):
    started(command, noisy(SEASON[:12]))
    assert "Only the fitted line" in command("fit", "cases.toml", "--out", "fit").err
    assert "<strong>" not in Path("fit/report.html").read_text(encoding="utf-8")


def test_a_population_far_from_the_files_own_is_pointed_out(command):
    write_rows(
        Path("alerts.csv"),
        [["SE", "casos", "casos_est", "pop"], *([202401 + w, w, w, 500_000] for w in range(9))],
    )
    assert "has 500,000 people, and not 5,000" in command("init", "alerts.csv", "--population", 5000).err


@pytest.mark.parametrize(
    ("option", "part"),
    [(("--disease", "dengeu"), '"dengue"'), (("--model", "seir-newton"), '"seir-newton-reiter"')],
)
def test_an_unknown_disease_or_model_is_refused(command, option, part):
    write_days(Path("cases.csv"), [3, 4, 5])
    assert_one_clear_error(command("init", "cases.csv", "--population", 5000, *option), part)
    assert not Path("cases.toml").exists()


def test_the_bundled_default_analysis_is_what_init_writes(command):
    command("init", "piura-weekly", "--population", 799_321, "--out", "mine.toml")
    mine, shipped = (
        tomllib.loads(path.read_text("utf-8"))
        for path in (Path("mine.toml"), list_bundled_files("configs")["piura-2022"])
    )
    assert mine.pop("outlook") == {"past_season": True}  # the example may be forecast from its own end
    assert mine | {"title": ""} == shipped | {"title": ""}


@pytest.mark.parametrize(
    "name", [name for name in list_bundled_files("configs") if name.endswith("-default")]
)
def test_a_places_default_analysis_has_the_observations_of_its_paper(name, request):
    if "sha256" in list_bundled_files("configs")[name].read_text(encoding="utf-8"):
        request.getfixturevalue("shared")
    ours, papers = (
        read_study(config).problem.observed[0].series for config in (name, name.removesuffix("-default"))
    )
    assert ours.to_csv() == papers.to_csv()
