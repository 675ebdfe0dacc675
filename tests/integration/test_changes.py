"""Parameters that change in time. With x' = b, the state is the integral of the parameter's course."""

import datetime as dt
import shutil

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import BSpline

import calibrate
from calibrate.results.warnings.plausibility import check_dates_of_changes
from calibrate.study.study import read_study
from tests.support.cases import line_config, sir_config, write_days, write_rows

METHODS = [{}, {"method": "rk4", "step": 0.7}, {"method": "rk45"}, {"method": "lsoda"}, {"method": "abm4"}]
MONTHS = {"file": "months.csv", "column": "rain"}


def line(folder, change, days=100, values=(), **more):
    """It starts on 7 January 2024."""
    write_rows(
        folder / "months.csv",
        [["month", "rain"], *((f"{2023 + m // 12}-{m % 12 + 1:02}", 1.5 + m) for m in range(16))],
    )
    return line_config(
        folder, np.ones(days), {"a": "normal(0, 1)"}, set={"b": 1, **dict(values)}, change=change, **more
    )


def reached(config, times, parameters=None, **settings):
    return calibrate.load_model(config).simulate(times, parameters, **settings)["x"].values


@pytest.mark.parametrize("settings", METHODS)
def test_a_pulse_covers_both_its_dates_wherever_its_delay_puts_it(tmp_path, settings):
    pulse = {
        "parameter": "b",
        "from": dt.date(2024, 1, 17),
        "to": "2024-01-18",
        "factor": 11,
        "delay": "wait",
    }
    integrals = reached(
        line(tmp_path, [pulse], values={"wait": 0}), [11, 50], {"wait": [0, 0.25, 30.1, 90]}, **settings
    )
    assert integrals == pytest.approx(np.array([[21, 70], [18.5, 70], [11, 70], [11, 50]]))


def test_changes_act_in_their_order(tmp_path):
    changes = [
        {"parameter": "b", "from": "2024-W03", "value": "b + 2"},
        {"parameter": "b", "from": "2024-02", "factor": 10},
    ]
    assert reached(line(tmp_path, changes), [7, 25, 26])[0] == pytest.approx([7, 7 + 3 * 18, 7 + 3 * 18 + 30])


@pytest.mark.parametrize("settings", METHODS)
def test_a_covariate_holds_over_each_month_after_its_lag(tmp_path, settings):
    config = line(tmp_path, [{"parameter": "b", "value": "rain"}], covariates={"rain": {**MONTHS, "lag": 10}})
    days = [dt.date(2024, 1, 7) + dt.timedelta(day - 10) for day in range(100)]
    wanted = np.cumsum([1.5 + 12 * (day.year - 2023) + day.month - 1 for day in days])
    assert reached(config, [3, 50, 100], **settings)[0] == pytest.approx(wanted[[2, 49, 99]])


@pytest.mark.parametrize(("rule", "may"), [("last", 16.5), ("seasonal", 5.5)])
def test_past_its_end_a_covariate_follows_the_stated_rule(tmp_path, rule, may):
    config = line(
        tmp_path, [{"parameter": "b", "value": "rain"}], 140, covariates={"rain": {**MONTHS, "future": rule}}
    )
    assert np.diff(reached(config, [130, 131])) == pytest.approx(may)


@pytest.mark.parametrize("settings", METHODS)
@pytest.mark.parametrize(("memory", "kept"), [({}, 1), ({"memory": 50}, np.exp(-0.5))])
def test_a_smooth_curve_is_scipys_quadratic_spline_of_a_random_walk(tmp_path, settings, memory, kept):
    config = line(tmp_path, [{"parameter": "b", "smooth": {"every": 25, "sd": 0.4, **memory}}])
    steps = np.random.default_rng(0).standard_normal((4, 6))
    integrals = reached(
        config, [100], {f"b_knot{number}": step for number, step in enumerate(steps, 1)}, **settings
    )
    for knots, end in zip(steps.T, integrals[:, 0], strict=True):
        heights = [0.4 * sum(knots[j] * kept ** (i - j) for j in range(i + 1)) for i in range(4)]
        curve = BSpline(25.0 * np.arange(-2, 7), [0, 0, *heights], 2)
        assert end == pytest.approx(
            quad(lambda t, c=curve: np.exp(c(t)), 0, 100, points=[25, 50, 75])[0], rel=1e-6
        )


