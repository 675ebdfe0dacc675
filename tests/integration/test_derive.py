"""Derived quantities that use the reproduction numbers and the solution, against scipy."""

import json

import numpy as np
import pytest

import calibrate
from calibrate.study.study import read_study
from tests.support.cases import FAULTS
from tests.support.outbreaks import N, campaign, outbreak, sir_path

BETA = {"beta": "uniform(0.1, 2)"}
TOWNS = {"names": ["a", "b"], "shape": "line", "move": {"I": 0}, "set": {"beta": [0.5, 0.3]}}


def derived(folder, derive, values=(), **keys):
    """With four weeks of data."""
    study = read_study(outbreak(folder, [1, 5, 9, 4], derive=derive, **{"estimate": BETA} | keys))
    quantities = study.problem.derived_quantities(dict(values))
    return {name: quantities[name][0] for name in derive}


def test_levels_totals_and_reproduction_numbers(tmp_path):
    derive = {
        "herd": "1 - 1 / R0",
        "attack": "R / N",
        "rate": "infection",
        "then": {"level": "I", "at": "2024-01-17"},
        "later": {"level": "R / N - herd", "at": "2024-03-07"},
        "effective": {"level": "R_effective", "at": "2024-01-27"},
        "course": {"level": "beta", "at": "2024-01-27"},
        "whole": {"total": "infection"},
        "part": {"total": "2 * infection", "from": "2024-01-17", "to": "2024-01-26"},
        "ratio": "part / whole",
    }
    changes = [{"parameter": "beta", "from": "2024-01-22", "factor": 0.8}, campaign(0.1, "2024-01-17")]
    course = {"beta": lambda t: 0.5 if t < 15 else 0.4, "start": -4, "campaigns": [(10, 0.1)], "stops": [15]}
    s, i, r, total = sir_path([10, 20, 28, 60], **course)
    herd, part = 1 - 0.4, 2 * (total[1] - total[0])
    expected = [
        herd,
        r[2] / N,
        0.4 * s[2] * i[2] / N,
        i[0],
        r[3] / N - herd,
        2 * s[1] / N,
        0.4,
        total[2],
        part,
    ]
    quantities = derived(tmp_path, derive, change=changes, start="-tau", set={"tau": 4})
    assert list(quantities.values()) == pytest.approx([*expected, part / total[2]], rel=1e-6)


def test_in_patches_states_and_the_population_are_summed_unless_one_is_named(tmp_path):
    derive = {
        "attack": "R / N",
        "in_b": "R_b / N_b",
        "also_b": {"level": "R / N * beta", "patch": "b"},
        "cases": {"total": "infection"},
        "share": "cases / N",
        "rate": "infection",
    }
    keys = {"patches": TOWNS, "estimate": {"gamma": "uniform(0.1, 1)"}}
    a, b = (sir_path([28], lambda t, beta=beta: beta)[:, 0] for beta in (0.5, 0.3))
    rate = (0.5 * a[0] * a[1] + 0.3 * b[0] * b[1]) / N
    expected = [(a + b)[2] / (2 * N), b[2] / N, 0.3 * b[2] / N, (a + b)[3], (a + b)[3] / (2 * N), rate]
    assert list(derived(tmp_path, derive, **keys).values()) == pytest.approx(expected, rel=1e-6)
    for text in ("beta * S", "beta * S_b"):
        with pytest.raises(calibrate.InputError, match='"beta" differs among the patches'):
            derived(tmp_path, {"x": text}, **keys)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("beta * t", "Say when"),
        ("1 / R00", 'Did you mean "R0"'),
        ({"level": "R", "total": "infection"}, "write {"),
        ({"level": "R", "from": "2024-01-10"}, "write {"),
        ({"level": "R", "when": "2024-01-10"}, 'unknown key "when"'),
        ({"level": "R", "at": "2023-01-10"}, "before the start"),
        ({"level": "R", "at": "2024-06-10"}, "after the data"),
        ({"level": "R", "patch": "a"}, "no [patches]"),
        ({"total": "infection", "from": "2024-01-20", "to": "2024-01-10"}, "is empty"),
    ],
)
def test_a_faulty_quantity_is_refused_at_its_place(tmp_path, entry, words):
    with pytest.raises(calibrate.InputError) as refused:
        derived(tmp_path, {"x": entry}, change=[{"parameter": "beta", "smooth": {"every": 14}}])
    assert "[derive] x" in str(refused.value) and words in str(refused.value)


def test_a_patchs_own_name_follows_a_tie_or_a_definition(tmp_path):
    patches = {"names": ["a", "b"], "shape": "line", "move": {"I": 0}}
    tied = {"patches": patches, "set": {"beta_b": "2 * beta_a"}, "estimate": {"beta_a": "uniform(0, 1)"}}
    derive = {"x": "beta_b", "y": {"level": "beta", "patch": "b"}}
    assert derived(tmp_path, derive, {"beta_a": 0.1}, **tied) == pytest.approx({"x": 0.2, "y": 0.2})
    with pytest.raises(calibrate.InputError, match='"beta" differs among the patches'):
        derived(tmp_path, {"x": "beta * S"}, **tied)
    defined = {"patches": patches, "set": {"beta": "Rb * gamma"}, "estimate": {"Rb": "uniform(1, 4)"}}
    assert derived(tmp_path, {"x": "beta_a"}, {"Rb": 3.0}, **defined)["x"] == pytest.approx(0.6)


def test_a_cycle_is_refused(tmp_path):
    with pytest.raises(calibrate.InputError, match="x and y are derived from each other"):
        derived(tmp_path, {"x": "y + 1", "y": {"level": "x * R"}})


@pytest.mark.parametrize(
    ("name", "of_beta"),
    [
        ("herd", lambda beta: 1 - 0.2 / beta),
        ("attack", lambda beta: sir_path([49], lambda t: beta)[2, 0] / N),
    ],
)
def test_with_one_parameter_a_profile_interval_is_the_image_of_its_own(
    tmp_path, undrawn, command, name, of_beta
):
    outcome = command("fit", FAULTS / f"{name}.toml", "--objective", "likelihood", "--out", "fit")
    optimum = json.loads((tmp_path / "fit/summary.json").read_text(encoding="utf-8"))["optimum"]
    assert optimum["derived"][name] == pytest.approx(of_beta(optimum["parameters"]["beta"]), rel=1e-6)
    beta, interval = (
        np.array([optimum["intervals"][key][end] for end in ("lower", "upper")]) for key in ("beta", name)
    )
    assert interval == pytest.approx(list(map(of_beta, beta)), abs=0.01 * np.ptp(interval))
    assert ("attack: R / N at the end of the data (49)." in outcome.out) == (name == "attack")
