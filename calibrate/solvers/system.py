"""A model made ready for integration: its terms sorted by how often they change.

Terms of parameters alone (constants) are computed once per draw, and functions of time alone
(forcings) once per stage. Only what involves a state is left in the innermost loop.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from calibrate.arrays import Floats, Integers, Mask, Values
from calibrate.modeling.curves import Lookup, Spline
from calibrate.modeling.expressions import TIME, ZERO, Expr, Step, symbol
from calibrate.modeling.formula import Formula
from calibrate.modeling.model import Model, count_draws


@dataclass(frozen=True)
class Batch:
    """The numbers that the kernel needs. The last axis is always the draws."""

    rows: Floats  # (variables, then constants; patches; draws)
    migration: Floats  # (states that move, patches, draws)

    @property
    def size(self) -> int:
        return self.rows.shape[-1]

    def take(self, draws: np.ndarray) -> "Batch":
        return Batch(np.take(self.rows, draws, axis=-1), np.take(self.migration, draws, axis=-1))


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

        # A breakpoint need not be finite: such a one is never reached.
        self._n_needed = self.n_variables + len(self.constants)
        switches = _breakpoints([*own, *totals, *rates], set(self.states))
        #: The breakpoints that no parameter moves, and the rows of a Batch that hold the others.
        curves = {curve for term in (*own, *totals, *rates) for curve in term.atoms(Lookup, Spline)}
        self.fixed_switches = np.array(
            [float(time) for time in switches if time.is_number]
            + [t for curve in curves for t in curve.breakpoints()]
        )
        moving = [self._constant_named(time) for time in switches if not time.is_number]
        row_of = {name: self.n_variables + index for index, name in enumerate(self.constants.values())}
        self.switch_rows = [row_of[name] for name in moving]
        self._forcing_rows = [row for name, row in row_of.items() if any(f.has(name) for f in self.forcings)]
        drained = {flow.origin for flow in model.flows.values()}
        self._drained_rows = [row for row, state in enumerate(model.states) if state in drained]
        self._rows = Formula([*model.initial.values(), *[ZERO] * len(totals), *self.constants])
        self._migration = Formula(list(model.network.rates.values()))

    @property
    def floor_shares(self) -> list[float]:
        """For each variable, the share of the smallest start down to which its error is a relative one.

        Infected states get much more room: the depth of a trough sets the date of the next outbreak.
        """
        states = [1e-30 if state in self.model.infected else 1e-6 for state in self.model.states]
        return states + [1e-6] * self.n_totals

    def batch(self, values: Values) -> Batch:
        shape = (len(self.model.network), count_draws(values))
        values = self.model.spread(values)
        return Batch(self._rows(values, shape), self._migration(values, shape))

    def shares_forcings(self, batch: Batch) -> bool:
        return not any((batch.rows[row] != batch.rows[row, 0, 0]).any() for row in self._forcing_rows)

    def switches(self, batch: Batch) -> Floats:
        """The breakpoints that depend on parameters, as `[switch, draw]`."""
        return batch.rows[self.switch_rows].reshape(-1, batch.size)

    def positions(self, variables: Iterable[int]) -> Integers:
        """Where each of `variables` stands in a solution, patch by patch."""
        patches = len(self.model.network)
        return np.array([v * patches + patch for v in variables for patch in range(patches)], dtype=np.int64)

    def can_start(self, batch: Batch) -> Mask:
        """Which draws have finite numbers, and nothing negative in a state that a flow drains."""
        starts, needed = batch.rows[self._drained_rows], batch.rows[: self._n_needed]
        if (
            starts.min(initial=0.0) >= 0
            and batch.migration.min(initial=0.0) >= 0
            and np.isfinite(needed).all()
        ):
            return np.ones(batch.size, dtype=bool)
        with np.errstate(invalid="ignore"):
            positive = np.all(starts >= -1e-12 * starts.max(axis=(0, 1), initial=0.0), axis=(0, 1))
            finite = np.isfinite(needed).all(axis=(0, 1))
            return np.asarray(positive & finite & np.all(batch.migration >= 0, axis=(0, 1)))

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
            return -self._constant_named(-term)
        return self._constant_named(term)

    def _constant_named(self, term: Expr) -> Expr:
        return self.constants.setdefault(term, sympy.Dummy(real=True))

    def _rebuild(self, term: Expr, sort: Expr) -> Expr:
        if not term.args:
            return term
        if isinstance(term, Spline):  # a kernel finds its coefficients by their rows
            return Spline(term.args[0], *map(self._constant_named, term.args[1:]))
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
        if switch.has(Lookup, Spline):
            continue
        slope = switch.diff(TIME)
        if slope != 0 and not slope.has(TIME) and not switch.free_symbols & states:
            times.add(-switch.subs(TIME, 0) / slope)
    return sorted(times, key=sympy.default_sort_key)
