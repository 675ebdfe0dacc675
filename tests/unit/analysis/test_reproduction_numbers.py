import numpy as np
import pytest

import calibrate
from calibrate.analysis.next_generation import NextGeneration
from calibrate.model.parsing import parse_model, read_model

SIR = read_model("sir").text


def test_a_closed_sir_has_r0_beta_over_gamma_for_a_whole_batch():
    betas = np.linspace(0.1, 2, 50)
    numbers = calibrate.load_model("sir").reproduction_numbers({"beta": betas, "gamma": 0.4, "I0": 100})
    assert numbers["R0"].values == pytest.approx(betas / 0.4)
    assert numbers["R0_host"].values == pytest.approx(betas / 0.4)
    assert numbers["R_effective"].values == pytest.approx(0.9 * betas / 0.4)


@pytest.mark.parametrize(
    ("name", "r0", "host"), [("seir-sei-seasonal", 1.9569, 3.8294), ("host-vector-sir", 8.695, 75.603)]
)
def test_both_conventions_match_the_papers(name, r0, host):
    numbers = calibrate.load_model(name).reproduction_numbers()
    assert (numbers["R0"].item(), numbers["R0_host"].item()) == pytest.approx((r0, host), rel=2e-5)


@pytest.mark.parametrize("population", ["N", "(S + I + R)"])
def test_the_effective_number_is_r0_times_the_susceptible_share(tmp_path, population):
    (tmp_path / "own.toml").write_text(SIR.replace("I / N", f"I / {population}"))
    model, times = calibrate.load_model(tmp_path / "own.toml"), np.arange(0, 60, 5)
    wanted = 2 * model.simulate(times)["S"].values / 1000
    assert model.reproduction_numbers(times=times)["R_effective"].values == pytest.approx(wanted)


def test_the_effective_number_of_a_vector_model_counts_both_susceptible_shares():
    numbers = calibrate.load_model("host-vector-sir").reproduction_numbers({"S0": 0.5, "I0": 0.1, "Iv0": 0.2})
    assert numbers["R_effective_host"].item() == pytest.approx(75.603 * 0.5 * 0.8, rel=1e-5)


def test_transmission_among_vectors_enters_the_host_number():
    vertical = 'vertical = { to = "Iv", rate = "0.1 * Iv", infects = true }\n'
    model = parse_model(read_model("host-vector-sir").text.replace("[flows]\n", f"[flows]\n{vertical}"))
    numbers = NextGeneration(model).compute_basic({"mu_v": np.array([0.25, 0.05])})
    assert numbers.host == pytest.approx([75.603 / (1 - 0.4), np.inf], rel=1e-5)


def test_an_infection_that_never_ends_has_an_infinite_r0():
    assert list(
        NextGeneration(read_model("sir")).compute_basic({"gamma": np.array([0.0, -1.0, 0.5])}).generation
    ) == [np.inf, np.inf, 1]
