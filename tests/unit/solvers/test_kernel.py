import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import calibrate
from benchmarks import seasonal
from benchmarks.peers.problems import PROBLEMS
from calibrate.model.parsing import parse_model, read_model
from calibrate.solvers.integrator import Integrator, Solver
from calibrate.solvers.kernels.fixed_step_rk import FixedStepRK
from calibrate.solvers.solution import Outcome
from calibrate.solvers.system import System
from calibrate.solvers.tableaux import TABLEAUX
from tests.support.cases import sir_cases

DAYS = np.arange(365.0)
PULSE = """
parameters = { when = 40.3 }
states = { x = 0 }
equations = { x = "100 * step(t - when) * step(when + 0.01 - t)" }
"""


@pytest.mark.parametrize("settings", [{}, {"method": "rk4", "step": 0.25}, {"method": "rk45", "rtol": 1e-8}])
def test_the_seasonal_model_matches_dop853_to_a_millionth_of_each_peak(settings):
    betas = [0.05, 0.1, 0.2]
    paths = calibrate.load_model("seir-sei-seasonal").simulate(DAYS, {"beta_vh": betas}, **settings)
    for draw, beta in enumerate(betas):
        exact = solve_ivp(
            lambda t, y, b=beta: seasonal.slopes(y, t, (b, 0.211, 0.1)),
            (0, 364),
            seasonal.start(),
            "DOP853",
            DAYS,
            rtol=1e-12,
        )
        for path, wanted in zip(paths.values(), exact.y, strict=False):
            assert np.abs(path[draw] - wanted).max() < 1e-6 * wanted.max()


@pytest.mark.parametrize("method", ["auto", "rk45", "lsoda"])
def test_totals_cover_months_of_unequal_length_exactly(method):
    model = read_model("sir")
    edges = np.cumsum([0.0, 31, 29, 31, 30, 31])
    values = {"beta": 0.3, "gamma": 0.2, "N": 10_000, "I0": 5}
    solution = Integrator(model, [model.definitions["infection"]]).solve(
        values, edges, Solver(method, rtol=1e-9)
    )
    assert solution.values[1:, 3, 0] == pytest.approx(sir_cases(edges, beta=0.3), rel=1e-6)


def test_a_draw_gives_the_same_numbers_in_any_batch():
    model = calibrate.load_model("sir")
    betas = np.geomspace(0.1, 30, 150)
    together = model.simulate(DAYS[:60], {"beta": betas})["I"].values
    for draw in (0, 63, 64, 149):
        assert np.array_equal(model.simulate(DAYS[:60], {"beta": betas[draw]})["I"].values[0], together[draw])


def test_a_parameter_inside_a_function_of_time_can_differ_between_draws():
    model = parse_model('[parameters]\nw = 1\n[states]\nx = 0\n[equations]\nx = "w * cos(w * t) + t"')
    speeds = np.linspace(0.5, 2, 70)
    solution = Integrator(model).solve({"w": speeds}, np.array([3.0]), Solver())
    assert solution.values[0, 0] == pytest.approx(np.sin(3 * speeds) + 4.5, rel=1e-7)


@pytest.mark.parametrize(
    "solver", [Solver(), Solver("rk4", 5.0), Solver("euler", 1.0), Solver("rk45"), Solver("lsoda")]
)
def test_no_method_steps_over_a_short_pulse(solver):
    solution = Integrator(parse_model(PULSE)).solve(
        {"when": np.array([40.3, 7.0, 200.0])}, np.array([100.0]), solver
    )
    assert solution.values[0, 0] == pytest.approx([1, 1, 0], abs=1e-5)


def test_draws_that_fail_are_marked_and_leave_the_others_alone():
    model = parse_model('[parameters]\nr = 1\n[states]\nx = "1 / r"\n[equations]\nx = "x^2"')
    solution = Integrator(model).solve({"r": np.array([5.0, 1.0, 0.0])}, np.array([2.0]), Solver())
    assert solution.values[0, 0, 0] == pytest.approx(1 / 3)
    assert list(solution.failed) == [False, True, True]
    assert solution.outcome[2] == Outcome.BAD_START
    assert np.isnan(solution.values[0, 0, 1:]).all()


def test_every_function_works_on_a_state_in_the_kernel():
    rate = (
        "exp(-x) + log(x) + sqrt(x) + sin(x) + cos(x) + tanh(x) + abs(-x) + min(x, 9) + max(x, 0) + "
        "step(x) + x^1.5"
    )
    model = parse_model(f'[states]\nx = 2\n[equations]\nx = "{rate}"')
    wanted = math.exp(-2) + math.log(2) + 2**0.5 + math.sin(2) + math.cos(2) + math.tanh(2) + 7 + 2**1.5
    assert Integrator(model).solve({}, np.array([1.0]), Solver("euler", 1.0)).values.item() == pytest.approx(
        2 + wanted
    )


def test_no_name_of_the_user_reaches_generated_source():
    text = (
        'title = "zebra"\n[parameters]\nzebra_p = 1\n[states]\nzebra_x = 1\n[flows]\nzebra_f = { to = '
        '"zebra_x", rate = "sin(zebra_p * t)" }'
    )
    assert "zebra" not in FixedStepRK(System(parse_model(text)), TABLEAUX["rk4"]).code.write_module()


@pytest.mark.parametrize("first_step", [None, 7.0, 1.75])
def test_the_default_tolerance_of_a_fit_holds_from_any_first_step(first_step):
    model, weeks, betas = read_model("seir-sei-seasonal"), np.arange(0.0, 365, 7), np.geomspace(0.02, 2, 41)
    integrator = Integrator(model, [model.definitions["onset"]], in_bulk=True)
    solution = integrator.solve({"beta_vh": betas}, weeks, Solver(rtol=1e-4), np.array([7]), first_step)
    for draw in range(0, 41, 10):
        exact = PROBLEMS["rio-grande-do-sul-2024"].means([betas[draw], 0.211, 0.1, 500, 2500, 1], 1e-12)
        assert np.max(np.abs(solution.values[1:, 0, draw] - exact) / (exact + 1e-3 * exact.max())) < 1e-4
