"""HMC as a whole: posteriors of many knots, the choice of method, and runs that stop and go on."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import BSpline

import calibrate
from benchmarks import calibration
from calibrate.inference.gaussian_mixture import Mixture
from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers.sampler import sample
from calibrate.storage.checkpoint import Checkpoint
from calibrate.study.study import read_study
from tests.support.cases import FAULTS, line_config

KNOTS, NOISE = 60, 0.3
SIZE_PRIOR = stats.lognorm(0.5, scale=0.15)
# The integral of each basis spline up to each day: the state is linear in the curve's heights.
DAYS = np.arange(KNOTS + 1.0)
BASIS = BSpline(np.arange(-2.0, KNOTS + 3), np.eye(KNOTS + 2), 2).antiderivative()
DESIGN = (BASIS(DAYS) - BASIS(0.0))[:, 2:] @ np.tri(KNOTS)


def walk_config(folder, **sampler):
    """dx/dt is a random walk, and x is seen with normal noise: given the walk's size, all is Gaussian."""
    rng = np.random.default_rng(2)
    data = DESIGN @ rng.normal(0, 0.2, KNOTS) + rng.normal(0, NOISE, len(DAYS))
    config = line_config(
        folder,
        data.round(6),
        {"size": "lognormal(log(0.15), 0.5)"},
        "x",
        f"normal(sd={NOISE})",
        set={"b": 1},
        change=[{"parameter": "b", "smooth": {"every": 1, "sd": "size"}}],
        sampler={"cores": 1, "ensembles": 2, "ess": 400} | sampler,
    )
    model = folder / "line.toml"
    model.write_text(model.read_text(encoding="utf-8").replace('x = "b"', 'x = "log(b)"'), encoding="utf-8")
    return config, data


def sampled(study, **options):
    return sample(ProblemDensity(study.problem), study.settings, np.random.SeedSequence(0), **options)


def test_sixty_knots_and_their_size_have_the_posterior_and_evidence_of_the_closed_form(tmp_path):
    config, data = walk_config(tmp_path, ess=1000)
    posterior, sizes = sampled(read_study(config)), np.linspace(0.05, 0.6, 200)
    covariances = [size**2 * DESIGN @ DESIGN.T + NOISE**2 * np.eye(len(data)) for size in sizes]
    density = SIZE_PRIOR.pdf(sizes) * [stats.multivariate_normal(cov=each).pdf(data) for each in covariances]
    weights, draws = density / density.sum(), posterior.draws
    assert posterior.converged and posterior.settings.method == "hmc"
    quantiles = np.quantile(draws["size"], [0.05, 0.5, 0.95])
    assert np.interp(quantiles, sizes, np.cumsum(weights) - weights / 2) == pytest.approx(
        [0.05, 0.5, 0.95], abs=0.035
    )
    means = weights @ [
        size * DESIGN.T @ np.linalg.solve(each, data) for size, each in zip(sizes, covariances, strict=True)
    ]
    assert [draws[f"b_knot{knot + 1}"].mean() for knot in range(KNOTS)] == pytest.approx(means, abs=0.1)
    assert np.mean(posterior.log_evidences) == pytest.approx(np.log(np.trapezoid(density, sizes)), abs=0.25)


def test_neither_a_checkpoint_nor_a_second_core_changes_a_draw(tmp_path):
    study, states = read_study(walk_config(tmp_path, ess=100)[0]), []
    draws, checkpoint = sampled(study, save=states.append).draws["size"], Checkpoint(tmp_path, study)
    checkpoint.save(next(state for state in states if state.ensembles and state.ensembles[0].windows == 2))
    on_two = replace(study, settings=replace(study.settings, cores=2))
    assert np.array_equal(sampled(on_two, state=checkpoint.load()).draws["size"], draws)


def with_idle_curve(folder, data, priors, level, noise, sd=0.1, **sampler):
    """Twelve knots shape a curve that nothing sees, so that HMC is chosen."""
    change = [{"parameter": "b", "smooth": {"every": 0.5, "sd": sd}}]
    sampler = {"cores": 1, "ensembles": 2, "particles": 1024, "ess": 300} | sampler
    return line_config(folder, data, priors, level, f"normal(sd={noise})", change=change, sampler=sampler)


def two_modes(folder, **sampler):
    """x² is 4, and the prior gives x = 2 a share of 0.88."""
    return with_idle_curve(folder, [4.0] * 7, {"a": "normal(0.5, 1)"}, "x^2", 0.1, **sampler)


def test_separate_modes_are_handed_to_the_method_that_can_weigh_them(tmp_path):
    states = []
    posterior = sampled(read_study(two_modes(tmp_path)), save=states.append)
    assert (states[0].method, posterior.settings.method, posterior.converged) == ("hmc", "mixture", True)
    assert np.mean(posterior.draws["a"] > 0) == pytest.approx(1 / (1 + np.exp(-2)), abs=0.04)


