import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from calibrate.probability.compiled_likelihood import CompiledObservationModel
from calibrate.probability.observation_model import Fault, ObservationModel
from calibrate.probability.observation_models import OBSERVATION_MODELS

#: The arguments, and the same distribution in scipy for a prediction of 12, or a probability of 0.3.
REFERENCES = {
    "poisson": ((), stats.poisson(12)),
    "negbin": ((3.0,), stats.nbinom(3, 3 / 15)),
    "normal": ((2.0,), stats.norm(12, 2)),
    "lognormal": ((0.4,), stats.lognorm(0.4, scale=12)),
    "student_t": ((9.0, 2.0), stats.t(9, 12, 2)),
    "binomial": ((40.0,), stats.binom(40, 0.3)),
    "betabinomial": ((40.0, 10.0), stats.betabinom(40, 3, 7)),
}
OBSERVED = np.array([1.0, 12.0, 40.0])
COMPILED = [name for name, model in OBSERVATION_MODELS.items() if isinstance(model, CompiledObservationModel)]


def prediction(name):
    return 0.3 if "binomial" in name else 12.0


@pytest.mark.parametrize("name", REFERENCES)
def test_each_has_scipys_density_and_moments(name):
    (arguments, reference), model = REFERENCES[name], OBSERVATION_MODELS[name]
    expected = reference.logpmf(OBSERVED) if model.discrete else reference.logpdf(OBSERVED)
    likelihood = model.make_likelihood(OBSERVED)(
        np.full((3, 11), prediction(name)), *(np.full(11, x) for x in arguments)
    )
    assert likelihood.pointwise == pytest.approx(np.tile(expected[:, None], 11), rel=1e-12)
    draws = model.draw(np.random.default_rng(0), np.full(100_000, prediction(name)), *arguments)
    assert (draws.mean(), draws.std()) == pytest.approx((reference.mean(), reference.std()), rel=0.015)
    assert model.spread(np.array([prediction(name)]), *arguments) == pytest.approx(reference.std(), rel=0.15)


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize(("lower", "upper"), [(0, 4), (1, 4), (0, 20), (3, 30), (15, np.inf), (25, np.inf)])
def test_the_probability_of_a_range_is_scipys(name, lower, upper):
    (arguments, reference), model = REFERENCES[name], OBSERVATION_MODELS[name]
    if model.discrete:
        expected = reference.pmf(np.arange(lower, min(upper, 2000) + 1)).sum()
    else:
        expected = reference.sf(lower) - reference.sf(upper)
    with np.errstate(all="ignore"):
        found = model.log_between(
            lower, upper, np.full((2, 3), prediction(name)), *np.outer(arguments, [1] * 3)
        )
    assert found == pytest.approx(np.full((2, 3), np.log(expected)), rel=1e-7)


def test_a_censored_count_keeps_a_slope_far_below_its_prediction():
    found = OBSERVATION_MODELS["poisson"].log_between(0, 4, np.array([[5000.0]]))
    assert found[0, 0] == pytest.approx(-5000 + np.log(sum(5000**i / math.factorial(i) for i in range(5))))
    found = OBSERVATION_MODELS["poisson"].log_between(0, 19, np.array([[5000.0]]))
    assert found[0, 0] == pytest.approx(stats.poisson.logpmf(19, 5000), abs=0.01)


@pytest.mark.parametrize("name", ["binomial", "betabinomial"])
def test_a_prediction_that_is_no_probability_has_no_likelihood(name):
    model, predicted = OBSERVATION_MODELS[name], np.array([[0.0, 1.0, 1.01, -0.01, np.nan]])
    found = model.make_likelihood(np.zeros(1))(predicted, *np.full((len(model.arguments), 5), 20.0))
    assert found.faults.tolist() == [0, 0, Fault.NOT_PROBABILITY, Fault.NOT_PROBABILITY, Fault.NOT_FINITE]
    assert found.total[0] == pytest.approx(0, abs=1e-9) and found.total[1] < -30
    assert (found.total[2:] == -np.inf).all()


@pytest.mark.parametrize("name", COMPILED)
@given(seed=st.integers(0, 10**6))
def test_the_compiled_path_agrees_with_numpy_on_densities_and_faults(name, seed):
    model, rng = OBSERVATION_MODELS[name], np.random.default_rng(seed)
    predicted, arguments = rng.lognormal(2, 2, (3, 11)), rng.lognormal(0, 2, (len(model.arguments), 11))
    predicted[rng.integers(3), :3], arguments[:, 3] = (np.nan, np.inf, -50), 0
    fast = model.make_likelihood(OBSERVED)(predicted, *arguments)
    plain = ObservationModel.make_likelihood(model, OBSERVED)(predicted, *arguments)
    assert fast.faults.tolist() == plain.faults.tolist()
    assert fast.faults[0] == Fault.NOT_FINITE and (fast.faults[2] == Fault.NEGATIVE) != model.signed
    assert fast.total == pytest.approx(plain.total, rel=1e-9)


@pytest.mark.parametrize("name", OBSERVATION_MODELS)
def test_draws_do_not_raise_for_the_wild_predictions_of_wide_priors(name):
    model, predicted = OBSERVATION_MODELS[name], np.array([[5.0, 0, 1e30, np.nan, np.inf]])
    with np.errstate(all="ignore"):
        draws = model.draw(np.random.default_rng(0), predicted, *np.ones((len(model.arguments), 5)))
    assert (
        draws.shape == predicted.shape and np.isfinite(draws[0, 1 if "binomial" in name else slice(3)]).all()
    )


def test_a_huge_k_is_a_poisson_and_not_rounding_noise():
    likelihood = OBSERVATION_MODELS["negbin"].make_likelihood(np.array([40.0]))
    terms = likelihood(np.full((1, 3), 30.0), np.array([1e9, 1e15, np.inf])).pointwise
    assert terms == pytest.approx(stats.poisson(30).logpmf(40), abs=1e-4)
