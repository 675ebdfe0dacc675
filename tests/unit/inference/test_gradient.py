"""The adjoint's gradient against central differences of the density that the adaptive solver gives."""

import itertools
import tomllib

import numpy as np
import pytest

from calibrate.inference.feedback import fit_feedback
from calibrate.inference.problem import ProblemDensity
from calibrate.model.parsing import read_model
from calibrate.probability.observation_models import OBSERVATION_MODELS
from calibrate.probability.priors import FAMILIES
from calibrate.solvers.kernels import adjoint_block
from calibrate.study.study import read_study
from tests.support.cases import ROOT, line_config, sir_cases, sir_config, write_config, write_days, write_rows
from tests.support.gradients import CURVE, NEAR_ONE, assert_close, check, differences, setting

MODELS = sorted(path.stem for path in (ROOT / "models").glob("*.toml"))
NOISES = {
    "poisson": "poisson",
    "negbin": "negbin(k=10 * s)",
    "normal": "normal(sd=50 * s)",
    "lognormal": "lognormal(sd=s)",
}
SHARE = {"level": "s * R / (2 * N) + 0.01", "file": "survey.csv"}
#: Keys of [[observe]]. Each has the parameters s and c.
OBSERVED = {
    "student_t": {"noise": "student_t(df=4 * c, scale=30 * s)"},
    "binomial": SHARE | {"level": "s * R / (2 * N) + 0.01 * c", "noise": "binomial(n=tested)"},
    "betabinomial": SHARE | {"noise": "betabinomial(n=tested, k=20 * c)"},
    "spread": {"noise": "normal(sd=5 * c + 0.3 * s * infection)"},
    "censored counts": {"file": "censored.csv", "total": "s * infection", "noise": "negbin(k=5 * c)"},
    "censored values": {"file": "censored.csv", "total": "s * infection", "noise": "lognormal(sd=c)"},
    "replicates": {"file": "twice.csv", "repeats": "replicates", "level": "s * I", "noise": "negbin(k=c)"},
    "gamma delay": {"file": "gaps.csv", "delay": "gamma(mean=4 * s, sd=2 * c)", "noise": "negbin(k=5 * c)"},
    "lognormal delay": {"delay": "lognormal(mu=s, sd=0.5 * c)", "noise": "normal(sd=50)"},
    "weekdays": {"file": "gaps.csv", "gaps": "accumulate", "day_of_week": {"sunday": "s / 2", "friday": "c"}},
    "delay and weekdays": {"delay": "exponential(mean=3 * s)", "day_of_week": {"monday": "c"}},
    "ar1": {"file": "gaps.csv", "noise": "normal(sd=s * (5 + sqrt(predicted)), ar1=0.5 * c)"},
    "negative ar1": {"file": "gaps.csv", "noise": "lognormal(sd=s, ar1=-0.4 * c)"},
}
CHANGES = {
    "factor": [{"parameter": "beta", "from": "2024-01-17", "to": "2024-02-01", "factor": "0.5 * c * d"}],
    "value": [{"parameter": "gamma", "from": "2024-01-20", "value": "gamma * c + 0.001 * d * t"}],
    "date": [
        {"parameter": "beta", "from": "2024-01-10", "to": "2024-01-20", "delay": "9 * c", "factor": "0.4 * d"}
    ],
    "covariate": [{"parameter": "beta", "factor": "exp(0.02 * c * (heat - 25 * d))"}],
    "season": [{"parameter": "beta", "factor": "1 + 0.3 * c * cos(day_of_year / (5 * d))"}],
    "curve": [CURVE],
    "curve that ends": [CURVE | {"from": "2024-01-10", "to": "2024-02-05"}],
    "two curves and a date": [
        CURVE,
        {"parameter": "gamma", "smooth": {"every": 9, "sd": 0.1}},
        {"parameter": "beta", "delay": "17 * c", "factor": 0.7},
    ],
}


def changed(folder, changes, **more):
    write_days(folder / "heat.csv", 25 + 3 * np.sin(np.arange(9)), 7)
    estimate = {
        "beta": "lognormal(log(0.6), 0.1)",
        "I0": "lognormal(log(5), 0.1)",
        "c": NEAR_ONE,
        "d": NEAR_ONE,
    }
    content = {"set": {"N": 10_000, "gamma": 0.2}, "estimate": estimate, "solver": {"rtol": 1e-11}}
    return sir_config(folder, change=changes, covariates={"heat": {"file": "heat.csv"}}, **content | more)


