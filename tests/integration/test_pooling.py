"""Batches with shared parameters, from the config to the index."""

import json
import pickle
import shutil
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
from calibrate.core.timing import OutOfTime
from calibrate.inference.pooling import PooledProblems
from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers import settings
from calibrate.storage import posterior_file
from calibrate.storage.pooled_run import use_pooled_draws
from calibrate.storage.stored_run import read_run
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.loading import read_config
from calibrate.study.study import make_study
from tests.support.batches import work_in_this_process
from tests.support.cases import (
    SMALL,
    line_config,
    sir_cases,
    towns_config,
    write_config,
    write_days,
    write_rows,
)

BETAS = {"Ana": 0.4, "<Bia>": 0.45, "Céu": 0.5}
ESTIMATE = {"gamma": "lognormal(log(0.25), 0.3)", "mu": "normal(log(0.5), 0.5)", "beta": "lognormal(mu, 0.2)"}


def pooled_towns(folder, shared=("gamma", "mu"), estimate=ESTIMATE):
    config = towns_config(folder, BETAS, set={"I0": 5}, estimate=estimate)
    content = read_config(config).document.to_dict()
    return write_config(config, content | {"batch": content["batch"] | {"shared": list(shared)}})


@pytest.mark.slow
def test_towns_are_pooled_and_the_result_is_kept(command, tmp_path):
    config, out = pooled_towns(tmp_path), tmp_path / "out"
    ended = command("batch", config, "--out", out, "--cores", 1)
    assert ended.status == 0 and "in one more series" in ended.out
    summary = json.loads((out / "batch.json").read_text(encoding="utf-8"))
    pooled = summary["pooled"]
    assert pooled["converged"] and [warning["code"] for warning in pooled["warnings"]] == ["prior-dominated"]
    gamma = pooled["shared"]["gamma"]
    assert abs(gamma["mean"] - 0.2) < 3 * gamma["sd"]
    for alone, series, beta in zip(summary["series"], pooled["series"], BETAS.values(), strict=True):
        before, after = alone["posterior"]["R0"], series["posterior"]["R0"]
        assert abs(after["mean"] - beta / 0.2) < 3 * after["sd"]
        assert after["q97.5"] - after["q2.5"] < before["q97.5"] - before["q2.5"]
    # The betas are known to about 1%, so mu has the posterior of a normal mean.
    precision = 1 / 0.5**2 + 3 / 0.2**2
    mean = (np.log(0.5) / 0.5**2 + np.log(list(BETAS.values())).sum() / 0.2**2) / precision
    assert (pooled["shared"]["mu"]["mean"], pooled["shared"]["mu"]["sd"]) == pytest.approx(
        (mean, precision**-0.5), abs=0.02
    )
    new = stats.lognorm(np.hypot(0.2, precision**-0.5), scale=np.exp(mean))
    assert pooled["new_series"]["beta"]["q75"] == pytest.approx(new.ppf(0.75), rel=0.03)

    draws = posterior_file.read(out / "pooled/posterior.nc", "posterior")
    assert draws["R0[Ceu]"] == pytest.approx(draws["beta[Ceu]"] / draws["gamma"], rel=1e-3)
    assert pd.read_csv(out / "pooled/fit.csv")["name"].unique().tolist() == list(BETAS)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "The common distribution" in page and "&lt;Bia&gt;" in page and "<Bia>" not in page

    ahead = calibrate.forecast(out / "series/Ana", 2, tmp_path / "ahead", pooled=True)
    assert ahead["title"] == "Towns: Ana (pooled)" and ahead["warnings"] == pooled["warnings"]
    assert use_pooled_draws(read_run(out / "series/Ana")).read_draws("posterior")["beta"] == pytest.approx(
        draws["beta[Ana]"]
    )
    shutil.copytree(out / "series/Ana", tmp_path / "copy")
    assert "not a series of a pooled batch" in command("forecast", tmp_path / "copy", "--pooled").err

    assert calibrate.batch(config, out, cores=1)["pooled"] == pooled
    refused = command("batch", pooled_towns(tmp_path, ["gamma"]), "--out", out, "--cores", 1)
    assert refused.status == 2 and "other shared parameters" in refused.err
    assert json.loads((out / "batch.json").read_text(encoding="utf-8"))["pooled"] == pooled


@pytest.mark.slow
def test_data_sets_of_any_length_share_a_parameter_and_a_conflict_is_named(tmp_path):
    """No series rises, and none is left out for that. The posterior is that of a normal mean."""
    data = {"one": [3.0, 2.0, 4.0], "two": [2.5, 3.5, 3.0, 3.0, 2.0], "odd": [9.0, 8.0, 10.0]}
    config = levels_config(
        tmp_path, data, {"a": "normal(0, 10)"}, "a", set={"b": 0}, sampler=SMALL | {"ess": 1000}
    )
    pooled = calibrate.batch(config, tmp_path / "out")["pooled"]
    precision = 11 + 1 / 100
    assert (pooled["shared"]["a"]["mean"], pooled["shared"]["a"]["sd"]) == pytest.approx(
        (50 / precision, precision**-0.5), abs=0.03
    )
    conflict = next(warning for warning in pooled["warnings"] if warning["code"] == "pooling-conflict")
    assert "odd" in conflict["message"]