def test_a_curve_stays_level_after_its_last_day(tmp_path):
    config = line(tmp_path, [{"parameter": "b", "smooth": {"every": 25, "sd": 1}, "to": "2024-02-05"}])
    integrals = reached(config, [30, 31, 99, 100], {"b_knot1": 1, "b_knot2": 2})[0]
    at_end = np.exp(BSpline(25.0 * np.arange(-2, 5), [0, 0, 1, 3], 2)(30))
    assert np.diff(integrals)[[0, 2]] == pytest.approx([at_end, at_end])


def test_a_level_at_a_periods_end_has_that_periods_change(tmp_path):
    change = [{"parameter": "b", "from": "2024-01-08", "to": "2024-01-08", "factor": 5}]
    config = line(tmp_path, change, 3, level="b")
    config.write_text(config.read_text().replace('level = "b"', 'level = "b", at = "end"'))
    assert list(read_study(config).problem.predictor.predict({"a": np.zeros(1)}).means[0].ravel()) == [
        1,
        5,
        1,
    ]


@pytest.mark.parametrize(
    ("day", "factor", "count"),
    [("2023-02-15", 2, 1), ("2025-02-15", "a", 1), ("2025-02-15", 2, 0), ("2024-02-15", "a", 0)],
)
def test_a_date_in_the_wrong_year_gets_a_warning(tmp_path, day, factor, count):
    config = read_study(line(tmp_path, [{"parameter": "b", "from": day, "factor": factor}])).config
    assert [warning.code for warning in check_dates_of_changes(config)] == ["misdated"] * count


def test_simulating_past_a_curves_end_says_so(tmp_path):
    with pytest.warns(UserWarning, match="known up to t = 100"):
        reached(line(tmp_path, [{"parameter": "b", "smooth": {"every": 25}}]), [150])


def test_a_change_acts_in_every_patch_on_that_patchs_own_value(tmp_path):
    patches = {"count": 2, "shape": "line", "move": {"x": 0}, "set": {"b": [1, 3]}}
    config = line(tmp_path, [{"parameter": "b", "from": "2024-01-17", "factor": 2}], patches=patches)
    config.write_text(config.read_text().replace("[set]\nb = 1\n", ""))
    assert calibrate.load_model(config).simulate([20]).to_dataarray().values.ravel() == pytest.approx(
        [30, 90]
    )


def test_r0_and_the_day_of_the_year_are_those_of_the_start(tmp_path):
    config = sir_config(tmp_path, change=[{"parameter": "beta", "factor": "day_of_year"}])
    assert calibrate.load_model(config).analyze({"beta": 0.1, "gamma": 0.2})["R0"] == pytest.approx(6 * 0.5)


@pytest.mark.parametrize(
    ("change", "covariate", "said"),
    [
        ({"parameter": "bb", "factor": 2}, {}, 'Did you mean "b"'),
        ({"parameter": "a", "factor": 2}, {}, "would do nothing"),
        ({"parameter": "b"}, {}, "exactly one of"),
        ({"parameter": "b", "factor": "x"}, {}, '"x" cannot be used here'),
        ({"parameter": "b", "factor": "rian"}, {}, 'Did you mean "rain"'),
        (
            {"parameter": "b", "factor": 2, "from": "2024-03-01", "to": "2024-02-01"},
            {},
            "not after the change begins",
        ),
        ({"parameter": "b", "factor": 2, "from": "2023-03", "to": "2023-04"}, {}, "before the start"),
        ({"parameter": "b", "factor": 2, "from": "soon"}, {}, "[[change]] 1: from"),
        ({"parameter": "b", "smooth": {"every": 0.1}}, {}, "at most 600"),
        ({"parameter": "b", "smooth": {"every": 20, "sd": 0}}, {}, "smooth.sd is 0"),
        ({"parameter": "b", "smooth": {"evry": 20}}, {}, 'Did you mean "every"'),
        ({"parameter": "b", "value": "rain"}, {"lag": -1}, "the future act on the past"),
        ({"parameter": "b", "value": "rain"}, {"lag": 400}, "it starts on 2023-01-01"),
        ({"parameter": "b", "value": "rain"}, {"file": "short.csv"}, 'future = "last"'),
        (
            {"parameter": "b", "value": "rain"},
            {"file": "short.csv", "future": "seasonal"},
            "a whole earlier year",
        ),
        (
            {"parameter": "b", "value": "rain"},
            {"file": "holed.csv"},
            "no value between 2024-01-16 and 2024-01-22",
        ),
    ],
)
def test_a_faulty_change_gets_one_error(tmp_path, command, change, covariate, said):
    write_days(tmp_path / "short.csv", range(20, 0, -1), column="rain")
    write_days(tmp_path / "holed.csv", [*range(10), *[""] * 5, *range(200)], column="rain")
    ended = command("fit", line(tmp_path, [change], covariates={"rain": MONTHS | covariate}))
    assert (ended.status, said in ended.err) == (2, True), ended.err


