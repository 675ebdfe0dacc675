import numpy as np
import pytest
import xarray as xr
from scipy import signal

from calibrate.inference.diagnostics.arviz_bridge import import_arviz
from calibrate.inference.diagnostics.chain_statistics import normal_scores, split_ess, split_r_hat, tail_ess


@pytest.mark.parametrize("correlation", [-0.6, 0.0, 0.5, 0.99])
@pytest.mark.parametrize("length", [8, 32, 640])
def test_r_hat_and_ess_are_those_ofimport_arviz(correlation, length):
    noise = np.random.default_rng(length).standard_t(3, (4, length))
    draws = signal.lfilter([1], [1, -correlation], noise).round(1)  # rounded, for ties
    arviz, dataset, scores = (
        import_arviz(),
        xr.Dataset({"x": (("chain", "draw"), draws)}),
        normal_scores(draws),
    )
    r_hat = max(split_r_hat(scores), split_r_hat(normal_scores(np.abs(draws - np.median(draws)))))
    assert r_hat == pytest.approx(float(arviz.rhat(dataset, method="rank")["x"]))
    assert split_ess(scores) == pytest.approx(float(arviz.ess(dataset, method="bulk")["x"]))
    assert split_ess(draws) == pytest.approx(float(arviz.ess(dataset, method="mean")["x"]))
    assert tail_ess(draws) == pytest.approx(float(arviz.ess(dataset, method="tail", prob=(0.05, 0.95))["x"]))
