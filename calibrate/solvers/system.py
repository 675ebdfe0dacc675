"""A System is a model made ready for integration, with its terms sorted by how often they change.

Terms of parameters alone (constants) are computed once per draw, and functions of time alone (forcings) once
per stage. Only what involves a state is left in the innermost loop.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask, Values
from calibrate.core.limits import MOST_SWITCHES
from calibrate.model.events import Event
from calibrate.model.model import OdeModel, count_draws
from calibrate.model.symbolic.curves import Pick, RandomWalk, Spline, SteppedWalk, compute_walk_heights
from calibrate.model.symbolic.expressions import TIME, ZERO, Expr, collect_names, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.model.symbolic.sharing import Shared
from calibrate.solvers import switches
from calibrate.solvers.roots import RootFinder
from calibrate.solvers.solution import Outcome

_NO_SWITCH = np.array([[np.inf]])
#: How far before t = 0 a draw can start, in spans of the solution. A prior's tail could take for ever.
LONGEST_LEAD = 1000


@dataclass(frozen=True)
class Batch:
    """A Batch has the numbers that a kernel needs to solve some draws.

    `switches` has each draw's own breakpoints in order, and then infinity; or one row that holds for all
    draws.
    """

    rows: Floats  # (variables, then constants, then curves' coefficients; patches; draws)
    switches: Floats

    @property
    def size(self) -> int:
        return self.rows.shape[-1]

    @property
    def has_switches(self) -> Mask:
        """Return whether each draw has breakpoints of its own, or one answer for all draws.

        An ordinary season is searched for pulses, and has none.
        """
        return np.asarray(self.switches[:, 0] < np.inf)

    def take(self, draws: np.ndarray) -> "Batch":
        """Return the batch of the chosen draws."""
        return Batch(
            np.take(self.rows, draws, axis=-1),
            self.switches[draws] if len(self.switches) > 1 else self.switches,
        )


@dataclass(frozen=True)
class Curve:
    """A Curve locates a random walk in a Batch: its two constants' rows, and its coefficients' names."""

    size_row: int
    kept_row: int
    knots: tuple[str, ...]
    coefficients: tuple[Expr, ...]
    times: tuple[float, ...]  # from which each knot of a RandomWalk acts. A SteppedWalk is never fitted


@dataclass(frozen=True)
class EventRows:
    """EventRows locate an Event in a Batch: the row of each move's share, and that of any delay."""

    event: Event
    shares: tuple[int, ...]
    delay: int | None


def _compute_coefficients(curve: Curve, rows: Floats, values: Values) -> Floats:
    """Return a curve's spline coefficients `[coefficient, patch, draw]`, from the values of its knots."""
    steps = np.zeros((len(curve.coefficients), *rows.shape[1:]))
    for row, knot in enumerate(curve.knots, 2):
        steps[row] = values[knot]
    with np.errstate(all="ignore"):
        return compute_walk_heights(rows[curve.size_row], rows[curve.kept_row], steps)


def _assign_symbol(term: Expr, names: dict[Expr, Expr], kind: str) -> Expr:
    """Return the symbol that stands for `term` in `names`, adding one such as "constant 000003" if needed.

    The space keeps the name apart from a user's, and the zeros keep sympy's order that of the numbers.
    """
    return names.setdefault(term, symbol(f"{kind} {len(names):06}"))