def levels_config(folder, data, estimate, shared, **changes):
    for name, values in data.items():
        write_days(folder / f"{name}.csv", values)
    config = {
        "model": {"parameters": {"a": 0, "b": 0.1, "N": 1}, "states": {"x": "a"}, "equations": {"x": "b"}},
        "estimate": estimate,
        "observe": [{"level": "x", "noise": "normal(sd=1)"}],
        "batch": {"files": "*.csv", "shared": shared},
        "sampler": SMALL,
    }
    return write_config(folder / "sets.toml", config | changes)


class Stages(list):
    """This progress callback records the pooled sampler's pieces of work, and calls `stop` at one of them."""

    def __init__(self, stop_after=None, stop=None):
        self._stop_after, self._stop = stop_after, stop

    def record(self, stage, done, total):
        if stage.startswith(("Pooling: warming", "Pooling: sampling")):
            if len(self) == self._stop_after:
                self._stop()
            self.append((str(stage), done))


def run_out_of_time():
    raise OutOfTime


@pytest.mark.slow
def test_a_pooled_batch_that_is_stopped_goes_on_to_the_same_draws_unless_its_inputs_change(
    tmp_path, undrawn, monkeypatch
):
    work_in_this_process(monkeypatch)
    data, sampler = {"one": [3.0, 2.0, 4.0], "two": [2.5, 3.5, 3.0, 2.0]}, SMALL | {"ess": 1250}
    config = levels_config(tmp_path, data, {"a": "normal(0, 10)"}, "a", set={"b": 0, "N": 2}, sampler=sampler)

    def pool(name, stages, **options):
        return calibrate.batch(config, tmp_path / name, cores=1, progress=stages.record, **options)["pooled"]

    def read_draws(name):
        return posterior_file.read(tmp_path / name / "pooled/posterior.nc", "posterior")["a"]

    cancel = threading.Event()
    with pytest.raises(calibrate.Cancelled):
        pool("out", Stages(2, cancel.set), cancel=cancel)
    for copy in ("whole", "changed"):
        shutil.copytree(tmp_path / "out", tmp_path / copy)
    # The first pooled round is made too short for the ESS. The fits alone are done by now.
    monkeypatch.setattr(settings, "_DRAWS_PER_ESS", 1.0)
    (tmp_path / "whole/pooled/checkpoint.npz").write_bytes(b"header.npy, and then damage")
    assert pool("whole", whole := Stages())["converged"] and whole[0] == ("Pooling: warming up", 0)

    before_any_round = pool("out", stages := Stages(3, run_out_of_time))
    assert stages == whole[2:5] and not before_any_round["converged"] and not before_any_round["series"]
    # The warm-up has four pieces and the first round three.
    after_one_round = pool("out", stages := Stages(3, run_out_of_time), force=True)
    assert stages == whole[5:8] and not after_one_round["converged"] and after_one_round["series"]
    assert pool("out", stages := Stages())["converged"] and stages == whole[8:]
    assert np.array_equal(read_draws("out"), read_draws("whole"))
    assert not (tmp_path / "out/pooled/checkpoint.npz").exists()

    monkeypatch.setattr(settings, "_DRAWS_PER_ESS", 2.5)
    write_days(tmp_path / "one.csv", [3.0, 2.0, 5.0])
    pool("changed", stages := Stages(1, run_out_of_time), force=True)
    assert stages == whole[:1]


@pytest.mark.slow
def test_curves_of_different_lengths_are_pooled_and_an_outlier_and_a_bound_are_named(tmp_path, undrawn):
    levels = {"one": 3.0, "two": 3.2, "three": 2.9, "four": 3.1, "five": 3.0, "odd": 12.0}
    data = {name: level + np.resize([1, -1, 0], 4 + len(name)) for name, level in levels.items()}
    estimate = {
        "a": "normal(mu, tau)",
        "mu": "normal(0, 10)",
        "tau": "lognormal(0, 1)",
        "b": "uniform(0.3, 5)",
    }
    curve = [{"parameter": "b", "smooth": {"every": 2, "sd": 0.05}}]
    config = levels_config(tmp_path, data, estimate, ["mu", "tau", "b"], change=curve)
    pooled = calibrate.batch(config, tmp_path / "out", cores=1)["pooled"]
    named = {warning["code"]: warning["arguments"].get("names") for warning in pooled["warnings"]}
    assert pooled["converged"] and (named["outlying-series"], named["at-bound"]) == ('"odd"', '"b"')


