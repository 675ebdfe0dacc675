"""The Model: what a model file says, as symbolic expressions. Everything else is derived from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError, suggest_name
from calibrate.core.messages import say
from calibrate.model.events import Event
from calibrate.model.exit_terms import ExitTerms, StagedScope
from calibrate.model.metapopulation import Network
from calibrate.model.symbolic.expressions import TIME, ZERO, Expr, mentioned, names_in, parse, symbol
from calibrate.model.symbolic.indices import Strata


@dataclass(frozen=True)
class Parameter:
    value: float
    unit: str = ""
    about: str = ""
    definition: str = ""  # as it was written, if it is defined from others
    is_hidden: bool = False  # it only serves to write out definitions, and means nothing to a user


@dataclass(frozen=True)
class Flow:
    """People or vectors that move per unit of time. No origin makes it a source, no target a sink."""

    origin: str | None
    target: str | None
    rate: Expr
    infects: bool = False


@dataclass(frozen=True, eq=False)
class OdeModel:
    """Expressions here hold only `t`, parameters and states: definitions are already written out.

    They describe one patch. In a network, a parameter's name with a patch's name after it, such as
    K_2, holds that patch's own value.
    """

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
    about: Mapping[str, str]  # what each state holds, for reports
    stated_disease_free: frozenset[str] = frozenset()  # the others are as at the start
    disease: str | None = None  # whose known range of R0 applies
    network: Network = field(default_factory=Network)
    #: What each parameter that changes in time, and each covariate, stands for. Also written out already.
    time_varying: Mapping[str, Expr] = field(default_factory=dict)
    #: The parameters that only shape a smooth curve.
    knots: tuple[str, ...] = ()
    #: For each covariate or curve that stays level after some time, that time.
    known_until: Mapping[str, float] = field(default_factory=dict)
    #: Those at the same time happen in this order.
    events: tuple[Event, ...] = ()
    #: When the initial values hold: the time of introduction, as an expression of parameters.
    start: Expr = ZERO
    strata: Strata = field(default_factory=Strata)
    #: The parameters that are defined from others. Only a declared model has any: see `model.defined`.
    defined: Mapping[str, Expr] = field(default_factory=dict)
    #: The same model before those were written out, if it had any.
    declared: "OdeModel | None" = None
    #: The initial values and the disease-free state as they would be for a start at the time `t`.
    initial_over_time: Mapping[str, Expr] = field(default_factory=dict)
    disease_free_over_time: Mapping[str, Expr] = field(default_factory=dict)
    #: Only a model with stages has it.
    staged: StagedScope | None = None

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.initial)

    @property
    def labels(self) -> tuple[str, ...]:
        """Every state of every patch."""
        return self.network.labels(self.states)

    @cached_property
    def whole_states(self) -> dict[str, tuple[str, ...]]:
        """The states as the file declares them, each with its stages or else with itself."""
        owners = {state: name for name, states in self.strata.stages.items() for state in states}
        return {(name := owners.get(state, state)): self.strata.stages_of(name) for state in self.states}

    @cached_property
    def state_totals(self) -> dict[str, tuple[str, ...]]:
        """The states of each compartment that has strata, such as S, in all of them."""
        groups = {name: family.members.values() for name, family in self.strata.families.items()}
        return {
            name: tuple(state for member in members for state in self.whole_states[member])
            for name, members in groups.items()
            if not self.whole_states.keys().isdisjoint(members)
        }

    def sums(self, groups: Mapping[str, tuple[str, ...]], paths: Floats) -> dict[str, Floats]:
        """Of each group of states in each patch, from `paths[time, state of a patch, …]`."""
        rows = {state: number * len(self.network) for number, state in enumerate(self.states)}
        return {
            label: reduce(np.add, (paths[:, rows[state] + patch] for state in states))
            for name, states in groups.items()
            for patch, label in enumerate(self.network.labels([name]))
        }

    @cached_property
    def _local_names(self) -> dict[str, tuple[str, int]]:
        """For each name such as K_2, its parameter and its patch."""
        if len(self.network) == 1:
            return {}
        # A name that is itself a patch's value gets no patches of its own.
        local_names: dict[str, tuple[str, int]] = {}
        for name in self.parameters:
            if name not in local_names:
                local_names |= {
                    label: (name, index) for index, label in enumerate(self.network.labels([name]))
                }
        return local_names

    def is_parameter(self, name: str) -> bool:
        return name in self.parameters or name in self._local_names

    def is_defined(self, name: str) -> bool:
        """Whether it was defined from other parameters, and has been written out."""
        if self.declared is None:
            return False
        shared = None if name in self.declared.parameters else self.declared.shared_parameter(name)
        return (shared or name) in self.declared.defined

    def local_name(self, name: str) -> tuple[str, int] | None:
        """For K_2, K and the patch."""
        return self._local_names.get(name)

    def shared_parameter(self, name: str) -> str | None:
        """K for K_2, which has the value of K unless it is given one."""
        return self._local_names[name][0] if name in self._local_names else None

    def is_replaced(self, name: str) -> bool:
        """Whether every patch has a value of its own, so that the shared one has no effect."""
        return len(self.network) > 1 and all(
            label in self.parameters for label in self.network.labels([name])
        )

    def value_of(self, name: str) -> float:
        return self.defaults[name if name in self.parameters else self._local_names[name][0]]

    def broadcast_parameters(self, values: Values) -> dict[str, Floats]:
        """The defaults and `values`, each fit to be broadcast to (patches, draws)."""
        known = {**self.defaults, **values}
        by_patch: dict[str, Floats] = {}
        draws = count_draws(values) if self._local_names else 0
        for name in known.keys() & self._local_names.keys():
            shared, patch = self._local_names[name]
            if shared not in by_patch:
                by_patch[shared] = np.full((len(self.network), draws), known[shared], dtype=float)
            by_patch[shared][patch] = known[name]
        return known | by_patch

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

    @property
    def visible_defaults(self) -> dict[str, float]:
        return {name: entry.value for name, entry in self.parameters.items() if not entry.is_hidden}

    @cached_property
    def dynamic_names(self) -> frozenset[str]:
        """The parameters that a trajectory depends on."""
        used = names_in(*self.derivatives.values(), *self.initial.values(), *self.network.rates.values())
        used |= names_in(self.start, *(term for event in self.events for term in event.terms))
        used -= {"t", *self.states}
        return frozenset([*used, *self.network.labels(used)])

    @cached_property
    def compartments(self) -> frozenset[str]:
        """The states that count individuals: the infected ones, and those that a flow fills or drains."""
        ends = (end for flow in self.flows.values() for end in (flow.origin, flow.target) if end)
        return frozenset([*self.infected, *ends])

    @property
    def has_vector(self) -> bool:
        return set(self.host) != set(self.infected)

    @cached_property
    def host_states(self) -> frozenset[str]:
        """Every state that flows connect with the host's infected ones."""
        joined = set(self.host)
        pairs = [{flow.origin, flow.target} for flow in self.flows.values() if flow.origin and flow.target]
        while more := {state for pair in pairs if pair & joined for state in pair if state} - joined:
            joined |= more
        return frozenset(joined)

    @cached_property
    def transmission_changes(self) -> bool:
        """Whether time enters a rate that involves the infected or a vector: imports alone do not count."""
        vectors = set(self.states) - self.host_states
        rates = [(flow.target, flow.rate) for flow in self.flows.values()] + list(self.equations.items())
        return any(
            "t" in (used := names_in(rate)) and (target in vectors or used & {*self.infected, *vectors})
            for target, rate in rates
        )

    def scope(self) -> dict[str, Expr]:
        """Every name that an expression about this model can use."""
        plain = {name: symbol(name) for name in (*self.parameters, *self.states)}
        return {"t": TIME, **plain, **self.definitions}

    @cached_property
    def _exit_terms(self) -> ExitTerms:
        assert self.staged is not None
        return ExitTerms(self.staged.rates, (self.declared or self).defined)

    def _parse_with_whole_compartments(self, text: str | float, others: Mapping[str, Expr]) -> Expr:
        """Return `text` with each compartment that has stages, and each parameter, still as one symbol."""
        assert self.staged is not None
        plain = {name: symbol(name) for name in (*self.scope(), *self.time_varying)}
        return parse(text, {**plain, **self.staged.definitions, **others})

    def parse_level(self, text: str | float, others: Mapping[str, Expr] | None = None) -> Expr:
        """Return what `text` means at the time `t` of a solution. It can also use the names in `others`.

        A parameter that changes has its value at `t`, and a compartment with stages times its exit rate is
        the flow out of its last stage, just as in the model's own equations.
        """
        scope = {**self.scope(), **self.time_varying}
        if self.staged is None:
            return parse(text, {**scope, **(others or {})})
        term = self._exit_terms.follow_flows(self._parse_with_whole_compartments(text, others or {}))
        term = term.xreplace(self.staged.meanings)
        return term.xreplace({symbol(name): scope[name] for name in names_in(term) & scope.keys()})

    def parse_rate(self, text: str | float) -> Expr:
        """Return what `text` means as a rate that is added up over time. It is read as a level is."""
        if self.staged is not None:
            self._exit_terms.check_rate(self._parse_with_whole_compartments(text, {}))
        return self.parse_level(text)

    def restated_exits(self, text: str | float, names: Mapping[str, str]) -> list[str]:
        """Return the flows out of last stages that `text` restates, through the `names` in it alone.

        `names` maps each of those to the name in the model that it stands for.
        """
        if self.staged is None:
            return []
        meanings = {name: symbol(f"other {name}") for name in mentioned(text)}
        meanings |= {name: self.staged.definitions.get(own, symbol(own)) for name, own in names.items()}
        return self._exit_terms.find_exits(parse(text, meanings))

    def check_parameters(self, names: Iterable[str], remark: str = "") -> None:
        for name in names:
            if self.is_defined(name):
                raise InputError(
                    '"{name}" is defined from other parameters. Give the values of those.',
                    "conflict",
                    name=name,
                )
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
                used = sorted(names_in(self.initial[name]))
                way = (
                    say("Its start is set by {names}.", names=", ".join(used))
                    if used
                    else say("Give its start a parameter in the model file.")
                )
                raise InputError(
                    '"{name}" is a state, not a parameter. {way}', "unknown-name", name=name, way=way
                )
            if self.is_replaced(name):
                raise InputError(
                    'every patch has its own "{name}". Name the patch, as in "{label}".',
                    "unknown-name",
                    name=name,
                    label=self.network.labels([name])[0],
                )
            if not self.is_parameter(name):
                raise InputError(
                    'the model has no parameter "{name}"{remark}. {hint}',
                    "unknown-name",
                    name=name,
                    remark=remark,
                    hint=suggest_name(name, (self.declared or self).parameters),
                )

    def with_values(self, values: Mapping[str, float]) -> "OdeModel":
        """The same model with other defaults."""
        self.check_parameters(values)
        return self.assigned(values)

    def assigned(self, values: Mapping[str, float]) -> "OdeModel":
        """As `with_values`, for names that have been checked. In a declared model they end definitions."""
        shared = {name: self._local_names.get(name, (name, 0))[0] for name in values}
        changed = {
            name: replace(self.parameters[shared[name]], value=value, definition="")
            for name, value in values.items()
        }
        declared = self.declared and self.declared.assigned(
            {name: value for name, value in values.items() if self.declared.is_parameter(name)}
        )
        defined = {name: term for name, term in self.defined.items() if name not in values}
        return replace(self, parameters={**self.parameters, **changed}, defined=defined, declared=declared)


def count_draws(values: Values) -> int:
    """The size of the batch that the arrays among `values` make."""
    return max(
        [value.size for value in values.values() if isinstance(value, np.ndarray) and value.ndim], default=1
    )


def take_draws(values: Values, draws: Any) -> dict[str, Any]:
    """The part of a batch that the index `draws` picks."""
    return {name: value[draws] if np.size(value) > 1 else value for name, value in values.items()}
