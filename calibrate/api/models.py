"""A model is simulated and analysed here, without data."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from threading import Event
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from calibrate.analysis.next_generation import NextGeneration
from calibrate.api.outputs import AnalysisResult
from calibrate.api.startup import UnfittedWarning
from calibrate.core.arrays import Values
from calibrate.core.documents import parse_toml
from calibrate.core.errors import InputError
from calibrate.core.timing import cancel_on
from calibrate.model.defined import evaluate_parameters
from calibrate.model.schema import ModelSpec
from calibrate.operations import analyze as analysis
from calibrate.operations.estimates import describe_unfitted, read_with_estimates
from calibrate.operations.simulate import (
    index_by_name,
    parse_scalars,
    parse_times,
    parse_values,
    solve,
    tabulate_states,
)
from calibrate.study.loading import Config, ConfigSource

if TYPE_CHECKING:
    import xarray as xr


def warn_of_unfitted(config: Config, replaced: Iterable[str], stacklevel: int) -> None:
    """Warn if parameters that are to be estimated have neither fitted values nor any among `replaced`."""
    if unfitted := describe_unfitted(config, replaced):
        warnings.warn(unfitted, UnfittedWarning, stacklevel=stacklevel + 1)


class Model:
    """A model can be simulated and analysed without data. `load_model` makes one."""

    def __init__(self, config: Config) -> None:
        self._config, self._model, self._solver = config, config.model, config.simulation_solver
        self._freed: dict[frozenset[str], Model] = {}

    def _free(self, parameters: Values | None) -> "Model":
        """Return the model in which `parameters` take values, in place of any definitions of theirs."""
        if (names := frozenset(index_by_name(parameters))) not in self._freed:
            config = self._config.free_parameters(sorted(names, key=str))
            self._freed[names] = self if config is self._config else Model(config)
        warn_of_unfitted(self._config, names, stacklevel=3)
        return self._freed[names]

    def __repr__(self) -> str:
        return f"<Model {self.title!r}: {len(self.states)} states, {len(self.parameters)} parameters>"

    @property
    def spec(self) -> ModelSpec:
        """Return the model as it was written, to change or to save. Through it, a config takes a Model."""
        if self._config.spec.model_fields_set - {"model", "title"}:
            raise InputError(
                "this Model came from a config, whose values a model cannot carry. Load the model itself.",
                "conflict",
            )
        return ModelSpec(**parse_toml(self._model.text, self._model.name))

    @property
    def title(self) -> str:
        """Return the model's name in reports."""
        return self._model.title

    @property
    def states(self) -> tuple[str, ...]:
        """Return the compartments in order. Each stage of one, in each patch, is a state of its own."""
        return self._model.labels

    @property
    def parameters(self) -> dict[str, float]:
        """Return the default value of each parameter, including those that are defined from others."""
        declared = self._model.declared_parameters
        defined = evaluate_parameters(
            self._model, [name for name in declared if self._model.is_defined(name)]
        )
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
    ) -> "xr.Dataset":
        """Integrate the model from its initial state at t = 0.

        Args:
            times: Increasing times from 0 up. They may be negative if the config's `start` is an expression.
            parameters: Values in place of the defaults. Arrays of equal length make a batch of draws.
            method: "auto", "euler", "heun", "rk4", "abm4", "rk45" or "lsoda".
            step: A fixed step, which is shortened only to land on `times`. Default: chosen for `rtol`.
            rtol: The relative tolerance. Default: 1e-7.

        Returns:
            Each state, with the dimensions (draw, time), and the sum of the stages of each compartment.
        """
        import xarray as xr  # it takes a tenth of a second, and no command needs it

        model, solver = self._free(parameters)._model, self._solver.override(method, step, rtol)
        times = parse_times(times, model)
        solution = solve(model, times, parse_values(model, parameters), solver)
        paths = xr.Dataset(
            {
                state: (("draw", "time"), solution.values[:, index].T)
                for index, state in enumerate(model.labels)
            },
            {"draw": np.arange(len(solution.outcome)), "time": times},
            {
                "method": solver.method,
                "steps": int(solution.steps.max()),
                "evaluations": solution.evaluations,
            },
        )
        for name, stages in model.strata.stages.items():
            in_patches = zip(
                *(model.network.label_patches([state]) for state in (name, *stages)), strict=True
            )
            paths = paths.assign({whole: sum(paths[part] for part in parts) for whole, *parts in in_patches})
        return paths

    @cached_property
    def _next_generation(self) -> NextGeneration:
        """Return the next-generation matrix, or raise InputError if the model lists no infected states."""
        if not self._model.infected:
            raise InputError(
                'the model "{title}" has no R0. List its infected states: infected = ["I"].',
                "missing",
                title=self.title,
            )
        return NextGeneration(self._model)

    def reproduction_numbers(self, parameters: Values | None = None, *, times: Any = None) -> "xr.Dataset":
        """Return the basic and the effective reproduction numbers, per generation and from host to host.

        Args:
            parameters: Values in place of the defaults. Arrays of equal length make a batch of draws.
            times: When to give the effective numbers. Default: at t = 0.

        Returns:
            `R0`, `R0_host`, `R_effective` and `R_effective_host`.
        """
        import xarray as xr

        model = self._free(parameters)
        values, matrix = parse_values(model._model, parameters), model._next_generation
        basic, initial = matrix.compute_basic(values), matrix.compute_initial(values)
        dataset = xr.Dataset({"R0": ("draw", basic.generation), "R0_host": ("draw", basic.host)})
        if times is None:
            return dataset.assign(
                R_effective=("draw", initial.generation), R_effective_host=("draw", initial.host)
            )
        paths = self.simulate(times, parameters)
        states = paths[list(self.states)].to_dataarray("state").transpose("time", "state", "draw").to_numpy()
        numbers = [
            matrix.compute_effective(values, t, x) for t, x in zip(paths["time"].values, states, strict=True)
        ]
        return dataset.assign_coords(time=paths["time"]).assign(
            R_effective=(("draw", "time"), np.column_stack([number.generation for number in numbers])),
            R_effective_host=(("draw", "time"), np.column_stack([number.host for number in numbers])),
        )

    def analyze(self, parameters: Mapping[str, float] | None = None) -> AnalysisResult:
        """Return what `calibrate.analyze` gives for this model.

        Args:
            parameters: Values in place of the defaults.
        """
        return analyze(self, parameters)


