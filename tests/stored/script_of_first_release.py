"""Uses every name, argument and attribute in the first release's page on the Python API. Never change it."""

import sys
from pathlib import Path

import numpy as np

import calibrate

study, stages = Path(sys.argv[1]), []
shared = {"force": True, "lang": "pt"}
fitting = {**shared, "seed": 2, "progress": lambda stage, done, total: stages.append(stage)}

model = calibrate.load_model("sir")
assert isinstance(model, calibrate.Model) and model.title and model.states == ("S", "I", "R")
assert model.parameters["N"] == 1000
paths = model.simulate(np.arange(60), {"beta": np.linspace(0.3, 1, 8), "gamma": 0.2}, method="rk4", step=0.5)
assert paths["I"].max("time").dims == ("draw",)
assert model.simulate(times=[0, 1], parameters={"beta": 0}, rtol=1e-9)["S"].std() == 0
numbers = model.reproduction_numbers(parameters={"beta": [0.4, 0.8], "gamma": 0.2}, times=[0, 10, 20])
assert np.allclose(numbers["R0"], [2, 4], rtol=0.01) and numbers["R_effective"].shape == (2, 3)
assert np.isclose(model.analyze(parameters={"gamma": 0.2})["thresholds"]["beta"], 0.2, rtol=0.01)

series = calibrate.read_series(file="gurupi-yearly", column="cases")
assert isinstance(series, calibrate.Series) and series.name and isinstance(series.notes, tuple)
assert len(series.start) == len(series.end) == len(series.value) == 10
assert calibrate.read_series(series.to_frame()).to_csv() == series.to_csv()

config = study / "season.toml"
result = calibrate.run(config=config, out="run", resume=False, ess=200, max_seconds=300, **fitting)
assert isinstance(result, calibrate.Result) and result.converged and "Least squares" in stages
assert result.summary["posterior"]["R0"]["q50"] == float(result.summary["posterior"]["R0"]["q50"]) > 1
fitted = calibrate.fit(config=config, out="fit", **fitting)
assert fitted.converged is None and fitted.summary["least_squares"]["rmse"] > 0

opened = calibrate.load_run(folder="run")
assert opened.folder == Path("run") and opened.report == opened.write_report(lang="en")
assert all(warning["code"] and warning["message"] for warning in opened.warnings)
assert "observed" in opened.fit and "R0" in opened.inference_data.posterior and opened._repr_html_()
for plot in ("plot_fit", "plot_residuals", "plot_states", "plot_posterior", "plot_pairs"):
    assert hasattr(getattr(opened, plot)(), "savefig")

many = {"scheduler": None, "cores": 1, **fitting}
for content, key in (
    (calibrate.compare_fits(runs=[result, "fit"], out="compared", **shared), "runs"),
    (calibrate.forecast(run="run", weeks=2, out="forecast", **shared), "series"),
    (calibrate.scenarios(run=result, config=config, out="plans", weeks=4, probability=0.8, **shared), "cuts"),
    (calibrate.batch(config=study / "towns.toml", out="batch", **many), "counts"),
    (calibrate.backtest(config=study / "past.toml", out="backtest", **many), "horizons"),
):
    assert content[key] and Path(content["report"]).is_file()

try:
    calibrate.load_model(name="no such model")
except calibrate.InputError as error:
    assert isinstance(error, ValueError) and "no such model" in str(error)
    print("done", str(calibrate.InputError("made by a user")), calibrate.__version__)
