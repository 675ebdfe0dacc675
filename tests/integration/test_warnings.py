"""Each warning appears where it should, and stays away where it should not."""

import numpy as np
import pytest
from scipy import stats

import calibrate
from calibrate.inference.diagnostics.prior_sensitivity import power_scaling
from tests.support.cases import QUICK, line_config, sir_cases, sir_config, write_days
from tests.support.commands import messages


def test_an_sir_with_beta_and_gamma_free_gets_no_warning(sir_run):
    result = calibrate.load_run(sir_run)
    assert result.warnings == []
    identifiability, r0 = result.summary["identifiability"], result.summary["posterior"]["R0"]
    assert identifiability["narrowing"]["R0"] > 0.8
    assert (
        identifiability["profiles"]["R0"]["lower"],
        identifiability["profiles"]["R0"]["upper"],
    ) == pytest.approx((r0["q2.5"], r0["q97.5"]), rel=0.03)


def test_a_product_and_an_idle_parameter_are_named_and_get_no_standard_error(tmp_path):
    y = 3 + 2 * np.arange(30) + np.random.default_rng(0).normal(size=30)
    priors = dict.fromkeys(("u", "v", "w", "idle"), "lognormal(0, 1)")
    result = calibrate.fit(
        line_config(tmp_path, y, priors, level="u + v * w * t + step(idle - 1e9)"), tmp_path / "fit"
    )
    assert "v and w act only through one combination" in messages(result)["non-identifiable"]
    assert "do not depend on idle" in messages(result)["non-identifiable"]
    assert result.summary["least_squares"]["standard_errors"] == pytest.approx(
        {"u": stats.linregress(np.arange(30), y).intercept_stderr}, rel=0.35
    )


def test_noise_that_is_too_narrow_is_a_poor_fit(tmp_path):
    config = sir_config(tmp_path)
    write_days(
        tmp_path / "cases.csv",
        np.random.default_rng(0).negative_binomial(3, 3 / (3 + sir_cases(np.arange(51.0)))),
    )
    assert "scatters more" in messages(calibrate.run(config, tmp_path / "run"))["poor-fit"]


def test_a_wrong_shape_is_a_poor_fit_however_wide_the_noise(tmp_path):
    config = line_config(
        tmp_path, np.sin(np.arange(40) / 4), {"a": "normal(0, 1)", "s": "halfnormal(1)"}, noise="normal(sd=s)"
    )
    assert "long stretches" in messages(calibrate.run(config, tmp_path / "run"))["poor-fit"]
    fit = calibrate.fit(config, tmp_path / "fit")
    assert "poor-fit" in messages(fit) and fit.summary["least_squares"]["standard_errors"] == {}


def test_a_prior_that_shuts_out_the_data_is_named(tmp_path):
    by_code = messages(
        calibrate.run(
            line_config(tmp_path, 5 + np.resize([1, -1], 40), {"a": "uniform(0, 1)"}), tmp_path / "run"
        )
    )
    assert "posterior of a is piled" in by_code["at-bound"]
    assert "prior-conflict" in by_code


def test_power_scaling_moves_a_normal_posterior_as_the_closed_form_does():
    draws = stats.norm(1, 0.5**0.5).ppf(
        np.arange(0.5, 20_000) / 20_000
    )  # the prior N(0, 1), and y = 2 with sd 1
    scaling = power_scaling(draws, -(draws**2) / 2, -((draws - 2) ** 2) / 2)
    assert (scaling.weaker[1], scaling.stronger[1]) == pytest.approx((2 / 1.8, 2 / 2.25), abs=0.002)
    assert scaling.prior == pytest.approx(scaling.likelihood, rel=0.01)
    assert scaling.prior > 0.05 > power_scaling(draws, -(draws**2) / 200, draws).prior


def test_check_shows_the_prior_predictive_and_recovers_simulated_values(command, tmp_path):
    ended = command("check", sir_config(tmp_path), "--recover", "--replicates", 1, "--out", "checked")
    assert ended.status == 0
    assert "cases, peak" in ended.out and ended.out.count("yes") >= 4
    assert (tmp_path / "checked/figures/prior-predictive-1.svg").is_file()
    far = sir_config(tmp_path, set={"N": 100, "I0": 5}, sampler=QUICK)
    assert "prior-conflict" in command("check", far).err


def test_a_bound_counts_by_the_posteriors_own_width_and_for_the_noise_too(tmp_path):
    y = 5 + 1.3 * np.random.default_rng(0).normal(size=60)
    config = line_config(tmp_path, y, {"a": "uniform(1, 1e4)", "s": "uniform(0, 1)"}, noise="normal(sd=s)")
    texts = [
        w["message"] for w in calibrate.run(config, tmp_path / "run").warnings if w["code"] == "at-bound"
    ]
    assert len(texts) == 1 and "posterior of s is piled" in texts[0]
