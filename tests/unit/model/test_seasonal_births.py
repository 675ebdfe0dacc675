"""With seasonal births, R0 is taken on the disease-free cycle, whatever size the population starts with."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from calibrate.analysis.next_generation import NextGeneration
from calibrate.model.parsing import parse_model

MODEL = """
infected = ["I"]
parameters = {{ beta = 0.0003, gamma = 0.1, mu = {mu}, size = 1000 }}
states = {{ L = 10, S = 500, I = 1 }}
[flows]
birth = {{ to = "{born}", rate = "mu * size * (1 + {waves})" }}
maturation = {{ from = "L", to = "S", rate = "0.08 * L" }}
infection = {{ from = "S", to = "I", rate = "beta * S * I", infects = true }}
death = {{ from = "S", rate = "mu * S" }}
removal = {{ from = "I", rate = "gamma * I" }}
"""
YEARLY = 2 * np.pi / 365


@pytest.mark.parametrize("born", ["S", "L"])
def test_r0_follows_the_cycle_that_scipy_settles_on(born):
    waves = "0.5 * cos(2 * pi * (t - 40) / 365) + 0.2 * sin(4 * pi * t / 365)"
    numbers = NextGeneration(parse_model(MODEL.format(mu=0.05, born=born, waves=waves)))

    def slopes(t, y):
        births = 50 * (1 + 0.5 * np.cos(YEARLY * (t - 40)) + 0.2 * np.sin(2 * YEARLY * t))
        to_young = births if born == "L" else 0
        return [to_young - 0.08 * y[0], births - to_young + 0.08 * y[0] - 0.05 * y[1]]

    sizes = solve_ivp(slopes, (-730, 100), [10, 500], t_eval=[0, 100], rtol=1e-9).y[1]
    found = [numbers.compute_basic({}).generation[0], numbers.compute_basic_at({}, 100.0).generation[0]]
    assert found == pytest.approx(0.003 * sizes, rel=1e-6)


def test_a_long_lived_population_is_at_its_mean_size():
    model = parse_model(MODEL.format(mu=4e-5, born="S", waves="0.3 * sin(2 * pi * t / 365)"))
    assert NextGeneration(model).compute_basic({}).generation[0] == pytest.approx(0.0003 * 1000 / 0.1)


@pytest.mark.parametrize("waves", ["t / 100", "cos(t * t)", "S * cos(t) / 2000", "max(cos(t), 0)"])
def test_births_without_a_known_cycle_leave_the_starting_size(waves):
    model = parse_model(MODEL.format(mu=0.05, born="S", waves=waves))
    assert NextGeneration(model).compute_basic({}).generation[0] == pytest.approx(0.0003 * 500 / 0.1)
