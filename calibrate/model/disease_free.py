"""The disease-free state of a model that does not state it is derived here, in terms of the parameters.

R0 is a property of the population before infection came, and the initial values may be those of a later
day. So the infected and the recovered are counted as susceptible again, and a population with births and
deaths is taken at the size at which they balance.
"""

import graphlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy

from calibrate.model.declared import DeclaredModel
from calibrate.model.defined import find_fixed_values, trace_definitions
from calibrate.model.roles import StateRoles, find_reachable
from calibrate.model.symbolic.expressions import TIME, ZERO, Expr, collect_names, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.model.symbolic.sharing import list_shared_nodes

#: A smaller change in R0 is far inside any interval.
NOTICEABLE = 0.02
# For more states than this, sympy takes long to give an equilibrium that nobody could read.
_MOST_SOLVED = 5

#: An expression of the parameters for each of some states.
State = dict[str, Expr]


def _solve_by_elimination(equations: Mapping[str, Expr]) -> Iterator[State]:
    """Yield the rational solutions of equations that are each 0, and each belong to one unknown state."""
    if not equations:
        yield {}
        return
    numerators = {state: sympy.fraction(sympy.cancel(term))[0] for state, term in equations.items()}
    state = min(numerators, key=lambda name: sympy.degree(numerators[name], symbol(name)) != 1)
    for factor, _ in sympy.factor_list(numerators[state])[1]:
        if sympy.degree(factor, symbol(state)) == 1:
            slope, offset = sympy.Poly(factor, symbol(state)).all_coeffs()
            root = {symbol(state): -offset / slope}
            others = {name: term.xreplace(root) for name, term in equations.items() if name != state}
            for solution in _solve_by_elimination(others):
                known = {symbol(name): value for name, value in solution.items()}
                yield solution | {state: sympy.factor(root[symbol(state)].xreplace(known))}


def _solve_per_capita(state: str, slope: Expr) -> Iterator[State]:
    """Yield the sizes at which a population stops growing, under a law such as Ricker's or Gompertz's."""
    size = symbol(state)
    per_capita = sympy.Add(*(term / size for term in sympy.Add.make_args(slope)))
    is_elementary = {node.func for node in per_capita.atoms(sympy.Function)} <= {sympy.exp, sympy.log}
    if is_elementary and per_capita.count(size) == 1:
        roots = sympy.solve(per_capita, size, check=False, simplify=False)
        yield from ({state: root} for root in roots if not root.has(sympy.I))