def test_a_ridge_too_thin_for_the_leapfrog_is_handed_to_the_mixture(tmp_path):
    """The data hold a and c to a ring that is 10,000 times as long as it is wide."""
    priors = {"a": "normal(0, 1)", "c": "normal(0, 1)"}
    study, states = read_study(with_idle_curve(tmp_path, [1.0] * 7, priors, "x^2 + c^2", 0.002)), []

    def stop_at_the_mixture(state):
        states.append(state)
        if state.method == "mixture":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sampled(study, save=stop_at_the_mixture)
    leapfrog = states[-2].ensembles[0].leapfrog
    assert states[-2].last is None and leapfrog.length > 200 * leapfrog.step_size


def test_a_second_mode_is_kept_although_peaks_along_a_ring_outnumber_the_ensembles(tmp_path):
    """The data fix x² + c² at 1, and e² at 4. The prior favours e = 2 over -2 by exp(1)."""
    priors = {"a": "normal(0, 1)", "c": "normal(0, 1)", "e": "normal(0.25, 1)"}
    config = with_idle_curve(tmp_path, [1.0 + 4 * t for t in range(7)], priors, "x^2 + c^2 + t*e^2", 0.5)
    posterior = sampled(read_study(config))
    assert posterior.converged and np.mean(posterior.draws["e"] > 0) == pytest.approx(0.731, abs=0.05)


def test_a_mode_that_only_the_hint_shows_is_found(tmp_path):
    """Its likelihood is exp(25) times that of all else, and its prior mass about exp(-10)."""
    config = with_idle_curve(tmp_path, [4.0] * 7, {"a": "normal(0, 1)"}, "4 * exp(-(x - 3.7)^2 / 0.02)", 1.5)
    posterior = sampled(read_study(config), hint={"a": 3.7})
    assert posterior.settings.method == "hmc" and np.mean(np.abs(posterior.draws["a"] - 3.7) < 0.2) > 0.99


def test_a_curves_sd_that_no_data_see_keeps_its_prior_down_to_zero(tmp_path):
    priors = {"a": "normal(0, 1)", "s": "halfnormal(0.1)"}
    posterior = sampled(read_study(with_idle_curve(tmp_path, [0.0] * 7, priors, "x", 0.1, "s", ess=2000)))
    shares = stats.halfnorm(scale=0.1).cdf(posterior.draws["s"])
    assert [np.mean(shares < level) for level in (0.005, 0.025, 0.5)] == pytest.approx(
        [0.005, 0.025, 0.5], rel=0.6
    )
    assert posterior.converged and stats.kstest(shares.ravel(), "uniform").statistic < 0.04


@pytest.mark.slow
def test_hmc_alone_on_separate_modes_says_that_it_cannot_weigh_them(tmp_path, undrawn):
    result = calibrate.run(two_modes(tmp_path, method="hmc", max_seconds=25), tmp_path / "run")
    assert not result.converged and any("cannot weigh" in warning["message"] for warning in result.warnings)
    assert result.summary["log_evidence"] is None


def test_a_mixture_in_many_dimensions_has_the_density_and_draws_of_scipy():
    rng, size = np.random.default_rng(0), 40
    root, mean = rng.normal(size=(size, size)) / 6 + np.eye(size), rng.normal(size=size)
    mixture = Mixture(np.ones(1), mean[None], (root @ root.T)[None])
    draws = mixture.draw(20_000, rng)
    expected = stats.multivariate_normal(mean, root @ root.T).logpdf(draws[:9]) + size / 2 * np.log(2 * np.pi)
    assert mixture.log_density(draws[:9]) == pytest.approx(expected)
    assert np.cov(draws.T) == pytest.approx(root @ root.T, abs=0.1)


@pytest.mark.slow
def test_the_weekly_curve_matches_numpyros_posterior(shared, tmp_path):
    summary = calibrate.run(shared / "problems/weekly-curve.toml", tmp_path / "run").summary
    assert summary["converged"] and summary["sampler"]["method"] == "hmc"
    for name, (mean, sd) in {
        "R0": (1.484, 0.295),
        "I0": (10_920, 1670),
        "k": (78.2, 25.6),
        "wander": (0.229, 0.061),
    }.items():
        assert summary["posterior"][name]["mean"] == pytest.approx(mean, abs=0.15 * sd)
        assert summary["posterior"][name]["sd"] == pytest.approx(sd, rel=0.15)
    assert "Hamiltonian Monte Carlo" in (tmp_path / "run/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_ranks_are_uniform_with_55_values(tmp_path):
    problem = calibration.problem_of("curve", tmp_path)
    fits = calibration.fit_replicates(problem, 8)
    ranks = [fit.by_name[name].rank for fit in fits for name in problem.priors]
    assert len(problem.priors) == 55 and stats.kstest(ranks, "uniform").statistic < 0.08


@pytest.mark.slow
def test_a_thin_curved_ridge_is_followed_to_its_end():
    """Importance sampling from 90 million draws of the prior gives 4.5% ± 0.5."""
    study = read_study(FAULTS / "tail.toml")
    posterior = sampled(study)
    assert posterior.converged and 0.035 < np.mean(posterior.draws["R0"] < 4) < 0.055
