"""[stages] makes a compartment a chain of n states, so that a stay in it is Erlang and not exponential.

The flows that end the stay, at rates h₁, h₂, … per individual, leave from the last stage at n·h₁, n·h₂, …,
and each stage passes to the next at n·Σh. That keeps the mean stay, 1/Σh, and the share that takes each
way. All other outflows compete with the stay, and take from every stage alike.
"""

from collections.abc import Mapping
from itertools import pairwise

import sympy

from calibrate.core.errors import InputError, at, quote_names, suggest_name
from calibrate.model.exit_terms import StageRates, mark_leaving, mark_staying
from calibrate.model.expansion.strata import Expansion
from calibrate.model.model import Flow
from calibrate.model.symbolic.expressions import ZERO, Expr, read_names, symbol
from calibrate.model.symbolic.indices import ExpressionText
from calibrate.model.symbolic.sharing import Shared, share


def _divide_out(rate: Expr, sizes: set[Expr]) -> Expr | None:
    """Return `rate` without its factor among the symbols `sizes`, or None if it has no such factor."""
    if rate in sizes:
        return sympy.Integer(1)
    if rate == 0:
        return ZERO
    if sizes.isdisjoint(rate.free_symbols):
        return None
    if isinstance(rate, Shared):
        return None if (inner := _divide_out(rate.body, sizes)) is None else share(inner)
    if rate.is_Pow and rate.base in sizes and rate.exp.is_number and rate.exp >= 1:
        return rate / rate.base
    if rate.is_Add:
        terms = [_divide_out(term, sizes) for term in rate.args]
        return None if any(term is None for term in terms) else sympy.Add(*terms)
    for factor in sorted(rate.args, key=lambda factor: factor not in sizes) if rate.is_Mul else ():
        if (rest := _divide_out(factor, sizes)) is not None:
            return sympy.Mul(*(other for other in rate.args if other is not factor), rest)
    return None


def _find_rate_per_individual(term: Expr, compartment: str) -> Expr:
    """Return `term` divided by the size of a compartment with stages, or raise if that is no factor of it."""
    sizes = {symbol(compartment), mark_leaving(compartment), mark_staying(compartment)}
    if (rate := _divide_out(term, sizes)) is None:
        raise InputError(
            '"{state}" has stages, so this must be a rate times "{state}", as in gamma * {state}. Write what '
            "enters it as a flow.",
            "invalid-value",
            state=compartment,
        )
    return rate


