"""The headline numbers, against closed forms and a known truth."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import calibrate
from calibrate.analysis.next_generation import NextGeneration
from calibrate.analysis.rise import find_rise, find_time_below_one
from calibrate.model.parsing import read_model
from tests.support.cases import SMALL, sir_config, write_days


def test_the_rise_of_a_logistic_curve_is_from_a_tenth_to_nine_tenths():
    times, rate = np.linspace(-40, 40, 401), 0.3
    rise = find_rise(times, np.tile(1 / (1 + np.exp(-rate * times))[:, None], 50))
    assert (rise.start, rise.end) == pytest.approx((-np.log(9) / rate, np.log(9) / rate), abs=0.05)
    assert rise.growth_rate == pytest.approx(rate / 2, rel=0.01)


def test_the_rise_is_the_largest_climb_even_where_the_series_starts_higher():
    times = np.arange(100.0)
    curve = 1 + 500 * np.exp(-times / 3) + 100 * np.exp(-(((times - 60) / 8) ** 2))
    rise = find_rise(times, np.tile(curve[:, None], 50))
    assert (rise.start, rise.end) == pytest.approx(60 - 8 * np.sqrt(-np.log([0.1, 0.9])), abs=0.3)


def test_a_deep_dip_parts_two_waves():
    curve = np.exp(np.interp(np.arange(101.0), [0, 30, 60, 90, 100], np.log([2, 445, 206, 600, 500])))
    rise = find_rise(np.arange(101.0), np.tile(curve[:, None], 50))
    assert rise.end < 30 and rise.growth_rate == pytest.approx(np.log(445 / 2) / 30)


def test_a_decline_a_level_and_a_doubtful_climb_have_no_rise():
    times = np.arange(30.0)
    doubtful = np.random.default_rng(0).normal(0.05, 0.05, 400)
    for rates in (np.full(5, -0.1), np.full(5, 0.01), doubtful):
        assert find_rise(times, np.exp(np.outer(times, rates))) is None


def test_the_fall_below_one_is_the_last_that_growth_does_not_make_up_for():
    times = np.arange(11.0)
    straight = np.exp(0.1 * (6.5 - times))
    dipping = np.exp([0.5, 0.5, -0.1, 0.4, 0.4, 0.2, -0.2, -0.5, 0.1, -0.5, -0.5])
    crossings = find_time_below_one(
        times, np.column_stack([straight, dipping, np.full(11, 1.2), np.full(11, 0.8)])
    )
    assert crossings == pytest.approx([6.5, 5.5, np.inf, -np.inf])


def test_a_fall_that_halves_infection_ends_a_wave_and_a_shallow_dip_does_not():
    """Each time is a generation, so two at 0.5 quarter infection, and two at 0.9 take off a fifth."""
    then_a_larger_wave = [2, 2, 0.5, 0.5, 3, 3, 3, 0.5, 0.5]
    dips_and_falls = [2, 2, 0.9, 0.9, 3, 3, 2, 0.5, 0.5]
    dips_and_grows = [2, 2, 2, 2, 2, 2, 0.9, 0.9, 1.05]
    effective = np.column_stack([then_a_larger_wave, dips_and_falls, dips_and_grows])
    assert find_time_below_one(np.arange(9.0), effective, 1.0) == pytest.approx([1.5, 6.5, np.inf])


@pytest.mark.parametrize(
    ("name", "closed_form"),
    [
        ("sir", lambda gamma, **_: 1 / gamma),
        ("seir", lambda sigma, gamma, **_: 1 / sigma + 1 / gamma),
        (
            "host-vector-seir",
            lambda sigma_h, gamma, sigma_v, mu_v, mu_h, **_: (
                1 / (sigma_h + mu_h) + 1 / (gamma + mu_h) + 1 / (sigma_v + mu_v) + 1 / mu_v
            ),
        ),
    ],
)
def test_the_generation_interval_is_the_sum_of_the_mean_stays(name, closed_form):
    model, rng = read_model(name), np.random.default_rng(0)
    values = {key: value * rng.lognormal(0, 0.5, 50) for key, value in model.defaults.items()}
    assert NextGeneration(model).compute_basic_interval(values) == pytest.approx(
        closed_form(**values), rel=1e-4
    )


def test_host_vector_seir_follows_its_equations_and_starts_without_a_transient():
    model = calibrate.load_model("host-vector-seir")
    given = {"m": 2e4, "imported": 0.5, "Iv0": 3e-4}
    p = model.parameters | given
    a = p["b"] * p["beta_h"] * p["A"] / p["mu_v"] / (p["N"] + p["m"])
    c = p["b"] * p["beta_v"] * p["N"] / (p["N"] + p["m"])

    def slopes(t, y):
        s, e, i, ev, iv = y
        infection = s * (a * iv + p["imported"] / p["N"])
        return [
            p["mu_h"] * (1 - s) - infection,
            infection - (p["sigma_h"] + p["mu_h"]) * e,
            p["sigma_h"] * e - (p["gamma"] + p["mu_h"]) * i,
            c * (1 - ev - iv) * i - (p["sigma_v"] + p["mu_v"]) * ev,
            p["sigma_v"] * ev - p["mu_v"] * iv,
        ]

    times = np.arange(0.0, 400, 20)
    ours = model.simulate(times, given).to_dataarray().values.squeeze()
    assert ours[[0, 2, 4], 0] == pytest.approx([0.7, 1e-4, 3e-4])
    theirs = solve_ivp(slopes, (0, 380), ours[:, 0], "DOP853", times, rtol=1e-11, atol=1e-14).y
    assert ours == pytest.approx(theirs, rel=1e-5)
    critical = 1 / model.reproduction_numbers({"S0": 1.0})["R0_host"].item()
    steady = model.simulate(np.arange(30.0), {"S0": critical, "I0": 1e-7})["I"].values
    assert steady == pytest.approx(1e-7, rel=2e-3)


@pytest.fixture(scope="module")
def stepped(tmp_path_factory):
    """An SIR with γ = 0.2 whose β falls from 0.4 to 0.1 on day 28, long before immunity matters."""
    folder = tmp_path_factory.mktemp("stepped")
    days = np.arange(57.0)
    infectious = 5 * np.exp(0.2 * np.minimum(days, 28) - 0.1 * np.maximum(days - 28, 0))
    config = sir_config(
        folder,
        set={"N": 1e9, "I0": 5, "gamma": 0.2},
        estimate={"beta": "lognormal(log(0.5), 0.7)", "cut": "uniform(0, 1)"},
        change=[{"parameter": "beta", "factor": "cut", "from": "2024-02-04"}],
        sampler=SMALL,
    )
    write_days(
        folder / "cases.csv", np.round(np.diff(infectious) * np.where(days[1:] <= 28, 2, -1)).astype(int)
    )
    return calibrate.run(config, folder / "run")


def test_the_summary_has_the_numbers_of_a_known_rise(stepped):
    rise = stepped.summary["rise"]
    assert rise["R_effective_host"]["q50"] == pytest.approx(2, rel=0.01)
    assert rise["R0_host"]["q50"] == pytest.approx(2, rel=0.01)
    assert rise["doubling_time"]["q50"] == pytest.approx(np.log(2) / 0.2, rel=0.01)
    assert rise["generation_interval"]["q50"] == pytest.approx(5, rel=1e-4)
    assert rise["below_one"]["q50"] in ("2024-02-03", "2024-02-04")
    # For an SIR, R = 1 + growth rate × generation interval.
    for option in rise["R0_host_if"]["generation_interval"]:
        assert option["q50"] == pytest.approx(1 + 0.2 * option["value"], rel=0.01)
    assert [option["q50"] for option in rise["R0_host_if"]["susceptible_share"]] == pytest.approx(
        [8, 4, 8 / 3, 2], rel=0.01
    )


def test_a_report_leads_with_the_rise_only_where_transmission_changes(stepped, sir_run):
    changing, constant = (
        path.read_text(encoding="utf-8").split("<h2")[0] for path in (stepped.report, sir_run / "report.html")
    )
    for words in (
        "Rt during the rise",
        "3.5 days",
        "Rt fell below 1",
        "4.0 at 50%",
        "The rise is the climb",
    ):
        assert words in changing and words not in constant
    assert "R₀ per generation" in constant and "R₀ per generation" not in changing


def test_r0_during_the_rise_allows_for_those_already_infected(sir_run):
    rise = calibrate.load_run(sir_run).summary["rise"]
    assert rise["R0_host"]["q2.5"] < 3 < rise["R0_host"]["q97.5"]
    assert 0.7 < rise["susceptible_share"]["q50"] < 0.92
