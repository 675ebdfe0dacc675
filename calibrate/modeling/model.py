"""The Model: what a model file says, as symbolic expressions. Everything else is derived from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibrate.arrays import Values
from calibrate.errors import InputError, suggestion
from calibrate.modeling.expressions import TIME, ZERO, Expr, names_in, symbol


@dataclass(frozen=True)
class Parameter:
    value: float
    unit: str = ""
    about: str = ""


@dataclass(frozen=True)
class Flow:
    """People or vectors that move per unit of time. No origin makes it a source, no target a sink."""

    origin: str | None
    target: str | None
    rate: Expr
    infects: bool = False


@dataclass(frozen=True, eq=False)
class Model:
    """Expressions here hold only `t`, parameters and states: definitions are already written out."""

    name: str
    title: str
    source: str
    text: str
    time_unit: str
    parameters: Mapping[str, Parameter]
    initial: Mapping[str, Expr]
    definitions: Mapping[str, Expr]
    flows: Mapping[str, Flow]
    equations: Mapping[str, Expr]
    infected: tuple[str, ...]
    host: tuple[str, ...]
    disease_free: Mapping[str, Expr]

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.initial)

    @cached_property
    def derivatives(self) -> dict[str, Expr]:
        change = {state: self.equations.get(state, ZERO) for state in self.states}
        for flow in self.flows.values():
            if flow.origin:
                change[flow.origin] -= flow.rate
            if flow.target:
                change[flow.target] += flow.rate
        return change

    @cached_property
    def defaults(self) -> dict[str, float]:
        return {name: parameter.value for name, parameter in self.parameters.items()}

    @cached_property
    def dynamic_names(self) -> frozenset[str]:
        """The parameters that a trajectory depends on."""
        return frozenset(names_in(*self.derivatives.values(), *self.initial.values()) & set(self.parameters))

    def scope(self) -> dict[str, Expr]:
        """Every name that an expression about this model can use."""
        plain = {name: symbol(name) for name in (*self.parameters, *self.states)}
        return {"t": TIME, **plain, **self.definitions}

    def check_parameters(self, names: Iterable[str], remark: str = "") -> None:
        for name in names:
            if name in self.initial:
                used = sorted(names_in(self.initial[name]))
                way = (
                    f"Its start is set by {', '.join(used)}."
                    if used
                    else "Give its start a parameter in the model file."
                )
                raise InputError(f'"{name}" is a state, not a parameter. {way}')
            if name not in self.parameters:
                raise InputError(
                    f'the model has no parameter "{name}"{remark}. {suggestion(name, self.parameters)}'
                )

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """The same model with other defaults."""
        self.check_parameters(values)
        changed = {name: replace(self.parameters[name], value=value) for name, value in values.items()}
        return replace(self, parameters={**self.parameters, **changed})


def count_draws(values: Values) -> int:
    """The size of the batch that the arrays among `values` make."""
    return max((np.size(value) for value in values.values() if np.ndim(value)), default=1)
