import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import calibrate
from calibrate.analysis.equilibria import find_equilibria
from calibrate.analysis.periodic import compute_periodic_r0
from calibrate.analysis.stability import routh_hurwitz
from calibrate.model.parsing import parse_model, read_model
from calibrate.model.symbolic.expressions import parse, symbol
from calibrate.model.symbolic.formula import Formula

SIR = read_model("sir").text
WITH_BIRTHS = SIR.replace(
    "[flows]\n",
    '[flows]\nbirth = { to = "S", rate = "0.001 * N" }\n'
    + "".join(f'd{s} = {{ from = "{s}", rate = "0.001 * {s}" }}\n' for s in "SIR"),
)


def analysis(tmp_path, text, **values):
    (tmp_path / "own.toml").write_text(text)
    return calibrate.load_model(tmp_path / "own.toml").analyze(values)


def test_an_sir_with_births_has_the_textbook_equilibria_and_period(tmp_path):
    free, endemic = analysis(tmp_path, WITH_BIRTHS)["equilibria"]
    r0, mu = 0.5 / 0.251, 0.001
    assert (free["state"], free["stable"], free["routh_hurwitz"]) == (
        {"S": 1000, "I": 0, "R": 0},
        False,
        False,
    )
    assert (endemic["state"]["S"], endemic["state"]["I"]) == pytest.approx(
        (1000 / r0, 1000 * mu * (r0 - 1) / 0.5)
    )
    assert endemic["stable"] and endemic["routh_hurwitz"]
    assert endemic["period"] == pytest.approx(
        2 * math.pi / math.sqrt(mu * 0.251 * (r0 - 1) - (mu * r0 / 2) ** 2)
    )


def test_below_the_threshold_only_the_disease_free_state_is_left_and_it_is_stable(tmp_path):
    assert [(e["kind"], e["stable"]) for e in analysis(tmp_path, WITH_BIRTHS, beta=0.2)["equilibria"]] == [
        ("disease-free", True)
    ]


@pytest.mark.parametrize("seed", range(8))
def test_the_endemic_point_of_the_host_vector_model_has_its_closed_form(seed):
    model, rng = read_model("host-vector-sir"), np.random.default_rng(seed)
    p = {name: value * rng.lognormal(0, 0.4) for name, value in model.defaults.items()}
    a, c = (
        p["b"] * p["beta_h"] * p["A"] / p["mu_v"] / (p["N"] + p["m"]),
        p["b"] * p["beta_v"] * p["N"] / (p["N"] + p["m"]),
    )
    square, beta, m = (
        a * c / (p["mu_v"] * (p["gamma"] + p["mu_h"])),
        c / p["mu_v"],
        (p["gamma"] + p["mu_h"]) / p["mu_h"],
    )
    wanted = [
        (beta + m) / (beta + m * square),
        (square - 1) / (beta + m * square),
        beta * (square - 1) / (square * (beta + m)),
    ]
    free, endemic = find_equilibria(model.with_values(p))
    assert (list(free.state), endemic.state) == ([1, 0, 0], pytest.approx(wanted))


def test_a_conserved_total_keeps_its_initial_value_and_does_not_spoil_stability(tmp_path):
    endemic = analysis(
        tmp_path, SIR.replace('to = "R"', 'to = "S"').replace("R = 0\n", "").partition("[about]")[0]
    )["equilibria"][1]
    assert endemic["state"] == pytest.approx({"S": 500, "I": 500})
    assert endemic["stable"]


def test_a_model_without_infection_has_equilibria_and_no_r0(tmp_path):
    analysed = analysis(tmp_path, '[states]\nx = 0.3\n[equations]\nx = "x * (1 - x)"')
    assert analysed["R0"] is None
    assert {e["state"]["x"]: e["stable"] for e in analysed["equilibria"]} == {0: False, 1: True}


def test_the_routh_table_agrees_with_the_eigenvalues():
    rng = np.random.default_rng(0)
    matrices = [rng.normal(size=(size, size)) - 1.3 * np.eye(size) for size in rng.integers(1, 7, 60)]
    wanted = [bool(np.linalg.eigvals(matrix).real.max() < 0) for matrix in matrices]
    assert list(map(routh_hurwitz, matrices)) == wanted
    assert 10 < sum(wanted) < 50


@pytest.mark.parametrize(
    "name", ["sir", "host-vector-sir", "aids-si", "seir-sei-seasonal", "seir-newton-reiter"]
)
def test_the_printed_formulas_evaluate_to_the_numbers(name):
    model = calibrate.load_model(name)
    analysed, scope = model.analyze(), {key: symbol(key) for key in model.parameters}
    for key, text in analysed["formulas"].items():
        assert Formula([parse(text, scope)])(model.parameters)[0] == pytest.approx(analysed[key])


def test_an_sir_has_the_known_thresholds_elasticities_peak_and_final_size():
    analysed = calibrate.load_model("sir").analyze()
    assert analysed["thresholds"] == pytest.approx({"beta": 0.25, "gamma": 0.5})
    assert {name: elasticity["R0"] for name, elasticity in analysed["elasticities"].items()} == pytest.approx(
        {"beta": 1, "gamma": -1}
    )
    left = brentq(lambda s: math.log(s / 999) + 2 * (1000 - s) / 1000, 1, 900)
    assert analysed["epidemic"]["final_size"] == pytest.approx(999 - left)
    assert analysed["epidemic"]["peak"] == pytest.approx(500 - 500 * math.log(999 / 500), rel=1e-4)


def test_the_periodic_r0_of_an_sir_is_the_mean_and_with_a_latent_stage_it_is_not():
    seasonal = "beta * (1 + 0.9 * cos(2 * pi * t / 10) * sin(pi * t / 10) + 0.5 * cos(pi * t / 5))"
    model = parse_model(SIR.replace("beta * S", f"{seasonal} * S"))
    assert (compute_periodic_r0(model).r0, compute_periodic_r0(model).period) == pytest.approx((2, 20))
    latent = (
        model.text.replace('["I"]', '["E", "I"]')
        .replace("R = 0", "R = 0\nE = 0")
        .replace('to = "I"', 'to = "E"')
    )
    latent = latent.replace("[flows]\n", '[flows]\nonset = { from = "E", to = "I", rate = "E / 2" }\n')
    assert compute_periodic_r0(parse_model(latent)).r0 < 1.99
    assert (
        compute_periodic_r0(parse_model(SIR.replace("beta * S", "beta * (1 + cos(t)) * step(t - 3) * S")))
        is None
    )


def test_the_threshold_flag_moves_the_start(command):
    assert "From day 118 to 208.5" in command("analyze", "patches-1").out
    assert "never reached" in command("analyze", "patches-1", "--threshold", 0.03).out


def test_a_sweep_gives_the_gurupi_error_over_two_parameters(command):
    ended = command("sweep", "gurupi-2007-2011", "--vary", "A=3e5:6e5:4", "--vary", "b=0.7,0.8")
    table = pd.read_csv(io.StringIO(ended.out)).set_index(["A", "b"])
    assert len(table) == 8
    assert table.loc[(300_000, 0.8), "E"] == pytest.approx(0.013570, abs=1e-6)
    assert table.loc[(600_000, 0.7), "R0_host"] == pytest.approx(75.603 * 2 * (7 / 8) ** 2, rel=1e-5)
