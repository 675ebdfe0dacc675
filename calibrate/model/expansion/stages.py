"""[stages]: a compartment as a chain of n states, so that a stay in it is Erlang and not exponential.

The flows that end the stay, at rates h₁, h₂, … per individual, leave from the last stage at n·h₁, n·h₂, …,
and each stage passes to the next at n·Σh. That keeps the mean stay, 1/Σh, and the share that takes each
way. All other outflows compete with the stay, and take from every stage alike.
"""

from collections.abc import Mapping
from itertools import pairwise

import sympy

from calibrate.core.errors import InputError, at, quote_names, suggest_name
from calibrate.model.exit_terms import StagedScope, StageRates, leaving, staying
from calibrate.model.expansion.strata import Expansion
from calibrate.model.model import Flow
from calibrate.model.symbolic.expressions import ZERO, Expr, mentioned, symbol
from calibrate.model.symbolic.sharing import Shared, share


def _per_individual(rate: Expr, sizes: set[Expr]) -> Expr | None:
    """`rate` without its factor among `sizes`. None if it has no such factor."""
    if rate in sizes:
        return sympy.Integer(1)
    if rate == 0:
        return ZERO
    if sizes.isdisjoint(rate.free_symbols):
        return None
    if isinstance(rate, Shared):
        return None if (inner := _per_individual(rate.body, sizes)) is None else share(inner)
    if rate.is_Pow and rate.base in sizes and rate.exp.is_number and rate.exp >= 1:
        return rate / rate.base
    if rate.is_Add:
        terms = [_per_individual(term, sizes) for term in rate.args]
        return None if any(term is None for term in terms) else sympy.Add(*terms)
    for factor in sorted(rate.args, key=lambda factor: factor not in sizes) if rate.is_Mul else ():
        if (rest := _per_individual(factor, sizes)) is not None:
            return sympy.Mul(*(other for other in rate.args if other is not factor), rest)
    return None


