"""`calibrate import`, on small models and problems whose results have closed forms."""

import io
import math
import sys
import tomllib
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
from calibrate.exchange.importer import import_model
from calibrate.exchange.petab_priors import write_prior
from calibrate.exchange.petab_tables import Row
from calibrate.inference.problem import ProblemDensity
from calibrate.probability.priors import parse_prior
from calibrate.study.study import read_study
from tests.support.sbml import write_sbml

SEIR = {
    "species": {"S": 999, "E": 0, "I": 1, "R": 0},
    "parameters": {"beta": 0.6, "sigma": 0.25, "gamma": 0.2, "mu": 0.01, "eps": 0.3},
}
FORCE = "beta * (1 - eps) * S * I / 999"
R0 = 0.6 * 0.7 * 0.25 / (0.26 * 0.21)


@pytest.fixture
def imported(command, tmp_path):
    def run(*options, **model):
        return command("import", write_sbml(tmp_path / "made.xml", **model), *options)

    return run


def simulated(command, *columns):
    ended = command("simulate", "made/model.toml", "--until", 4, *(f"--also={text}" for text in columns))
    assert ended.status == 0, ended.err
    return pd.read_csv(io.StringIO(ended.out))


def test_reactions_become_flows_that_a_person_can_read(imported):
    reactions = {"infection": "S + I -> I + I; V * beta * S * I", "recovery": "I -> ; V * gamma * I"}
    parameters = {"beta": 1e-3, "gamma": 0.2}
    imported("--infected", "I", species={"S": 999, "I": 1}, parameters=parameters, reactions=reactions)
    tables = tomllib.loads(Path("made/model.toml").read_text())
    assert tables["flows"] == {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I", "infects": True},
        "recovery": {"from": "I", "rate": "gamma * I"},
    }
    assert (tables["states"]["S"], tables["parameters"]["S_start"]) == ("S_start", 999)


@pytest.mark.parametrize(
    "model",
    [
        {
            "size": 7.0,
            "reactions": {"a": f"S -> E; V * {FORCE}", "b": "E -> I; V * sigma * E", "c": "E -> ; V * mu * E"}
            | {"d": "I -> R; V * (gamma + mu) * I", "waning": "R -> S; 0.01 * R"},
        },
        {"reactions": {"a": f" -> E; {FORCE}", "b": " -> I; sigma * E", "c": "E -> ; (sigma + mu) * E"}
            | {"d": "I -> ; (gamma + mu) * I"}},
        {"rates": {"E": f"{FORCE} - (sigma + mu) * E", "I": "sigma * E - (gamma + mu) * I"}},
        {
            "rules": {"dE": f"E * ({FORCE} / E - sigma - mu)"},
            "rates": {"E": "dE", "I": "sigma * E - gamma * I - mu * I"},
        },
        {
            "rules": {"leaving": "sigma + mu"},
            "rates": {"E": f"{FORCE} - leaving * E", "I": "0.25 * E - 0.21 * I"},
        },
        {"rates": {"E": "(1 / 999) * (0.6 * S * I - 0.18 * S * I) - 0.26 * E", "I": "sigma * E - 0.21 * I"}},
        {"rates": {"E": "beta * (1 - eps) * I - 0.26 * E", "I": "sigma * E - 0.21 * I"}},
        {"rates": {"E": "0.42 * I * (999 - I - E - R) / 999 - 0.26 * E", "I": "sigma * E - 0.21 * I"}},
        {
            "reactions": {"a": f"S -> E; {FORCE} - mu * E + 1e-6 * S", "b": "E -> I; sigma * max(E, 0)"}
            | {"c": "I -> R; piecewise(gamma * I, I > 0, 0)", "d": "I -> ; mu * I"},
        },
    ],
    ids=["flows", "one-ended reactions", "rate rules", "a derivative in a rule", "lumped rates", "a discount",
         "linearised", "no susceptible state", "reversible and guarded"],
)  # fmt: skip
def test_r0_is_the_closed_form_however_the_model_is_written(imported, model):
    assert (ended := imported("--infected", "E,I", **SEIR, **model)).status == 0, ended.err
    assert calibrate.load_model("made/model.toml").reproduction_numbers()["R0"] == pytest.approx(R0)


def test_a_reaction_that_also_counts_cases_is_a_flow(imported, command):
    imported(species={"A": 3, "count": 0, "B": 0}, reactions={"r": "A -> count + B; V * A", "s": "B -> ; 0"})
    tables = tomllib.loads(Path("made/model.toml").read_text())
    assert (tables["flows"]["r"], tables["equations"]) == (
        {"from": "A", "to": "B", "rate": "A"},
        {"count": "r"},
    )
    table = simulated(command)
    assert list(table["count"]) == pytest.approx(list(3 - 3 * np.exp(-table["t"])), abs=1e-6)


