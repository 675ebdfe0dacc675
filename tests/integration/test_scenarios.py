import json
import shutil

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import calibrate
from calibrate.operations.projection import extend_problem
from calibrate.operations.scenarios.checks import check_changes, find_windows
from calibrate.operations.scenarios.control_thresholds import find_control_thresholds
from calibrate.study.study import read_study
from tests.support.cases import ROOT, early_config, sir_cases, sir_config, write_config

pytestmark = pytest.mark.xdist_group("scenarios")
HALVED = {"parameter": "beta", "factor": 0.5, "from": "2024-02-04"}
OPEN = {"parameter": "beta", "factor": "left", "from": "2024-02-04"}


@pytest.fixture(scope="module")
def early(tmp_path_factory):
    folder = tmp_path_factory.mktemp("early")
    config = early_config(
        folder,
        estimate={"beta": "lognormal(log(0.5), 0.7)", "left": "uniform(0.9, 1)"},
        scenarios={"halved": HALVED, "nothing": HALVED | {"factor": 1}, "open": OPEN},
        outlook={"weeks": 8},
    )
    return calibrate.run(config, folder / "run")


@pytest.fixture
def planned(early, tmp_path):
    def planned(scenario, **more):
        plan = write_config(tmp_path / "plan.toml", {"scenarios": {"it": scenario}, **more})
        return calibrate.scenarios(early, plan, tmp_path / "out", force=True)

    return planned


def codes(summary):
    return [caution["code"] for caution in summary["cautions"]]


def test_cases_averted_are_those_of_another_solver(early):
    def total(beta, after):
        state = [9995.0, 5.0]
        for span, rate in (((0, 28), beta), ((28, 84), after * beta)):
            state = solve_ivp(
                lambda t, y, b=rate: [-b * y[0] * y[1] / 1e4, b * y[0] * y[1] / 1e4 - 0.2 * y[1]],
                span,
                state,
                rtol=1e-10,
            ).y[:, -1]
        return 9995 - state[0]

    halved, nothing, _ = json.loads((early.folder / "scenarios/scenarios.json").read_bytes())["scenarios"]
    for key in ("q2.5", "q50", "q97.5"):
        beta = early.summary["posterior"]["beta"][key]
        assert halved["cases"][key] == pytest.approx(total(beta, 0.5), rel=1e-3)
    beta = early.summary["posterior"]["beta"]["q50"]
    assert halved["averted"]["q50"] == pytest.approx(total(beta, 1) - total(beta, 0.5), rel=5e-3)
    assert (nothing["averted"]["q2.5"], nothing["averted"]["q97.5"]) == pytest.approx((0, 0), abs=0.05)


def test_the_cut_for_r0_below_one_is_set_by_r0s_quantile(early, tmp_path):
    plan = write_config(tmp_path / "plan.toml", {"outlook": {"cut": ["beta", "gamma"]}})
    control_thresholds = calibrate.scenarios(early, plan, tmp_path / "out", probability=0.75)["cuts"]
    r0 = early.summary["posterior"]["R0"]["q75"]
    assert [cut["at_start"] for cut in control_thresholds] == pytest.approx([1 / r0, r0], rel=1e-3)


def test_a_new_scenario_can_have_an_uncertain_size_without_a_new_fit(early, tmp_path):
    content = {"estimate": {"kept": "uniform(0.3, 1)"}, "scenarios": {"unsure": HALVED | {"factor": "kept"}}}
    (effect,) = calibrate.scenarios(early, write_config(tmp_path / "plan.toml", content), tmp_path / "out")[
        "scenarios"
    ]
    assert effect["share_averted"]["q2.5"] < 0.05 and effect["share_averted"]["q97.5"] > 0.7


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["scenarios", "--probability", 90], "between 0 and 1"),
        (["scenarios", "--weeks", 0], "begins after the last period"),
    ],
)
def test_a_faulty_request_gets_one_error(early, command, arguments, said):
    ended = command(*arguments, early.folder)
    assert (ended.status, said in ended.err) == (2, True), ended.err