def test_every_observation_model_is_covered():
    assert NOISES.keys() | OBSERVED.keys() >= OBSERVATION_MODELS.keys()


@pytest.mark.parametrize("kind", OBSERVED)
def test_every_kind_of_observation(kind, tmp_path):
    cases = np.ceil(sir_cases(np.arange(31.0))).astype(int)
    write_days(tmp_path / "gaps.csv", ["" if day % 7 in (3, 4) else count for day, count in enumerate(cases)])
    write_days(tmp_path / "censored.csv", ["<20" if n < 20 else ">500" if n > 500 else n for n in cases])
    write_days(tmp_path / "survey.csv", ["1,90", "<5,100", ",", "30,120", "90,200"], 7, "positive,tested")
    write_rows(tmp_path / "twice.csv", [("t", "load"), (0, 4), (0, 7), (9, 130), (9, 160), (20, 2000)])
    observe = {"file": "cases.csv", "noise": "poisson", **OBSERVED[kind]}
    estimate = {"beta": "lognormal(log(0.6), 0.05)", "s": NEAR_ONE, "c": NEAR_ONE}
    config = sir_config(tmp_path, estimate=estimate, solver={"rtol": 1e-11})
    observe = observe if "level" in observe else {"total": "infection"} | observe
    check(write_config(config, tomllib.loads(config.read_text(encoding="utf-8")) | {"observe": [observe]}))


@pytest.mark.parametrize(("name", "noise"), list(zip(MODELS, itertools.cycle(NOISES.values()))))
def test_every_parameter_of_a_built_in_model(name, noise, tmp_path):
    model, rng = read_model(name), np.random.default_rng(len(name))
    used = [key for key in model.parameters if key in model.dynamic_names and model.defaults[key] > 0]
    unit = 0.002 if name == "aids-si" else 1  # its paper's rates are thousands a year
    estimate = {key: f"lognormal(log({model.defaults[key]!r}), 0.01)" for key in used}
    rows = "".join(f"{t * unit},{'' if t == 3 else rng.integers(1, 30)}\n" for t in range(1, 9))
    (tmp_path / "cases.csv").write_text(f"t,cases\n{rows}", encoding="utf-8")
    states = " + ".join(f"log(2 + {state}^2)" for state in model.states)
    observe = [{"file": "cases.csv", kind: f"s * ({states})", "noise": noise} for kind in ("level", "total")]
    content = {
        "model": name,
        "estimate": estimate | {"s": NEAR_ONE},
        "observe": observe,
        "solver": {"rtol": 1e-12},
    }
    check(write_config(tmp_path / "config.toml", content), 0.004 * unit)


@pytest.mark.parametrize("kind", CHANGES)
def test_every_kind_of_change(kind, tmp_path):
    check(changed(tmp_path, CHANGES[kind]))


def test_every_prior_and_function(tmp_path):
    priors = {
        name: f"{name}({', '.join(['2', '3'][: len(family.arguments)])})" for name, family in FAMILIES.items()
    }
    priors |= {
        "cut": "normal(1, 2, lower=-1, upper=3)",
        "below": "normal(0, 1, upper=0.5)",
        "above": "gamma(2, 1, lower=1)",
    }
    priors = {f"p{number}": text for number, text in enumerate([*priors.values(), "scipy_invgamma(3, 0, 2)"])}
    level = "x + sin(p0 * t) + cos(p1) + tanh(p2) + sqrt(p3) + abs(p5)^(p8 / 2)"
    level += " + min(p4, t) + max(p6, 0.3) / (1 + p7)"
    level += " + p9 * p10 + p11 / p12"
    check(line_config(tmp_path, [1, 5, 2, 4], priors | {"a": NEAR_ONE, "b": NEAR_ONE}, level))


def in_patches(folder):
    estimate = dict.fromkeys("cd", NEAR_ONE) | {
        "beta": "uniform(0.5, 0.7)",
        "beta_b": "uniform(0.4, 0.6)",
        "m": "uniform(0.01, 0.1)",
    }
    patches = {
        "names": ["a", "b", "c"],
        "shape": "line",
        "move": {"S": "m", "I": "m / 2"},
        "set": {"I0": [5, 1, 2]},
    }
    return changed(
        folder, CHANGES["two curves and a date"], estimate=estimate, patches=patches, observe={"patch": "c"}
    )


