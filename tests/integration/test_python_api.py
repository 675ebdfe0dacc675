"""Models, configs, data and functions that exist only in Python."""

import gc
import inspect
import json
import re
import threading
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
from calibrate.core.lookup import list_bundled_files
from tests.support.cases import SMALL, sir_cases, sir_config

pytestmark = pytest.mark.usefixtures("command", "undrawn")  # each test starts in an empty folder

SIR = {
    "infected": ["I"],
    "parameters": {"beta": 0.6, "gamma": 0.2, "N": 10_000},
    "states": {"S": "N - 5", "I": 5},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / N", "infects": True},
        "recovery": {"from": "I", "rate": "gamma * I"},
    },
}
DAYS = pd.date_range("2024-01-07", periods=50)
CASES = pd.DataFrame({"date": DAYS, "cases": np.random.default_rng(3).poisson(sir_cases(np.arange(51.0)))})
COUNTS = pd.DataFrame({"date": DAYS[:8], "cases": [3, 5, 4, 6, 2, 7, 4, 5]})


def outbreak(observe=(), **changes):
    series = {"file": CASES, "total": "infection", "noise": "poisson", **dict(observe)}
    return {
        "model": SIR,
        "estimate": {"beta": "lognormal(log(0.5), 0.7)"},
        "observe": [series],
        "sampler": SMALL,
    } | changes


def constant_rate(start, end, rate):
    return rate * (end - start)


def counts_config(noise="poisson", total=constant_rate, **changes):
    """A gamma prior on a Poisson rate: the posterior is gamma(2 + 36, 1 + 8)."""
    series = {"file": COUNTS, "total": total, "noise": noise}
    return {
        "estimate": {"rate": stats.gamma(2)},
        "observe": [series],
        "sampler": SMALL | {"ess": 2000},
    } | changes


def assert_is_conjugate(result):
    draws = result.inference_data.posterior["rate"].values.ravel()
    assert result.converged
    assert stats.kstest(draws, stats.gamma(38, scale=1 / 9).cdf).statistic < 0.04


def test_objects_give_the_same_draws_as_files_and_leave_nothing_behind(tmp_path):
    result = calibrate.run(calibrate.ConfigSpec(**outbreak(model=calibrate.ModelSpec(**SIR))))
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "model.toml").write_text(calibrate.ModelSpec(**SIR).to_toml())
    from_files = sir_config(
        tmp_path, model="model.toml", set={}, estimate=outbreak()["estimate"], sampler=SMALL
    )
    assert calibrate.run(from_files).summary["posterior"] == result.summary["posterior"]
    assert result.summary["posterior"]["R0"]["q50"] == pytest.approx(3, rel=0.02)


def test_a_temporary_folder_goes_with_its_result_and_a_saved_one_stays_whole(tmp_path):
    result = calibrate.run(outbreak())
    forecast = calibrate.forecast(result, 2)
    plan = {"scenarios": {"masks": {"parameter": "beta", "factor": 0.5}}}
    assert calibrate.scenarios(result, plan)["scenarios"][0]["probability_of_fewer"] == 1
    assert Path(forecast["report"]).is_file() and list(tmp_path.iterdir()) == []
    temporary, saved = result.folder, result.save("kept")
    with pytest.raises(calibrate.InputError, match="exists already"):
        result.save("kept")
    del result
    gc.collect()
    assert not temporary.exists()
    again = calibrate.run("kept/config.toml", "again")
    assert again.summary["posterior"] == saved.summary["posterior"]


def test_a_simulator_a_scipy_prior_and_a_scipy_observation_model_give_the_conjugate_posterior():
    result = calibrate.run(counts_config(lambda predicted: stats.poisson(predicted)))
    assert_is_conjugate(result)
    counts = COUNTS["cases"].to_numpy()
    evidence = stats.nbinom(2, 1 / 9).logpmf(36) + stats.multinomial(36, [1 / 8] * 8).logpmf(counts)
    assert result.summary["log_evidence"] == pytest.approx(evidence, abs=0.15)
    total = calibrate.forecast(result, 1)["series"][0]["forecast_total"]["q50"]
    assert total == pytest.approx(stats.nbinom(38, 9 / 16).median(), abs=1)


