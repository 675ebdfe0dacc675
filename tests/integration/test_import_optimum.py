"""What `calibrate import` writes gives the numbers that the source's own format defines."""

import math
import re
from pathlib import Path

import libsbml
import numpy as np
import pytest
from scipy import optimize, stats

import calibrate
from calibrate.study.study import read_study
from tests.support.sbml import write_sbml

TIMES = np.array([0.5, 1, 2, 3, 5])
MEASURED = np.array([2.1, 3.0, 1.2, 1.9, 0.9])


def write_problem(parameters, rate="k * A", times=TIMES, measured=MEASURED, sd=0.5):
    """Write a PEtab problem in which A is lost at `rate`, and `scale * A` is measured."""
    write_sbml(Path("loss.xml"), species={"A": 1}, parameters={"k": 1}, reactions={"r": f"A -> ; {rate}"})
    rows = "".join(f"\nseen,all,{time},{value}" for time, value in zip(times, measured, strict=True))
    tables = {
        "parameter": "parameterId,parameterScale,lowerBound,upperBound,nominalValue,estimate,"
        f"objectivePriorType,objectivePriorParameters\n{parameters}",
        "condition": "conditionId\nall",
        "observable": f"observableId,observableFormula,noiseFormula\nseen,scale*A,{sd}",
        "measurement": f"observableId,simulationConditionId,time,measurement{rows}",
    }
    for kind, text in tables.items():
        Path(f"{kind}.tsv").write_text(text.replace(",", "\t"))
    files = "".join(f"  {kind}_files: [{kind}.tsv]\n" for kind in list(tables)[1:])
    Path("loss.yaml").write_text(
        f"format_version: 1\nparameter_file: parameter.tsv\nproblems:\n- sbml_files: [loss.xml]\n{files}"
    )
    return "loss.yaml"


@pytest.mark.parametrize(
    ("cells", "log_prior"),
    [
        (",", lambda scale: 0.0),
        ("parameterScaleNormal,0.7;0.1", lambda scale: stats.norm.logpdf(math.log10(scale), 0.7, 0.1)),
        pytest.param("normal,2;0.5", stats.norm(2, 0.5).logpdf, marks=pytest.mark.slow),
        pytest.param("logNormal,1;0.4", stats.lognorm(0.4, scale=math.e).logpdf, marks=pytest.mark.slow),
    ],
    ids=["no prior", "on the log scale", "on the linear scale", "lognormal"],
)
def test_the_fit_that_a_petab_config_advises_finds_petabs_optimum(command, undrawn, cells, log_prior):
    problem = write_problem(f"k,log,1e-5,100,1,1,,\nscale,log10,0.01,100,1,1,{cells}")
    assert (ended := command("import", problem)).status == 0, ended.err
    (objective,) = re.findall(r"fit --objective (\w+)", Path("loss/config.toml").read_text())
    fit = calibrate.fit("loss/config.toml", "fit", objective=objective).summary["optimum"]

    def cost(point):
        k, scale = np.exp(point)
        return -stats.norm.logpdf(MEASURED, scale * np.exp(-k * TIMES), 0.5).sum() - log_prior(scale)

    wanted = np.exp(optimize.minimize(cost, [-1, 1], method="Nelder-Mead", tol=1e-10).x)
    found = fit["parameters"] | fit["derived"]
    assert [found["k"], found["scale"]] == pytest.approx(wanted, rel=2e-3)


def test_a_petab_model_that_nearly_blows_up_is_solved_closely_in_fits(command):
    """A' = A² (1 - A / 10⁴) takes off at t = 1, so a small error in time is a large one in A."""

    def time_to_reach(level, size=1e4):
        return 1 - 1 / level + math.log(level * (size - 1) / (size - level)) / size

    levels = np.array([2.0, 100, 3000])
    rows = "k,lin,0.5,2,1,1,,\nscale,lin,0,2,1,0,,"
    command("import", write_problem(rows, "-k * A^2 * (1 - A / 1e4)", map(time_to_reach, levels), levels))
    predicted = read_study("loss/config.toml").problem.predictor.predict({"k": np.ones(1)}).means[0]
    assert predicted[:, 0] == pytest.approx(levels, rel=1e-3)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("log(k)", math.log(3)),
        ("sqrt(k)", math.sqrt(3)),
        ("log10(k)", math.log10(3)),
        ("ceil(2.5)", 3),
        ("acos(0.5)", math.pi / 3),
        ("asin(0.5) + atan(2)", math.pi / 6 + math.atan(2)),
        ("sqr(k) + pow(k, 3) + k^0.5", 36 + math.sqrt(3)),
        ("abs(floor(2.5) - k) * exp(1) / tan(k)", math.e / math.tan(3)),
    ],
)
def test_a_function_of_sbml_level_1_has_its_value(command, formula, value):
    document = libsbml.SBMLDocument(1, 2)
    model = document.createModel()
    model.createCompartment().setId("V")
    (species := model.createSpecies()).setId("A")
    species.setCompartment("V")
    species.setInitialAmount(0)
    (parameter := model.createParameter()).setId("k")
    parameter.setValue(3)
    (reaction := model.createReaction()).setId("r")
    reaction.createProduct().setSpecies("A")
    reaction.createKineticLaw().setFormula(formula)
    Path("old.xml").write_text(libsbml.writeSBMLToString(document))
    assert (ended := command("import", "old.xml")).status == 0, ended.err
    paths = calibrate.load_model("old/model.toml").simulate([1.0])
    assert paths["A"].item() == pytest.approx(value)
