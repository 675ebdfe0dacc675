import re

import numpy as np
import pytest

import calibrate
from calibrate.inference.optimize.least_squares import least_squares
from calibrate.inference.optimize.lmfit_adapter import make_parameters
from calibrate.study.study import read_study
from tests.support.cases import line_config, sir_cases, sir_config, write_days


def best(config, seed=0):
    return least_squares(read_study(config).problem, np.random.default_rng(seed)).best


def test_a_straight_line_gets_the_coefficients_of_linear_regression(tmp_path):
    y = 3 + 0.5 * np.arange(12) + np.random.default_rng(1).normal(size=12)
    priors = {"a": "normal(0, 1)", "b": "cauchy(0, 1)", "s": "halfnormal(1)"}
    estimates = best(line_config(tmp_path, y, priors, noise="normal(sd=s)"))
    (slope, intercept), squares, *_ = np.polyfit(np.arange(12), y, 1, full=True)
    assert estimates.parameters == pytest.approx({"a": intercept, "b": slope}, rel=1e-5)
    assert estimates.mse == pytest.approx(squares[0] / 12)


def test_a_missing_value_is_left_out_and_a_warm_up_is_not_counted(tmp_path):
    config = sir_config(tmp_path, {"noise": "normal(sd=1)"}, start="2024-01-01")
    cases = list(sir_cases(np.arange(57.0))[6:])
    cases[15] = ""
    write_days(tmp_path / "cases.csv", cases)
    assert best(config).parameters == pytest.approx({"beta": 0.6, "gamma": 0.2}, rel=1e-4)


@pytest.mark.parametrize(("at", "offset"), [("start", 0), ("middle", 0.5), ("end", 1)])
def test_at_moves_the_moment_at_which_a_level_is_read(tmp_path, at, offset):
    observe = [{"file": "line.csv", "level": "x", "at": at, "noise": "normal(sd=1)"}]
    config = line_config(tmp_path, [10, 12, 14], {"a": "normal(0, 10)"}, set={"b": 2}, observe=observe)
    assert best(config).parameters["a"] == pytest.approx(10 - 2 * offset)


@pytest.mark.parametrize("seed", range(1, 6))
def test_gurupi_reaches_the_global_optimum(seed):
    assert best("gurupi-2007-2011", seed).rmse / 72_000 <= 0.00260


def test_the_fit_command_shows_the_papers_error_beside_the_printed_one(command):
    ended = command("fit", "gurupi-2007-2011", "--out", "fit")
    assert ended.status == 0
    assert re.search(r"0\.01357 +0\.013713", ended.out)
    assert "5 observations cannot determine 7 parameters" in calibrate.load_run("fit").report.read_text(
        encoding="utf-8"
    )


def test_rio_grande_do_sul_reaches_the_reference_rmse(shared):
    assert round(best("rio-grande-do-sul-2024").rmse) == 900


def test_lmfit_sees_each_parameter_under_its_own_name_unless_it_would_refuse_that():
    parameters = make_parameters(["beta", "gamma", "lambda", "β"], np.array([1.0, 2.0, 3.0, 4.0]))
    assert list(parameters)[:2] == ["beta", "gamma"] and list(parameters)[2].endswith("lambda")
    assert list(parameters.valuesdict().values()) == [1, 2, 3, 4]
