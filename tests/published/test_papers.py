"""The expected values come from an independent implementation of each paper's printed equations."""

from decimal import Decimal

import numpy as np
import pytest

import calibrate
from calibrate.core.lookup import list_bundled_files
from calibrate.papers import reproduce
from calibrate.papers.catalogue import read_papers
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.loading import read_config
from calibrate.study.study import make_study

FIGURES = {figure.name: figure for paper in read_papers() for figure in paper.figures}

# A figure's computed values, and after "|" those with its correction. "_" is not checked.
COMPUTED = {
    "Itapetinga: R0², R0": "51.563 7.181",
    "Itapetinga: endemic S, I, Iv": "0.019427 0.000588 0.001719",
    "Itororó: R0², R0": "121.777 11.035",
    "Itororó: endemic S, I, Iv": "0.008215 0.000102 0.000381",
    "Iguaí: R0², R0": "87.167 9.336 | 101.259 _",
    "Iguaí: endemic S, I, Iv": "0.011517 0.000662 0.003933 | 0.009918 0.000663 0.004245",
    "Health region: R0², R0": "27.747 5.268",
    "Health region: first large peak (day, people)": "88.50 1635.0",
    "Itapetinga: first large peak (day, people)": "170.50 567.5",
    "Itororó: first large peak (day, people)": "335.25 18.6",
    "Iguaí: first large peak (day, people)": "216.75 378.0",
    "R0², 2006 to 2011": "75.603",
    **{
        f"{reading} at A = {a}, b = {b}": value
        for a, b, *values in [
            (300000, 0.8, "0.013563", "0.006150"),
            (400000, 0.8, "0.014590", "0.006119"),
            (500000, 0.8, "0.014891", "0.006090"),
            (600000, 0.8, "0.015231", "0.005946"),
            (300000, 0.7, "0.012707", "0.006187"),
            (300000, 0.9, "0.014651", "0.006140"),
            (300000, 1.0, "0.014795", "0.006143"),
        ]
        for reading, value in zip(("E", "E from I on 1 January,"), values, strict=True)
    },
    "E with calendar years": "0.013570",
    "E of predicting zero, and the mean": "0.006204 0.004200",
    "Euler: total, peak, week": "146043 10191 15 | 276464 20213 16",
    "RK4: total, peak, week": "150481 10449 15 | 290348 21013 16",
    "Heun: total, peak, week": "150432 10445 15 | 290177 20999 16",
    "ABM4: total, peak, week": "150476 10448 15 | 290337 21013 16",
    "Reported cases: total, peak, week": "222998 21584 16",
    "Weekly RMSE": "3510",
    "Weekly RMSE with ρm = 1/5": "2109",
    "R0, R0_host at t = 0": "1.9569 3.8294",
    "R0_periodic, mean mosquitoes": "0.9638 15.5e6",
    "R0_periodic with ρm = 1/5": "1.0280",
    "R0_host": "1.92805",
    "Threshold of mosquitoes per human": "1.0374",
    "Base case: peak (day, people)": "163.0 272.15",
    "Base case: start and end": "118.0 208.5",
    "Base case: recovered on day 400": "7542.5",
    "Peak with 100 mosquitoes at the start": "167.0 272.07",
    "Peak with K = 15000": "103.8",
    "Two patches: peaks (day, people), m = 0.01": "165.5 259.36",
    "Two patches: peaks (day, people), m = 0.005": "168.5 235.85",
    "Two patches: peaks (day, people), m = 0.002": "173.0 191.39",
    "Two patches: peaks (day, people), m = 0.001": "159.5 161.95 202.0 156.44",
    "Two patches: peaks (day, people), m = 0.0005": "153.5 148.36 225.0 142.33",
    "Two patches: peaks (day, people), m = 0.0001": "149.5 138.57 262.5 135.89",
    "Ring of five: R0_host": "1.0",
    "Ring of five with 4000 mosquitoes: peaks (day, people)": "130.0 55.45 262.5 109.22 382.0 109.15",
    "R0": "34660 | 32329",
    "Equilibrium S, I": "5.538 _",
    "Infected after nine years": "8.87e8",
    "RMSE of the mean of the series": "232.4",
}


