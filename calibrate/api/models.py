"""A model as users hold it."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from calibrate.analysis.next_generation import NextGeneration
from calibrate.core.arrays import Values
from calibrate.core.documents import parse_toml
from calibrate.core.errors import InputError
from calibrate.model.defined import as_declared, current_values
from calibrate.model.schema import ModelSpec
from calibrate.operations import simulate
from calibrate.operations.analyze import analyze
from calibrate.operations.estimates import describe_unfitted, read_with_estimates
from calibrate.study.loading import Config, ConfigSource


class Model:
    """Made by `load_model`. In `parameters` arguments, arrays of equal length make a batch of draws."""

    def __init__(self, config: Config) -> None:
        self._config, self._model, self._solver = config, config.model, config.simulation_solver
        self._freed: dict[frozenset[str], Model] = {}

    def _taking(self, parameters: Values | None) -> "Model":
        """The model in which `parameters` replace any definitions of theirs."""
        if (names := frozenset(simulate.by_name(parameters))) not in self._freed:
            config = self._config.freeing(sorted(names, key=str))
            self._freed[names] = self if config is self._config else Model(config)
        if unfitted := describe_unfitted(self._config, names):
            warnings.warn(unfitted, stacklevel=3)
        return self._freed[names]

    def __repr__(self) -> str:
        return f"<Model {self.title!r}: {len(self.states)} states, {len(self.parameters)} parameters>"

    @property
    def spec(self) -> ModelSpec:
        """The model as it was written, to change or to save. Through it, a config can take a Model."""
        file = self._config.spec
        if file.model_fields_set - {"model", "title"}:
            raise InputError(
                "this Model came from a config, whose values a model cannot carry. Load the model itself.",
                "conflict",
            )
        return ModelSpec(**parse_toml(self._model.text, self._model.name))

    @property
    def title(self) -> str:
        """The model's name in reports."""
        return self._model.title

    @property
    def states(self) -> tuple[str, ...]:
        """The compartments, in order. With stages, each stage; with patches, each in each patch."""
        return self._model.labels

    @property
    def parameters(self) -> dict[str, float]:
        """The default value of each parameter, those that are defined from others too."""
        declared = as_declared(self._model).parameters
        defined = current_values(self._model, [name for name in declared if self._model.is_defined(name)])
        values = self._model.visible_defaults | defined
        return {name: values[name] for name in (*declared, *values) if name in values}

    def simulate(
        self,
        times: Any,
        parameters: Values | None = None,
        *,
        method: str | None = None,
        step: float | None = None,
        rtol: float | None = None,
    ) -> xr.Dataset:
        """Integrate the model from its initial state at t = 0.

        Args:
            times: Increasing times, from 0 up; earlier too, where `start` is an expression.
            parameters: Values in place of the defaults. Arrays of equal length make a batch of draws.
            method: "auto", "euler", "heun", "rk4", "abm4", "rk45" or "lsoda".
            step: A fixed step, which is shortened only to land on `times`. Default: chosen for `rtol`.
            rtol: The relative tolerance. Default: 1e-7.

        Returns:
            Each state, with the dimensions (draw, time); and each compartment that has stages, as their sum.
        """
        model = self._taking(parameters)._model
        paths = simulate.simulate(model, times, parameters, self._solver.overridden(method, step, rtol))
        for name, stages in model.strata.stages.items():
            in_patches = zip(*(model.network.labels([state]) for state in (name, *stages)), strict=True)
            paths = paths.assign({whole: sum(paths[part] for part in parts) for whole, *parts in in_patches})
        return paths

    @cached_property
    def _next_generation(self) -> NextGeneration:
        if not self._model.infected:
            raise InputError(
                'the model "{title}" has no R0. List its infected states: infected = ["I"].',
                "missing",
                title=self.title,
            )
        return NextGeneration(self._model)

    def reproduction_numbers(self, parameters: Values | None = None, *, times: Any = None) -> xr.Dataset:
        """The basic and the effective reproduction numbers, per generation and from host to host.

        Args:
            parameters: Values in place of the defaults. Arrays of equal length make a batch of draws.
            times: When to give the effective numbers. Default: at t = 0.

        Returns:
            `R0`, `R0_host`, `R_effective` and `R_effective_host`.
        """
        model = self._taking(parameters)
        values, matrix = simulate.checked_values(model._model, parameters), model._next_generation
        basic, initial = matrix.basic(values), matrix.initial(values)
        dataset = xr.Dataset({"R0": ("draw", basic.generation), "R0_host": ("draw", basic.host)})
        if times is None:
            return dataset.assign(
                R_effective=("draw", initial.generation), R_effective_host=("draw", initial.host)
            )
        paths = self.simulate(times, parameters)
        states = paths[list(self.states)].to_dataarray("state").transpose("time", "state", "draw").to_numpy()
        numbers = [matrix.effective(values, t, x) for t, x in zip(paths["time"].values, states, strict=True)]
        return dataset.assign_coords(time=paths["time"]).assign(
            R_effective=(("draw", "time"), np.column_stack([number.generation for number in numbers])),
            R_effective_host=(("draw", "time"), np.column_stack([number.host for number in numbers])),
        )

    def analyze(self, parameters: Mapping[str, float] | None = None) -> dict[str, Any]:
        """The same as `calibrate.analyze` of this model.

        Args:
            parameters: Values in place of the defaults.
        """
        return analyze(setting(self, parameters))


def setting(
    model: "Model | ConfigSource | ModelSpec",
    parameters: Mapping[str, float] | None,
    until: float | None = None,
    threshold: float | None = None,
) -> Config:
    """A model or a config, with the arguments that replace parts of it."""
    config = model._config if isinstance(model, Model) else read_with_estimates(model)
    config = config.freeing(simulate.by_name(parameters))
    values = simulate.checked_values(config.model, parameters)
    if arrays := [name for name, value in values.items() if value.ndim]:
        raise InputError(
            'give one value for "{name}". For a batch use reproduction_numbers or sweep.',
            "invalid-value",
            name=arrays[0],
        )
    return config.with_values({name: float(value) for name, value in values.items()}).with_epidemic(
        until, threshold
    )


def load_model(name: ConfigSource | ModelSpec) -> Model:
    """A model, to simulate and analyse without data.

    Args:
        name: A built-in name, a model file, a dict or a `ModelSpec`; or a config, whose values and solver
            then apply; or a run folder, whose fitted values apply too.
    """
    return Model(read_with_estimates(name))