@pytest.mark.slow
def test_a_running_total_spoils_the_pooled_result(command, tmp_path, undrawn):
    rng = np.random.default_rng(1)
    for name, total in (("new", lambda cases: cases), ("running", np.cumsum)):
        write_days(
            tmp_path / f"{name}.csv",
            total(rng.poisson(0.05 * sir_cases(np.arange(0.0, 120, 7), 0.45))),
            7,
            "new cases",
        )
    config = {
        "model": "sir",
        "set": {"N": 10_000, "I0": 5},
        "estimate": {"beta": "lognormal(-1, 0.7)", "gamma": "lognormal(-1.6, 1)", "k": "lognormal(1, 1)"},
        "observe": [{"total": "infection", "noise": "negbin(k=k)"}],
        "batch": {"files": "*.csv", "shared": "k"},
        "sampler": SMALL,
    }
    ended = command("batch", write_config(tmp_path / "sets.toml", config), "--out", tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "[cumulative]" in ended.err and "Do not use the pooled" in page and "Shared by all" not in page


def test_a_shared_prior_may_not_differ_by_a_definition(command, tmp_path, undrawn):
    write_rows(tmp_path / "sizes.txt", [["set", "size"], ["one", 4], ["two", 40]])
    batch = {
        "files": "*.csv",
        "shared": "a",
        "values": {"file": "sizes.txt", "key": "set", "set": {"N": "size"}},
    }
    data, estimate = {"one": [3, 2, 4], "two": [2, 4, 3]}, {"a": "uniform(0, cap)"}
    config = levels_config(tmp_path, data, estimate, "a", batch=batch, set={"cap": "2 * N"})
    ended = command("batch", config, "--out", tmp_path / "out", "--cores", 1)
    assert ended.status == 2 and 'the prior of "a" is not the same in one and in two' in ended.err


@pytest.mark.parametrize(
    ("prior", "objective", "words"),
    [
        ("uniform(m - 1, m + 1)", "least-squares", "a bound of this prior is estimated"),
        ("normal(m, 1)", "likelihood", 'says nothing of "m"'),
        ("normal(0, exp(m))", "posterior", "the spread of this prior is estimated"),
    ],
)
def test_a_hierarchy_without_a_meaningful_optimum_is_not_fitted(command, tmp_path, prior, objective, words):
    config = line_config(tmp_path, [3.0, 2.0, 4.0], {"a": prior, "m": "normal(0, 1)"})
    ended = command("fit", config, "--objective", objective, "--out", tmp_path / "out")
    assert ended.status == 2 and "[estimate] a" in ended.err and words in ended.err


def test_simulating_a_batch_says_that_its_changes_are_left_out(command):
    ended = command("simulate", "microregions-batch", "--until", 7)
    assert ended.status == 0 and "[[change]] and start are left out" in ended.err


def test_places_in_lanes_have_the_likelihoods_that_they_have_alone(tmp_path):
    """The last town has a covariate of its own, so the first one's equations cannot serve it."""
    content = read_config(config := pooled_towns(tmp_path)).document.to_dict()
    write_rows(
        tmp_path / "heat.csv", [["epiweek", *BETAS], *([202401 + w, 1, 1, 1 + w / 20] for w in range(12))]
    )
    content["covariates"] = {"heat": {"file": "heat.csv", "column": "{series}"}}
    content["change"] = [{"parameter": "beta", "factor": "heat"}]
    all_series = BatchSeriesList(read_config(write_config(config, content)))
    problems = [make_study(all_series.read_member_config(series)).problem for series in all_series.all]
    draws = [
        problem.prior.draw_values(16, np.random.default_rng(seed)) for seed, problem in enumerate(problems)
    ]
    density = PooledProblems(problems, all_series.shared, draws)
    assert density.layout == (("gamma",), ("mu",), ("beta",))
    assert [group.places for group in density.alike] == [[0, 1], [2]]
    together = density.log_likelihoods(draws, [None] * 3)
    for totals, problem, values in zip(together, problems, draws, strict=True):
        assert totals == pytest.approx(ProblemDensity(problem).log_likelihood(values).total, rel=1e-9)
    shared = density.shared.draw(16, np.random.default_rng(0))
    (
        density.approximate_pooled_priors(shared),
        density.common.log_prior(shared[:, :1]),
    )  # so that kernels are compiled
    assert np.array_equal(pickle.loads(pickle.dumps(density)).log_likelihoods(draws, [None] * 3), together)
    first = {name: column[0] for name, column in draws[1].items()}
    means = sir_cases(np.arange(0.0, 85, 7), first["beta"], first["gamma"], n=20_000)
    expected = stats.poisson.logpmf(problems[1].observations.data, means).sum()
    assert together[1, 0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("action", "shared", "words"),
    [
        ("batch", ["gama"], '[batch] shared: "gama" is not in [estimate]. Did you mean "gamma"?'),
        ("batch", ["beta"], 'the prior of "beta" uses "mu", which differs between the series'),
        ("backtest", ["mu"], "[batch] shared: a backtest fits each series alone"),
    ],
)
def test_what_cannot_be_shared_is_refused_before_any_fit(command, tmp_path, action, shared, words):
    ended = command(action, pooled_towns(tmp_path, shared), "--out", tmp_path / "out")
    assert ended.status == 2 and words in ended.err and not (tmp_path / "out").exists()