class Stages:
    """This class writes out the stages of one model file.

    While the rates are read, a compartment with stages is still one symbol. `substitute` then replaces it.

    Attributes:
        states: The states of each compartment that has more than one stage.
        exits: The flows that end the stay in each of those compartments.
        totals: The sum of the states of each of those compartments.
        meanings: What each symbol for such a compartment stands for, in terms of its states.
    """

    def __init__(self, expansion: Expansion) -> None:
        self._spec, self._strata = expansion.spec, expansion.strata
        self._family = {name: family for name, (family, _) in self._strata.index_members().items()}
        self._rates: dict[str, Expr] = {}  # per individual, for each flow out of a compartment with stages
        self.states = {
            name: tuple(f"{name}_{number + 1}" for number in range(section.count))
            for name, section in self._spec.stages.items()
            if section.count > 1
        }
        self.totals = {name: sympy.Add(*map(symbol, states)) for name, states in self.states.items()}
        self.exits: dict[str, list[str]] = {}
        self.meanings: dict[Expr, Expr] = {}
        for name, states in self.states.items():
            with at(expansion.locate("stages", name)):
                self.exits[name] = self._find_exits(name)
            self.meanings[symbol(name)] = self.meanings[mark_staying(name)] = self.totals[name]
            self.meanings[mark_leaving(name)] = len(states) * symbol(states[-1])

    def _only_changes_stratum(self, flow: str) -> bool:
        """Return whether a flow joins two strata of the same compartment, as ageing does."""
        origin, target = self._spec.flows[flow].origin or "", self._spec.flows[flow].to or ""
        return self._family.get(origin, origin) == self._family.get(target, target)

    def _trace_parameters(self, rate: ExpressionText) -> set[str]:
        """Return the parameters that a rate is made of, through any definitions."""
        spec, names, waiting = self._spec, set[str](), list(read_names(rate))
        while waiting:
            if (name := waiting.pop()) not in names:
                names.add(name)
                if name in spec.flows:
                    waiting += read_names(spec.flows[name].rate)
                elif name in spec.parameters:
                    waiting += read_names(spec.parameters[name].value)
                else:
                    waiting += read_names(spec.define.get(name, 0))
        return names & spec.parameters.keys()

    def _find_exits(self, compartment: str) -> list[str]:
        """Return the flows that end the stay in a compartment, as stated or inferred. Raise if in doubt."""
        flows = {name: flow for name, flow in self._spec.flows.items() if flow.origin == compartment}
        written_names = list(dict.fromkeys(self._family.get(name, name) for name in flows))
        if (stated := self._spec.stages[compartment].exits) is not None:
            for text in stated:
                if flows.keys().isdisjoint(self._strata.name_members(text).values()):
                    raise InputError(
                        '"{name}" is not a flow from "{state}". {hint}',
                        "unknown-name",
                        name=text,
                        state=compartment,
                        hint=suggest_name(text, written_names),
                    )
            named = {name for text in stated for name in self._strata.name_members(text).values()}
            return [name for name in flows if name in named]
        sinks = [name for name, flow in flows.items() if flow.to is None]
        onward = [
            name
            for name, flow in flows.items()
            if flow.to and not (flow.infects or self._only_changes_stratum(name))
        ]
        if onward:  # beside (1 - p)·γ·I, a sink at p·γ·I is another outcome of the same stay
            shared = set().union(*(self._trace_parameters(flows[name].rate) for name in onward))
            return onward + [name for name in sinks if self._trace_parameters(flows[name].rate) & shared]
        if len(sinks) == 1:
            return sinks
        if not flows:
            raise InputError(
                'no flow leaves "{state}", so its stay has no length. Write its way out in [flows].',
                "missing",
                state=compartment,
            )
        raise InputError(
            "say which of {names} end the stay, as in {{ count = {count}, exits = [{name}] }}. The others "
            "then take from every stage.",
            "missing",
            names=quote_names(written_names),
            count=len(self.states[compartment]),
            name=quote_names(written_names[:1]),
        )

    def register_rate(self, name: str, written: Expr) -> Expr:
        """Return the expression of a definition or a flow, in which an exit leaves from the last stage.

        The rate per individual of a flow out of a compartment with stages is kept for `build_flows`.
        """
        if name not in self._spec.flows or (origin := self._spec.flows[name].origin) not in self.states:
            return written
        self._rates[name] = _find_rate_per_individual(written, origin)
        return self._rates[name] * (mark_leaving(origin) if name in self.exits[origin] else symbol(origin))

    def collect_rates(self, definitions: Mapping[str, Expr]) -> StageRates:
        """Return what the flows do with the compartments, once `register_rate` has seen every flow."""
        flows = self._spec.flows
        competing: dict[str, tuple[Expr, ...]] = dict.fromkeys(self.states, ())
        for name, rate in self._rates.items():
            if name not in self.exits[origin := flows[name].origin or ""]:
                competing[origin] += (rate,)
        return StageRates(
            {state: {name: self._rates[name] for name in names} for state, names in self.exits.items()},
            competing,
            tuple((definitions[name], flow.origin) for name, flow in flows.items() if flow.infects),
        )

    def substitute(self, term: Expr) -> Expr:
        """Return `term` with the states of each compartment with stages in place of its symbols."""
        return term.xreplace(self.meanings) if self.states else term

    def list_states(self, *compartments: str) -> tuple[str, ...]:
        """Return the states of the compartments, in order. One without stages is its own state."""
        return tuple(state for name in compartments for state in self.states.get(name, (name,)))

    def build_flows(self, rates: Mapping[str, Expr]) -> dict[str, Flow]:
        """Return the flows between single states, with those from each stage to the next.

        The names that are made here have spaces, so that no user's name can clash with them.
        """
        flows = {}
        for name, flow in self._spec.flows.items():
            targets = self.list_states(flow.to) if flow.to else (None,)
            if flow.origin not in self.states or name in self.exits[flow.origin]:
                origin = flow.origin and self.list_states(flow.origin)[-1]
                flows[name] = Flow(origin, targets[0], rates[name], flow.infects)
                continue
            origins, rate = self.states[flow.origin], self.substitute(self._rates[name])
            for number, state in enumerate(origins):
                # Those who only change stratum, as by ageing, are as far through their stay as they were.
                stage = number * len(targets) // len(origins) if self._only_changes_stratum(name) else 0
                flows[f"{name} ({state})"] = Flow(state, targets[stage], rate * symbol(state), flow.infects)
        for compartment, states in self.states.items():
            rate = len(states) * self.substitute(sympy.Add(*map(self._rates.get, self.exits[compartment])))
            for state, next_state in pairwise(states):
                flows[f"{state} → {next_state}"] = Flow(state, next_state, rate * symbol(state))
        return flows

    def split_equation(self, compartment: str, term: Expr) -> dict[str, Expr]:
        """Return each state's part of a term in a compartment's equation, which acts on all stages alike."""
        if compartment not in self.states:
            return {compartment: self.substitute(term)}
        rate = self.substitute(_find_rate_per_individual(term, compartment))
        return {state: rate * symbol(state) for state in self.states[compartment]}

    def fill_first_stages(self, values: Mapping[str, Expr]) -> dict[str, Expr]:
        """Return each state's starting value. Those in a compartment at the start have just entered it."""
        return {
            state: ZERO if number else value
            for name, value in values.items()
            for number, state in enumerate(self.list_states(name))
        }
