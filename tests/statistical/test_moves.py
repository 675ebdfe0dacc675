"""Each MCMC move alone on a correlated Gaussian, beside broken ones that the same check must refuse."""

from functools import partial

import emcee
import numpy as np
import pytest
from scipy import stats

from calibrate.inference.gaussian_mixture import Mixture
from calibrate.inference.samplers.hamiltonian.move import HamiltonianMove, Leapfrog
from calibrate.inference.samplers.moves import DifferenceMove, MixtureMove
from calibrate.inference.samplers.stats import EvaluationStats

MEAN, COVARIANCE = np.array([1.0, -2.0, 0.5]), np.array([[1, 1.8, 0], [1.8, 4, -0.2], [0, -0.2, 0.25]])
GAUSSIAN = stats.multivariate_normal(MEAN, COVARIANCE)
WALKERS, WARM_UP, STEPS = 1024, 200, 400
EXACT = Mixture(np.ones(1), MEAN[None], COVARIANCE[None])
# Wrong in weight, place and shape, so that only the Hastings term makes it right.
ROUGH = Mixture(np.array([0.8, 0.2]), np.array([MEAN + 0.7, MEAN - 1]), np.array([COVARIANCE, 4 * np.eye(3)]))


def sample(move_type, *arguments, log_density=GAUSSIAN.logpdf):
    """Draws from a start that is off centre and too narrow, and the acceptance rate after the warm-up."""
    rng, counts = np.random.default_rng(0), EvaluationStats()
    move = move_type(rng, counts, *arguments)
    sampler = emcee.EnsembleSampler(WALKERS, len(MEAN), log_density, moves=move, vectorize=True)
    state = sampler.run_mcmc(MEAN + 0.5 + 0.3 * rng.normal(size=(WALKERS, len(MEAN))), WARM_UP, store=False)
    counts.proposed.clear()
    counts.accepted.clear()
    sampler.run_mcmc(state, STEPS)
    rate = counts.acceptance_rates[move.name]
    assert rate == pytest.approx(sampler.acceptance_fraction.mean())  # emcee's own count
    return sampler.get_chain(thin=10, flat=True), rate


def is_the_gaussian(draws):
    white = np.linalg.solve(np.linalg.cholesky(COVARIANCE), (draws - MEAN).T)
    return (
        np.abs(white.mean(axis=1)).max() < 0.03
        and np.abs(np.cov(white) - np.eye(len(MEAN))).max() < 0.04
        and max(stats.kstest(coordinate, "norm").statistic for coordinate in white) < 0.015
    )


def test_differential_evolution_samples_the_gaussian_at_the_rate_of_theory():
    draws, rate = sample(DifferenceMove)
    assert is_the_gaussian(draws)
    # A step of length s on a standard normal is accepted with the mean chance 2 Φ(-s / 2).
    rng, count = np.random.default_rng(1), 200_000
    short = 2.38 / np.sqrt(6) * 10 ** rng.triangular(-2, -0.2, 0.1, count)
    steps = np.where(rng.random(count) < 0.1, 1, short) * np.sqrt(2 * rng.chisquare(3, count))
    assert rate == pytest.approx(2 * stats.norm.cdf(-steps / 2).mean(), abs=0.01)


def test_the_mixture_move_always_accepts_when_its_mixture_is_the_posterior():
    draws, rate = sample(MixtureMove, [EXACT])
    assert is_the_gaussian(draws)
    assert rate == 1


@pytest.mark.parametrize("mixtures", [[ROUGH], [ROUGH, EXACT]])
def test_the_mixture_move_corrects_a_rough_mixture(mixtures):
    draws, rate = sample(MixtureMove, mixtures)
    assert is_the_gaussian(draws)
    assert 0.2 < rate < 0.9


def gradient_of(mean, covariance):
    precision = np.linalg.inv(covariance)
    return lambda points: (mean - points) @ precision


HAMILTONIAN = [gradient_of(MEAN, COVARIANCE), Leapfrog(0.4, 3.0)]


def test_short_leapfrog_steps_keep_the_energy():
    draws, rate = sample(HamiltonianMove, HAMILTONIAN[0], Leapfrog(0.05, 1.0))
    assert is_the_gaussian(draws)
    assert rate > 0.995


@pytest.mark.parametrize(
    "arguments", [HAMILTONIAN, [gradient_of(MEAN + 0.2, 1.3 * COVARIANCE), HAMILTONIAN[1]]]
)
def test_hamiltonian_monte_carlo_corrects_a_long_step_and_a_wrong_gradient(arguments):
    draws, rate = sample(HamiltonianMove, *arguments)
    assert is_the_gaussian(draws)
    assert 0.4 < rate < 0.95


@pytest.mark.parametrize(("step_size", "diverges"), [(1.9, False), (2.5, True)])
def test_trajectories_diverge_past_the_leapfrogs_limit_of_two(step_size, diverges):
    counts = EvaluationStats()
    move = HamiltonianMove(np.random.default_rng(0), counts, np.negative, Leapfrog(step_size, 50.0))
    log_density = partial(stats.multivariate_normal.logpdf, mean=[0, 0])
    sampler = emcee.EnsembleSampler(16, 2, log_density, moves=move, vectorize=True)
    sampler.run_mcmc(np.random.default_rng(1).normal(size=(16, 2)), 30)
    assert counts.divergent_share > 0.5 if diverges else counts.divergences == 0


def with_hastings_term(move_type, wrong):
    class Broken(move_type):
        def accept_or_reject(self, model, state, walkers, proposal, log_hastings):
            return super().accept_or_reject(model, state, walkers, proposal, wrong(log_hastings))

    return Broken


@pytest.mark.parametrize(
    ("move_type", "arguments", "wrong"),
    [
        (DifferenceMove, [], lambda term: term + 0.1),
        (MixtureMove, [[ROUGH]], lambda term: 0 * term),
        (MixtureMove, [[ROUGH]], lambda term: 0.9 * term),
        (HamiltonianMove, HAMILTONIAN, lambda term: 0.9 * term),
    ],
)
def test_a_move_with_a_wrong_hastings_term_fails_the_same_check(move_type, arguments, wrong):
    assert not is_the_gaussian(sample(with_hastings_term(move_type, wrong), *arguments)[0])


@pytest.mark.parametrize(
    ("move_type", "arguments", "size"),
    [(DifferenceMove, [], WALKERS // 2), (MixtureMove, [[ROUGH]], WALKERS)],
)
def test_a_move_evaluates_its_walkers_in_whole_batches(move_type, arguments, size):
    sizes = []
    sample(
        move_type, *arguments, log_density=lambda points: sizes.append(len(points)) or GAUSSIAN.logpdf(points)
    )
    assert set(sizes[1:]) == {size}
