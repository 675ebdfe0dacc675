"""Any model compiles, agrees with scipy, and gives the same result whatever the output times."""

import numpy as np
import pytest

from calibrate.model.parsing import parse_model
from calibrate.model.symbolic import sharing
from calibrate.solvers.integrator import Integrator, Solver
from tests.support.random_models import SPAN, RandomModel

SEEDS = [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 100))]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_model_agrees_with_scipy_whatever_the_output_times(seed, monkeypatch):
    if seed % 3 == 0:
        monkeypatch.setattr(sharing, "_LARGEST_TREE", 4)
    model = RandomModel(seed)
    integrator = Integrator(parse_model(model.text))
    draws = [model.parameters, {"p": 0.31, "q": 0.93}]
    values = {name: np.array([draw[name] for draw in draws]) for name in model.parameters}
    expected = np.stack([model.solution([SPAN], draw)[0] for draw in draws], axis=-1)
    other = [Solver("rk45", rtol=1e-9), Solver("lsoda", rtol=1e-9), Solver("rk4"), Solver("abm4")][seed % 4]
    for solver in (Solver(), other):
        for times in (np.array([SPAN]), np.linspace(0, SPAN, 61), np.array([0.01, 37.3, SPAN])):
            np.testing.assert_allclose(
                integrator.solve(values, times, solver).values[-1], expected, rtol=3e-6, err_msg=model.text
            )
