"""In this kernel of an embedded pair of order 5, each lane has its own time, step and breakpoints.

A lane whose draw is finished takes the next draw, so none waits for a slower one. No lane reads another's
numbers, so a draw's result does not depend on its batch.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple

from calibrate.codegen import maths
from calibrate.codegen.builder import REAL, REALS, TRUTH, WHOLE, WHOLES, Operand, Value
from calibrate.solvers.kernels.block import Block, hold_inside, sum_weighted
from calibrate.solvers.kernels.events import apply_events
from calibrate.solvers.solution import Outcome
from calibrate.solvers.system import System
from calibrate.solvers.tableaux import Tableau

# Fewer than with fixed steps, so that the larger number of rows still fits the processor's first cache.
_LANES = 32
#: Rows of whole numbers: each lane's draw, its next edge and its next switch.
CURSORS = 3
# A lane's status. From 1 up it is the Outcome of a failure.
_RUNNING, _ARRIVED, _EMPTY = 0.0, -1.0, -2.0
# Steps that stability must have limited before a draw counts as stiff (Hairer & Wanner 1996, IV.2).
_LIMITED = 300.0
# A long step can miss a smooth pulse altogether, and so see no error.
_FEWEST_STEPS = 24
# The first step is this share of the span. Rejections shorten it within a few attempts.
_FIRST_STEP = 1 / 200
# The usual limits on the change of a step, and a safety factor (Hairer, Nørsett & Wanner 1993, II.4).
_LEAST_FACTOR, _MOST_FACTOR, _SAFETY = 0.1, 5.0, 0.85


def _choose_step_factor(error: Value) -> Value:
    """Return the factor for the next step: about 0.88·error^(-1/5), and between 0.1 and 5.

    No power is computed, since the bits of a number are nearly its logarithm.
    """
    bits, one = error.reinterpret(), 1023 << 52
    root = (one + (one >> 3) + (one >> 4) + (one >> 6)) - (bits >> 3) - (bits >> 4) - (bits >> 6)
    return maths.minimum(maths.maximum(_SAFETY * root.reinterpret(), _LEAST_FACTOR), _MOST_FACTOR)


class _TrialStep(NamedTuple):
    """A trial step has one patch's variables before and after, and its worst scaled error per unit time."""

    old: list[Value]
    new: list[Value]
    scales: list[Value]
    error: Value