@pytest.fixture(scope="module")
def recovered(tmp_path_factory):
    """From day 52.5 transmission is 0.6 of what it was. It rises 5% for each degree two weeks before."""
    folder, rng = tmp_path_factory.mktemp("known"), np.random.default_rng(8)
    degrees = np.round(22 + 3 * rng.standard_normal(22), 2)
    write_rows(
        folder / "heat.csv",
        [["epiweek", "temp"], *zip([202352, *range(202401, 202422)], degrees, strict=True)],
    )
    state, cases = [1e6 - 50, 50.0], []
    for half in range(40):
        beta = 0.3 * np.exp(0.05 * (degrees[half // 2] - 22)) * (0.6 if half >= 15 else 1)

        def slopes(t, y, beta=beta):
            return [-beta * y[0] * y[1] / 1e6, beta * y[0] * y[1] / 1e6 - 0.2 * y[1]]

        end = solve_ivp(slopes, (0, 3.5), state, rtol=1e-10, atol=1e-10).y[:, -1]
        cases.append(state[0] - end[0])
        state = end
    config = sir_config(
        folder,
        set={"N": 1e6, "I0": 50, "gamma": 0.2},
        estimate={
            "beta": "lognormal(-1, 0.5)",
            "warmth": "normal(0, 0.1)",
            "kept": "uniform(0.2, 1.5)",
            "wait": "uniform(0, 100)",
        },
        covariates={"temperature": {"file": "heat.csv", "column": "temp", "lag": 14}},
        change=[
            {"parameter": "beta", "factor": "exp(warmth * (temperature - 22))"},
            {"parameter": "beta", "from": "2024-01-21", "delay": "wait", "factor": "kept"},
        ],
    )
    write_days(folder / "cases.csv", rng.poisson(np.reshape(cases, (20, 2)).sum(axis=1)), 7)
    return calibrate.run(config, folder / "run")


@pytest.mark.xdist_group("recovered")
@pytest.mark.parametrize(
    ("name", "truth", "width"), [("wait", 38.5, 2), ("kept", 0.6, 0.02), ("warmth", 0.05, 0.005)]
)
def test_a_known_change_date_and_temperature_effect_are_recovered(recovered, name, truth, width):
    marginal = recovered.summary["posterior"][name]
    assert recovered.converged
    assert abs(marginal["mean"] - truth) < 3 * marginal["sd"] < 3 * width


@pytest.mark.xdist_group("recovered")
def test_the_folder_stands_alone_and_refuses_to_resume_with_another_covariate(recovered, tmp_path, command):
    moved = shutil.copytree(recovered.folder, tmp_path / "moved")
    assert "So it begins on 28 Feb 2024" in calibrate.load_run(moved).write_report().read_text(
        encoding="utf-8"
    )
    config = moved / "config.toml"
    config.write_text(config.read_text(encoding="utf-8").replace("lag = 14", "lag = 13"), encoding="utf-8")
    assert "the covariate temperature changed" in command("run", config, "--resume", "--out", moved).err
