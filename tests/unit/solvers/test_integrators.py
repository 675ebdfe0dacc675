import math

import numpy as np
import pytest

import calibrate
from calibrate.model.parsing import parse_model
from calibrate.operations.compare_integrators import compare_integrators
from calibrate.solvers.integrator import METHODS, Integrator, Solver
from calibrate.study.loading import read_model_or_config
from tests.support.cases import sir_config

# Logistic growth at a seasonal rate: x = 1 / (1 + 9·exp(-t - sin t)).
LOGISTIC = parse_model('[states]\nx = 0.1\n[equations]\nx = "(1 + cos(t)) * x * (1 - x)"')


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("heun", 2), ("rk4", 4), ("abm4", 4)])
def test_each_fixed_step_method_converges_at_its_order(method, order):
    times = np.arange(1.0, 5.0)
    exact = 1 / (1 + 9 * np.exp(-times - np.sin(times)))
    errors = [
        np.abs(Integrator(LOGISTIC).solve({}, times, Solver(method, step)).values[:, 0, 0] - exact).max()
        for step in (1 / 128, 1 / 256)
    ]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


def test_abm4_starts_again_when_the_step_changes():
    times = np.cumsum([0.31, 0.29, 1.013, 0.5, 0.777])
    solution = Integrator(LOGISTIC).solve({}, times, Solver("abm4", 0.02)).values[:, 0, 0]
    assert solution == pytest.approx(1 / (1 + 9 * np.exp(-times - np.sin(times))), rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "humans", "total"),
    [("sir", ("S", "I", "R"), 1000), ("patches-7-wheel", ("Sh", "Eh", "Ih", "Rh"), 10_500)],
)
def test_the_human_population_is_conserved(method, name, humans, total):
    step = None if method in ("auto", "rk45", "lsoda") else 0.5
    paths = calibrate.load_model(name).simulate(np.arange(0, 400, 20), method=method, step=step)
    everyone = sum(paths[state] for state in paths if state.startswith(humans))
    assert everyone.values == pytest.approx(total, rel=1e-11)


def test_the_full_host_vector_model_agrees_with_its_reduction():
    times = np.arange(0, 400, 10)
    full, reduced = (
        calibrate.load_model(name).simulate(times) for name in ("host-vector-sir-full", "bahia-itapetinga")
    )
    assert full["I"].values == pytest.approx(64_580 * reduced["I"].values, rel=1e-6)


@pytest.mark.parametrize("times", [[9.0], np.arange(10.0), np.linspace(0, 5, 200)])
def test_auto_notices_that_the_aids_model_is_stiff(times):
    model = calibrate.load_model("aids-si")
    auto, stiff = model.simulate(times), model.simulate(times, method="lsoda", rtol=1e-8)
    assert auto["I"].values == pytest.approx(stiff["I"].values, rel=1e-6)
    assert auto.attrs["steps"] <= 1.2 * stiff.attrs["steps"]
    assert (
        auto.attrs["evaluations"] < 20_000
    )  # the attempts before the switch too; rk45 takes over 20 million


@pytest.mark.parametrize("method", ["auto", "rk45", "lsoda"])
def test_iguai_peaks_on_the_right_day_from_a_start_of_1e_15(method):
    infected = calibrate.load_model("bahia-iguai").simulate(np.arange(0, 300, 0.25), method=method)["I"][0]
    assert infected.idxmax("time").item() == 216.75
    assert 25_705 * infected.max().item() == pytest.approx(378.0, abs=0.05)


def test_the_comparison_shows_orders_and_how_far_each_method_moves_the_fit(tmp_path):
    comparison = compare_integrators(read_model_or_config(sir_config(tmp_path)), (0.25, 0.125))
    orders = {trial.solver.method: trial.order for trial in comparison.trials if trial.solver.step}
    assert orders == pytest.approx({"euler": 1, "heun": 2, "rk4": 4, "abm4": 4}, abs=0.25)
    moved = {
        refit.solver.method: abs(refit.values["R0"] / comparison.refits[0].values["R0"] - 1)
        for refit in comparison.refits
    }
    assert moved["euler"] > 10 * moved["heun"] > 100 * moved["rk4"]
