"""A model as users hold it."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from calibrate.analysis.next_generation import NextGeneration
from calibrate.config.loading import Config, read_model_or_config
from calibrate.core.arrays import Values
from calibrate.core.errors import InputError
from calibrate.workflows import simulate
from calibrate.workflows.analyze import analyze


class Model:
    """Made by `load_model`. In `parameters` arguments, arrays of equal length make a batch of draws."""

    def __init__(self, config: Config) -> None:
        self._config, self._model, self._solver = config, config.model, config.simulation_solver

    def __repr__(self) -> str:
        return f"<Model {self.title!r}: {len(self.states)} states, {len(self.parameters)} parameters>"

    @property
    def title(self) -> str:
        return self._model.title

    @property
    def states(self) -> tuple[str, ...]:
        return self._model.labels

    @property
    def parameters(self) -> dict[str, float]:
        """The default value of each parameter."""
        return dict(self._model.defaults)

    def simulate(
        self,
        times: Any,
        parameters: Values | None = None,
        *,
        method: str | None = None,
        step: float | None = None,
        rtol: float | None = None,
    ) -> xr.Dataset:
        """Each state with the dimensions (draw, time), from the initial state at t = 0.

        A `step` is used as given, shortened only to land on `times`. Otherwise it is chosen for `rtol`.
        """
        return simulate.simulate(self._model, times, parameters, self._solver.overridden(method, step, rtol))

    @cached_property
    def _next_generation(self) -> NextGeneration:
        if not self._model.infected:
            raise InputError(
                f'the model "{self.title}" has no R0. List its infected states: infected = ["I"].'
            )
        return NextGeneration(self._model)

    def reproduction_numbers(self, parameters: Values | None = None, *, times: Any = None) -> xr.Dataset:
        """`R0` and `R0_host` by draw; `R_effective` and `R_effective_host` at t = 0, or by time if given."""
        values = simulate.checked_values(self._model, parameters)
        basic, initial = self._next_generation.basic(values), self._next_generation.initial(values)
        found = xr.Dataset({"R0": ("draw", basic.generation), "R0_host": ("draw", basic.host)})
        if times is None:
            return found.assign(
                R_effective=("draw", initial.generation), R_effective_host=("draw", initial.host)
            )
        paths = self.simulate(times, parameters)
        states = paths.to_dataarray("state").transpose("time", "state", "draw").to_numpy()
        numbers = [
            self._next_generation.effective(values, t, x)
            for t, x in zip(paths["time"].values, states, strict=True)
        ]
        return found.assign_coords(time=paths["time"]).assign(
            R_effective=(("draw", "time"), np.column_stack([number.generation for number in numbers])),
            R_effective_host=(("draw", "time"), np.column_stack([number.host for number in numbers])),
        )

    def analyze(self, parameters: Mapping[str, float] | None = None) -> dict[str, Any]:
        """What `calibrate analyze --json` prints: reproduction numbers, equilibria, thresholds and more."""
        values = simulate.checked_values(self._model, parameters)
        if arrays := [name for name, value in values.items() if value.ndim]:
            raise InputError(
                f'analyze takes one value for "{arrays[0]}". For a batch use reproduction_numbers.'
            )
        return analyze(self._config.with_values({name: float(value) for name, value in values.items()}))


def load_model(name: str | Path) -> Model:
    """A built-in model, a model file, or the model of a config with the config's values and solver."""
    return Model(read_model_or_config(name))