ModelSource: TypeAlias = Model | ModelSpec | ConfigSource
#: One value for each parameter that is named. Text is a constant expression, such as "1/7".
Scalars: TypeAlias = Mapping[str, float | str]


def _read_freed(model: ModelSource, parameters: Scalars | None) -> tuple[Config, dict[str, float]]:
    """Return the config in which `parameters` replace any definitions of theirs, and their values."""
    config = model._config if isinstance(model, Model) else read_with_estimates(model)
    config = config.free_parameters(index_by_name(parameters))
    return config, parse_scalars(config.model, parameters)


def configure_model(
    model: ModelSource, parameters: Scalars | None, until: float | None = None, threshold: float | None = None
) -> Config:
    """Return a model or a config as a Config, with these parameter values and these keys of [epidemic]."""
    config, values = _read_freed(model, parameters)
    return config.with_values(values).with_epidemic(until, threshold)


def load_model(name: ConfigSource | ModelSpec) -> Model:
    """Return a model, to simulate and analyse without data.

    Args:
        name: A built-in name, a model file, a dict or a `ModelSpec`; or a config, whose values and solver
            then apply; or a run folder, whose fitted values apply too.
    """
    return Model(read_with_estimates(name))


def simulate(
    model: ModelSource,
    until: float,
    parameters: Scalars | None = None,
    *,
    every: float | None = None,
    method: str | None = None,
    step: float | None = None,
    also: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Integrate a model at one set of values. `Model.simulate` takes batches of values, and any times.

    Args:
        model: A model, a config or a run folder: a `Model`, a name, a path, a dict or a spec.
        until: The last time, in the model's unit.
        parameters: Values in place of the defaults.
        every: The time between rows. Default: 1, or the step if that does not divide 1.
        method: "auto", "euler", "heun", "rk4", "abm4", "rk45" or "lsoda".
        step: A fixed step. Default: one that is chosen and checked.
        also: Expressions for more columns, such as the name of a definition.

    Returns:
        A row for each time, with `t`, the compartments and those expressions. `attrs["notes"]` says what was
        assumed.
    """
    config, values = _read_freed(model, parameters)
    solver, expressions = (
        config.simulation_solver.override(method, step),
        [also] if isinstance(also, str) else also,
    )
    warn_of_unfitted(config, values, stacklevel=2)
    return tabulate_states(config, values, solver, until, every, expressions)


def analyze(
    model: ModelSource,
    parameters: Scalars | None = None,
    *,
    until: float | None = None,
    threshold: float | None = None,
    cancel: Event | None = None,
) -> AnalysisResult:
    """Find R0, the equilibria and their stability, the thresholds, and the course of the epidemic.

    Args:
        model: A model, a config or a run folder: a `Model`, a name, a path, a dict or a spec.
        parameters: Values in place of the defaults.
        until: How far to simulate, in the model's time unit.
        threshold: The share of hosts ill that makes an epidemic. Default: 0.01.
        cancel: An event that stops the work with `Cancelled` when it is set.

    Returns:
        What `calibrate analyze --json` prints, with typed attributes such as `R0` and `equilibria`.
    """
    with cancel_on(cancel):
        return AnalysisResult.from_summary(
            analysis.analyze(configure_model(model, parameters, until, threshold))
        )