@pytest.mark.parametrize("name", COMPUTED)
def test_a_computed_value_holds_to_its_last_digit(name):
    row = reproduce.judge(FIGURES[name])
    if row.verdict == reproduce.NEEDS_DOWNLOAD:
        pytest.skip("the Rio Grande do Sul series is not beside this clone, in ../shared/data")
    for computed, text in zip(
        [*row.computed, *row.corrected], COMPUTED[name].replace("|", "").split(), strict=True
    ):
        if text != "_":
            assert abs(computed - float(text)) <= 0.5001 * 10.0 ** Decimal(text).as_tuple().exponent


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        *(
            (name, reproduce.REPRODUCED)
            for name in FIGURES
            if "eigenvalues" in name or "Two patches: number" in name
        ),
        ("Itapetinga: R0², R0", reproduce.REPRODUCED),
        ("Iguaí: endemic S, I, Iv", reproduce.CORRECTED),
        ("Euler: total, peak, week", reproduce.CORRECTED),
        ("Ring of five: number of peaks, m = 0.0001", reproduce.CORRECTED),
        ("E at A = 300000, b = 0.8", reproduce.NOT_REPRODUCIBLE),
        ("Equilibrium S, I", reproduce.NOT_REPRODUCIBLE),
    ],
)
def test_verdicts(name, verdict):
    assert reproduce.judge(FIGURES[name]).verdict == verdict


def test_a_verdict_follows_from_the_numbers():
    misprint = FIGURES["Itapetinga: R0², R0"].model_copy(update={"printed": "51.565; 7.180"})
    assert reproduce.judge(misprint).verdict == reproduce.NOT_REPRODUCIBLE
    no_help = FIGURES["Iguaí: R0², R0"].model_copy(update={"printed": "111.251; 10.062"})
    assert reproduce.judge(no_help).verdict == reproduce.NOT_REPRODUCIBLE


def test_a_row_that_needs_a_download_says_so(monkeypatch):
    monkeypatch.delenv("CALIBRATE_DATA")
    assert reproduce.judge(FIGURES["Weekly RMSE"]).verdict == reproduce.NEEDS_DOWNLOAD
    assert reproduce.judge(FIGURES["RK4: total, peak, week"]).verdict == reproduce.CORRECTED


def test_the_aids_model_takes_the_stated_evaluations_under_each_solver():
    # scipy's solvers took 27 million and 1,178. Ours control the error otherwise.
    assert reproduce.judge(FIGURES["Evaluations by rk45 at rtol 1e-8"]).computed[0] == pytest.approx(
        27e6, rel=0.2
    )
    assert reproduce.judge(FIGURES["Evaluations by lsoda at rtol 1e-8"]).computed[0] == pytest.approx(
        1178, rel=0.2
    )


def test_the_aids_equilibrium_has_the_closed_form_with_a_negative_i():
    s = (0.098 - 0.026) / 0.013
    assert reproduce.judge(FIGURES["Equilibrium S, I"]).computed == pytest.approx(
        [s, (1 - 0.284) * s / (0.098 - 1)]
    )


def test_iguai_with_a_higher_biting_rate_is_near_the_printed_row():
    assert calibrate.load_model("bahia-iguai").reproduction_numbers({"b": 0.97})[
        "R0_host"
    ].item() == pytest.approx(101.251, rel=1e-4)


def host_vector(A, b, m, N, beta_h, beta_v, gamma, mu_h, mu_v, **_):
    return b * beta_h * (A / mu_v) / (N + m) * b * beta_v * N / (N + m) / (mu_v * (gamma + mu_h))


def newton_reiter(a_vh, p_i, a_hv, p_s, K, Sh0, Mh, Ph, Mv, Dh, Dv, **_):
    return a_vh * p_i * a_hv * p_s * K / Sh0 * Mh**2 * Ph * Mv**2 / ((Dh + Mh) * (Ph + Mh) * (Dv + Mv))


def with_incubation(sigma_h, sigma_v, **values):
    surviving = sigma_h / (sigma_h + values["mu_h"]) * sigma_v / (sigma_v + values["mu_v"])
    return surviving * host_vector(**values)


CLOSED_FORMS = {
    "host-vector-seir": with_incubation,
    "host-vector-sir": host_vector,
    "host-vector-sir-full": host_vector,
    "seir-newton-reiter": newton_reiter,
    "aids-si": lambda beta, S0, qb2, mu2, **_: (beta * S0 + qb2) / mu2,
    "sir": lambda beta, gamma, **_: beta / gamma,
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_automatic_r0_equals_the_papers_closed_form_on_random_parameters(name):
    model, rng = calibrate.load_model(name), np.random.default_rng(0)
    values = {key: value * rng.lognormal(0, 1, 200) for key, value in model.parameters.items()}
    assert model.reproduction_numbers(values)["R0_host"].values == pytest.approx(
        CLOSED_FORMS[name](**values), rel=1e-9
    )


@pytest.mark.parametrize("name", list_bundled_files("configs"))
def test_every_bundled_config_simulates_and_its_series_reads(name, request):
    if "sha256" in list_bundled_files("configs")[name].read_text(encoding="utf-8"):
        request.getfixturevalue("shared")
    assert np.isfinite(calibrate.load_model(name).simulate([1.0]).to_dataarray()).all()
    members = BatchSeriesList(read_config(name))
    for config in map(members.read_member_config, members.all):
        assert not config.spec.observe or len(make_study(config).problem.observations) >= 3