def test_functions_that_were_defined_on_the_spot_give_the_same_draws_in_two_processes():
    def draws(cores):
        config = counts_config(
            total=lambda start, end, rate: rate * (end - start), sampler=SMALL | {"cores": cores}
        )
        return calibrate.run(config).summary["posterior"]

    assert draws(2) == draws(1)


def test_a_function_that_cannot_be_sent_to_another_process_runs_in_this_one():
    lock = threading.Lock()

    def locked(start, end, rate):
        with lock:
            return rate * (end - start)

    assert_is_conjugate(calibrate.run(counts_config(total=locked, sampler=SMALL | {"cores": 2, "ess": 2000})))


class Laplace(calibrate.ObservationModel):
    arguments = positive = ("scale",)
    signed = True

    def pointwise(self, observed, predicted, scale):
        return -np.abs(observed - predicted) / scale - np.log(2 * scale)

    def draw(self, rng, predicted, scale):
        return rng.laplace(predicted, scale)

    def spread(self, predicted, scale):
        return np.sqrt(2) * scale * np.ones_like(predicted)


def test_an_observation_model_in_numpy_gives_its_closed_form():
    """The scale's inverse-gamma prior is conjugate. The absolute errors about 4 add up to 10."""
    series = {"file": COUNTS, "level": lambda t, centre: centre + 0 * t, "noise": Laplace()}
    config = {"set": {"centre": 4}, "estimate": {"scale": stats.invgamma(3, scale=2)}, "observe": [series]}
    result = calibrate.run(config | {"sampler": SMALL | {"ess": 2000}})
    draws = result.inference_data.posterior["scale"].values.ravel()
    assert stats.kstest(draws, stats.invgamma(11, scale=12).cdf).statistic < 0.04


def test_a_folder_opens_without_its_functions_and_never_looks_one_up(tmp_path):
    config = counts_config(lambda predicted: stats.poisson(predicted))
    calibrate.run(config, "run")
    stored = tmp_path / "run/config.toml"
    stored.write_text(stored.read_text().replace("python:constant_rate(", "python:exit("))
    opened = calibrate.load_run("run")
    assert opened.write_report("pt").is_file() and opened.plot_fit().axes
    assert calibrate.compare_fits([opened, "run"])["rankings"]
    with pytest.raises(calibrate.InputError, match='"exit" was an object in Python') as refusal:
        calibrate.forecast(opened)
    assert refusal.value.code == "python-function"
    assert calibrate.forecast(calibrate.run(config, "run", resume=True))["series"]


def test_a_run_is_not_resumed_with_a_function_that_has_changed():
    calibrate.run(counts_config(total=lambda start, end, rate: rate * (end - start)), "run")
    with pytest.raises(calibrate.InputError, match="the likelihood that the Python functions give changed"):
        calibrate.run(
            counts_config(total=lambda start, end, rate: 2 * rate * (end - start)), "run", resume=True
        )


def test_a_batch_reads_its_series_and_their_values_from_frames():
    config = outbreak({"file": CASES.assign(twin=CASES["cases"])})
    values = {
        "file": pd.DataFrame({"town": ["cases", "twin"], "n": [1e4, 2e4]}),
        "key": "town",
        "set": {"N": "n"},
    }
    index = calibrate.batch(config | {"batch": {"columns": "all", "values": values}}, "batch")
    assert [(series["name"], series["values"]) for series in index["series"]] == [
        ("cases", {"N": 1e4}),
        ("twin", {"N": 2e4}),
    ]
    assert index["series"][0]["posterior"]["R0"]["q50"] == pytest.approx(3, rel=0.02)


def with_default(start, end, rate, share=1.0):
    return share * rate * (end - start)


def flawed(**methods):
    return outbreak({"noise": type("Flawed", (Laplace,), methods)()}, set={"scale": 5})


