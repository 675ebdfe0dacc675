import numpy as np
import pytest
import scoringrules
from scipy import stats

from calibrate.forecasting import scores
from calibrate.forecasting.combination import PRIOR_WEIGHT, Weights, combine_forecasts
from calibrate.series.future import make_next_periods
from tests.support.weekly_series import series_of

EVEN = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)


def lognormal(mean, sd, horizons, seed=0):
    """Paths that keep their rank at every horizon."""
    return np.tile(np.expm1(mean + sd * np.random.default_rng(seed).permutation(EVEN)), (horizons, 1))


def test_the_mean_of_two_lognormals_quantiles_is_lognormal_and_returns_to_the_model():
    model, regression = lognormal(5, 0.2, 6), lognormal(7, 0.6, 2, seed=1)
    levels = np.log1p(combine_forecasts(model, regression, np.array([0.25, 0.4]), np.random.default_rng(0)))
    weights = np.array([0.25, 0.4, 0.6, 0.8, 1, 1])
    assert levels.mean(axis=1) == pytest.approx(7 - 2 * weights)
    assert levels.std(axis=1) == pytest.approx(0.6 - 0.4 * weights, rel=0.002)
    assert np.corrcoef(levels).min() > 0.999


def test_periods_that_are_independent_in_both_methods_stay_nearly_so():
    rng = np.random.default_rng(1)
    both = combine_forecasts(*rng.poisson(50, (2, 4, 2000)).astype(float), np.full(4, 0.5), rng)
    assert np.abs(np.corrcoef(both) - np.eye(4)).max() < 0.3
    assert np.all(both % 1 == 0)


def weight_after(origins, model_bias, regression_bias, seen=None):
    levels, weights = 6 + 0.1 * np.random.default_rng(2).standard_normal(origins + 1), Weights()
    for origin in range(1, origins + 1):
        ahead = make_next_periods(series_of(levels[:origin]), 1)
        weights.add(ahead, lognormal(6 + model_bias, 0.1, 1), lognormal(6 + regression_bias, 0.1, 1))
    return weights.estimate_weights(series_of(np.expm1(levels[:seen])), 1)[0]


@pytest.mark.parametrize(("model_bias", "regression_bias", "best"), [(0, 1, 1), (1, 0, 0), (0.3, -0.7, 0.7)])
def test_the_weight_goes_to_the_one_that_cancels_the_biases(model_bias, regression_bias, best):
    assert weight_after(26, model_bias, regression_bias) == pytest.approx(best, abs=0.09)


def test_the_weight_is_the_priors_until_outcomes_are_known():
    assert weight_after(26, 0, 1, seen=1) == PRIOR_WEIGHT
    assert PRIOR_WEIGHT < weight_after(1, 0, 1) < 0.7


def test_forecasts_of_unequal_sizes_with_replicates_are_scored_like_each_alone():
    rng = np.random.default_rng(3)
    draws, seen = [rng.gamma(3, 20, count) for count in (7, 201, 41)], [[30.0], [1.0, 50.0, 400.0], []]
    table = scores.score_draws(scores.pad_rows(seen), scores.pad_rows(draws))
    for row, (sample, values) in enumerate(zip(draws[:2], seen, strict=False)):
        quantiles = np.quantile(sample, scores.LEVELS, method="inverted_cdf")
        crps = [scoringrules.crps_ensemble(y, sample, estimator="nrg", backend="numpy") for y in values]
        on_logs = scoringrules.quantile_score(
            np.log1p(values)[:, None], np.log1p(quantiles), np.array(scores.LEVELS), backend="numpy"
        )
        assert [table[f"q{percent:g}"][row] for percent in scores.PERCENTS] == list(quantiles)
        assert table["crps"][row] == pytest.approx(np.mean(crps))
        assert table["wis_log"][row] == pytest.approx(2 * on_logs.mean())
    assert [table[key][1] for key in ("below_90", "coverage_90", "above_90")] == [1 / 3] * 3
    assert np.isnan(table["wis"][2]) and table["q50"][2] == np.median(draws[2])
