"""`calibrate export`: valid SBML, which libroadrunner and `calibrate import` take to the same results."""

import libsbml
import numpy as np
import pytest
import roadrunner

import calibrate
from calibrate.core.lookup import list_bundled_files
from tests.support.cases import write_config

TOWNS = {
    "model": "sir",
    "set": {"m": 0.02, "beta": "Rb * gamma", "Rb": 2, "beta_south": "1.5 * beta", "Rb_centre": 3},
    "patches": {
        "names": ["north", "centre", "south"],
        "shape": "line",
        "move": {"S": "m", "I": "m / 2", "R": "m"},
        "set": {"N": [5000, 20000, 8000], "I0": [5, 0, 0]},
    },
    "change": [{"parameter": "gamma", "factor": 1.5, "from": 30}],
}
ODD_NAMES = {
    "title": "<b>&\x01",
    "infected": ["I"],
    "parameters": {
        "β": 0.6,
        "γ": {"value": "1/5", "about": 'a "rate" <1'},
        "gamma": 0.01,
        "population": 1000,
    },
    "states": {"S": "population - 1", "I": 1, "ação": -2},
    "stages": {"I": 3},
    "define": {"f0": "S / population"} | {f"f{n}": f"(f{n - 1} + tanh(f{n - 1})^9) / 2" for n in range(1, 9)},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "β * min(S, 900) * I / population", "infects": True},
        "recovery": {"from": "I", "rate": "γ * I"},
    },
    "equations": {"ação": "f8 - abs(sin(t / 9)) * gamma", "S": "-gamma * sqrt(S)"},
}


@pytest.mark.parametrize("name", [*list_bundled_files("models"), "towns", "odd-names"])
def test_a_model_comes_back_the_same_and_libroadrunner_agrees(name, command, tmp_path):
    if content := {"towns": TOWNS, "odd-names": ODD_NAMES}.get(name):
        name = write_config(tmp_path / "given.toml", content)
    assert (exported := command("export", name, "--out", "model.xml")).status == 0, exported.err
    document = libsbml.readSBMLFromFile("model.xml")
    document.checkConsistency()
    problems = map(document.getError, range(document.getNumErrors()))
    assert [each.getMessage() for each in problems if each.getSeverity() >= libsbml.LIBSBML_SEV_ERROR] == []
    assert (imported := command("import", "model.xml", "--out", "back")).status == 0, imported.err

    model, back = calibrate.load_model(name), calibrate.load_model("back/model.toml")
    times = np.linspace(0, 100, 51)
    paths, paths_back = (
        each.simulate(times)[list(each.states)].to_dataarray()[:, 0] for each in (model, back)
    )
    other = roadrunner.RoadRunner("model.xml")
    other.integrator.relative_tolerance, other.integrator.absolute_tolerance = 1e-11, 1e-14
    peaks = np.abs(paths.values).max(axis=1, keepdims=True) + 1e-12
    for got in (paths_back.values, np.array(other.simulate(0, 100, 51, list(back.states))).T):
        assert np.abs((got - paths.values) / peaks).max() < 1e-6
    numbers, numbers_back = (each.reproduction_numbers().to_dataarray().values for each in (model, back))
    assert numbers_back == pytest.approx(numbers, rel=1e-10)


def test_parameters_keep_their_names_and_their_effect(command):
    command("export", "host-vector-seir")
    command("import", "host-vector-seir.xml", "--out", "back")
    model, back = calibrate.load_model("host-vector-seir"), calibrate.load_model("back/model.toml")
    values = {"A": 31000, "S0": 0.4, "I0": 0.01}
    assert back.simulate([0, 40], values)["I"].values == pytest.approx(
        model.simulate([0, 40], values)["I"].values
    )


def test_it_refuses_what_it_would_lose_and_replaces_no_file(command, tmp_path):
    move = {"move": {"from": "S", "to": "R", "share": 0.5}, "at": 10}
    refused = command("export", write_config(tmp_path / "campaign.toml", {"model": "sir", "change": [move]}))
    assert refused.status == 2 and "it has a move" in refused.err
    (tmp_path / "sir.xml").write_text("mine")
    assert command("export", "sir").status == 2 and (tmp_path / "sir.xml").read_text() == "mine"
    assert command("export", "sir", "--force").status == 0
    assert "the data, the priors" in command("export", "santa-maria-2003-2012").err