CUT = [{"parameter": "beta", "from": "2024-01-20", "factor": 0.5}]
REFUSED = [
    (
        counts_config(total=with_default, set={"share": 0.5}),
        "python-function",
        ("config",),
        "Remove the default",
    ),
    (
        outbreak({"total": lambda a, b, beta: beta + a}, change=CUT),
        "python-function",
        ("config",),
        "cannot vary",
    ),
    (
        counts_config(total=lambda a, b, rate: rate.sum() + 0 * rate * a),
        "python-function",
        ("config",),
        "two results",
    ),
    (counts_config(total=lambda a, b, rate: (a, rate)), "python-function", ("config",), "shape"),
    (counts_config(lambda mean: stats.poisson(mean.T)), "python-function", ("config",), "shape"),
    (
        flawed(pointwise=lambda self, y, mean, scale: scale),
        "python-function",
        ("config",),
        "Flawed.pointwise",
    ),
    (flawed(draw=lambda self, rng, mean, scale: mean[1:]), "python-function", ("config",), "Flawed.draw"),
    (
        outbreak({"noise": calibrate.ObservationModel}),
        "python-function",
        ("config", "[[observe]] 1 noise"),
        "lacks",
    ),
    (outbreak(estimat={}), "unknown-name", ("config", "estimat"), 'Did you mean "estimate"'),
    (outbreak(model=SIR | {"states": {}}), "invalid-value", ("config", "model", "states"), "not be empty"),
    (outbreak(model=SIR | {"infected": ["J"]}), "unknown-name", ("config", "model", "infected"), '"J"'),
    (outbreak(model=None), "missing", ("config", "model"), "required"),
    (
        outbreak(estimate={"beta": stats.poisson(1)}),
        "invalid-value",
        ("config", "[estimate] beta"),
        "continuous",
    ),
    (
        outbreak({"noise": lambda mean: mean}),
        "python-function",
        ("config", "[[observe]] 1 noise"),
        "frozen scipy",
    ),
    (outbreak({"total": lambda *all: 0}), "python-function", ("config", "[[observe]] 1 total"), "name each"),
    (outbreak({"total": lambda a, b, c: 0}), "unknown-name", ("config", "[[observe]] 1 total"), '"c"'),
    (
        counts_config(total=lambda start, end, rate: rate),
        "python-function",
        ("config",),
        "a row for each period",
    ),
    (
        outbreak({"file": CASES.iloc[:0]}),
        "invalid-data",
        ("config", "[[observe]] 1", "the DataFrame"),
        "no table",
    ),
    (3, "invalid-value", (), "type int"),
]


@pytest.mark.parametrize(("config", "code", "location", "words"), REFUSED)
def test_an_error_has_a_code_a_location_and_a_way_out(config, code, location, words):
    with pytest.raises(calibrate.InputError, match=words) as refusal:
        calibrate.fit(config)
    assert (refusal.value.code, refusal.value.location) == (code, location)
    assert str(refusal.value).endswith(refusal.value.message)


def test_a_forecast_is_refused_once_a_function_has_changed():
    scale = [1]
    result = calibrate.run(counts_config(total=lambda start, end, rate: scale[0] * rate * (end - start)))
    scale[0] = 1.1
    with pytest.raises(calibrate.InputError, match="no longer give"):
        calibrate.forecast(result)


def test_a_function_may_change_its_arguments_and_a_spec_keeps_its_own_data():
    def halved(predicted):
        predicted *= 0.5
        return stats.norm(predicted, 1)

    counts = COUNTS.copy()
    spec = calibrate.ConfigSpec(
        **counts_config(observe=[{"file": counts, "total": constant_rate, "noise": halved}])
    )
    counts["cases"] *= 3
    fit = calibrate.run(spec).fit
    assert fit["observed"].tolist() == COUNTS["cases"].tolist()
    assert fit["predictive_q50"].mean() == pytest.approx(fit["model_q50"].mean() / 2, rel=0.05)


@pytest.mark.parametrize("labels", [None, [1, 2], [0.5, 7]])
def test_labels_that_are_numbers_never_become_a_row_of_data(labels):
    frame = pd.DataFrame(np.column_stack([np.arange(10, 18), COUNTS["cases"]]), columns=labels)
    series = calibrate.read_series(frame, time=1, column=2)
    assert (series.start[0], series.value.tolist()) == (10, COUNTS["cases"].tolist())