def test_a_growing_compartment_dilutes_its_species(imported, command):
    imported(species={"A": 3}, reactions={"decay": "A -> ; V * A / 2"}, rates={"V": "1"}, size=2.0)
    table = simulated(command, "A")
    assert list(table["A"]) == pytest.approx(list(6 * np.exp(-table["t"] / 2) / (2 + table["t"])), rel=1e-6)


def test_functions_pieces_and_initial_assignments(imported, command):
    def with_function(model):
        (function := model.createFunctionDefinition()).setId("f")
        function.setMath(libsbml.parseL3Formula("lambda(k, x, k - x)"))

    rules = {"pulse": "piecewise(f(x, k), time > 1 && time <= 3, 5, time > 0.5, 0)", "t": "sinh(log10(x))"}
    parameters = {"k": 1, "x": 100, "y": "2 * t + pulse"}
    ended = imported(parameters=parameters, rules=rules, rates={"y": "pulse"}, edit=with_function)
    assert '"t" is a reserved name, so it became "t_"' in ended.err
    table = simulated(command, "pulse")
    assert list(table["pulse"]) == [0, 5, 99, 99, 5]
    assert list(table["y"] - 2 * math.sinh(2)) == pytest.approx([0, 2.5, 101.5, 200.5, 205.5], abs=1e-6)


def test_a_piece_is_safe_where_it_does_not_apply_and_a_gap_is_an_error(imported, command):
    imported(species={"A": 0}, rates={"A": "piecewise(ln(3 - time), time < 2, 0)"})
    assert simulated(command)["A"].iloc[-1] == pytest.approx(3 * math.log(3) - 2, rel=1e-6)
    imported("--force", species={"A": 0}, rates={"A": "piecewise(1, time < 2)"})
    assert command("simulate", "made/model.toml", "--until", 4).status == 2


def with_port(model):
    model.getSBMLDocument().enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True)
    model.getPlugin("comp").createPort().setId("port")


def with_event(model):
    (event := model.createEvent()).setUseValuesFromTriggerTime(True)
    (trigger := event.createTrigger()).setMath(libsbml.parseL3Formula("time > 1"))
    trigger.setPersistent(True)
    trigger.setInitialValue(True)


