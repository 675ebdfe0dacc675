"""Expected observations, states and stored draws become xarray objects here, with dates as coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from calibrate.core.arrays import Floats, Values
from calibrate.inference.observed import Prediction
from calibrate.inference.problem import Problem


def _stack_series(parts: Sequence[Any]) -> Any:
    """Return the arrays of all series, one after another. Without any series, the result is empty."""
    return np.concatenate(parts) if parts else np.zeros(0)


def label_periods(problem: Problem) -> xr.Coordinates:
    """Return the coordinates of the dimension "period": all periods of all series, missing ones included.

    They are the number of each period's `series`, and its `start` and `end`. A series with dates also has
    `date`, which repeats `start`.
    """
    all_series = [observed.series for observed in problem.observed]
    columns = {
        "series": _stack_series([np.full(len(one), number) for number, one in enumerate(all_series, 1)]),
        "start": _stack_series([one.start for one in all_series]),
        "end": _stack_series([one.end for one in all_series]),
    }
    if problem.clock.dated and all_series:
        columns["date"] = columns["start"]
    return xr.Coordinates({name: ("period", column) for name, column in columns.items()})


def label_data(problem: Problem) -> xr.DataArray:
    """Return the observed value of each period. It is NaN where it is missing or censored."""
    values = _stack_series([observed.series.value for observed in problem.observed])
    return xr.DataArray(values, label_periods(problem), "period", name="observed")


def label_expected(problem: Problem, prediction: Prediction, batch: dict[str, int]) -> xr.DataArray:
    """Return the expected value of each period, on the scale of the data.

    `batch` has the draws' dimensions.
    """
    expected = _stack_series(problem.observations.compute_expected(prediction))
    values = expected.T.reshape(*batch.values(), len(expected))
    return xr.DataArray(values, label_periods(problem), (*batch, "period"), name="expected")


def label_states(problem: Problem, values: Values, times: Floats, batch: dict[str, int]) -> xr.Dataset:
    """Return each compartment at the model's `times`, with stages added up and totals over the strata.

    Without a calendar, the coordinate `time` has the times of the series, as the periods do.
    """
    model, clock = problem.model, problem.clock
    paths = model.sum_states(
        model.state_totals | model.whole_states, problem.predictor.solve_states(values, times)
    )
    states = xr.Dataset(
        {
            name: ((*batch, "time"), path.T.reshape(*batch.values(), len(times)))
            for name, path in paths.items()
        },
        {"time": times},
    )
    if not clock.dated:
        return states.assign_coords(time=clock.to_moments(times))
    return states.assign_coords(date=("time", np.array([clock.to_day(time) for time in times])))
