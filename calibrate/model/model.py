"""A model is a set of symbolic expressions, from which everything else is derived.

A model file becomes a `DeclaredModel`, to which a config adds values and patches. An `OdeModel` is built from
that, and is what solvers and analyses take. `CompartmentModel` has what the two have in common.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError, suggest_name
from calibrate.core.messages import say
from calibrate.model.events import Event
from calibrate.model.exit_terms import ExitTerms, StagedScope
from calibrate.model.parameters import DeclaredParameters, Parameterised
from calibrate.model.symbolic.expressions import TIME, ZERO, Expr, collect_names, parse, read_names, symbol
from calibrate.model.symbolic.indices import ExpressionText, Strata


@dataclass(frozen=True)
class Flow:
    """A flow moves `rate` individuals per unit of time. A source has no origin, and a sink no target."""

    origin: str | None
    target: str | None
    rate: Expr
    infects: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class CompartmentModel(Parameterised):
    """States, flows and equations describe one patch, in terms of `t`, parameters and states.

    Strata and stages have been written out as plain states, and [define] as expressions.
    """

    # These describe the model to a reader.
    name: str
    title: str
    source: str = ""
    text: str = ""  # the model file
    time_unit: str = "day"
    disease: str | None = None  # whose published range of R0 applies
    about: Mapping[str, str] = field(default_factory=dict)  # what each state holds

    # These give the dynamics.
    initial: Mapping[str, Expr] = field(default_factory=dict)
    #: The initial values as they would be for a start at the time `t`.
    initial_over_time: Mapping[str, Expr] = field(default_factory=dict)
    flows: Mapping[str, Flow] = field(default_factory=dict)
    equations: Mapping[str, Expr] = field(default_factory=dict)  # each is added to its state's flows

    # These give R0.
    infected: tuple[str, ...] = ()
    host: tuple[str, ...] = ()  # the infected states that are not a vector's
    disease_free: Mapping[str, Expr] = field(default_factory=dict)
    #: The disease-free state as it would be for a start at the time `t`.
    disease_free_over_time: Mapping[str, Expr] = field(default_factory=dict)
    #: The states whose disease-free value the model file gives. The values of the others are derived.
    stated_disease_free: frozenset[str] = frozenset()

    # These serve to read further expressions about the model, such as an observed one.
    definitions: Mapping[str, Expr] = field(default_factory=dict)
    strata: Strata = field(default_factory=Strata)
    staged: StagedScope | None = None  # None in a model without stages
    declared_parameters: DeclaredParameters = field(init=False)

    @property
    def states(self) -> tuple[str, ...]:
        """Return the states of one patch, in the order of every array that spans the states."""
        return tuple(self.initial)

    @property
    def labels(self) -> tuple[str, ...]:
        """Return every state of every patch, such as S_1, S_2, I_1, I_2."""
        return self.network.label_patches(self.states)

    @cached_property
    def whole_states(self) -> dict[str, tuple[str, ...]]:
        """Return the states of each compartment that the file declares: its stages, or else itself."""
        owners = {state: name for name, states in self.strata.stages.items() for state in states}
        return {(name := owners.get(state, state)): self.strata.list_stages(name) for state in self.states}

    @cached_property
    def state_totals(self) -> dict[str, tuple[str, ...]]:
        """Return the states in all strata and stages of each compartment that has strata, such as S."""
        groups = {name: family.members.values() for name, family in self.strata.families.items()}
        return {
            name: tuple(state for member in members for state in self.whole_states[member])
            for name, members in groups.items()
            if not self.whole_states.keys().isdisjoint(members)
        }

    @cached_property
    def derivatives(self) -> dict[str, Expr]:
        """Return each state's time derivative within a patch: its equation, plus inflows, less outflows."""
        derivatives = {state: self.equations.get(state, ZERO) for state in self.states}
        for flow in self.flows.values():
            if flow.origin:
                derivatives[flow.origin] -= flow.rate
            if flow.target:
                derivatives[flow.target] += flow.rate
        return derivatives

    @cached_property
    def compartments(self) -> frozenset[str]:
        """Return the states that count individuals: the infected, and those that a flow fills or drains."""
        ends = (end for flow in self.flows.values() for end in (flow.origin, flow.target) if end)
        return frozenset([*self.infected, *ends])

    @property
    def has_vector(self) -> bool:
        """Return whether some infected states are not the host's."""
        return set(self.host) != set(self.infected)

    @cached_property
    def host_states(self) -> frozenset[str]:
        """Return every state that flows connect with the host's infected states."""
        connected = set(self.host)
        pairs = [{flow.origin, flow.target} for flow in self.flows.values() if flow.origin and flow.target]
        while more := {state for pair in pairs if pair & connected for state in pair if state} - connected:
            connected |= more
        return frozenset(connected)

    def build_scope(self) -> dict[str, Expr]:
        """Return the meaning of every name that an expression about this model can use."""
        symbols = {name: symbol(name) for name in (*self.parameters, *self.states)}
        return {"t": TIME, **symbols, **self.definitions}

    def check_parameters(self, names: Iterable[str], remark: str = "") -> None:
        """Raise unless each name can be given a value. `remark` is added to the error for an unknown name."""
        for name in names:
            self._check_parameter(name, remark)

    def _check_parameter(self, name: str, remark: str) -> None:
        """Raise unless `name` is one parameter whose value has an effect."""
        if (family := self.strata.families.get(name)) and self.is_parameter(
            member := next(iter(family.members.values()))
        ):
            raise InputError(
                '"{name}" has a value in each stratum. Name one, as in "{member}".',
                "unknown-name",
                name=name,
                member=member,
            )
        if name in self.initial:
            if used := sorted(collect_names(self.initial[name])):
                way = say("Its start is set by {names}.", names=", ".join(used))
            else:
                way = say("Give its start a parameter in the model file.")
            raise InputError(
                '"{name}" is a state, not a parameter. {way}', "unknown-name", name=name, way=way
            )
        if self.is_set_in_every_patch(name):
            raise InputError(
                'every patch has its own "{name}". Name the patch, as in "{label}".',
                "unknown-name",
                name=name,
                label=self.network.label_patches([name])[0],
            )
        if not self.is_parameter(name):
            raise InputError(
                'the model has no parameter "{name}"{remark}. {hint}',
                "unknown-name",
                name=name,
                remark=remark,
                hint=suggest_name(name, self.declared_parameters),
            )

    def with_values(self, values: Mapping[str, float]) -> Self:
        """Return a copy with `values` as its defaults, or raise if a name cannot be given a value."""
        self.check_parameters(values)
        return self.set_defaults(values)

    def set_defaults(self, values: Mapping[str, float]) -> Self:
        """Return a copy with `values` as its defaults, for names that are known to be parameters."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class OdeModel(CompartmentModel):
    """A model is ready to be solved: defined parameters and changes in time are written into its equations.

    A defined parameter is therefore among `definitions` and not among `parameters`, and has no value that
    could go stale.
    """

    declared_parameters: DeclaredParameters
    #: When the initial values hold: the time of introduction, as an expression of parameters.
    start: Expr = ZERO
    #: The events that happen at the same time are applied in this order.
    events: tuple[Event, ...] = ()
    #: What the config's changes make of each parameter, in terms of `t` and of the parameter's own symbol.
    courses: Mapping[str, Expr] = field(default_factory=dict)
    #: The value over time of each covariate, and of each parameter that changes or follows one that does.
    time_varying: Mapping[str, Expr] = field(default_factory=dict)
    #: The parameters that only shape a smooth curve, or the drawn future of a covariate.
    knots: tuple[str, ...] = ()
    #: For each covariate or curve that stays level after some time, that time.
    known_until: Mapping[str, float] = field(default_factory=dict)

    @property
    def visible_defaults(self) -> dict[str, float]:
        """Return the default value of each parameter that is not hidden."""
        return {name: entry.value for name, entry in self.parameters.items() if not entry.is_hidden}

    @cached_property
    def dynamic_names(self) -> frozenset[str]:
        """Return the parameters that a trajectory depends on, with their names in each patch."""
        used = collect_names(*self.derivatives.values(), *self.initial.values(), *self.network.rates.values())
        used |= collect_names(self.start, *(term for event in self.events for term in event.terms))
        used -= {"t", *self.states}
        return frozenset([*used, *self.network.label_patches(used)])

    @cached_property
    def transmission_changes(self) -> bool:
        """Return whether time enters a rate that involves the infected or a vector. Imports do not count."""
        vectors = set(self.states) - self.host_states
        rates = [(flow.target, flow.rate) for flow in self.flows.values()] + list(self.equations.items())
        return any(
            "t" in (used := collect_names(rate)) and (target in vectors or used & {*self.infected, *vectors})
            for target, rate in rates
        )

    def is_defined(self, name: str) -> bool:
        """Return whether `name` was declared as a parameter that is defined from others."""
        declared = self.declared_parameters
        return (name if name in declared else declared.find_base_parameter(name)) in declared.defined

    def _check_parameter(self, name: str, remark: str) -> None:
        if self.is_defined(name):
            raise InputError(
                '"{name}" is defined from other parameters. Give the values of those.', "conflict", name=name
            )
        super()._check_parameter(name, remark)

    def set_defaults(self, values: Mapping[str, float]) -> Self:
        declared_parameters = self.declared_parameters.set_defaults(values)
        return replace(self, parameters=self._merge_values(values), declared_parameters=declared_parameters)

    def broadcast_parameters(self, values: Values) -> dict[str, Floats]:
        """Return the defaults updated with `values`, each of a shape that broadcasts to (patches, draws)."""
        known = {**self.defaults, **values}
        by_patch: dict[str, Floats] = {}
        draws = count_draws(values) if self._local_names else 0
        for name in known.keys() & self._local_names.keys():
            shared, patch = self._local_names[name]
            if shared not in by_patch:
                by_patch[shared] = np.full((len(self.network), draws), known[shared], dtype=float)
            by_patch[shared][patch] = known[name]
        return known | by_patch

    def sum_states(self, groups: Mapping[str, tuple[str, ...]], paths: Floats) -> dict[str, Floats]:
        """Return the sum `[time, …]` of each group of states in each patch, from `paths[time, label, …]`."""
        rows = {state: number * len(self.network) for number, state in enumerate(self.states)}
        return {
            label: reduce(np.add, (paths[:, rows[state] + patch] for state in states))
            for name, states in groups.items()
            for patch, label in enumerate(self.network.label_patches([name]))
        }

    @cached_property
    def _exit_terms(self) -> ExitTerms:
        assert self.staged is not None
        return ExitTerms(self.staged.rates, self.declared_parameters.defined)

    def _parse_with_whole_compartments(self, text: ExpressionText, others: Mapping[str, Expr]) -> Expr:
        """Return `text` with each compartment that has stages, and each parameter, still as one symbol."""
        assert self.staged is not None
        symbols = {name: symbol(name) for name in (*self.build_scope(), *self.time_varying)}
        return parse(text, {**symbols, **self.staged.definitions, **others})

    def parse_level(self, text: ExpressionText, others: Mapping[str, Expr] | None = None) -> Expr:
        """Return what `text` means at the time `t` of a solution. It can also use the names in `others`.

        A parameter that changes has its value at `t`, and a compartment with stages times its exit rate is
        the flow out of its last stage, just as in the model's own equations.
        """
        scope = {**self.build_scope(), **self.time_varying}
        if self.staged is None:
            return parse(text, {**scope, **(others or {})})
        term = self._exit_terms.follow_flows(self._parse_with_whole_compartments(text, others or {}))
        term = term.xreplace(self.staged.meanings)
        return term.xreplace({symbol(name): scope[name] for name in collect_names(term) & scope.keys()})

    def parse_rate(self, text: ExpressionText) -> Expr:
        """Return what `text` means as a rate that is integrated over time.

        It is read as a level is, but is refused if it may or may not restate the flow out of a last stage.
        """
        if self.staged is not None:
            self._exit_terms.check_rate(self._parse_with_whole_compartments(text, {}))
        return self.parse_level(text)

    def find_restated_exits(self, text: ExpressionText, names: Mapping[str, str]) -> list[str]:
        """Return the flows out of last stages that `text` restates, as `sigma * E` restates onset.

        `names` maps names in the text to the model's names that they stand for. Other names are ignored.
        """
        if self.staged is None:
            return []
        meanings = {name: symbol(f"other {name}") for name in read_names(text)}
        meanings |= {name: self.staged.definitions.get(meant, symbol(meant)) for name, meant in names.items()}
        return self._exit_terms.find_exits(parse(text, meanings))


def count_draws(values: Values) -> int:
    """Return the number of draws in a batch: the size of its arrays, or 1 if it has only numbers."""
    return max(
        [value.size for value in values.values() if isinstance(value, np.ndarray) and value.ndim], default=1
    )


def take_draws(values: Values, draws: Any) -> dict[str, Any]:
    """Return the draws of a batch that the NumPy index `draws` picks. A single number stays as it is."""
    return {name: value[draws] if np.size(value) > 1 else value for name, value in values.items()}
