"""A config for a model with strata: its keys, its series, patches, and its run folder."""

import json
import shutil

import numpy as np
import pytest

import calibrate
from calibrate.study.study import read_study
from tests.support.cases import ROOT, SMALL, sir_cases, sir_config, with_sampler, write_config
from tests.support.commands import assert_one_clear_error
from tests.support.gradients import check

MODEL = {
    "infected": ["I"],
    "dimensions": {"age": ["child", "adult"]},
    "parameters": {
        "q": 0.1,
        "gamma[age]": 0.2,
        "N[age]": [2000, 8000],
        "C[age, age]": [[1.2, 4.8], [1.2, 4.8]],
    },
    "states": {"S[age]": "0.9995 * N[age]", "I[age]": "0.0005 * N[age]"},
    "flows": {
        "infection[age]": {
            "from": "S[age]",
            "to": "I[age]",
            "rate": "q * S[age] * sum(C[age, other] * I[other] / N[other] for other in age)",
            "infects": True,
        },
        "recovery[age]": {"from": "I[age]", "rate": "gamma[age] * I[age]"},
    },
    "disease_free": {"S[age]": "N[age]"},
}
DAYS = np.arange(51.0)


def config(folder, observe=(), **keys):
    """With proportionate mixing it is the plain SIR, and children are a fifth of its cases."""
    return sir_config(
        folder, observe, **{"model": MODEL, "set": {}, "estimate": {"q": "uniform(0.02, 0.3)"}} | keys
    )


def predicted(path):
    return read_study(path).problem.predictor.predict({}).means[0][:, 0]


@pytest.mark.parametrize(
    ("total", "share"),
    [
        ("infection_child", 0.2),
        ("infection[child]", 0.2),
        ("infection", 1),
        ("infection / N", 1e-4),
        ("sum(infection[a] for a in age if a != child)", 0.8),
        ("sum(seen[a] * infection[a] for a in age)", 0.2 * 0.5 + 0.8 * 0.25),
    ],
)
def test_a_series_observes_a_stratum_or_a_sum(tmp_path, total, share):
    path = config(tmp_path, {"total": total}, set={"seen[age]": [0.5, 0.25]} if "seen" in total else {})
    assert predicted(path) == pytest.approx(share * sir_cases(DAYS), rel=1e-3)


def test_the_narrower_key_holds(tmp_path):
    keys = {
        "set": {"gamma[age]": "1 / D[age]", "D[age]": [4, 8], "C[age, age]": 2, "C[child, age]": [5, 6]},
        "estimate": {
            "C[a in age, b in age if a > b]": "uniform(0, 1)",
            "N[age]": "uniform(0, 1e4 * gamma[age])",
        },
    }
    problem = read_study(config(tmp_path, **keys)).problem
    assert {name: prior.upper for name, prior in problem.priors.items()} == {
        "C_adult_child": 1,
        "N_child": 2500,
        "N_adult": 1250,
    }
    assert [
        problem.model.defaults[f"C_{pair}"] for pair in ("child_child", "child_adult", "adult_adult")
    ] == [5, 6, 2]


@pytest.mark.parametrize(
    "change",
    [
        {"parameter": "C", "factor": 0.75},
        {"parameter": "C[a in age, b in age]", "value": "4.5 * N[b] / 10000"},
    ],
)
def test_a_change_acts_on_every_stratum(tmp_path, change):
    assert predicted(config(tmp_path, change=[change])) == pytest.approx(sir_cases(DAYS, 0.45), rel=1e-3)


def test_strata_and_stages_in_patches(command, tmp_path):
    staged = MODEL | {"stages": {"I": 2}}
    patches = {"names": ["north", "south"], "shape": "line", "move": {"I": 0.1, "S[adult]": 0.3}}
    write_config(tmp_path / "one.toml", staged)
    write_config(tmp_path / "two.toml", {"model": staged, "patches": patches})
    one, two = (
        np.genfromtxt(command("simulate", name, "--until", 30).out.split(), delimiter=",", names=True)
        for name in ("one.toml", "two.toml")
    )
    assert one.dtype.names == ("t", "S_child", "S_adult", "I_child", "I_adult")
    assert two["I_adult_south"] == pytest.approx(one["I_adult"], rel=1e-5)
    assert json.loads(command("analyze", "two.toml", "--json").out)["R0"] == pytest.approx(3)
    estimate = {"gamma[age]": "lognormal(log(0.2), 0.1)", "q_north": "lognormal(log(0.1), 0.1)"}
    keys = {"model": staged, "patches": patches, "estimate": estimate, "solver": {"rtol": 1e-11}}
    check(config(tmp_path, {"total": "infection[child]", "patch": "south"}, **keys))