class System:
    """A System is a model with a running integral for each of `totals`.

    Its variables are the states, and then the totals. `levels` are not integrated: they are only written in
    the same constants and forcings.
    """

    def __init__(self, model: OdeModel, totals: Sequence[Expr] = (), levels: Sequence[Expr] = ()) -> None:
        self.model = model
        self.states = [symbol(name) for name in model.states]
        self.totals = list(totals)
        self.n_variables = len(self.states) + len(totals)
        self.constants: dict[Expr, Expr] = {}
        self.forcings: dict[Expr, Expr] = {}
        self.curves: dict[tuple[Expr, ...], Curve] = {}
        self._states = set(self.states)
        self._changing = {TIME, *self.states}
        self._sorted: dict[Shared, Expr] = {}
        self._sorted_forcings: dict[Shared, Expr] = {}

        equations = [model.equations.get(name, ZERO) for name in model.states]
        rates = [flow.rate for flow in model.flows.values()]
        written = (*equations, *totals, *rates)
        #: Each variable's own term, then the rate of each flow.
        self.terms = [self._sort(term) for term in written]
        self.levels = {term: self._sort(term) for term in levels}
        #: For the index of each state that migrates, the row of a Batch that has its rate.
        self.migration_rows = {
            model.states.index(state): self._add_constant_row(rate)
            for state, rate in model.network.rates.items()
        }
        #: That of the time at which the initial values hold, unless it is 0.
        self.start_row = None if model.start == 0 else self._add_constant_row(model.start)
        self.events = list(map(self._add_event_rows, model.events))
        self.delayed_events = [rows for rows in self.events if rows.delay is not None]
        # What follows adds constants that need not be finite: such a breakpoint is never reached.
        self._n_needed = self.n_variables + len(self.constants)
        self._set_up_switches(written)
        self._forcing_rows = self._find_rows(*self.forcings)
        drained = {flow.origin for flow in model.flows.values()}
        self._drained_rows = [row for row, state in enumerate(model.states) if state in drained]
        #: What each row of a Batch holds, up to the curves' coefficients.
        self.row_terms = [*model.initial.values(), *[ZERO] * len(totals), *self.constants]
        self._rows = Formula(self.row_terms)

    @property
    def coefficients(self) -> list[Expr]:
        """Return the symbols of the spline coefficients of all curves, in the order of their rows."""
        return [name for curve in self.curves.values() for name in curve.coefficients]

    def _find_rows(self, *terms: Expr) -> list[int]:
        """Return the rows of a Batch that hold the constants in `terms`."""
        used, names = collect_names(*terms), [*self.constants.values(), *self.coefficients]
        return [row for row, name in enumerate(names, self.n_variables) if name.name in used]

    def _add_constant_row(self, constant: Expr) -> int:
        """Return the row of a Batch that holds a constant, which is added if it is new."""
        return self._find_rows(self._name_constant(constant))[0]

    def _add_event_rows(self, event: Event) -> EventRows:
        """Return the rows of an event's shares and delay, adding them as constants."""
        shares = tuple(self._add_constant_row(move.share) for move in event.moves)
        return EventRows(event, shares, None if event.delay == 0 else self._add_constant_row(event.delay))

    def _set_up_switches(self, terms: Sequence[Expr]) -> None:
        """Find the terms' breakpoints: fixed times, times that depend on parameters, and roots to search."""
        linear, curved = [], []
        for switch in switches.find_time_switches(terms, self._states):
            if not switches.is_linear_in_time(switch):
                curved.append(self._sort_forcing(switch))
            elif (slope := switch.diff(TIME)) != 0:
                linear.append(-switch.xreplace({TIME: ZERO}) / slope)
        #: The rates' breakpoints that are plain numbers. A Batch has the others.
        self.fixed_switches = np.array(
            [float(time) for time in linear if time.is_number]
            + [time for curve in switches.find_curves(terms) for time in curve.list_breakpoints()]
        )
        dates = [self._name_constant(time) for time in linear if not time.is_number]
        dates += [] if self.start_row is None else [self._name_constant(self.model.start)]
        names = [*self.constants.values(), *self.coefficients]
        self.date_rows, self._curved_rows = self._find_rows(*dates), self._find_rows(*curved)
        constants = [names[row - self.n_variables] for row in self._curved_rows]
        self._root_finders = [RootFinder(switch, constants) for switch in curved]
        self._last_switches: tuple[object, Floats] = (None, _NO_SWITCH)
        self.has_moving_switches = bool(dates or curved or self.delayed_events)
        self.has_curved_switches = bool(curved)
        self.state_switches = switches.find_state_switches(self.model)
        speeds = [s for s in switches.find_angular_speeds(terms) if not s.free_symbols & self._states]
        fastest = np.abs(
            Formula(speeds)(self.model.broadcast_parameters({}), (len(self.model.network), 1))
        ).max(initial=0.0)
        #: A third of the shortest period. At whole periods, two step sizes would agree by missing the wave.
        self.longest_step = math.tau / 3 / fastest if 0 < fastest < math.inf else math.inf

    @property
    def floor_shares(self) -> list[float]:
        """Return the share of the smallest initial value down to which each variable's error is relative.

        Infected states get much more room: the depth of a trough sets the date of the next outbreak.
        """
        states = [1e-30 if state in self.model.infected else 1e-6 for state in self.model.states]
        return states + [1e-6] * len(self.totals)

    def make_batch(self, values: Values, until: float) -> Batch:
        """Return the initial values, constants and breakpoints before `until` of the draws in `values`."""
        shape = (len(self.model.network), count_draws(values))
        values = self.model.broadcast_parameters(values)
        rows = self._rows(values, shape)
        if self.curves:
            rows = np.concatenate(
                [rows, *(_compute_coefficients(curve, rows, values) for curve in self.curves.values())]
            )
        return Batch(rows, self._look_up_switches(rows, until))

    def shares_forcings(self, batch: Batch) -> bool:
        """Return whether all draws and patches have the same forcings, which are then computed once."""
        return not any((batch.rows[row] != batch.rows[row, 0, 0]).any() for row in self._forcing_rows)

    def _look_up_switches(self, rows: Floats, until: float) -> Floats:
        """Return the breakpoints for `Batch.switches`, searching only once if all draws share them."""
        if not self.has_moving_switches:
            return _NO_SWITCH
        deciding = rows[self.date_rows + self._curved_rows + [event.delay for event in self.delayed_events]]
        if (deciding != deciding[..., :1]).any():
            return self._find_switches(rows, until)
        if self._last_switches[0] != (key := (deciding[..., 0].tobytes(), until)):
            self._last_switches = (key, self._find_switches(rows[..., :1], until))
        return self._last_switches[1]

    def _find_switches(self, rows: Floats, until: float) -> Floats:
        """Return `[draw, breakpoint]` in order, padded with infinity. A draw with too many has NaN."""
        _, patches, draws = rows.shape
        parts = [np.nan_to_num(rows[self.date_rows]).reshape(-1, draws).T]
        constants = rows[self._curved_rows]
        constants = constants[:, : patches if (constants != constants[:, :1]).any() else 1].swapaxes(1, 2)
        starts = np.nan_to_num(self._read_starts(rows))
        searched = np.where(
            self._judge_spans(starts, until) == Outcome.DONE, np.minimum(starts, until), until
        )
        for finder in self._root_finders:
            each = constants.reshape(len(constants), draws * constants.shape[2])
            parts.append(finder(each, searched.repeat(constants.shape[2]), until).reshape(draws, -1))
        for event in self.delayed_events:
            delays = np.nan_to_num(rows[event.delay].T, posinf=0.0, neginf=0.0)
            delays = delays[:, : patches if (delays != delays[:, :1]).any() else 1]
            moments = event.event.list_times(searched[:, None] - delays, until - delays) + delays[..., None]
            parts.append(moments.reshape(draws, -1))
        times = np.concatenate([*parts, np.full((draws, 1), np.inf)], axis=1)
        # A start of the draw's own stays, so that equal breakpoints mean an equal grid.
        is_early = times <= 0 if self.start_row is None else times < starts[:, None]
        times = np.sort(np.where(is_early | (times >= until), np.inf, times))
        counts = np.isfinite(times).sum(axis=1)
        times[(counts > MOST_SWITCHES * patches) | np.isnan(times[:, -1])] = np.nan
        return np.ascontiguousarray(times[:, : counts.max() + 1])

    def find_fixed_stops(self, start: float, until: float) -> Floats:
        """Return the breakpoints that all draws share. Events count only if they lie within this span."""
        span = np.array(start), np.array(until)
        events = [rows.event.list_times(*span) for rows in self.events if rows.delay is None]
        return np.concatenate([self.fixed_switches, *events])

    def find_usual_switches(self, start: float, until: float) -> Floats:
        """Return the breakpoints that depend on parameters, at the default values and from `start` on."""
        rows = self.make_batch({}, until).rows
        if self.start_row is not None:
            rows[self.start_row] = start
        return np.asarray(self._look_up_switches(rows, until)[0])

    def _read_starts(self, rows: Floats) -> Floats:
        """Return the time at which each draw's initial values hold."""
        return np.zeros(rows.shape[-1]) if self.start_row is None else rows[self.start_row, 0]

    def find_earliest_start(self, batch: Batch) -> float:
        """Return the earliest time at which the initial values of any draw hold."""
        return 0.0 if self.start_row is None else float(self._read_starts(batch.rows).min())

    def find_positions(self, variables: Iterable[int]) -> Integers:
        """Return where each of `variables` stands in a solution, patch by patch."""
        patches = len(self.model.network)
        return np.array([v * patches + patch for v in variables for patch in range(patches)], dtype=np.int64)

    def _judge_spans(self, starts: Floats, until: float) -> Integers:
        """Return each start's Outcome: DONE, unless its span is too long or has too many events."""
        gap = min((rows.event.shortest_gap for rows in self.events), default=math.inf)
        outcomes = np.where(until - starts > MOST_SWITCHES * gap, Outcome.TOO_MANY_SWITCHES, Outcome.DONE)
        return np.where(starts < -LONGEST_LEAD * until, Outcome.OVER_BUDGET, outcomes)

    def _has_valid_shares(self, batch: Batch, rows: EventRows) -> Mask:
        """Return which draws have an event's shares from 0 up, and move at most all of each compartment."""
        shares, origins = batch.rows[list(rows.shares)], [move.origin for move in rows.event.moves]
        leaving = [shares[np.equal(origins, origin)].sum(axis=0) for origin in set(origins)]
        return np.asarray((shares.min(axis=(0, 1)) >= 0) & (np.max(leaving, axis=(0, 1)) <= 1 + 1e-12))

    def find_obstacles(self, batch: Batch, until: float) -> Integers:
        """Return for each draw the Outcome that says why it cannot be solved, or else DONE, which is 0."""
        outcomes = np.zeros(batch.size, dtype=np.int64)
        if self.events or self.start_row is not None:
            outcomes[:] = self._judge_spans(self._read_starts(batch.rows), until)
            for rows in self.events:
                outcomes[~self._has_valid_shares(batch, rows)] = Outcome.BAD_SHARE
        if self.has_moving_switches:
            outcomes = np.where(np.isnan(batch.switches[:, 0]), Outcome.TOO_MANY_SWITCHES, outcomes)
        if (is_bad := self._find_bad_starts(batch)) is not None:
            outcomes[is_bad] = Outcome.BAD_START
        return outcomes

    def _find_bad_starts(self, batch: Batch) -> Mask | None:
        """Return which draws have a number that is not finite, or a negative state that a flow drains.

        Return None if no draw has.
        """
        starts, needed = batch.rows[self._drained_rows], batch.rows[: self._n_needed]
        migration = batch.rows[list(self.migration_rows.values())]
        if starts.min(initial=0.0) >= 0 and migration.min(initial=0.0) >= 0 and np.isfinite(needed).all():
            return None
        with np.errstate(invalid="ignore"):
            positive = np.all(starts >= -1e-12 * starts.max(axis=(0, 1), initial=0.0), axis=(0, 1))
            finite = np.isfinite(needed).all(axis=(0, 1))
            return np.asarray(~(positive & finite & np.all(migration >= 0, axis=(0, 1))))

    def _sort(self, term: Expr) -> Expr:
        """Return `term` with a new symbol in place of each constant and each forcing."""
        if term.is_number or term in self._states:
            return term
        if not term.free_symbols & self._changing:
            return self._replace_constant(term)
        arithmetic = term.is_Add or term.is_Mul or (term.is_Pow and term.exp.is_Integer)
        if not arithmetic and not term.free_symbols & self._states:
            return _assign_symbol(self._sort_forcing(term), self.forcings, "forcing")
        if isinstance(term, Shared):
            return term.rewrite_body(self._sort, self._sorted, self._states)
        return self._rebuild(term, self._sort)

    def _sort_forcing(self, term: Expr) -> Expr:
        """Return a function of time alone, with a new symbol in place of each constant in it."""
        if term.is_number:
            return term
        if not term.has(TIME):
            return self._replace_constant(term)
        if isinstance(term, Shared):
            return term.rewrite_body(self._sort_forcing, self._sorted_forcings, {TIME})
        return self._rebuild(term, self._sort_forcing)

    def _replace_constant(self, term: Expr) -> Expr:
        """Return the symbol of a constant term, or its negative, so that x and -x share one row."""
        if term.could_extract_minus_sign():
            return -self._name_constant(-term)
        return self._name_constant(term)

    def _name_constant(self, term: Expr) -> Expr:
        """Return the symbol that stands for a constant term, which is added if it is new."""
        return _assign_symbol(term, self.constants, "constant")

    def _add_curve(self, walk: Expr) -> Curve:
        """Return the Curve of a random walk, adding its constants and coefficients if it is new."""
        if (key := walk.args[1:]) not in self.curves:
            size, kept, *knots = key
            size_row, kept_row = self._add_constant_row(size), self._add_constant_row(kept)
            names = (symbol(f"coefficient {len(self.curves)} {index}") for index in range(len(knots) + 2))
            self.curves[key] = Curve(
                size_row,
                kept_row,
                tuple(knot.name for knot in knots),
                tuple(names),
                tuple(walk.list_breakpoints()[:-1]) if isinstance(walk, RandomWalk) else (),
            )
        return self.curves[key]

    def _rebuild(self, term: Expr, sort: Expr) -> Expr:
        """Return `term` with `sort` applied to its arguments, and with a walk replaced by its spline.

        The constant parts of a sum or a product are first gathered into one.
        """
        if not term.args:
            return term
        if isinstance(term, RandomWalk):
            return Spline(term.args[0], *self._add_curve(term).coefficients)
        if isinstance(term, SteppedWalk):
            return Pick(term.args[0] + 1, *self._add_curve(term).coefficients)
        if term.is_Add or term.is_Mul:
            fixed = [part for part in term.args if not part.free_symbols & self._changing]
            moving = [part for part in term.args if part.free_symbols & self._changing]
            return term.func(sort(term.func(*fixed)), *map(sort, moving))
        return term.func(*map(sort, term.args))