class DiseaseFreeState:
    """This class derives the disease-free values of the states that a declared model leaves unstated."""

    def __init__(self, model: DeclaredModel) -> None:
        self._model, self._roles = model, StateRoles(model, model.infected)
        self._values = {**find_fixed_values(model, []), "t": 0.0}

    def _evaluate(self, terms: Iterable[Expr]) -> list[float]:
        """Return the value of each term at the model's defaults and at t = 0."""
        return [float(value) for value in Formula(list(terms))(self._values)]

    @cached_property
    def _population_sizes(self) -> set[float]:
        """Return the values that may be the N in the rates of infection. It is 1 in a model in fractions."""
        rates = [self._model.derivatives[name] for name in self._model.infected]
        return {1.0, *(self._values[name] for name in collect_names(*rates) & self._values.keys() - {"t"})}

    def _is_seed(self, cases: Expr, recovered: Expr, susceptible: Expr) -> bool:
        """Return whether the first cases are added to a population that is whole and susceptible.

        That is so if they are few, or if the susceptible alone make the N by which the rates divide.
        """
        if trace_definitions(self._model, collect_names(cases)) & trace_definitions(
            self._model, collect_names(susceptible)
        ):
            return False
        first_cases, immune, others = self._evaluate([cases, recovered, susceptible])
        return immune == 0 and (first_cases < NOTICEABLE * others or others in self._population_sizes)

    def return_to_susceptible(self) -> State:
        """Return the initial state, with the infected and the recovered where they were before infection."""
        model = self._model
        given = {*model.stated_disease_free, *model.infected}
        state = {**model.initial, **{name: model.disease_free[name] for name in given}}
        by_origins = defaultdict(list)
        for name in model.states:
            if (name in model.infected or name in self._roles.recovered) and model.initial[name] != 0:
                by_origins[self._roles.find_susceptible_origins(name)].append(name)
        for origins, names in by_origins.items():
            if not model.stated_disease_free.isdisjoint([*origins, *set(names) - set(model.infected)]):
                continue
            cases = sympy.Add(*(model.initial[name] for name in names if name in model.infected))
            recovered = sympy.Add(*(model.initial[name] for name in names if name not in model.infected))
            total = sympy.Add(*(model.initial[origin] for origin in origins))
            returning = recovered if self._is_seed(cases, recovered, total) else recovered + cases
            state |= dict.fromkeys(names, ZERO)
            for origin in origins:
                share = model.initial[origin] / total if total != 0 else sympy.Rational(1, len(origins))
                state[origin] += returning * (share if len(origins) > 1 else 1)
        return state

    def _solve_cycle(self, state: str, slope: Expr) -> State | None:
        """Return the cycle of a state with a constant rate of loss, whose gains are a sum of sine waves.

        A wave that the state is too slow to follow, as people are with seasonal births, is left out. None
        means that the derivative `slope` does not have that form.
        """
        waves = {wave: sympy.Dummy() for wave in slope.atoms(sympy.sin, sympy.cos) if wave.has(TIME)}
        masked, size = slope.xreplace(waves), symbol(state)
        loss, mean = -masked.diff(size), masked.xreplace(dict.fromkeys([size, *waves.values()], ZERO))
        parts = [(wave, masked.diff(stand_in), wave.args[0].diff(TIME)) for wave, stand_in in waves.items()]
        constants = [loss, mean, *(term for _, amplitude, speed in parts for term in (amplitude, speed))]
        if any(term.has(TIME, size, sympy.Derivative, *waves.values()) for term in constants):
            return None
        if not min(self._evaluate([loss, mean])) > 0:
            return None
        cycle = mean / loss
        for wave, amplitude, speed in parts:
            if self._evaluate([loss / sympy.sqrt(loss**2 + speed**2)])[0] > NOTICEABLE:
                cycle += amplitude * (loss * wave - wave.diff(TIME)) / (loss**2 + speed**2)
        return {state: cycle}

    def _solve_together(self, slopes: State, start: State, known: State) -> State | None:
        """Return the stable, positive equilibrium of states that depend on each other, or None.

        `slopes` has their derivatives, `start` gives any conserved total, and `known` has the other states.
        """
        unknowns, terms = list(map(symbol, slopes)), list(slopes.values())
        given = {symbol(name): value for name, value in known.items()}
        if list_shared_nodes(terms):
            return None
        if "t" in collect_names(*(term.xreplace(given) for term in terms)):
            if len(slopes) > 1:
                return None
            return self._solve_cycle(next(iter(slopes)), terms[0].xreplace(given))
        terms = [sympy.nsimplify(term, rational=True) for term in terms]
        equations, first = dict(zip(slopes, terms, strict=True)), next(iter(slopes))
        if all(term.is_rational_function(*unknowns) for term in terms):
            if sympy.cancel(sympy.Add(*terms)) == 0:  # their total is conserved
                equations[first] = sympy.Add(*(symbol(name) - start[name] for name in slopes))
            solutions = _solve_by_elimination(equations)
        elif len(slopes) == 1:
            solutions = _solve_per_capita(first, terms[0])
        else:
            return None
        jacobian = sympy.Matrix(terms).jacobian(unknowns).xreplace(given)
        for roots in solutions:
            solution = {name: value.xreplace(given) for name, value in roots.items()}
            at_solution = jacobian.xreplace({symbol(name): value for name, value in solution.items()})
            sizes = np.array(self._evaluate(solution.values()))
            matrix = np.reshape(self._evaluate(at_solution), jacobian.shape)
            if not (np.isfinite(matrix).all() and np.isfinite(sizes).all()):
                continue
            is_stable = np.linalg.eigvals(matrix).real.max() <= 1e-9 * np.abs(matrix).max()
            is_susceptible = np.isin(list(solution), list(self._roles.susceptible))
            is_peopled = sizes[is_susceptible].sum() > 0 or not is_susceptible.any()
            if is_stable and is_peopled and sizes.min() >= 0:
                return solution
        return None

    def solve_equilibrium(self, start: State) -> State:
        """Return the values at which the states that R0 depends on settle from `start`, without disease.

        States are left out where there is no formula: a population that grows for ever, or dies out, or
        has seasonal losses, or is made of many states. With seasonal births, a value may depend on `t`.
        """
        model = self._model
        empty = {symbol(name): ZERO for name in (*model.infected, *self._roles.recovered)}
        free = [name for name in model.states if symbol(name) not in empty]
        # Without disease no infection is imported either. One that is not a flow cannot be taken out.
        flows = {name: flow for name, flow in model.flows.items() if flow.target not in model.infected}
        derivatives = replace(model, flows=flows).derivatives
        if any(derivatives[name].xreplace(empty) != 0 for name in model.infected):
            return {}
        slopes = {name: derivatives[name].xreplace(empty) for name in free}
        moving = [name for name in free if slopes[name] != 0 and name not in model.stated_disease_free]
        needs = {name: collect_names(slopes[name]).intersection(moving) for name in moving}
        in_r0 = collect_names(*(model.derivatives[name] for name in model.infected))
        in_r0 |= find_reachable(self._roles.susceptible, self._roles.transfers)
        upstream = {
            name: frozenset(find_reachable([name], needs))
            for name in sorted(find_reachable(in_r0.intersection(moving), needs))
        }
        # States that depend on each other have the same states upstream, and are solved together.
        order = graphlib.TopologicalSorter(
            {group: {upstream[name] for name in group} - {group} for group in upstream.values()}
        )
        known, solved = {name: start[name] for name in free if name not in moving}, dict[str, Expr]()
        for group in order.static_order():
            members = {name: slopes[name] for name in moving if upstream.get(name) == group}
            if len(group) <= _MOST_SOLVED and group - members.keys() <= solved.keys():
                solved |= self._solve_together(members, start, known | solved) or {}
        return solved

    def balance_births_and_deaths(self, start: State) -> State:
        """Return `start`, with each population at its equilibrium size.

        The susceptible and those whom they become without infection, as by vaccination, keep the shares
        that they start with. The R0 of an outbreak is then not that of a campaign after decades.
        """
        equilibrium, state = self.solve_equilibrium(start), dict(start)
        moves = {name: targets for name, targets in self._roles.transfers.items() if name in equilibrium}
        groups: list[set[str]] = []
        for name in self._roles.susceptible & equilibrium.keys():
            group = find_reachable([name], moves) & equilibrium.keys()
            merged = group.union(*(other for other in groups if other & group))
            groups = [other for other in groups if not other & group] + [merged]
        state |= {name: value for name, value in equilibrium.items() if name not in set().union(*groups)}
        for group in groups:
            size, first_size = (sympy.Add(*(part[name] for name in group)) for part in (equilibrium, start))
            if len(group) == 1 or not self._evaluate([first_size])[0] > 0:
                state |= {name: equilibrium[name] for name in group}
            else:
                state |= {name: start[name] * sympy.factor(size) / first_size for name in group}
        return state


def derive_disease_free_state(model: DeclaredModel) -> DeclaredModel:
    """Return the declared model with a disease-free value for each state that [disease_free] leaves out."""
    origins = {flow.origin for flow in model.flows.values() if flow.infects}
    if not model.infected or origins <= model.stated_disease_free:
        return model
    derivation = DiseaseFreeState(model)
    state = derivation.balance_births_and_deaths(derivation.return_to_susceptible())
    derived = {name: value for name, value in state.items() if value != model.disease_free[name]}
    at_start = {name: value.xreplace({TIME: ZERO}) for name, value in state.items()}
    return replace(
        model, disease_free=at_start, disease_free_over_time={**model.disease_free_over_time, **derived}
    )
