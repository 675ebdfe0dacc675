"""The public test suites of SBML and PEtab. CALIBRATE_SUITES names their folder."""

import io
import os
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from calibrate.inference.problem import ProblemDensity
from calibrate.study.study import read_study
from tests.support.cases import SHARED

SUITES = Path(os.environ.get("CALIBRATE_SUITES", SHARED / "suites")).resolve()
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not SUITES.is_dir(), reason=f"there is no {SUITES}")]
REFUSED_SBML = {"00955": "arccos", "01495": "quotient", "01813": "not a number"}
REFUSED_PETAB = dict.fromkeys(["0009", "0010", "0017", "0018"], "preequilibration")


def settings_of(case):
    lines = (line.partition(":") for line in (SUITES / f"sbml/{case}-settings.txt").read_text().splitlines())
    return {key: value.replace(",", " ").split() for key, _, value in lines}


def as_asked(variable, settings, model):
    """A species' name is its concentration, unless the model counts it as an amount."""
    text = f"{variable}_" if variable in ("t", "time", "pi") else variable
    if (species := model.getSpecies(variable)) is None:
        return text
    size = species.getCompartment()
    has_no_size = model.getCompartment(size).getSpatialDimensionsAsDouble() == 0
    if species.getHasOnlySubstanceUnits() or has_no_size:
        return f"{text} / {size}" if variable in settings["concentration"] and not has_no_size else text
    return f"{text} * {size}" if variable in settings["amount"] else text


@pytest.mark.parametrize("case", sorted(path.name[:5] for path in SUITES.glob("sbml/*-sbml-l3v2.xml")))
def test_an_sbml_case_gives_its_time_course_or_is_refused_by_name(case, command):
    import libsbml

    imported = command("import", path := SUITES / f"sbml/{case}-sbml-l3v2.xml", "--out", "model")
    if case in REFUSED_SBML:
        assert imported.status == 2 and REFUSED_SBML[case] in imported.err
        return
    assert imported.status == 0, imported.err
    settings, document = settings_of(case), libsbml.readSBMLFromFile(str(path))
    start, duration, steps, absolute, relative = (
        float(settings[key][0]) for key in ("start", "duration", "steps", "absolute", "relative")
    )
    columns = [f"({as_asked(name, settings, document.getModel())})" for name in settings["variables"]]
    options = [
        "--until",
        start + duration,
        "--every",
        duration / steps,
        *(f"--also={text}" for text in columns),
    ]
    simulated = command("simulate", "model/model.toml", *options)
    assert simulated.status == 0, simulated.err
    expected = pd.read_csv(SUITES / f"sbml/{case}-results.csv").to_numpy(float)
    got = pd.read_csv(io.StringIO(simulated.out))[["t", *columns]].to_numpy()[-len(expected) :]
    np.testing.assert_allclose(got, expected, rtol=relative, atol=absolute)


@pytest.mark.parametrize("case", sorted(path.name for path in SUITES.glob("petab/0*")))
def test_a_petab_case_gives_its_simulations_and_likelihood_or_is_refused_by_name(case, command):
    folder = SUITES / "petab" / case
    imported = command("import", folder / f"_{case}.yaml", "--out", "problem")
    if case in REFUSED_PETAB:
        assert imported.status == 2 and REFUSED_PETAB[case] in imported.err
        return
    assert imported.status == 0, imported.err
    solution = yaml.safe_load((folder / f"_{case}_solution.yaml").read_text())
    problem = read_study("problem/config.toml").problem
    nominal = tomllib.loads(Path("problem/config.toml").read_text())["published"]["values"]
    values = {name: np.array([float(value)]) for name, value in nominal.items()}
    log_likelihood = ProblemDensity(problem).log_likelihood(values).total[0]
    assert log_likelihood == pytest.approx(solution["llh"], abs=solution["tol_llh"])
    got = [
        (observed.series.name.split(",")[0].split()[0], time, measured, simulated)
        for observed, means in zip(problem.observed, problem.predictor.predict(values).means, strict=True)
        for time, measured, simulated in zip(
            observed.series.start, observed.series.value, means[:, 0], strict=True
        )
    ]
    table = pd.read_csv(folder / "_measurements.tsv", sep="\t")[["observableId", "time", "measurement"]]
    table["simulation"] = pd.read_csv(folder / "_simulations.tsv", sep="\t")["simulation"]
    for row, wanted in zip(sorted(got), sorted(table.itertuples(index=False)), strict=True):
        assert row == pytest.approx(tuple(wanted), abs=solution["tol_simulations"])
