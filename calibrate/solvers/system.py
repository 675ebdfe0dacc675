"""A model made ready for integration: its terms sorted by how often they change.

Terms of parameters alone (constants) are computed once per draw, and functions of time alone
(forcings) once per stage. Only what involves a state is left in the innermost loop.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from calibrate.arrays import Floats, Integers, Mask, Values
from calibrate.modeling.expressions import TIME, ZERO, Expr, Step, symbol
from calibrate.modeling.formula import Formula
from calibrate.modeling.model import Model, count_draws


@dataclass(frozen=True)
class Batch:
    """The numbers that the kernel needs. The last axis is always the draws."""

    rows: Floats  # (variables, then constants; patches; draws)
    migration: Floats  # (states that move, patches, draws)
    breakpoints: Floats  # (switches, draws)
    shared_forcing: bool

    @property
    def size(self) -> int:
        return self.rows.shape[-1]

    def take(self, draws: np.ndarray) -> "Batch":
        rows, migration = np.take(self.rows, draws, axis=-1), np.take(self.migration, draws, axis=-1)
        return Batch(rows, migration, self.breakpoints[:, draws], self.shared_forcing)


class System:
    """A model with a running integral for each of `totals`. Its variables are the states, then the totals."""

    def __init__(self, model: Model, totals: Sequence[Expr] = ()) -> None:
        self.model = model
        self.states = [symbol(name) for name in model.states]
        self.n_totals = len(totals)
        self.n_variables = len(self.states) + len(totals)
        self.constants: dict[Expr, Expr] = {}
        self.forcings: dict[Expr, Expr] = {}
        self._changing = {TIME, *self.states}

        own = [model.equations.get(name, ZERO) for name in model.states]
        rates = [flow.rate for flow in model.flows.values()]
        #: Each variable's own term, then the rate of each flow.
        self.terms = [self._sort(term) for term in (*own, *totals, *rates)]

        self._rows = Formula([*model.initial.values(), *[ZERO] * len(totals), *self.constants])
        self._migration = Formula(list(model.network.rates.values()))
        self._breakpoints = Formula(_breakpoints([*own, *totals, *rates], set(self.states)))
        in_forcings = {found for forcing in self.forcings for found in forcing.free_symbols}
        self._forcing_rows = [
            self.n_variables + index
            for index, name in enumerate(self.constants.values())
            if name in in_forcings
        ]

    def batch(self, values: Values) -> Batch:
        shape = (len(self.model.network), count_draws(values))
        values = self.model.spread(values)
        rows = self._rows(values, shape)
        forcing = rows[self._forcing_rows]
        breakpoints = self._breakpoints(values, shape).reshape(-1, shape[1])
        return Batch(
            rows, self._migration(values, shape), breakpoints, bool(np.all(forcing == forcing[:, :1, :1]))
        )

    def positions(self, variables: Iterable[int]) -> Integers:
        """Where each of `variables` stands in a solution, patch by patch."""
        patches = len(self.model.network)
        return np.array([v * patches + patch for v in variables for patch in range(patches)], dtype=np.int64)

    def can_start(self, batch: Batch) -> Mask:
        """Which draws have finite numbers, and nothing negative in a state that a flow drains."""
        drained = {flow.origin for flow in self.model.flows.values()}
        starts = batch.rows[[index for index, state in enumerate(self.model.states) if state in drained]]
        with np.errstate(invalid="ignore"):
            positive = np.all(starts >= -1e-12 * starts.max(axis=(0, 1), initial=0.0), axis=(0, 1))
            return np.asarray(
                positive
                & np.isfinite(batch.rows).all(axis=(0, 1))
                & np.all(batch.migration >= 0, axis=(0, 1))
            )

    def _sort(self, term: Expr) -> Expr:
        """`term` with a new symbol in place of each constant and each forcing."""
        if term.is_number or term in self.states:
            return term
        if not term.free_symbols & self._changing:
            return self._constant(term)
        arithmetic = term.is_Add or term.is_Mul or (term.is_Pow and term.exp.is_Integer)
        if not arithmetic and not term.free_symbols & set(self.states):
            return self.forcings.setdefault(self._rebuild(term, self._sort_forcing), sympy.Dummy(real=True))
        return self._rebuild(term, self._sort)

    def _sort_forcing(self, term: Expr) -> Expr:
        if term.is_number:
            return term
        return self._rebuild(term, self._sort_forcing) if term.has(TIME) else self._constant(term)

    def _constant(self, term: Expr) -> Expr:
        if term.could_extract_minus_sign():
            return -self.constants.setdefault(-term, sympy.Dummy(real=True))
        return self.constants.setdefault(term, sympy.Dummy(real=True))

    def _rebuild(self, term: Expr, sort: Expr) -> Expr:
        if not term.args:
            return term
        if term.is_Add or term.is_Mul:
            fixed = [part for part in term.args if not part.free_symbols & self._changing]
            moving = [part for part in term.args if part.free_symbols & self._changing]
            return term.func(sort(term.func(*fixed)), *map(sort, moving))
        return term.func(*map(sort, term.args))


def _breakpoints(terms: Sequence[Expr], states: set[Expr]) -> list[Expr]:
    """The times at which a step, abs, min or max switches, wherever the switch is linear in t."""
    switches = []
    for term in terms:
        switches += [found.args[0] for found in term.atoms(Step, sympy.Abs)]
        for found in term.atoms(sympy.Min, sympy.Max):
            switches += [a - b for index, a in enumerate(found.args) for b in found.args[:index]]
    times = set()
    for switch in switches:
        slope = switch.diff(TIME)
        if slope != 0 and not slope.has(TIME) and not switch.free_symbols & states:
            times.add(-switch.subs(TIME, 0) / slope)
    return sorted(times, key=sympy.default_sort_key)
