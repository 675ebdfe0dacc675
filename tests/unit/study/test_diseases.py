"""The default priors agree with the surveys and the estimates that they quote."""

import math

import numpy as np
import pytest
from scipy import stats

from calibrate.probability.priors import parse_prior
from calibrate.study.diseases import DISEASES


@pytest.mark.parametrize("seroprevalence", [0.12, 0.221, 0.457, 0.571])
def test_chikungunyas_susceptible_share_allows_for_each_survey_in_bahia(seroprevalence):
    low, high = parse_prior(DISEASES["chikungunya"].susceptible.value).quantile(np.array([0.05, 0.95]))
    assert low < 1 - seroprevalence < high


def test_zikas_latent_period_is_its_mean_incubation_less_a_day_and_a_half():
    """Lessler et al. (2016) give a median of 5.9 days, and a dispersion of 1.5."""
    incubation = stats.lognorm(math.log(1.5), scale=5.9)
    assert DISEASES["zika"].latent.value == pytest.approx(incubation.mean() - 1.5, abs=0.05)