def test_a_faulty_scenario_is_refused_before_the_fit(tmp_path, command):
    ended = command("run", sir_config(tmp_path, scenarios={"spray": HALVED | {"parameter": "betta"}}))
    assert ended.status == 2 and "[[scenarios.spray]] 1" in ended.err and "Least squares" not in ended.err


@pytest.mark.parametrize(
    "values", [{"set": {"left": 0.5}}, {"estimate": {"left": "uniform(0.4999, 0.5001)"}}]
)
def test_a_plans_value_replaces_the_runs(early, planned, values):
    halved = json.loads((early.folder / "scenarios/scenarios.json").read_bytes())["scenarios"][0]
    (effect,) = planned(OPEN, outlook={"weeks": 8}, **values)["scenarios"]
    assert effect["averted"] == pytest.approx(halved["averted"], rel=1e-3)


def test_the_runs_own_config_serves_as_a_plan(early, tmp_path):
    summary = calibrate.scenarios(early, early.folder / "config-as-written.toml", tmp_path / "out")
    stored = json.loads((early.folder / "scenarios/scenarios.json").read_bytes())
    assert (summary["scenarios"], codes(summary)) == (stored["scenarios"], ["no-effect", "unfinished"])


@pytest.mark.parametrize(
    ("scenario", "more", "said"),
    [
        (HALVED, {"set": {"gamma": 0.3}}, "[set] gamma: it differs"),
        (HALVED, {"set": {"beta": 0.3}}, "[set] beta: it differs"),
        (HALVED, {"change": [HALVED]}, "change: it differs"),
        (HALVED, {"set": {"lefft": 0.3}}, 'no scenario uses "lefft"'),
        (HALVED | {"from": "2023-02-04", "to": "2023-03-04"}, {}, "before the start"),
        (HALVED | {"to": "2024-02-10", "delay": -100}, {}, "before the start"),
        (HALVED | {"delay": 100}, {"outlook": {"weeks": 8}}, "begins after the last period"),
        (HALVED | {"factor": -0.3}, {}, "a cut of 30% is 0.7"),
        (OPEN, {"estimate": {"left": "normal(0.3, 0.3)"}}, "negative cases"),
    ],
)
def test_a_plan_that_would_mislead_is_refused(planned, scenario, more, said):
    with pytest.raises(calibrate.InputError) as error:
        planned(scenario, **more)
    assert said in str(error.value) and "plan.toml" in str(error.value)


def test_cases_that_are_only_put_off_are_followed_or_flagged(planned):
    pause = HALVED | {"factor": 0.4, "to": "2024-06-01", "delay": 7}
    assert planned(pause)["until"] == "2024-12-07"  # 26 weeks after 8 June
    assert codes(planned(pause, outlook={"weeks": 24})) == ["unfinished"]
    assert codes(planned(pause, outlook={"weeks": 100})) == []
    assert codes(planned([HALVED, HALVED | {"from": "2025-01-01"}], outlook={"weeks": 26})) == ["unfinished"]


@pytest.mark.parametrize(
    ("scenario", "code"),
    [(HALVED | {"factor": 30}, "more-cases"), (HALVED | {"from": "2023-02-04"}, "misdated")],
)
def test_a_likely_slip_is_flagged(planned, scenario, code):
    assert code in codes(planned(scenario))


def test_less_reporting_is_not_passed_off_as_prevention(tmp_path):
    observe = [{"file": "cases.csv", "total": "seen * infection", "noise": "poisson"}]
    content = {"set": {"seen": 1}, "scenarios": {"it": {"parameter": "seen", "factor": 0.5}}}
    study = read_study(early_config(tmp_path, observe=observe, **content))
    assert [caution.code for caution in check_changes(study, "it", find_windows(study, {})["it"], 28)] == [
        "counting-only"
    ]


