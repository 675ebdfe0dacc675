"""The curve between sparse observations, and least-squares values that the fit leaves open."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import calibrate
from calibrate.inference.diagnostics.determination import find_undetermined
from calibrate.results.bands import build_course_table
from calibrate.study.study import read_study
from tests.support.cases import SMALL, line_config, sir_cases, sir_config, write_config

pytestmark = pytest.mark.usefixtures("undrawn")


def survey_config(**observe):
    """Write two surveys, of unequal size, of those ever infected in an SIR with R0 = 3."""
    share = (5 + sir_cases(np.array([0.0, 50.0])).item()) / 10_000
    rows = [
        "date,positive,tested,share",
        "2024-01-07,0,100,0.0005",
        f"2024-02-26,{4000 * share:.0f},4000,{share}",
    ]
    Path("surveys.csv").write_text("\n".join(rows), encoding="utf-8")
    content = {
        "model": "sir",
        "set": {"N": 10_000, "I0": 5, "gamma": 0.2},
        "estimate": {"beta": "lognormal(log(0.5), 0.3)"},
        "observe": [{"file": "surveys.csv", "period": "day", "level": "1 - S / N", **observe}],
        "sampler": SMALL,
    }
    return write_config(Path("surveys.toml"), content)


@pytest.mark.parametrize(
    ("operation", "label", "observe"),
    [
        (calibrate.run, "Posterior median", {"column": "positive", "noise": "binomial(n=tested)"}),
        (calibrate.fit, "Least squares", {"column": "positive", "noise": "binomial(n=tested)"}),
        (calibrate.fit, "Least squares", {"column": "share", "noise": "normal(sd=0.01)"}),
    ],
)
def test_the_figure_has_the_models_curve_between_two_surveys(command, operation, label, observe):
    lines = operation(survey_config(**observe), "out").plot_fit().axes[0].lines
    curves = {line.get_label(): np.asarray(line.get_ydata()) for line in lines}
    expected = (5 + np.cumsum(sir_cases(np.linspace(0, 50, len(curves[label]))))) / 10_000
    assert curves[label][1:] == pytest.approx(expected, abs=0.03)
    assert curves["Observed"] == pytest.approx([0, expected[-1]], abs=0.001)


def printed_values(text, skipped=0):
    return dict(re.findall(rf"^(\w+) +(?:\S+ +){{{skipped}}}(\S+) ", text, re.MULTILINE))


@pytest.mark.parametrize("operation", ["fit", pytest.param("run", marks=pytest.mark.slow)])
def test_factors_of_one_product_have_no_value_but_r0_has(command, tmp_path, operation):
    estimate = {"contacts": "lognormal(2, 1)", "chance": "lognormal(-2.5, 1)", "gamma": "lognormal(-1.5, 1)"}
    fixed = {"N": 10_000, "I0": 5, "beta": "contacts * chance"}
    ended = command(
        operation, sir_config(tmp_path, set=fixed, estimate=estimate, sampler=SMALL), "--out", "out"
    )
    # In a run, the least-squares value follows the posterior's median and interval.
    values = printed_values(ended.out, 3 if operation == "run" else 0)
    assert values["contacts"] == values["chance"] == "-"
    assert float(values["R₀"]) == pytest.approx(3, rel=0.1)
    assert float(values["gamma"]) == pytest.approx(0.2, rel=0.1)
    fit = calibrate.load_run("out").summary["least_squares"]
    assert set(fit["undetermined"]) == {"contacts", "chance"}
    assert f"{fit['parameters']['contacts']:.3g}<" not in Path("out/report.html").read_text(encoding="utf-8")


def test_growth_alone_leaves_r0_open(command, tmp_path):
    """Early growth is beta - gamma, whatever their ratio."""
    fixed, wide = {"N": 1e12, "I0": 5}, "loguniform(0.01, 100)"
    observe = {"total": "I", "cumulative": False}
    config = sir_config(tmp_path, observe, set=fixed, estimate={"beta": wide, "gamma": wide})
    days = "\n".join(f"{np.datetime64('2024-01-07') + day},{5 * 1.2**day:.0f}" for day in range(20))
    Path("cases.csv").write_text(f"date,cases\n{days}\n", encoding="utf-8")
    ended = command("fit", config, "--out", "out")
    assert "R₀ per generation: Unknown" in ended.out and printed_values(ended.out)["R₀"] == "-"


def test_a_slope_that_is_known_to_be_near_zero_keeps_its_value(tmp_path):
    values = 10 + np.tile([1, -1, -1, 1], 10)
    config = line_config(tmp_path, values, {"a": "normal(0, 10)", "b": "normal(0, 10)"})
    fit = calibrate.fit(config, tmp_path / "out").summary["least_squares"]
    assert fit["undetermined"] == [] and fit["parameters"]["b"] == pytest.approx(0, abs=1e-4)


@pytest.mark.slow
def test_a_run_on_several_series_shows_no_least_squares_values(command, tmp_path):
    survey = tomllib.loads(survey_config(column="share", noise="normal(sd=0.01)").read_text(encoding="utf-8"))
    content = tomllib.loads(sir_config(tmp_path, sampler=SMALL).read_text(encoding="utf-8"))
    content["observe"] += survey["observe"]
    ended = command("run", write_config(Path("both.toml"), content), "--out", "out")
    assert float(printed_values(ended.out)["R₀"]) == pytest.approx(3, rel=0.1)
    assert "least squares" not in ended.out and "Least squares" not in calibrate.load_run("out")._repr_html_()


@pytest.mark.slow
def test_fiji_has_a_curve_between_its_serosurveys_and_no_mosquito_life_of_sixty_years(shared):
    """A whole fit takes many minutes, so this starts from the model's defaults."""
    problem = read_study(shared / "evaluation/fiji/fiji.toml").problem
    medians = {name: float(prior.quantile(np.array([0.5]))[0]) for name, prior in problem.priors.items()}
    values = {name: medians[name] for name in problem.fitted_names}
    course = build_course_table(problem, values).set_index(["kind", "name"]).sort_index()["q50"]
    immune_children = course["state", "R_child"].to_numpy() / 133_020
    assert course["series", "3"].to_numpy() == pytest.approx(immune_children)
    values["D_mos"] = 21_729.0
    residuals = problem.observations.residuals(problem.predictor.predict(values))[:, 0]
    assert "D_mos" in find_undetermined(problem, values, residuals)
