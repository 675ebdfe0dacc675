"""Pooled posteriors with modes that the fits alone do not show, against quadrature."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from calibrate.core.processes import ProcessPool
from calibrate.inference.log_density import Likelihood, LogDensity
from calibrate.inference.samplers.pooled.density import PooledDensity, make_layout
from calibrate.inference.samplers.pooled.sampler import sample_pooled
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.probability.joint_prior import JointPrior
from calibrate.spec.config import ConfigSpec
from calibrate.storage.checkpoint import PooledCheckpoint
from calibrate.study.sections.priors import read_priors

HIERARCHY = {"mu": "normal(0, 1)", "tau": "lognormal(log(0.1), 1)", "th": "normal(mu, tau)"}
# The data of answers/mode.toml: three values of th² with sd 0.03, and three of th with sd 0.8.
SQUARES = [1.01, 0.99, 1.03, 1.0, 0.98, 1.01, 1.05, 1.04, 0.97, 0.95]
SQUARE_SD, SIGN_SD = 0.03 / math.sqrt(3), 0.8 / math.sqrt(3)
SIGNS = [1] * 8 + [-1] * 2


def log_likelihood(th, square, sign, sign_sd):
    return -0.5 * ((th**2 - square) / SQUARE_SD) ** 2 - 0.5 * ((th - sign) / sign_sd) ** 2


class Place(LogDensity):
    """The data fix the square of `th` precisely, and say less about its sign."""

    def __init__(self, priors, data):
        self._prior, self._data = JointPrior(priors), data

    @property
    def prior(self):
        return self._prior

    def log_likelihood(self, values):
        return Likelihood(log_likelihood(values["th"], *self._data))


def sample(data, estimate=HIERARCHY, shared=("mu", "tau"), **resuming):
    """Return the pooled samples and the number of warm-ups. Each place starts at its likelier sign."""
    priors = read_priors(ConfigSpec(estimate=estimate), {}, Path("config.toml"))
    layout, rng = make_layout(priors, shared, ["mu", "tau"]), np.random.default_rng(0)
    places, alone = [Place(layout.order_place_priors(priors, ()), each) for each in data], []
    for square, sign, _ in data:
        th = np.sign(sign) * np.sqrt(rng.normal(square, SQUARE_SD, 300))
        alone.append({"th": th, "mu": rng.normal(th, 0.1), "tau": rng.lognormal(math.log(0.1), 1, 300)})
    stages = []
    samples = sample_pooled(
        PooledDensity(layout, priors, places),
        alone,
        SamplerSettings(ess=200, ensembles=2),
        np.random.SeedSequence(1),
        math.inf,
        ProcessPool(),
        lambda stage, done, total: stages.append((stage, done)),
        **resuming,
    )
    return samples, stages.count(("Pooling: warming up", 0))


def integrate(data):
    """Return the exact medians of mu and tau, and the chance that the last place's th is positive."""
    th = np.concatenate([np.linspace(-1.08, -0.92, 65), np.linspace(0.92, 1.08, 65)])
    mu = np.unique(np.concatenate([np.linspace(-3, 3, 151), np.linspace(0.95, 1.05, 101)]))
    tau = np.geomspace(0.003, 6, 160)
    prior_of_th = stats.norm.pdf(th, mu[:, None, None], tau[:, None])
    likelihoods = np.exp([log_likelihood(th, *each) for each in data])
    by_place = prior_of_th @ likelihoods.T + 1e-300
    log_weights = np.log(by_place).sum(axis=-1) + stats.norm.logpdf(np.log(tau), math.log(0.1), 1)
    weights = special.softmax(log_weights + np.log(stats.norm.pdf(mu) * np.gradient(mu))[:, None])
    medians = [
        np.interp(0.5, np.cumsum(marginal) - marginal / 2, grid)
        for grid, marginal in ((mu, weights.sum(axis=1)), (tau, weights.sum(axis=0)))
    ]
    positive = prior_of_th @ (likelihoods[-1] * (th > 0)) / by_place[..., -1]
    return *medians, float(np.sum(weights * positive))


def with_signs(signs, sds):
    return list(zip(SQUARES, signs, np.broadcast_to(sds, len(signs)), strict=False))


def assert_exact(samples, data):
    mu, tau, positive = integrate(data)
    draws = samples.shared.draws
    assert samples.converged
    assert np.median(draws["mu"]) == pytest.approx(mu, abs=0.25 * draws["mu"].std())
    assert np.median(draws["tau"]) == pytest.approx(tau, rel=0.1)
    assert np.mean(samples.places[-1].draws["th"] > 0) == pytest.approx(positive, abs=0.03)


@pytest.mark.slow
def test_two_outlying_places_that_mask_each_other_join_the_others():
    data = with_signs(SIGNS, SIGN_SD)
    assert integrate(data)[:2] == pytest.approx((1.002, 0.0165), abs=0.001)
    assert_exact(sample(data)[0], data)


@pytest.mark.slow
def test_places_that_are_split_evenly_join_the_side_with_the_better_evidence():
    data = with_signs([-1, -1, 1, 1], [1.0, 1.0, 0.4, 0.4])
    assert_exact(sample(data)[0], data)


@pytest.mark.slow
def test_places_whose_data_exclude_the_other_mode_stay_apart_without_a_second_run():
    data = with_signs([1, 1, -1], 0.2)
    samples, warm_ups = sample(data)
    assert_exact(samples, data)
    assert warm_ups == 1


@pytest.mark.slow
def test_two_modes_of_like_mass_that_the_chains_cannot_weigh_have_not_converged():
    data = with_signs([1, 1, 1, -1], [0.2, 0.2, 0.2, 0.37])
    assert 0.15 < integrate(data)[2] < 0.85
    samples, _ = sample(data)
    assert not samples.converged and samples.unweighed == (3,)


def test_a_shared_parameter_takes_the_mode_that_one_place_insists_on():
    """Two places lean to -1 by 2 each in the log likelihood, and the third to 1 by 22."""
    data = with_signs([-1, -1, 1], [1.0, 1.0, 0.3])
    samples, _ = sample(data, {"th": "normal(0, 2)"}, ["th"])
    assert samples.converged
    assert np.median(samples.shared.draws["th"]) == pytest.approx(math.sqrt(np.mean(SQUARES[:3])), abs=0.003)


@pytest.mark.slow
def test_a_run_that_restarts_in_another_mode_goes_on_from_a_checkpoint_to_the_same_draws(tmp_path):
    data, states = with_signs([-1, -1, 1, 1], [1.0, 1.0, 0.4, 0.4]), []
    whole, _ = sample(data, save=states.append)
    within_round = [state for state in states if state.restart and state.is_in_round and state.round.visited]
    checkpoint = PooledCheckpoint(tmp_path, {})
    for state in (within_round[-1], states[-1]):
        checkpoint.save(state)
        resumed, _ = sample(data, state=checkpoint.load())
        assert resumed.converged and np.array_equal(resumed.shared.draws["mu"], whole.shared.draws["mu"])