def test_with_levels_alone_the_infections_of_every_period_are_counted(tmp_path):
    level = {"file": "cases.csv", "level": "I", "at": "end", "noise": "poisson"}
    config = early_config(tmp_path, observe=[level], scenarios={"it": HALVED}, outlook={"weeks": 1})
    run = calibrate.run(config, tmp_path / "run")
    summary = json.loads((run.folder / "scenarios/scenarios.json").read_bytes())
    wanted = sir_cases(np.array([0, 35.0]), run.summary["posterior"]["beta"]["q50"])
    assert summary["until"] == "2024-02-10"
    assert summary["scenarios"][0]["cases_without"]["q50"] == pytest.approx(wanted[0], rel=1e-3)


def vectors(folder, **changes):
    """R0 goes with the root of A, and there are A / mu_v mosquitoes at the start."""
    content = {"model": "host-vector-sir-full", "set": {}, "estimate": {"b": "uniform(0.5, 1)"}}
    return read_study(sir_config(folder, **content | changes))


def test_a_scenario_from_the_start_leaves_the_initial_values(tmp_path):
    study = vectors(tmp_path, scenarios={"it": {"parameter": "A", "factor": 0.5}})
    assert extend_problem(study, [1], "it").model.initial == study.problem.model.initial


def test_a_cut_follows_a_change_that_acts_through_the_disease_free_state(tmp_path):
    change = [{"parameter": "A", "factor": 3, "from": "2024-02-01"}]
    study, draws = vectors(tmp_path, change=change, outlook={"cut": ["A"]}), {"b": np.full(4, 2.0)}
    ((threshold,), cautions), r0 = (
        find_control_thresholds(study, draws, 0.9),
        study.problem.derived_quantities(draws)["R0"][0],
    )
    assert (threshold.at_start, threshold.throughout) == pytest.approx((1 / r0**2, 1 / (3 * r0**2)), rel=1e-3)
    assert cautions == []


def test_a_cut_comes_after_a_change_to_another_value(tmp_path):
    change = [{"parameter": "beta", "value": 1, "from": "2024-01-20"}]
    study = read_study(early_config(tmp_path, change=change, outlook={"cut": ["beta"]}))
    (threshold,), _ = find_control_thresholds(study, {"beta": np.full(4, 0.4)}, 0.9)
    assert (threshold.at_start, threshold.throughout) == pytest.approx((0.5, 0.2), rel=1e-3)


def test_a_cut_says_when_the_disease_free_state_would_not_last(tmp_path):
    content = {"set": {}, "estimate": {"beta_vh": "uniform(0.05, 1)"}, "outlook": {"cut": ["mu_m"]}}
    study = read_study(sir_config(tmp_path, model="seir-sei-seasonal", **content))
    _, (caution,) = find_control_thresholds(study, {"beta_vh": np.full(4, 0.1)}, 0.9)
    assert caution.arguments == {"states": ["Ms"]}


def test_a_plan_may_repeat_values_that_the_run_read_from_a_file(tmp_path):
    for name in ("ages.toml", "towns.csv"):
        shutil.copy(ROOT / "tests/stored/kinds-8bd9d0f" / name, tmp_path)
    (tmp_path / "people.csv").write_text("age,N\nchild,4000\nadult,6000\n")
    text = (ROOT / "tests/stored/kinds-8bd9d0f/strata.toml").read_text(encoding="utf-8")
    (config := tmp_path / "both.toml").write_text(
        f'set = {{ "N[age]" = {{ file = "people.csv", column = "N" }} }}\n{text}\n'
        '[scenarios.half]\nparameter = "beta"\nfrom = 2024-02-04\nfactor = 0.5\n'
    )
    result = calibrate.run(config, tmp_path / "run")
    again = calibrate.scenarios(result, config, tmp_path / "again")
    assert (
        again["scenarios"]
        == json.loads((result.folder / "scenarios/scenarios.json").read_text())["scenarios"]
    )