class EmbeddedRK:
    """This class writes the kernel of an adaptive Runge-Kutta method.

    It is called as `kernel(cursors, rows, draws, edges, slots, n_edges, switches, stride, keep, n_keep, out,
    ends, rtol, budget, patience)`. It fills `out[slot, kept variable, draw]`, and `ends` with a row each of
    outcomes, steps and attempts. A draw's own breakpoints start at `switches[draw * stride]`. A draw that
    would need more than `patience` steps for stability alone ends as stiff.
    """

    def __init__(self, system: System, tableau: Tableau) -> None:
        self._tableau = tableau
        self.block = block = Block(
            system,
            _LANES,
            *(WHOLES, REALS, WHOLE, REALS, WHOLES, WHOLE, REALS, WHOLE),
            *(WHOLES, WHOLE, REALS, REALS, REAL, REAL, REAL),
        )
        self.code = code = block.code
        self._cursors, self._rows, self._draws, self._edges, self._slots, *rest = block.arguments
        self._n_edges, self._switches, self._stride, self._keep, self._n_keep, self._out, *rest = rest
        self._ends, self._rtol, self._budget, self._patience = rest
        # These rows hold for all patches, and only the first patch's are used.
        self._t, self._limited, self._steps, self._attempts = self._counters = block.reserve_rows(4)
        self._edge, self._wanted, self._floor, self._status = block.reserve_rows(4)
        self._last_stop = block.reserve_rows(bool(system.events)).start
        self._lasting = block.size  # the rows so far go from one step to the next
        self._h, self._end = block.reserve_rows(2)
        self._forcings = {node: block.reserve_rows(len(system.forcings)) for node in tableau.c}
        self._stages = [block.reserve_rows(system.n_variables) for _ in tableau.b]
        self._until, self._start = self._edges.get(self._n_edges - 1), system.start_row
        self._active, self._next = code.variable(maths.minimum(self._draws, block.lanes)), code.variable(0)
        with block.vectors(block.lanes) as lane:
            block.put(self._status, lane, _EMPTY)
        with code.forever() as only_while:
            self._attend()
            only_while(self._active.get() > 0)
            self._attempt(self._active.get())

    def _attempt(self, lanes: Value) -> None:
        """Emit one attempted step in the first `lanes` lanes: its length, its stages and its verdict."""
        block, tableau = self.block, self._tableau
        with block.vectors(lanes) as lane:
            self._choose_step(lane)
        if block.system.forcings:
            with block.each_patch() as patch, block.vectors(lanes) as lane:
                t, h, end = block.load((self._t, self._h, self._end), lane)
                cell = block.cell(patch, lane)
                for node, rows in self._forcings.items():
                    moment = hold_inside(t + node * h, t, end) if node in (0, 1) else t + node * h
                    block.store(rows, cell, block.forcings(moment, cell))
        for stage, weights in enumerate(tableau.a):
            with block.each_patch() as patch, block.vectors(lanes) as lane:
                point = block.load(block.variables, cell := block.cell(patch, lane))
                if weights:
                    h = block.get(self._h, lane)
                    point = [
                        y + h * rise for y, rise in zip(point, self._sum_stages(weights, cell), strict=True)
                    ]
                forcings = block.load(self._forcings[tableau.c[stage]], cell)
                block.store(self._stages[stage], cell, block.rhs(point, forcings, cell))
            block.migrate(self._stages[stage], lanes)
        with block.vectors(lanes) as lane:
            self._judge(lane)

    def _sum_stages(self, weights: tuple[float, ...], cell: Value) -> list[Operand]:
        """Return Σ weight·stage for each variable, over the first stages."""
        k = [self.block.load(rows, cell) for rows in self._stages[: len(weights)]]
        return [sum_weighted(weights, stages) for stages in zip(*k, strict=True)]

    def _find_smallest_step(self, t: Value) -> Value:
        """Return the shortest step that rounding allows at time `t`."""
        return 1e-14 * (t if self._start is None else abs(t)) + 1e-100

    def _measure_span(self, lane: Value, width: int | None = None) -> Value:
        """Return the length of a lane's whole integration, from its own start."""
        return self._until if self._start is None else self._until - self.block.get(self._start, lane, width)

    def _choose_step(self, lane: Value) -> None:
        """Emit the choice of each lane's step.

        The way to the next stop is cut into equal steps, so that no sliver is left before it.
        """
        block = self.block
        t, stop, wanted = block.load((self._t, self._edge, self._wanted), lane)
        count = -maths.floor((t - stop) / maths.maximum(wanted, self._find_smallest_step(t)))
        h = (stop - t) / maths.maximum(count, 1.0)
        block.store((self._h, self._end), lane, (h, (count > 1.0).choose(t + h, stop)))

    def _compute_trial_step(self, h: Value, floor: Value, cell: Value) -> _TrialStep:
        """Return a cell's trial step of length `h` from its stages. `floor` scales the absolute tolerance."""
        block, new, scales, ratios = self.block, [], [], []
        old = block.load(block.variables, cell)
        for row, (before, share) in enumerate(zip(old, block.system.floor_shares, strict=True)):
            k = [block.get(rows[row], cell) for rows in self._stages]
            new.append(before + h * sum_weighted(self._tableau.b, k))
            scales.append(floor * share + 1e-280 + maths.maximum(abs(new[-1]), abs(before)))
            ratios.append(abs(sum_weighted(self._tableau.error, k)) / scales[-1])
        is_finite = abs(functools.reduce(operator.add, [*ratios, *new])) < math.inf
        return _TrialStep(
            old, new, scales, is_finite.choose(functools.reduce(maths.maximum, ratios), math.inf)
        )

    def _judge(self, lane: Value) -> None:
        """Emit the code that accepts or rejects a step, proposes the next, and sets the lane's status."""
        block = self.block
        t, h, end, wanted, edge = block.load((self._t, self._h, self._end, self._wanted, self._edge), lane)
        # Without patches every pass below has the same cell, and the cache then saves computing it again.
        candidate = functools.cache(
            functools.partial(self._compute_trial_step, h, block.get(self._floor, lane))
        )
        worst = block.fold(maths.maximum, 0.0, lambda cell: candidate(cell).error, lane)
        is_finite = worst < math.inf
        error = is_finite.choose(worst * (h / self._rtol), math.inf)
        is_least = wanted <= self._find_smallest_step(t)
        accepted = (error <= 1.0) | (is_least & is_finite)
        with block.each_patch() as patch:
            step = candidate(cell := block.cell(patch, lane))
            block.store(block.variables, cell, list(map(accepted.choose, step.new, step.old)))
        # A step that a stop cut short says little about how long the next may be.
        proposed = h * _choose_step_factor(error)
        proposed = (accepted & (proposed > 4.9 * h)).choose(maths.maximum(proposed, wanted), proposed)
        block.put(self._wanted, lane, maths.minimum(proposed, self._measure_span(lane) / _FEWEST_STEPS))
        block.put(self._t, lane, accepted.choose(end, t))
        steps, attempts = (
            block.get(self._steps, lane) + accepted.real(),
            block.get(self._attempts, lane) + 1.0,
        )
        block.store((self._steps, self._attempts), lane, (steps, attempts))
        status = (attempts > self._budget).choose(float(Outcome.OVER_BUDGET), _RUNNING)
        status = (accepted & (end >= edge)).choose(_ARRIVED, status)
        block.put(self._status, lane, (is_least & ~is_finite).choose(float(Outcome.DIVERGED), status))
        crawling = accepted & (self._until - t > self._patience * h) & (end < edge)
        if block.system.state_switches:  # crossing one takes a few tiny steps, which must not add up
            is_free = accepted & ~crawling & (end < edge)
            block.put(self._limited, lane, is_free.choose(0.0, block.get(self._limited, lane)))
        with self.code.when(crawling.in_any_lane()):
            self._test_stiffness(lane, crawling, candidate)

    def _is_limited(self, lane: Value, candidate: Callable[[Value], _TrialStep]) -> Operand:
        """Return whether stability set this step, which two stages at one time can show.

        A method without two such stages assumes that it did.
        """
        if self._tableau.c[-2] != self._tableau.c[-1]:
            return self.code.value(1, TRUTH)
        earlier, later = self._tableau.a[-2:]

        def squared_norm(weights: tuple[float, ...], cell: Value) -> Operand:
            ratios = map(operator.truediv, self._sum_stages(weights, cell), candidate(cell).scales)
            return sum(ratio * ratio for ratio in ratios)

        change, gap = (
            self.block.fold(operator.add, 0.0, functools.partial(squared_norm, weights), lane)
            for weights in (
                (0.0,) * len(earlier) + (-1.0, 1.0),
                tuple(b - a for a, b in zip((*earlier, 0.0), later, strict=True)),
            )
        )
        return change > gap

    def _test_stiffness(self, lane: Value, crawling: Value, candidate: Callable[[Value], _TrialStep]) -> None:
        """Emit the count of steps that stability limited in the `crawling` lanes.

        Too many make a draw STIFF.
        """
        block = self.block
        before, status = block.load((self._limited, self._status), lane)
        counted = maths.maximum(before + self._is_limited(lane, candidate).choose(1.0, -1.0), 0.0)
        limited = crawling.choose(counted, before)
        block.put(self._limited, lane, limited)
        block.put(self._status, lane, (limited >= _LIMITED).choose(float(Outcome.STIFF), status))

    def _attend(self) -> None:
        """Emit the loop that records where each lane has arrived, and replaces each finished draw.

        It takes one lane at a time, the last one first.
        """
        code, block, top = self.code, self.block, self._active.get() - 1
        with code.count(top + 1) as back, code.forever() as only_while:
            lane = top - back
            status = block.get(self._status, lane, 1)
            only_while(status.differs(_RUNNING))
            with code.when(status.differs(_EMPTY)):
                self._pass_stop(lane, status)
            with code.when(status.equals(_EMPTY)):
                is_waiting = self._next.get() < self._draws
                with code.when(is_waiting):
                    self._load(lane)
                with code.when(~is_waiting):
                    self._close_up(lane)

    def _pass_stop(self, lane: Value, status: Value) -> None:
        """Emit the code that applies events at a lane's stop, records it if needed, and sets the next stop.

        A stop is an edge of the grid, a switch of the draw's own, or both.
        """
        code, block, cursors = self.code, self.block, self._cursors
        t = block.get(self._t, lane, 1)
        with code.forever() as only_while:
            only_while(self._switches.get(index := cursors.get(2 * block.lanes + lane)) <= t)
            cursors.put(2 * block.lanes + lane, index + 1)
        now = t
        onward: Operand = _RUNNING
        if self._start is not None:  # the edges before a lane's own start are passed in turn, with no step
            now = maths.minimum(t, self._edges.get(cursors.get(block.lanes + lane)))
            onward = (now < t).choose(_ARRIVED, _RUNNING)
        if block.system.events:
            previous = block.get(self._last_stop, lane, 1)
            with block.each_patch() as patch:
                apply_events(block, block.cell(patch, lane), previous, now, 1)
            block.put(self._last_stop, lane, now, 1)
        block.put(self._status, lane, maths.maximum(status, onward), 1)
        with code.when((status > 0.0) | (t >= self._edges.get(cursors.get(block.lanes + lane)))):
            self._pass_edge(lane, status)
        with code.when((node := cursors.get(block.lanes + lane)) < self._n_edges):
            switch = self._switches.get(cursors.get(2 * block.lanes + lane))
            block.put(self._edge, lane, maths.minimum(self._edges.get(node), switch), 1)

    def _pass_edge(self, lane: Value, status: Value) -> None:
        """Emit the code that records a lane's variables at an edge, and its outcome at the last edge.

        A draw that has failed passes all its remaining edges in turn, and leaves NaN at each.
        """
        code, block = self.code, self.block
        draw, node = self._cursors.get(lane), self._cursors.get(block.lanes + lane)
        slot, arrived = self._slots.get(node), status < 0.0
        with code.when(slot >= 0):
            with code.count(self._n_keep) as index:
                value = arrived.choose(block.get(self._keep.get(index), lane, 1), math.nan)
                self._out.put((slot * self._n_keep + index) * self._draws + draw, value)
            with block.each_patch() as patch:
                for total in block.variables[len(block.system.states) :]:
                    block.put(total, block.cell(patch, lane), 0.0, 1)
        self._cursors.put(block.lanes + lane, node + 1)
        with code.when((node + 1).equals(self._n_edges)):
            counts = [block.get(row, lane, 1) for row in (self._steps, self._attempts)]
            for number, value in enumerate([maths.maximum(status, float(Outcome.DONE)), *counts]):
                self._ends.put(number * self._draws + draw, value)
            block.put(self._status, lane, _EMPTY, 1)

    def _load(self, lane: Value) -> None:
        """Emit the code that puts the next waiting draw into a lane, at its start."""
        code, block, draw = self.code, self.block, self._next.get()
        self._next.set(draw + 1)
        self._cursors.put(lane, draw)
        self._cursors.put(block.lanes + lane, 0)
        self._cursors.put(2 * block.lanes + lane, draw * self._stride)
        with block.each_patch() as patch, code.count(block.inputs) as row:
            value = self._rows.get((row * block.patches + patch) * self._draws + draw)
            block.put(row, block.cell(patch, lane), value, 1)

        def least_positive(cell: Value) -> Operand:
            sizes = [abs(block.get(row, cell, 1)) for row in block.variables]
            return functools.reduce(maths.minimum, [(size > 0.0).choose(size, math.inf) for size in sizes])

        least = block.fold(maths.minimum, math.inf, least_positive, lane, 1)
        block.put(self._floor, lane, (least < math.inf).choose(least, 1.0), 1)
        for counter in self._counters:
            block.put(counter, lane, 0.0, 1)
        if self._start is not None:
            block.put(self._t, lane, block.get(self._start, lane, 1), 1)
        if block.system.events:
            block.put(self._last_stop, lane, self._edges.get(0) - 1.0, 1)
        block.put(self._wanted, lane, self._measure_span(lane, 1) * _FIRST_STEP, 1)
        block.put(self._status, lane, _ARRIVED, 1)

    def _close_up(self, lane: Value) -> None:
        """Emit the code that moves the last active lane into an empty one, so that no vector has gaps."""
        block, last = self.block, self._active.get() - 1
        self._active.set(last)
        with block.each_patch() as patch, self.code.count(self._lasting) as row:
            block.put(row, block.cell(patch, lane), block.get(row, block.cell(patch, last), 1), 1)
        for offset in range(0, CURSORS * block.lanes, block.lanes):
            self._cursors.put(offset + lane, self._cursors.get(offset + last))
        block.put(self._status, lane, _RUNNING, 1)
