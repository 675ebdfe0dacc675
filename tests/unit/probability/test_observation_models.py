import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from calibrate.probability.observation_model import Fault, ObservationModel
from calibrate.probability.observation_models import OBSERVATION_MODELS

#: The arguments, and the same distribution in scipy for a prediction of 12.
REFERENCES = {
    "poisson": ((), stats.poisson(12)),
    "negbin": ((3.0,), stats.nbinom(3, 3 / 15)),
    "normal": ((2.0,), stats.norm(12, 2)),
    "lognormal": ((0.4,), stats.lognorm(0.4, scale=12)),
}
OBSERVED = np.array([1.0, 12.0, 40.0])


@pytest.mark.parametrize("name", REFERENCES)
def test_each_has_scipys_density_and_moments(name):
    (arguments, reference), model = REFERENCES[name], OBSERVATION_MODELS[name]
    expected = reference.logpmf(OBSERVED) if model.discrete else reference.logpdf(OBSERVED)
    likelihood = model.likelihood_of(OBSERVED)(np.full((3, 11), 12.0), *(np.full(11, x) for x in arguments))
    assert likelihood.pointwise == pytest.approx(np.tile(expected[:, None], 11), rel=1e-12)
    draws = model.draw(np.random.default_rng(0), np.full(100_000, 12.0), *arguments)
    assert (draws.mean(), draws.std()) == pytest.approx((reference.mean(), reference.std()), rel=0.015)
    assert model.spread(np.array([12.0]), *arguments) == pytest.approx(reference.std(), rel=0.15)


@pytest.mark.parametrize("name", OBSERVATION_MODELS)
@given(seed=st.integers(0, 10**6))
def test_the_compiled_path_agrees_with_numpy_on_densities_and_faults(name, seed):
    model, rng = OBSERVATION_MODELS[name], np.random.default_rng(seed)
    predicted, arguments = rng.lognormal(2, 2, (3, 11)), rng.lognormal(0, 2, (len(model.arguments), 11))
    predicted[rng.integers(3), :3], arguments[:, 3] = (np.nan, np.inf, -50), 0
    fast = model.likelihood_of(OBSERVED)(predicted, *arguments)
    plain = ObservationModel.likelihood_of(model, OBSERVED)(predicted, *arguments)
    assert fast.faults.tolist() == plain.faults.tolist()
    assert fast.faults[0] == Fault.NOT_FINITE and (fast.faults[2] == Fault.NEGATIVE) != model.signed
    assert fast.total == pytest.approx(plain.total, rel=1e-9)


@pytest.mark.parametrize("name", OBSERVATION_MODELS)
def test_draws_do_not_raise_for_the_wild_predictions_of_wide_priors(name):
    model, predicted = OBSERVATION_MODELS[name], np.array([[5.0, 0, 1e30, np.nan, np.inf]])
    with np.errstate(all="ignore"):
        draws = model.draw(np.random.default_rng(0), predicted, *np.ones((len(model.arguments), 5)))
    assert draws.shape == predicted.shape and np.isfinite(draws[0, :3]).all()


def test_a_huge_k_is_a_poisson_and_not_rounding_noise():
    likelihood = OBSERVATION_MODELS["negbin"].likelihood_of(np.array([40.0]))
    terms = likelihood(np.full((1, 3), 30.0), np.array([1e9, 1e15, np.inf])).pointwise
    assert terms == pytest.approx(stats.poisson(30).logpmf(40), abs=1e-4)