@pytest.mark.parametrize(
    ("model", "named"),
    [
        ({"edit": with_event}, "an event"),
        ({"edit": lambda model: model.createAlgebraicRule()}, "an algebraic rule"),
        ({"edit": with_port}, '"comp"'),
        ({"rates": {"A": "delay(A, 1)"}}, "a delay"),
        ({"rates": {"A": "floor(time)"}}, '"floor"'),
        ({"rates": {"A": "unknown"}}, "not valid SBML"),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(imported, model, named):
    ended = imported(species={"A": 1}, **model)
    assert ended.status == 2 and named in ended.err and not Path("made").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_with_an_external_entity_is_refused(command, tmp_path, encoding):
    (secret := tmp_path / "secret.txt").write_text("private")
    text = write_sbml(tmp_path / "made.xml", species={"A": 1}).read_text().split("?>")[1]
    entity = f'<!DOCTYPE sbml [<!ENTITY x SYSTEM "{secret.as_uri()}">]>'
    (tmp_path / "made.xml").write_text(entity + text.replace('id="made"', 'name="&x;"'), encoding=encoding)
    ended = command("import", "made.xml")
    assert ended.status == 2 and "DOCTYPE" in ended.err and "private" not in ended.err


def test_a_large_file_and_a_missing_library_get_their_messages(imported, command, monkeypatch):
    monkeypatch.setattr("calibrate.exchange.files.MOST_EXCHANGE_BYTES", 100)
    assert "over the limit of 100 bytes" in imported(species={"A": 1}).err
    monkeypatch.setitem(sys.modules, "libsbml", None)
    for ended in (command("import", "made.xml"), command("export", "sir")):
        assert ended.status == 2 and "pip install python-libsbml petab" in ended.err


def test_a_name_stays_text_and_no_file_is_replaced(imported):
    title = '"\n[states]\nx = __import__("os")'
    assert imported(species={"A": 1}, edit=lambda model: model.setName(title)).status == 0
    assert calibrate.load_model("made/model.toml").title == " ".join(title.split())
    assert "exists already" in imported(species={"B": 1}).err
    assert calibrate.load_model("made/model.toml").states == ("A",)


def petab_problem(folder, **changed):
    write_sbml(
        folder / "decay.xml",
        species={"A": 1},
        parameters={"k": 9, "k_plus": "1 + k"},
        reactions={"r": "A -> ; k * A"},
    )
    tables = {
        "parameter": "parameterId parameterScale lowerBound upperBound nominalValue estimate\n"
        "k_fast log10 0.01 10 0.8 1\nscale lin 0 5 2 1\ns lin 0 1 0.3 0",
        "condition": "conditionId k A\nslow 0.1 3\nfast k_fast NaN",
        "observable": "observableId observableFormula noiseFormula observableTransformation\n"
        "seen observableParameter1_seen*A noiseParameter1_seen+0.1*seen lin\nlogged A s*k_plus log10",
        "measurement": "observableId simulationConditionId time measurement observableParameters "
        "noiseParameters\nseen slow 1 5.1 scale 0.2\nseen slow 2.5 4.125 scale 0.4\n"
        "seen slow 1 5.6 scale 0.3\nlogged fast 2 0.3",
    } | changed
    for kind, text in tables.items():
        (folder / f"{kind}.tsv").write_text(text.replace(" ", "\t"))
    files = "".join(f"  {kind}_files: [{kind}.tsv]\n" for kind in list(tables)[1:])
    (folder / "decay.yaml").write_text(
        f"format_version: 1\nparameter_file: parameter.tsv\nproblems:\n- sbml_files: [decay.xml]\n{files}"
    )
    return folder / "decay.yaml"


@pytest.mark.parametrize("prediction", ["seen", "A*observableParameter1_seen"])
def test_a_petab_problem_has_the_likelihood_of_its_tables(command, tmp_path, prediction):
    path, observables = petab_problem(tmp_path), tmp_path / "observable.tsv"
    observables.write_text(observables.read_text().replace("0.1*seen", f"0.1*{prediction}"))
    assert (ended := command("import", path)).status == 0, ended.err
    problem = read_study("decay/config.toml").problem
    seen = 1.9 * 3 * np.exp(-0.1 * np.array([1, 2.5, 1]))
    wanted = stats.norm(seen, np.array([0.2, 0.4, 0.3]) + 0.1 * seen).logpdf([5.1, 4.125, 5.6]).sum()
    wanted += stats.lognorm(0.3 * 1.7 * math.log(10), scale=math.exp(-1.4)).logpdf(0.3)
    got = ProblemDensity(problem).log_likelihood({"k_fast": np.array([0.7]), "scale": np.array([1.9])})
    assert got.total[0] == pytest.approx(wanted, abs=1e-5)
    assert [prior.family for prior in problem.priors.values()] == ["loguniform", "uniform"]


@pytest.mark.parametrize(
    ("changed", "named"),
    [
        ({"condition": "conditionId kk\nslow 1\nfast 2"}, 'line 2: kk: the model has no "kk"'),
        ({"condition": "conditionId k\nslow __import__('os')\nfast 2"}, "is not a number"),
        (
            {"observable": "observableId observableFormula noiseFormula\nseen open('x') 1\nlogged A 1"},
            "cannot read",
        ),
        (
            {"measurement": "observableId simulationConditionId time measurement\nlogged fast inf 1"},
            "steady state",
        ),
        (
            {"measurement": "observableId simulationConditionId time measurement\nseen fast 1 1"},
            "0 observable param",
        ),
    ],
)
def test_a_fault_in_a_petab_table_is_named(command, tmp_path, changed, named):
    ended = command("import", petab_problem(tmp_path, **changed))
    assert ended.status == 2 and named in ended.err, ended.err


@pytest.mark.parametrize(
    ("kind", "on_scale", "unscaled"),
    [
        ("normal", stats.norm, lambda x: x),
        ("laplace", stats.laplace, lambda x: x),
        ("logNormal", stats.norm, np.log),
        ("logLaplace", stats.laplace, np.log),
        ("parameterScaleNormal", stats.norm, np.log10),
        ("parameterScaleLaplace", stats.laplace, np.log10),
        ("parameterScaleUniform", lambda low, high: stats.uniform(low, high - low), np.log10),
    ],
)
def test_a_prior_is_petabs_within_the_bounds(kind, on_scale, unscaled):
    cells = {"parameterScale": "log10", "lowerBound": "0.5", "upperBound": "4", "objectivePriorType": kind}
    prior = parse_prior(write_prior(Row("", cells | {"objectivePriorParameters": "0.2;0.7"})))
    levels = np.array([0.1, 0.5, 0.8])
    low, high, *reached = on_scale(0.2, 0.7).cdf(unscaled(np.array([0.5, 4, *prior.quantile(levels)])))
    assert (reached - low) / (high - low) == pytest.approx(levels)


def test_an_import_in_portuguese_has_its_comments_and_its_config_in_portuguese(tmp_path):
    written = import_model(petab_problem(tmp_path), tmp_path / "out", lang="pt")
    model, config = (path.read_text(encoding="utf-8") for path in (written.model, written.config))
    assert model.startswith("# Convertido de SBML") and config.startswith("# Convertido de PEtab")
    assert "`calibrate fit --objective likelihood`" in config and tomllib.loads(config)["lang"] == "pt"