class Stages:
    """While rates are read, a compartment with stages is still one symbol. `finished` then replaces it."""

    def __init__(self, expansion: Expansion) -> None:
        self._file, self._place, self._strata = expansion.file, expansion.place, expansion.strata
        #: The states of each compartment that has more than one.
        self.states = {
            name: tuple(f"{name}_{number + 1}" for number in range(section.count))
            for name, section in self._file.stages.items()
            if section.count > 1
        }
        self._family = {name: family for name, (family, _) in self._strata.family_of().items()}
        self._rates: dict[str, Expr] = {}  # per individual
        self.exits: dict[str, list[str]] = {}
        self._meanings: dict[Expr, Expr] = {}
        for name, states in self.states.items():
            with at(self._place("stages", name)):
                self.exits[name] = self._exits(name)
            self._meanings[symbol(name)] = sympy.Add(*map(symbol, states))
            self._meanings[staying(name)] = self._meanings[symbol(name)]
            self._meanings[leaving(name)] = len(states) * symbol(states[-1])

    def _changes_stratum(self, flow: str) -> bool:
        origin, to = self._file.flows[flow].origin or "", self._file.flows[flow].to or ""
        return self._family.get(origin, origin) == self._family.get(to, to)

    def _parameters(self, text: str | float | None) -> set[str]:
        """Those that a rate is made of, through any definitions."""
        file, names, waiting = self._file, set[str](), list(mentioned(text or 0))
        while waiting:
            if (name := waiting.pop()) not in names:
                names.add(name)
                if name in file.flows:
                    waiting += mentioned(file.flows[name].rate)
                elif name in file.parameters:
                    waiting += mentioned(file.parameters[name].value)
                else:
                    waiting += mentioned(file.define.get(name, 0))
        return names & file.parameters.keys()

    def _exits(self, compartment: str) -> list[str]:
        flows = {name: flow for name, flow in self._file.flows.items() if flow.origin == compartment}
        called = {name: self._family.get(name, name) for name in flows}
        if (stated := self._file.stages[compartment].exits) is not None:
            for text in stated:
                if flows.keys().isdisjoint(self._strata.members(text).values()):
                    raise InputError(
                        '"{name}" is not a flow from "{state}". {hint}',
                        "unknown-name",
                        name=text,
                        state=compartment,
                        hint=suggest_name(text, dict.fromkeys(called.values())),
                    )
            named = {name for text in stated for name in self._strata.members(text).values()}
            return [name for name in flows if name in named]
        sinks = [name for name, flow in flows.items() if flow.to is None]
        onward = [
            n for n, flow in flows.items() if flow.to and not (flow.infects or self._changes_stratum(n))
        ]
        if onward:  # beside (1 - p)·γ·I, a sink at p·γ·I is another outcome of the same stay
            shared = set().union(*(self._parameters(flows[name].rate) for name in onward))
            return onward + [name for name in sinks if self._parameters(flows[name].rate) & shared]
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
            names=quote_names(dict.fromkeys(called.values())),
            count=len(self.states[compartment]),
            name=quote_names(list(called.values())[:1]),
        )

    def _proportional(self, term: Expr, compartment: str) -> Expr:
        sizes = {symbol(compartment), leaving(compartment), staying(compartment)}
        if (rate := _per_individual(term, sizes)) is None:
            raise InputError(
                '"{state}" has stages, so this must be a rate times "{state}", as in gamma * {state}. Write '
                "what enters it as a flow.",
                "invalid-value",
                state=compartment,
            )
        return rate

    def rate(self, name: str, written: Expr) -> Expr:
        """What the definition or the flow `name` comes to, with stages."""
        if name not in self._file.flows or (origin := self._file.flows[name].origin) not in self.states:
            return written
        self._rates[name] = self._proportional(written, origin)
        return self._rates[name] * (leaving(origin) if name in self.exits[origin] else symbol(origin))

    def rates(self, definitions: Mapping[str, Expr]) -> StageRates:
        """Return what the flows do with the compartments, once `rate` has been called for every flow."""
        flows = self._file.flows
        competing: dict[str, tuple[Expr, ...]] = dict.fromkeys(self.states, ())
        for name, rate in self._rates.items():
            if name not in self.exits[origin := flows[name].origin or ""]:
                competing[origin] += (rate,)
        return StageRates(
            {state: {name: self._rates[name] for name in names} for state, names in self.exits.items()},
            competing,
            tuple((definitions[name], flow.origin) for name, flow in flows.items() if flow.infects),
        )

    def scope(self, rates: StageRates, definitions: Mapping[str, Expr]) -> StagedScope:
        return StagedScope(rates, definitions, self._meanings)

    def finished(self, term: Expr) -> Expr:
        return term.xreplace(self._meanings) if self.states else term

    def totals(self) -> dict[str, Expr]:
        return {name: self._meanings[symbol(name)] for name in self.states}

    def of(self, compartment: str) -> tuple[str, ...]:
        return self.states.get(compartment, (compartment,))

    def flows(self, rates: Mapping[str, Expr]) -> dict[str, Flow]:
        """Between single states. The names that are made here have spaces, so no user's can clash."""
        flows = {}
        for name, flow in self._file.flows.items():
            targets = self.of(flow.to) if flow.to else (None,)
            if flow.origin not in self.states or name in self.exits[flow.origin]:
                flows[name] = Flow(
                    flow.origin and self.of(flow.origin)[-1], targets[0], rates[name], flow.infects
                )
                continue
            origins, rate = self.states[flow.origin], self.finished(self._rates[name])
            for number, state in enumerate(origins):
                # Those who only change stratum, as by ageing, are as far through their stay as they were.
                stage = number * len(targets) // len(origins) if self._changes_stratum(name) else 0
                flows[f"{name} ({state})"] = Flow(state, targets[stage], rate * symbol(state), flow.infects)
        for compartment, states in self.states.items():
            rate = len(states) * self.finished(sympy.Add(*map(self._rates.get, self.exits[compartment])))
            for state, following in pairwise(states):
                flows[f"{state} → {following}"] = Flow(state, following, rate * symbol(state))
        return flows

    def equations(self, compartment: str, term: Expr) -> dict[str, Expr]:
        if compartment not in self.states:
            return {compartment: self.finished(term)}
        rate = self.finished(self._proportional(term, compartment))
        return {state: rate * symbol(state) for state in self.states[compartment]}

    def starts(self, values: Mapping[str, Expr]) -> dict[str, Expr]:
        """Those who are in a compartment at the start have only just entered it."""
        return {
            state: ZERO if number else value
            for name, value in values.items()
            for number, state in enumerate(self.of(name))
        }
