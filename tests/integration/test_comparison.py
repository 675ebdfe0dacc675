import json
import shutil

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import calibrate
from benchmarks import seasonal
from tests.support.cases import SMALL, line_config, sir_config, write_config, write_days


def test_data_from_the_seasonal_model_prefer_it_to_an_sir(tmp_path, command):
    path = solve_ivp(
        lambda t, y: seasonal.slopes(y, t, (0.1, 0.211, 0.1)),
        (0, 364),
        seasonal.start(),
        t_eval=np.arange(0, 365, 7),
        rtol=1e-8,
    )
    write_days(
        tmp_path / "weeks.csv",
        np.random.default_rng(0).negative_binomial(30, 30 / (30 + np.diff(path.y[-1]))),
        every=7,
    )
    noise = {"k": "lognormal(2, 1.5)"}
    variants = {
        "seasonal": ("seir-sei-seasonal", "onset", {"beta_vh": "lognormal(log(0.1), 0.5)"}),
        "plain": (
            "sir",
            "infection",
            {"beta": "lognormal(-1.8, 0.5)", "N": "lognormal(13, 1)", "I0": "lognormal(7, 1)"},
        ),
    }
    for name, (model, total, estimate) in variants.items():
        observe = [{"file": "weeks.csv", "total": total, "noise": "negbin(k=k)"}]
        fixed = {"gamma": 0.14} if model == "sir" else {}
        write_config(
            tmp_path / f"{name}.toml",
            {
                "model": model,
                "set": fixed,
                "estimate": estimate | noise,
                "observe": observe,
                "sampler": SMALL,
            },
        )
    ended = command("run", "plain.toml", "seasonal.toml", "--out", "both")
    assert ended.status == 0 and "seasonal predicts these observations best" in ended.out
    plain, better = json.loads((tmp_path / "both/fits-compared/comparison.json").read_text())["runs"]
    assert better["log_evidence"] > plain["log_evidence"] + 10 and better["aicc"] < plain["aicc"] - 20


@pytest.mark.usefixtures("undrawn")
def test_two_seeds_are_a_tie_and_other_runs_are_not_ranked(sir_run, tmp_path):
    runs = [sir_run, calibrate.run(sir_config(tmp_path), tmp_path / "other-seed", seed=2)]
    runs.append(
        calibrate.run(
            sir_config(tmp_path, {"noise": "normal(sd=10)"}, sampler=SMALL), tmp_path / "continuous"
        )
    )
    runs.append(
        calibrate.run(sir_config(tmp_path, {"to": "2024-02-10"}, sampler=SMALL), tmp_path / "shorter")
    )
    runs.append(calibrate.fit(sir_config(tmp_path), tmp_path / "least-squares"))
    comparison = calibrate.compare_fits(runs, tmp_path / "compared")
    (ranking,) = comparison["rankings"]
    assert {place["name"] for place in ranking["places"]} == {"run", "other-seed"}
    assert ranking["conclusion"].startswith("It is a tie")
    for name, part in {
        "continuous": "counts",
        "shorter": "same observations",
        "least-squares": "no posterior",
    }.items():
        assert part in comparison["unranked"][name]


def test_loo_and_aicc_match_their_closed_forms_for_a_normal_mean(tmp_path):
    y = np.random.default_rng(0).normal(size=20)
    run = calibrate.run(line_config(tmp_path, y, {"a": "normal(0, 100)"}), tmp_path / "a")
    comparison = calibrate.compare_fits(
        [run, shutil.copytree(run.folder, tmp_path / "b")], tmp_path / "compared"
    )["runs"][0]
    assert comparison["elpd_loo"] == pytest.approx(
        stats.norm((y.sum() - y) / 19, np.sqrt(20 / 19)).logpdf(y).sum(), abs=0.1
    )
    assert comparison["aicc"] == pytest.approx(
        -2 * stats.norm(y.mean()).logpdf(y).sum() + 2 + 4 / 18, abs=0.01
    )
