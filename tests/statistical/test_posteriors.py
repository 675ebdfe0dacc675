"""The sampler against known answers."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import calibrate
from benchmarks import calibration
from calibrate.inference.diagnostics.convergence import diagnose, shares_agree
from calibrate.inference.diagnostics.modes import label_modes
from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers.sampler import sample
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.probability.joint_prior import _compile_prior_kernel
from calibrate.probability.transforms import Logarithm
from calibrate.study.study import read_study
from tests.support.cases import QUICK, ROOT, line_config, sir_config, write_config
from tests.support.priors import PRIORS


def posterior(config, seed=0):
    study = read_study(config)
    return sample(ProblemDensity(study.problem), study.settings, np.random.SeedSequence(seed))


def without_data(folder, priors):
    estimate = {f"p{index}": text for index, text in enumerate(priors)}
    content = {
        "model": "sir",
        "estimate": estimate,
        "derive": {"all": " + ".join(estimate)},
        "sampler": QUICK,
    }
    return write_config(folder / "priors.toml", content)


@pytest.mark.parametrize("first", range(0, len(PRIORS), 4))
def test_sampling_with_no_data_returns_every_kind_of_prior(tmp_path, first):
    texts = list(PRIORS)[first : first + 4]
    sampled = posterior(without_data(tmp_path, texts))
    assert sampled.converged
    assert sampled.log_evidences == pytest.approx([0] * 4, abs=1e-9)
    for index, text in enumerate(texts):
        assert stats.kstest(sampled.draws[f"p{index}"].ravel(), PRIORS[text].cdf).statistic < 0.045


def test_that_check_fails_if_the_jacobian_of_a_transform_is_forgotten(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "calibrate.probability.joint_prior._compile_prior_kernel", _compile_prior_kernel.__wrapped__
    )  # uncached
    monkeypatch.setattr(
        Logarithm, "log_abs_det_jacobian", lambda self, coordinate, maths=None: 0 * coordinate
    )
    draws = posterior(without_data(tmp_path, ["gamma(3, 2)"])).draws["p0"].ravel()
    assert stats.kstest(draws, PRIORS["gamma(3, 2)"].cdf).statistic > 0.1


def test_a_diagnosis_is_the_same_to_the_last_digit_whether_or_not_numba_is_loaded():
    script = (
        "import numpy as np; from calibrate.inference.diagnostics.convergence import diagnose; "
        "print([diagnose(own) for own in np.random.default_rng(0).normal(size=(8, 4, 32, 96))])"
    )
    plain, loaded = (
        subprocess.check_output([sys.executable, "-c", first + script]) for first in ("", "import numba; ")
    )
    assert b"ess_bulk" in plain and plain == loaded


def test_a_run_with_no_series_says_that_it_is_the_prior(tmp_path):
    result = calibrate.run(without_data(tmp_path, ["beta(2, 5)"]), tmp_path / "run")
    assert [warning["code"] for warning in result.warnings] == ["prior-dominated"]


def test_a_linear_model_has_its_closed_form_posterior_evidence_and_profile(tmp_path):
    design, y = (
        np.column_stack([np.ones(12), np.arange(12)]),
        1 + 0.5 * np.arange(12) + np.random.default_rng(0).normal(size=12),
    )
    config = line_config(
        tmp_path, y, {"a": "normal(0, 3)", "b": "normal(0, 3)"}, sampler={**QUICK, "particles": 2048}
    )
    summary = calibrate.run(config, tmp_path / "run").summary
    covariance = np.linalg.inv(design.T @ design + np.eye(2) / 9)
    for name, mean, sd in zip("ab", covariance @ design.T @ y, np.sqrt(np.diag(covariance)), strict=True):
        assert (summary["posterior"][name]["mean"], summary["posterior"][name]["sd"]) == pytest.approx(
            (mean, sd), abs=0.07 * sd
        )
    assert summary["log_evidence"] == pytest.approx(
        stats.multivariate_normal(cov=np.eye(12) + 9 * design @ design.T).logpdf(y), abs=0.12
    )
    slope, error = np.polyfit(np.arange(12), y, 1)[0], np.sqrt(np.linalg.inv(design.T @ design)[1, 1])
    profile = summary["identifiability"]["profiles"]["b"]
    assert (profile["lower"], profile["upper"]) == pytest.approx(
        (slope - 1.96 * error, slope + 1.96 * error), abs=0.02 * error
    )
    assert summary["warnings"] == []


def test_two_distant_modes_get_the_shares_that_the_prior_gives_them(tmp_path):
    config = line_config(
        tmp_path,
        [4.0] * 6,
        {"a": "normal(0.5, 1)"},
        level="x^2",
        noise="normal(sd=0.01)",
        sampler={"cores": 1},
    )
    result = calibrate.run(config, tmp_path / "run")
    modes = result.summary["modes"]
    assert [mode["posterior"]["a"]["q50"] for mode in modes] == pytest.approx([2, -2], abs=1e-3)
    assert modes[0]["share"] == pytest.approx(1 / (1 + np.exp(-2)), abs=0.015)
    assert result.converged and "multimodal" in [warning["code"] for warning in result.warnings]


@pytest.mark.slow
def test_the_small_mode_of_rio_grande_do_sul_gets_its_tenth(shared, tmp_path):
    result = calibrate.run(shared / "problems/rs-2024-two-modes.toml", tmp_path / "run")
    assert result.converged
    assert float((result.inference_data.posterior["reported"] > 0.1).mean()) == pytest.approx(0.90, abs=0.05)
    assert result.summary["posterior"]["R0_host"]["q50"] == pytest.approx(3.41, abs=0.08)
    assert result.summary["log_evidence"] == pytest.approx(-412.8, abs=0.7)
    assert {"multimodal", "poor-fit"} <= {warning["code"] for warning in result.warnings}


@pytest.mark.slow
def test_ranks_are_uniform_and_a_wrong_likelihood_shows(tmp_path):
    problem = calibration.problem_of("sir", tmp_path)
    right, wrong = calibration.fit_replicates(problem, 16), calibration.fit_replicates(problem, 6, wrong=True)
    assert min(calibration.uniformity(right, name)[0] for name in ("beta", "gamma", "R0", "k")) > 0.005
    assert calibration.uniformity(wrong, "beta")[1] <= 0.5 < 0.8 < calibration.uniformity(right, "beta")[1]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["sir", "host-vector"])
def test_simulation_based_calibration_passes_with_a_hundred_replicates(tmp_path, model):
    fits = calibration.fit_replicates(calibration.problem_of(model, tmp_path), 100)
    for name in fits[0].by_name:
        uniform, coverage = calibration.uniformity(fits, name)
        assert uniform > 0.001 and coverage >= 0.87, name


def test_the_boarding_school_has_the_posterior_of_its_grid(shared):
    r0 = posterior(ROOT / "benchmarks/problems/boarding-school.toml").draws["R0"]
    assert (r0.mean(), r0.std()) == pytest.approx((3.222, 0.276), abs=0.02)


def test_draws_without_a_likelihood_are_counted_by_cause_and_the_run_goes_on(tmp_path):
    result = calibrate.run(
        line_config(tmp_path, [1.0, 1.2], {"a": "normal(1, 1)"}, level="sqrt(x)"), tmp_path / "run"
    )
    assert result.converged and result.summary["posterior"]["a"]["q2.5"] > 0
    assert "not a finite number" in next(
        w["message"] for w in result.warnings if w["code"] == "solver-failures"
    )


def test_a_step_that_blows_up_on_part_of_the_prior_does_not_cut_it(tmp_path):
    problem = read_study(sir_config(tmp_path, solver={"method": "rk4", "step": 1})).problem
    values = {"beta": np.array([0.6, 40.0]), "gamma": np.array([0.2, 0.2])}
    prediction = problem.predictor.predict(values)
    assert prediction.retried == 1
    assert prediction.means[0][:, 1].sum() == pytest.approx(9995, rel=1e-4)


NOISE = np.random.default_rng(0).normal(size=(4, 32, 256))
FAULTS = {
    "one ensemble is elsewhere": NOISE + np.array([0, 0, 0, 0.25])[:, None, None],
    "all drift together": NOISE + np.linspace(0, 1, 32)[:, None],
    "walkers never move": NOISE[:, :1] + 0.01 * NOISE,
    "a few walkers are stranded": NOISE + 30.0 * (np.arange(256) < 20) * (np.arange(4) == 0)[:, None, None],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_diagnostics_refuse_ensembles_with_a_fault(fault):
    assert SamplerSettings().accepts(diagnose(NOISE))
    assert not SamplerSettings().accepts(diagnose(FAULTS[fault]))


def test_ensembles_must_agree_on_the_share_of_each_mode():
    uniform = np.random.default_rng(0).random((4, 2048))
    assert shares_agree((uniform < 0.1).astype(int), 768)
    assert not shares_agree((uniform < np.array([[0.1], [0.1], [0.1], [0.02]])).astype(int), 768)


def test_modes_are_found_in_any_direction_and_a_banana_is_one():
    x, y, pick = np.random.default_rng(0).normal(size=(3, 4, 2048))
    side_by_side = np.stack([x + 0.02 * y + 0.2 * (pick > 1.28), x], axis=-1)
    assert np.mean(label_modes(side_by_side) == (pick > 1.28)) > 0.999
    for cloud in ([x, x**2 + 0.3 * y], [np.exp(x), y], [stats.norm.cdf(x), y / pick]):
        assert label_modes(np.stack(cloud, axis=-1)).max() == 0


def test_a_narrow_peak_that_the_tempering_misses_is_sampled_and_counted_in_the_evidence(tmp_path):
    # The predictions stand still at the peak, so Fisher's information does not show its width.
    priors, level = dict.fromkeys("uv", "normal(0, 1)"), "1 / (1 + ((u - 1)^2 + (v - 1)^2) / 1e-5)"
    summary = calibrate.run(line_config(tmp_path, [1.0] * 44, priors, level=level), tmp_path / "run").summary
    squares = np.linspace(0, 1e-3, 100_001)
    peak = (
        np.pi
        * np.trapezoid(np.exp(-22 * (1 - 1 / (1 + squares / 1e-5)) ** 2), squares)
        * stats.norm.pdf(1) ** 2
    )
    assert (
        summary["converged"]
        and 0.99 < summary["posterior"]["u"]["q2.5"] < summary["posterior"]["u"]["q97.5"] < 1.01
    )
    assert summary["log_evidence"] == pytest.approx(
        np.log(peak + np.exp(-22)) - 22 * np.log(2 * np.pi), abs=0.15
    )


def test_the_profile_of_two_narrow_modes_ends_just_outside_them(tmp_path):
    summary = calibrate.run(
        line_config(tmp_path, [400.0] * 9, {"a": "normal(0, 30)"}, level="x^2"), tmp_path / "run"
    ).summary
    profile = summary["identifiability"]["profiles"]["a"]
    assert (-profile["lower"], profile["upper"]) == pytest.approx([20 + 1.96 / 120] * 2, abs=1e-3)


@pytest.mark.parametrize(
    ("noise", "prior"), [("normal(sd=s)", "gamma(0.001, 0.001)"), ("negbin(k=1/s)", "gamma(0.01, 0.01)")]
)
def test_a_very_vague_prior_on_the_noise_converges_on_the_true_r0(tmp_path, noise, prior):
    estimate = {"beta": "lognormal(log(0.5), 0.7)", "gamma": "lognormal(log(0.25), 0.7)", "s": prior}
    result = calibrate.run(sir_config(tmp_path, {"noise": noise}, estimate=estimate), tmp_path / "run")
    assert result.converged
    assert result.summary["posterior"]["R0"]["q50"] == pytest.approx(3.2, abs=0.4)


def test_parameters_of_1e_11_and_1e5_are_fitted_together(tmp_path):
    priors = {"tiny": "loguniform(1e-14, 1e-8)", "huge": "uniform(0, 1e6)"}
    config = line_config(
        tmp_path, 3 + 2 * np.arange(10), priors, level="1e11 * tiny + huge / 1e5 * t", noise="normal(sd=0.01)"
    )
    marginals = calibrate.run(config, tmp_path / "run").summary["posterior"]
    assert (1e11 * marginals["tiny"]["q50"], marginals["huge"]["q50"]) == pytest.approx((3, 2e5), rel=1e-3)
