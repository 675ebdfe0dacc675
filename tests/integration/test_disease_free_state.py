"""R0 is that of the population without disease, whatever day the initial values are of."""

import math
import tomllib
from pathlib import Path

import pytest

import calibrate
from tests.support.sbml import write_sbml

RATES = {"beta": 0.3, "g": 0.1, "N": 1000}
DEMOGRAPHY = {"beta": 3e-4, "g": 0.09, "mu": 0.01, "Lam": 10}
VITAL = {"i": "S -> I; beta * S * I", "r": "I -> ; (g + mu) * I", "b": " -> S; Lam", "d": "S -> ; mu * S"}
MIDWAY = {"S": 600, "I": 10, "R": 390}
SIR = {"i": "S -> I; beta * S * I / N", "r": "I -> R; g * I"}
SILENT = {
    "species": {"S": 999, "E": 0, "I": 1, "A": 0},
    "parameters": RATES | {"p": 0.4, "s": 0.2},
    "reactions": {"i": "S -> E; beta * S * (I + A) / N", "ill": "E -> I; p * s * E", "r": "I -> ; g * I"}
    | {"silent": "E -> A; (1 - p) * s * E", "ra": "A -> ; g * A"},
}
#: Each model with its infected states, and its R0 in closed form.
MODELS = {
    "births": ({"species": {"S": 100, "I": 1}, "parameters": DEMOGRAPHY, "reactions": VITAL}, "I", 3),
    "midway": ({"species": MIDWAY, "parameters": RATES, "reactions": SIR}, "I", 3),
    "midway, in equations with a counter": (
        {
            "species": {"C": 400} | MIDWAY,
            "parameters": RATES,
            "rates": {"C": "beta * S * I / N", "S": "-beta * S * I / N", "R": "g * I"}
            | {"I": "beta * S * I / N - g * I"},
        },
        "I",
        3,
    ),
    "midway, without S": (
        {
            "species": {"I": 10, "R": 390},
            "parameters": RATES,
            "rates": {"I": "beta * (N - I - R) * I / N - g * I", "R": "g * I"},
        },
        "I",
        3,
    ),
    "endemic SIS": (
        {"species": {"S": 400, "I": 600}, "parameters": RATES, "reactions": SIR | {"r": "I -> S; g * I"}},
        "I",
        3,
    ),
    "reinfection": (
        {"species": MIDWAY, "parameters": RATES, "reactions": SIR | {"again": "R -> I; beta * R * I / 5000"}},
        "I",
        3,
    ),
    "logistic": (
        {
            "species": {"S": 50, "I": 1},
            "parameters": DEMOGRAPHY,
            "reactions": VITAL | {"b": " -> S; 0.05 * S * (1 - (S + I) / 2000)"},
        },
        "I",
        3e-4 * 2000 * (1 - 0.01 / 0.05) / 0.1,
    ),
    "Ricker's births": (
        {
            "species": {"S": 50, "I": 1},
            "parameters": DEMOGRAPHY,
            "reactions": VITAL | {"b": " -> S; 0.05 * S * exp(-(S + I) / 700)"},
        },
        "I",
        3e-4 * 700 * math.log(0.05 / 0.01) / 0.1,
    ),
    "births and imported cases": (
        {
            "species": {"S": 100, "I": 1},
            "parameters": DEMOGRAPHY,
            "reactions": VITAL | {"in": "S -> I; mu * S"},
        },
        "I",
        3,
    ),
    "mosquitoes with larvae": (
        {
            "species": MIDWAY | {"L": 10, "M": 20, "Y": 1},
            "parameters": RATES,
            "reactions": {"i": "S -> I; 0.2 * S * Y / N", "r": "I -> R; g * I", "emerge": "L -> M; 0.1 * L"}
            | {"lay": " -> L; 2 * (M + Y) * (1 - L / 5000)", "bite": "M -> Y; 0.3 * M * I / N"}
            | {"dL": "L -> ; 0.1 * L", "dM": "M -> ; 0.1 * M", "dY": "Y -> ; 0.1 * Y"},
        },
        "I,Y",
        (0.2 / 0.1 * 0.3 * 4500 / 1000 / 0.1) ** 0.5,
    ),
    "silent infections": (SILENT, "E,I,A", 2.997),
}


def import_model(command, model, infected):
    return command("import", write_sbml(Path("made.xml"), **model), "--infected", infected)


def read_imported():
    return tomllib.loads(Path("made/model.toml").read_text())


def compute_r0(model, **values):
    return calibrate.load_model(model).reproduction_numbers(values)["R0"].item()


