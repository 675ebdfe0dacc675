"""What the report, the terminal, the summary and a batch's index lead with, against scipy's solution."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import calibrate
from calibrate.storage.stored_run import read_run
from tests.support.cases import FAULTS, SMALL, sir_cases, towns_config, write_config, write_days

FIRST_DAY, PEOPLE, SIGMA, GAMMA, BETA = np.datetime64("2024-01-07"), 2e6, 0.25, 0.2, 0.4
pytestmark = pytest.mark.usefixtures("undrawn")


def date(day):
    return str(FIRST_DAY + int(day))


def day_of(text):
    return int((np.datetime64(text) - FIRST_DAY).astype(int))


@dataclass(frozen=True)
class Truth:
    """The course of an SEIR, at the start of each day."""

    effective: np.ndarray
    infections: np.ndarray
    onsets: np.ndarray  # during each day


def solve_seir(days, factors):
    """Solve an SEIR whose transmission is multiplied by each of `factors` from its day on."""

    def beta(t):
        return BETA * np.prod([factor for day, factor in factors.items() if t >= day])

    def slopes(t, y):
        infections = beta(t) * y[0] * y[2] / PEOPLE
        return [-infections, infections - SIGMA * y[1], SIGMA * y[1] - GAMMA * y[2], SIGMA * y[1]]

    times, start = np.arange(days + 1.0), [PEOPLE - 50 * (1 + GAMMA / SIGMA), 50 * GAMMA / SIGMA, 50, 0]
    s, _, i, total = solve_ivp(slopes, (0, days), start, t_eval=times, rtol=1e-9, atol=1e-9, max_step=1).y
    contacts = np.array(list(map(beta, times))) * s / PEOPLE
    return Truth(contacts / GAMMA, contacts * i, np.diff(total))


def write_seir(counts, factors, every=7, reporting=(), estimate=(), **observe):
    """Write a config that estimates transmission and each of its `factors`, and return its path."""
    write_days(Path("cases.csv"), counts, every)
    changes = [{"parameter": "beta", "from": date(day), "factor": f"f{day}"} for day in factors]
    changes += [{"parameter": "rho", "from": date(day), "factor": by} for day, by in dict(reporting).items()]
    content = {
        "model": "seir",
        "set": {"N": PEOPLE, "sigma": SIGMA, "gamma": GAMMA, "I0": 50, "rho": 0.2},
        "estimate": {"beta": "lognormal(log(0.4), 0.3)"}
        | {f"f{day}": "lognormal(0, 1)" for day in factors}
        | dict(estimate),
        "change": changes,
        "observe": [{"file": "cases.csv", "total": "rho * onset", "noise": "poisson", **observe}],
        "sampler": SMALL,
    }
    return write_config(Path("seir.toml"), content)


def weekly(truth, share=0.2):
    return (share * truth.onsets).reshape(-1, 7).sum(axis=1).round().astype(int)


@dataclass(frozen=True)
class Shown:
    summary: dict
    terminal: str
    first_screen: str
    notebook: str

    @property
    def everywhere(self):
        return self.terminal, self.first_screen, self.notebook


@pytest.fixture
def show(command):
    def run(config):
        ended = command("run", config, "--out", "run", "--force")
        assert ended.status == 0, ended.err
        result = calibrate.load_run("run")
        page = result.report.read_text(encoding="utf-8").split("<main>")[1].split("<h2")[0]
        return Shown(result.summary, ended.out, page, result._repr_html_())

    return run


def test_a_drop_in_reporting_does_not_hide_the_fall_below_one(show):
    """With R0 = 1.5, Rt is 1 when a third of the people have been infected, which is on 28 March."""
    shown = show(FAULTS / "answers/below-one-headline.toml")
    days = np.argmax(np.cumsum(sir_cases(np.arange(200.0), 0.3, n=100_000, i0=10)) + 10 > 100_000 / 3)
    crossing = shown.summary["rise"]["below_one"]
    assert day_of(crossing["q50"]) == pytest.approx(days, abs=1) and crossing["stated"]
    assert all("Rt fell below 1" in text and "Mar 2024" in text for text in shown.everywhere)
    assert not shown.summary["present"]["ongoing"] and "Rt now" not in shown.first_screen


@pytest.mark.parametrize(
    "reporting",
    [
        {98: 0.1},
        pytest.param({168: 5.0}, marks=pytest.mark.slow),
        pytest.param({42: 4.0, 112: 0.05}, marks=pytest.mark.slow),
    ],
    ids=["drop in the rise", "surge after the peak", "surge and drop"],
)
def test_the_reported_share_moves_neither_the_rise_nor_its_growth_nor_the_crossing(show, reporting):
    truth = solve_seir(252, factors := {56: 0.95})
    shares = 0.2 * np.prod([np.where(np.arange(252) >= day, by, 1) for day, by in reporting.items()], axis=0)
    rise = show(write_seir(weekly(truth, shares), factors, reporting=reporting)).summary["rise"]
    climb = truth.infections[: truth.infections.argmax()] / truth.infections.max()
    start, end = np.searchsorted(climb, [0.1, 0.9])
    assert rise["t"] == pytest.approx([start, end], abs=1.5)
    doubling = (end - start) / np.log2(climb[end] / climb[start])
    assert rise["doubling_time"]["q50"] == pytest.approx(doubling, rel=0.03)
    assert day_of(rise["below_one"]["q50"]) == pytest.approx(np.argmax(truth.effective < 1) - 0.5, abs=1)


@pytest.mark.parametrize(
    "factors", [{}, pytest.param({28: 0.8}, marks=pytest.mark.slow)], ids=["constant", "changing"]
)
def test_a_rising_season_leads_with_the_present(show, factors):
    truth = solve_seir(77, factors)
    shown = show(write_seir(weekly(truth), factors, cumulative=False))
    present = shown.summary["present"]
    assert present["R_effective_host"]["q50"] == pytest.approx(truth.effective[-1], rel=0.02)
    assert (present["date"], present["ongoing"], present["probability_growing"]) == (date(76), True, 1)
    for text in shown.everywhere:
        assert text.index("Rt now") < text.index("23 Mar 2024", text.index("Data up to")) < text.index("R₀")
        assert "Rt fell below 1" not in text
    assert shown.first_screen.count("card alarm") == 1


def test_a_decline_has_a_present_without_a_rise(show):
    truth = solve_seir(56, factors := {0: 0.4})
    shown = show(write_seir(weekly(truth, 1.0), factors, reporting={0: 5.0}))
    assert shown.summary["rise"] is None and not shown.summary["too_few_cases"]
    present = shown.summary["present"]
    assert present["R_effective_host"]["q50"] == pytest.approx(0.8, abs=0.03) and present["ongoing"]
    assert "Chance that cases are growing: <1%" in shown.terminal and "alarm" not in shown.first_screen


def test_a_doubtful_fall_is_given_as_a_probability(show):
    """The last change comes a day before the end, so Rt now is mostly its prior, whose median is 0.8."""
    truth = solve_seir(70, {})
    median = 0.8 / truth.effective[-1]
    shown = show(write_seir(weekly(truth), {69: 1}, estimate={"f69": f"lognormal(log({median}), 0.4)"}))
    crossing = shown.summary["rise"]["below_one"]
    assert 0.4 < crossing["probability"] < 0.85 and not crossing["stated"]
    assert crossing["probability"] == pytest.approx(
        1 - shown.summary["present"]["probability_growing"], abs=0.01
    )
    for text in shown.everywhere:
        assert "Rt fell below 1" not in text and f"{crossing['probability']:.0%}" in text


@pytest.mark.slow
def test_a_fall_is_not_news_once_rt_is_above_one_again(show):
    truth = solve_seir(168, factors := {84: 0.2, 140: 4})
    shown = show(write_seir(weekly(truth), factors))
    crossing = shown.summary["rise"]["below_one"]
    assert day_of(crossing["q50"]) in (83, 84) and not crossing["stated"]
    assert shown.summary["present"]["R_effective_host"]["q50"] == pytest.approx(truth.effective[-1], rel=0.03)
    assert all("Rt fell below 1" not in text and "above 1 again" in text for text in shown.everywhere)


def test_incomplete_counts_show_no_turn(show):
    counts = weekly(solve_seir(77, {}))
    counts[-1] = counts[-1] * 0.05
    shown = show(write_seir(counts, {63: 1}, noise="negbin(k=20)"))
    summary, crossing = shown.summary, shown.summary["rise"]["below_one"]
    assert "incomplete" in [warning["code"] for warning in summary["warnings"]]
    assert summary["present"]["R_effective_host"] is summary["present"]["probability_growing"] is None
    assert not any(crossing.values()) and summary["rise"]["R_effective_host_latest"]["q50"] is None
    assert all("below 1" not in text and "Unknown" in text for text in shown.everywhere)
    # The same counts are a true turn once the user says that they are final.
    final = show(write_seir(counts, {63: 1}, noise="negbin(k=20)", nowcast=False))
    assert final.summary["rise"]["below_one"]["stated"]


@pytest.mark.slow
def test_a_fall_long_before_incomplete_counts_keeps_its_date_but_is_no_news(show):
    counts = weekly(solve_seir(210, factors := {91: 0.45}))
    counts[-1] = counts[-1] * 0.1
    shown = show(write_seir(counts, factors, noise="negbin(k=3)"))
    crossing = shown.summary["rise"]["below_one"]
    assert shown.summary["present"]["incomplete"]
    assert day_of(crossing["q50"]) in (90, 91) and not crossing["stated"]
    assert all("Rt fell below 1" not in text for text in shown.everywhere)


def test_a_window_of_a_long_file_is_named_and_is_a_past_season(show):
    shown = show(write_seir(weekly(solve_seir(252, {})), {}, to=date(63)))
    assert shown.summary["present"]["probability_growing"] == 1 and not shown.summary["present"]["ongoing"]
    for text in shown.everywhere:
        assert (
            "7 Jan 2024 to 16 Mar 2024" in text and "to 14 Sep 2024" in text and "set “from” and “to”" in text
        )
        assert "Rt now" not in text


@pytest.mark.parametrize(
    ("share", "are_too_few"), [(0.0004, True), pytest.param(0.02, False, marks=pytest.mark.slow)]
)
def test_a_rise_with_too_few_cases_has_no_doubling_time(show, share, are_too_few):
    counts = np.random.default_rng(1).poisson(share * solve_seir(140, factors := {70: 0.3}).onsets)
    shown = show(write_seir(counts.reshape(-1, 7).sum(axis=1), factors, reporting={0: share / 0.2}))
    assert shown.summary["too_few_cases"] == (shown.summary["rise"] is None) == are_too_few
    for text in shown.everywhere:
        assert ("too few cases" in text) == ("Doubling time" not in text) == are_too_few


def test_the_first_screen_has_one_r0_with_its_posterior_and_the_first_day_is_a_detail(show):
    truth = solve_seir(252, factors := {21: 1.3})
    shown = show(write_seir(weekly(truth), factors))
    draws = read_run(Path("run")).read_draws("rise")["R0_host"]
    assert np.median(draws) == pytest.approx(1.3 * BETA / GAMMA, rel=0.01)
    assert re.findall(r'alt="([^"]*R₀[^"]*)"', Path("run/report.html").read_text(encoding="utf-8")) == [
        "The posterior distribution of R₀"
    ]
    assert "The posterior distribution of R₀" in shown.first_screen
    main, details = shown.terminal.split("Details")
    assert not re.search(r"^R(0|_eff)", shown.terminal, re.MULTILINE) and "t = 0" not in main + shown.notebook
    assert float(re.search(r"t = 0, no immunity +(\S+)", details)[1]) == pytest.approx(2, rel=0.01)
    assert {"R0", "R0_host", "R_effective", "R_effective_host"} <= shown.summary["posterior"].keys()
    assert all("This verdict is on the computation" in text for text in shown.everywhere)


@pytest.mark.slow
def test_a_model_with_a_vector_has_one_r0_from_host_to_host(show):
    write_days(Path("cases.csv"), [5, 8, 14, 22, 37, 60], 7)
    observe = [{"file": "cases.csv", "total": "N * onset", "noise": "poisson"}]
    estimate = {"A": "lognormal(log(20000), 0.7)", "I0": "loguniform(1e-6, 1e-3)"}
    content = {"model": "host-vector-seir", "estimate": estimate, "observe": observe, "sampler": SMALL}
    shown = show(write_config(Path("vector.toml"), content))
    value = re.search(r"R₀ from host to host: (\S+)", shown.terminal)[1]
    assert float(value) == pytest.approx(shown.summary["posterior"]["R0"]["q50"] ** 2, abs=0.06)
    assert "per generation" not in shown.first_screen + shown.notebook + shown.terminal.split("Details")[0]


@pytest.mark.slow
def test_the_index_of_a_batch_has_the_present_of_each_series(command, tmp_path):
    ended = command("batch", towns_config(tmp_path, {"over": 0.6, "rising": 0.27}), "--out", "out")
    infected = 5 + sir_cases(np.array([0.0, 84.0]), 0.27, n=20_000).item()
    index, table = json.loads(Path("out/batch.json").read_bytes()), pd.read_csv("out/tables/series.csv")
    assert [entry["present"]["ongoing"] for entry in index["series"]] == [False, True]
    assert table["Rt now"][1] == pytest.approx(0.27 / 0.2 * (1 - infected / 20_000), rel=0.01)
    assert list(table["Chance of growth"]) == [0, 1] and set(table["Data up to"]) == {"2024-03-23"}
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert page.index(">Rt now<") < page.index(">R₀<") and page.count("number alarm") == 1
    assert "Rt now" in ended.out and "2024-03-23" in ended.out