def test_a_run_folder_holds_the_numbers_of_its_files(tmp_path, undrawn):
    (inputs := tmp_path / "inputs").mkdir()
    (inputs / "contacts.csv").write_text(",adult,child\nchild,4.8,1.2\nadult,4.8,1.2\n")
    (inputs / "people.csv").write_text("adult,8000\nchild,2000\n")
    parameters = MODEL["parameters"] | {"C[age, age]": {"file": "contacts.csv"}, "N[age]": 1}
    write_config(inputs / "ages.toml", MODEL | {"parameters": parameters})
    keys = {
        "set": {"N[age]": {"file": "people.csv"}},
        "derive": {"stay[age]": "q / gamma[age]"},
        "scenarios": {"fewer contacts": {"parameter": "C", "factor": 0.8}},
        "outlook": {"probability": 0.5},
    }
    result = calibrate.run(config(inputs, model="ages.toml", sampler=SMALL, **keys), tmp_path / "run")
    shutil.rmtree(inputs)
    assert result.summary["posterior"]["stay_adult"]["q50"] == pytest.approx(0.5, rel=0.02)
    assert predicted(result.folder / "config.toml") == pytest.approx(sir_cases(DAYS), rel=1e-3)
    assert calibrate.scenarios(result.folder)["cuts"][0]["at_start"] == pytest.approx(1 / 3, rel=0.02)
    plan = {
        "set": {"kept[age]": "1 - saved[age]", "saved[age]": [0.2, "0.4 / 2"]},
        "scenarios": {"masks": {"parameter": "C[a in age, b in age]", "factor": "kept[a]"}},
    }
    masks, fewer = (
        calibrate.scenarios(result.folder, **keys)["scenarios"] for keys in ({"config": plan}, {})
    )
    assert masks[0]["averted"] == pytest.approx(fewer[0]["averted"])
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    assert page.count("∑") == 1 and "<caption>C[age, age]</caption>" in page


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"set": {"N[baby]": 1}}, '[set] N[baby]: unknown index "baby"'),
        ({"set": {"N[age]": [1, 2, 3]}}, "a length of 3"),
        ({"set": {"q": [1, 2]}}, "more levels"),
        ({"set": {"N": 1}}, "has a value in each stratum"),
        ({"set": {"q[age]": 1}}, '"q" has no strata'),
        ({"set": {"N[child]": 1, "N_child": 2}}, "Keep one"),
        ({"set": {"N[age]": 1}, "estimate": {"N[age]": "uniform(1, 2)"}}, "in [estimate] too"),
        ({"observe": {"total": "infection[age]"}}, 'nothing says which "age"'),
        ({"observe": {"total": "gamma * I"}}, '"gamma" has a value in each stratum'),
        ({"change": [{"parameter": "C", "smooth": {"every": 7}}]}, "for one parameter"),
    ],
)
def test_a_fault_is_named(command, tmp_path, keys, said):
    assert_one_clear_error(command("fit", config(tmp_path, **keys)), said)


@pytest.mark.slow
def test_sixteen_age_groups_converge_on_the_values_that_made_the_data(tmp_path, undrawn):
    problem = ROOT / "benchmarks/problems"
    assert len(calibrate.load_model(problem / "sixteen-ages-model.toml").states) == 128
    shutil.copytree(problem, tmp_path, dirs_exist_ok=True)
    small = with_sampler(problem / "sixteen-ages.toml", tmp_path / "small.toml", SMALL)
    summary = calibrate.run(small, tmp_path / "run").summary
    assert summary["converged"]
    for name, truth in {"R0": 2.5864, "young": 0.6, "q": 0.035}.items():
        assert summary["posterior"][name]["q2.5"] < truth < summary["posterior"][name]["q97.5"]
