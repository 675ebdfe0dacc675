"""A config's prior, likelihood and predictions can be evaluated here at given values, without any fit."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError, quote_names, suggest_name
from calibrate.inference.problem import Problem
from calibrate.results.labelled import label_data, label_expected
from calibrate.storage.stored_run import read_run
from calibrate.storage.written_files import SUMMARY
from calibrate.study.loading import ConfigSource, read_config
from calibrate.study.study import make_study


@dataclass(frozen=True)
class _Draws:
    """A batch has a flat array of `values` for each name, and the `dimensions` in which it was given."""

    values: dict[str, Floats]
    dimensions: dict[str, int]

    def restore_shape(self, by_draw: Floats) -> Any:
        """Return one number for each draw in the user's shape: a float, if only numbers were given."""
        return by_draw.reshape(tuple(self.dimensions.values())) if self.dimensions else float(by_draw[0])


def _convert_to_numbers(name: str, value: Any) -> Floats:
    """Return a parameter's value as an array of floats, or refuse it."""
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if not numbers.size or numbers.ndim > 2 or np.isnan(numbers).any():
        raise InputError(
            'the value of "{name}" is {given}. Give a number, or an array of numbers by draw or by chain and '
            "draw.",
            "invalid-value",
            name=name,
            given=reprlib.repr(value),
        )
    return numbers


class CalibrationProblem:
    """A config's prior, likelihood and predictions, as functions of its estimated parameters.

    It is made by `load_problem`. In its methods, `values` maps names to numbers or to arrays of draws, and
    may be a DataFrame or an xarray Dataset. Numbers give a float, and arrays give one result for each draw.
    All densities are those of the parameters as the config names them, and keep their constants.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def __repr__(self) -> str:
        return f"<CalibrationProblem of {', '.join(self._problem.interpretable_names) or 'no parameters'}>"

    @property
    def names(self) -> tuple[str, ...]:
        """Return the estimated parameters, in the config's order. The knots of any smooth curve come last."""
        return tuple(self._problem.priors)

    @property
    def observed(self) -> xr.DataArray:
        """Return the data, with the periods of `predict`. A missing or censored value is NaN."""
        return label_data(self._problem)

    def _check_names(self, given: Iterable[str], needed: Iterable[str]) -> None:
        """Refuse a name that is not estimated, which would have no effect, and the lack of a needed one."""
        for name in given:
            if name in self.names:
                continue
            if self._problem.model.is_parameter(name) or name in self._problem.derived:
                raise InputError(
                    '"{name}" is not estimated in this config. Leave it out, or give it a prior in '
                    "[estimate].",
                    "conflict",
                    name=name,
                )
            hint = suggest_name(str(name), self.names)
            raise InputError(
                'no estimated parameter is called "{name}". {hint}', "unknown-name", name=name, hint=hint
            )
        if missing := [name for name in needed if name not in given]:
            raise InputError(
                "there is no value for {names}. Give each one.", "missing", names=quote_names(missing)
            )

    def _make_draws(self, values: Mapping[str, Any], needed: Iterable[str]) -> _Draws:
        """Return the user's values as one batch, with numbers repeated for each draw."""
        if not hasattr(values, "items"):
            raise InputError(
                '{given} does not give values by name. Give a dict, such as {{"beta": [0.3, 0.6]}}.',
                "invalid-value",
                given=reprlib.repr(values),
            )
        arrays = {name: _convert_to_numbers(name, value) for name, value in values.items()}
        self._check_names(arrays, needed)
        shapes = {name: array.shape for name, array in arrays.items() if array.ndim}
        if len(set(shapes.values())) > 1:
            raise InputError(
                "the arrays {names} have the lengths {lengths}. Make them equally long.",
                "conflict",
                names=quote_names(shapes),
                lengths=["×".join(map(str, shape)) for shape in shapes.values()],
            )
        shape = next(iter(shapes.values()), ())
        flat = {name: np.broadcast_to(array, shape).flatten() for name, array in arrays.items()}
        return _Draws(flat, dict(zip(("chain", "draw")[2 - len(shape) :], shape, strict=True)))

    def log_prior(self, values: Mapping[str, Any]) -> Any:
        """Return the log density of the priors. It is minus infinity outside their support.

        Args:
            values: A value for each of `names`.
        """
        draws = self._make_draws(values, self.names)
        total = np.zeros(math.prod(draws.dimensions.values()))
        for name, prior in self._problem.priors.items():
            total += prior.condition_on(draws.values).log_density(draws.values[name])
        return draws.restore_shape(np.where(np.isnan(total), -np.inf, total))

    def log_likelihood(self, values: Mapping[str, Any]) -> Any:
        """Return the log density of all the data. It is minus infinity where the model cannot be solved.

        Args:
            values: A value for each of `names`.
        """
        draws = self._make_draws(values, self.names)
        prediction = self._problem.predictor.predict(draws.values)
        return draws.restore_shape(self._problem.observations.likelihood(draws.values, prediction).total)

    def predict(self, values: Mapping[str, Any]) -> xr.DataArray:
        """Return the expected value of each period of each series, or NaN where the solver fails.

        Args:
            values: A value for each of `names`, though those that only the noise uses may be left out.

        Returns:
            An array whose last dimension is "period", with the coordinates `series`, `start` and `end`.
        """
        draws = self._make_draws(values, self._problem.fitted_names)
        return label_expected(self._problem, self._problem.predictor.predict(draws.values), draws.dimensions)

    def sample_prior(self, draws: int, seed: int | None = None) -> dict[str, Floats]:
        """Return draws from the priors, spread evenly along each parameter (a Latin hypercube).

        Args:
            draws: How many to make.
            seed: The seed of the random numbers. Default: a new one.
        """
        if not isinstance(draws, int | np.integer) or draws < 1:
            raise InputError(
                "draws is {given}. Give a whole number from 1 up.", "invalid-value", given=reprlib.repr(draws)
            )
        return self._problem.prior.draw_values(draws, np.random.default_rng(seed)) if self.names else {}


def load_problem(config: ConfigSource) -> CalibrationProblem:
    """Return a config's prior, likelihood and predictions, to evaluate at values of your choice.

    The model is solved to the relative tolerance of a simulation, 1e-7, unless the config's [solver] sets
    another.

    Args:
        config: A config file, a bundled name, a dict, a `ConfigSpec` or a run folder.
    """
    if isinstance(config, str | Path) and (Path(config) / SUMMARY).is_file():
        study = read_run(Path(config)).study
    else:
        study = make_study(read_config(config))
    return CalibrationProblem(replace(study.problem, solver=study.config.simulation_solver))