def test_a_delay_with_patches_and_an_estimated_start(tmp_path):
    estimate = {"beta": "uniform(0.5, 0.7)", "tau": "uniform(1, 4)", "c": NEAR_ONE}
    patches = {"names": ["a", "b"], "shape": "line", "move": {"I": 0.05}, "set": {"I0": [5, 1]}}
    observe = {"patch": "b", "delay": "gamma(mean=4 * c, sd=2)"}
    content = {"set": {"N": 10_000}, "estimate": estimate, "patches": patches, "solver": {"rtol": 1e-11}}
    check(sir_config(tmp_path, observe, start="-tau", **content))


def test_patches_on_a_tape_that_holds_a_small_part_of_the_steps(tmp_path, monkeypatch):
    monkeypatch.setattr(adjoint_block, "_TAPE_BYTES", 10**6)
    guide, coordinates, points, log_posterior = setting(in_patches(tmp_path))
    assert_close(guide.gradient(coordinates, points), differences(log_posterior, points))
    assert len(guide.problem.adjoint_solver.adjoint._segments) > 5


def test_innovations_give_the_knots_back_and_keep_volumes(tmp_path):
    guide, coordinates, _, log_posterior = setting(in_patches(tmp_path))
    walks, rng = guide.random_walks, np.random.default_rng(1)
    cloud = coordinates.draw(300, rng)
    cloud[:, walks.knots] = 0.2 * cloud[:, walks.knots] + 0.15 * np.cumsum(cloud[:, walks.knots], axis=1)
    feedback = fit_feedback(walks, cloud, walks.states(coordinates, cloud))
    assert np.count_nonzero(feedback.gains) > feedback.gains.size / 2

    def with_knots(innovations):
        return walks.restore_knots(coordinates, innovations, feedback)

    innovations = cloud[:3].copy()
    innovations[:, walks.knots] -= feedback.shifts(cloud[:3], walks.states(coordinates, cloud[:3]))
    assert with_knots(innovations) == pytest.approx(cloud[:3], abs=1e-8)
    jacobian = (with_knots(innovations[0] + 1e-7 * np.eye(cloud.shape[1])) - cloud[0]) / 1e-7
    assert np.linalg.det(jacobian) == pytest.approx(1, abs=1e-3)
    expected = differences(lambda around: log_posterior(with_knots(around)), innovations)
    assert_close(walks.gradient(coordinates, innovations, feedback), expected)


def test_the_knots_of_a_reported_share_steer_the_others_and_are_not_shifted(tmp_path):
    curves = [{"parameter": name, "smooth": {"every": 10, "sd": 0.1}} for name in ("beta", "seen")]
    estimate = {"beta": "lognormal(log(0.6), 0.1)", "seen": NEAR_ONE}
    content = {"estimate": estimate, "change": curves, "solver": {"rtol": 1e-11}}
    guide, coordinates, _, log_posterior = setting(
        sir_config(tmp_path, {"total": "seen * infection"}, **content)
    )
    walks, cloud = guide.random_walks, coordinates.draw(300, np.random.default_rng(1))
    transmission, reporting = slice(2, 7), slice(7, 12)
    cloud[:, transmission] = 0.1 * cloud[:, transmission] - cloud[:, reporting]
    feedback = fit_feedback(walks, cloud, states := walks.states(coordinates, cloud))
    innovations = cloud.copy()
    innovations[:, walks.knots] -= feedback.shifts(cloud, states)
    assert np.array_equal(innovations[:, reporting], cloud[:, reporting])
    assert innovations[:, 3:7].std(axis=0) == pytest.approx(0.1, rel=0.2)
    expected = differences(
        lambda around: log_posterior(walks.restore_knots(coordinates, around, feedback)), innovations[:3]
    )
    assert_close(walks.gradient(coordinates, innovations[:3], feedback), expected)


def test_a_jump_whose_time_has_no_formula_gets_central_differences(tmp_path):
    factor = "1 - 0.5 * d * step(sin(t / (3 * c)))"
    density = ProblemDensity(read_study(changed(tmp_path, [{"parameter": "beta", "factor": factor}])).problem)
    values = density.prior.draw_values(4, np.random.default_rng(0))
    assert not density.has_fast_gradient and density.make_guide(density.tune_guide(values)) is density