@pytest.mark.parametrize(
    "call",
    [
        lambda: calibrate.load_model(SIR).simulate(DAYS),
        lambda: calibrate.load_model(SIR).simulate(pd.Series(DAYS.tz_localize("UTC"))),
        lambda: calibrate.load_model(SIR).simulate(DAYS - DAYS[0]),
        lambda: calibrate.sweep(SIR, ["beta"]),
        lambda: calibrate.analyze(counts_config()),
        lambda: calibrate.read_series(np.arange(9)),
        lambda: calibrate.read_series({"cases": [1, 2]}),
    ],
)
def test_an_argument_of_the_wrong_kind_is_refused(call):
    with pytest.raises(calibrate.InputError):
        call()


def test_a_frame_of_parameters_is_a_batch():
    numbers = calibrate.load_model(SIR).reproduction_numbers(pd.DataFrame({"beta": [0.2, 0.4]}))
    assert numbers["R0"].values == pytest.approx([1, 2], rel=1e-3)


def test_a_backtest_refuses_a_function_before_any_work():
    with pytest.raises(calibrate.InputError, match="in a loop"):
        calibrate.backtest(counts_config())


def test_numpy_values_paths_and_dates_are_written_as_toml():
    spec = calibrate.ConfigSpec(
        model=Path("models") / "sir.toml",
        seed=np.int64(3),
        set={"N": np.float32(8)},
        start=DAYS[0],
        title=None,
    )
    assert tomllib.loads(spec.to_toml()) == {
        "model": "models/sir.toml",
        "seed": 3,
        "set": {"N": 8},
        "start": "2024-01-07",
    }


@pytest.mark.parametrize(("kind", "spec"), [("models", "ModelSpec"), ("configs", "ConfigSpec")])
def test_every_bundled_file_comes_back_from_its_spec(kind, spec):
    for path in list_bundled_files(kind).values():
        first = getattr(calibrate, spec)(**tomllib.loads(path.read_text(encoding="utf-8")))
        assert getattr(calibrate, spec)(**tomllib.loads(first.to_toml())) == first


def test_a_model_can_be_changed_through_its_spec_and_one_with_a_configs_values_says_so():
    content = calibrate.load_model(SIR).spec.to_dict()
    content["flows"]["recovery"]["rate"] = "2 * gamma * I"
    assert calibrate.analyze(content)["R0"] == pytest.approx(1.5, rel=1e-3)
    with pytest.raises(calibrate.InputError, match="came from a config"):
        calibrate.ConfigSpec(model=calibrate.load_model("patches-2"))


def test_the_studies_give_tables_and_write_only_where_asked(tmp_path):
    swept = calibrate.sweep(SIR, {"beta": [0.4, 0.8], "gamma": "0.1:0.2:2"}, {"N": 1e9})["sweep"]
    assert swept["R0"].tolist() == pytest.approx((swept["beta"] / swept["gamma"]).tolist())
    methods = calibrate.compare_integrators(calibrate.load_model(SIR), steps=[0.25, 0.125], until=60)[
        "methods"
    ]
    assert methods.groupby("method")["order"].last()[["euler", "heun", "rk4"]].tolist() == pytest.approx(
        [1, 2, 4], abs=0.15
    )
    assert list(tmp_path.iterdir()) == []
    checked = calibrate.check(outbreak(), replicates=1, out="checked")
    assert checked["prior"].loc["beta", "q50"] == pytest.approx(0.5, rel=0.01)
    assert checked["simulated_fits"]["converged"].all() and checked.report.is_file()


@pytest.mark.slow
def test_reproduce_gives_what_the_command_prints(command):
    printed = json.loads(command("reproduce", "--json").out)["figures"]
    assert calibrate.reproduce()["figures"]["verdict"].tolist() == [row["verdict"] for row in printed]


def public_callables():
    for name in calibrate.__all__:
        if inspect.isfunction(item := getattr(calibrate, name)):
            yield item
    for kind in (calibrate.Model, calibrate.Result):
        yield from (item for name, item in vars(kind).items() if inspect.isfunction(item) and name[0] != "_")


@pytest.mark.parametrize("function", list(public_callables()), ids=lambda function: function.__qualname__)
def test_a_public_function_documents_each_argument(function):
    documented = re.findall(r"^ +(\w+): ", function.__doc__, re.MULTILINE)
    assert set(inspect.signature(function).parameters) - {"self"} <= set(documented)