@pytest.mark.parametrize("name", MODELS)
def test_r0_is_the_closed_form_when_imported_and_when_written_by_hand(command, name):
    model, infected, r0 = MODELS[name]
    assert (ended := import_model(command, model, infected)).status == 0, ended.err
    assert compute_r0("made/model.toml") == pytest.approx(r0)
    assert compute_r0(read_imported() | {"disease_free": {}}) == pytest.approx(r0)


def test_r0_agrees_with_the_stability_and_follows_the_parameters(command):
    import_model(command, *MODELS["births"][:2])
    for births, r0, verdict in ((10, 3, "unstable"), (2, 0.6, "stable")):
        analysis = calibrate.analyze("made/model.toml", {"Lam": births})
        assert (analysis["R0"], analysis["equilibria"][0]["verdict"]) == (pytest.approx(r0), verdict)


def test_a_config_that_turns_births_and_deaths_off_keeps_the_population_that_it_starts_with(command):
    import_model(command, *MODELS["births"][:2])
    config = {"model": read_imported() | {"disease_free": {}}, "set": {"Lam": 0, "mu": 0}}
    assert compute_r0(config) == pytest.approx(3e-4 * 100 / 0.09)


def test_vaccination_counts_in_a_published_r0_and_is_noted_in_a_model_by_hand(command):
    reactions = VITAL | {"v": "S -> W; 0.04 * S", "dW": "W -> ; mu * W"}
    model = {"species": {"S": 100, "I": 1, "W": 0}, "parameters": DEMOGRAPHY, "reactions": reactions}
    import_model(command, model, "I")
    assert compute_r0("made/model.toml") == pytest.approx(3 * 0.01 / (0.01 + 0.04))
    by_hand = calibrate.analyze(read_imported() | {"disease_free": {}})
    assert by_hand["R0"] == pytest.approx(3)
    assert any("the reproduction number is 0.6," in note for note in by_hand["notes"])


def test_the_recovered_of_each_age_return_to_their_own_age():
    model = {
        "infected": ["I"],
        "dimensions": {"age": ["young", "old"]},
        "parameters": {"immune[age]": [0, 0], "b[age]": [0.1, 0.4]},
        "states": {"S[age]": "500 - immune[age]", "I[age]": 1, "R[age]": "immune[age]"},
        "flows": {
            "infection[age]": {"from": "S[age]", "to": "I[age]", "infects": True}
            | {"rate": "b[age] * S[age] * sum(I[a] for a in age) / 1000"},
            "recovery[age]": {"from": "I[age]", "to": "R[age]", "rate": "0.1 * I[age]"},
        },
    }
    assert compute_r0(model, immune_young=50, immune_old=400) == pytest.approx((0.1 + 0.4) / 2 / 0.1)


INCOMPLETE = {
    "silent infections": (SILENT, "E,I", "A", 2.997),
    "a stage between two others": (
        {
            "species": {"S": 1000, "E": 0, "P": 0, "I": 1, "R": 0},
            "parameters": RATES,
            "reactions": SIR
            | {"i": "S -> E; beta * S * I / (S + E + P + I + R)", "a": "E -> P; E", "b": "P -> I; P"}
            | {"wane": "R -> S; 0.01 * R"},
        },
        "E,I",
        "P",
        3,
    ),
    "water": (
        {
            "species": {"S": 1000, "I": 1, "B": 0},
            "parameters": RATES,
            "rates": {"S": "-S * (beta * I + 0.1 * B) / N", "B": "2 * I - 0.5 * B"}
            | {"I": "S * (beta * I + 0.1 * B) / N - g * I"},
        },
        "I",
        "B",
        3 + 0.1 * 2 / 0.5 / 0.1,
    ),
    "relapse": (
        {
            "species": {"S": 1000, "I": 1, "R": 0},
            "parameters": RATES,
            "reactions": SIR | {"relapse": "R -> I; 0.01 * R", "cure": "R -> ; 0.03 * R"},
        },
        "I",
        "R",
        3 / (1 - 0.25),
    ),
}


@pytest.mark.parametrize("name", INCOMPLETE)
def test_an_unlisted_infected_state_is_refused_on_import_and_counted_in_a_model_file(command, name):
    model, listed, unlisted, r0 = INCOMPLETE[name]
    refused = import_model(command, model, listed)
    assert refused.status == 2 and f"--infected {listed},{unlisted}." in refused.err
    assert import_model(command, model, f"{listed},{unlisted}").status == 0
    assert compute_r0("made/model.toml") == pytest.approx(r0)
    tables = read_imported() | {"infected": listed.split(",")}
    for flow in tables["flows"].values():
        flow.setdefault("infects", False)
    with pytest.warns(UserWarning, match=f"passes through .*{unlisted}"):
        assert compute_r0(tables) == pytest.approx(r0)
