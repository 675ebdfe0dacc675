"""The kernel for an embedded pair of order 5: each lane has its own time, step and breakpoints.

A lane whose draw is finished takes the next draw, so none waits for a slower one. No lane reads
another's numbers, so a draw's result does not depend on its batch.
"""

import functools
import math
import operator

from calibrate.codegen import maths
from calibrate.codegen.builder import REAL, REALS, TRUTH, WHOLE, WHOLES, Builder, Operand, Value
from calibrate.solvers.kernels.block import Block, inside, weighted
from calibrate.solvers.solution import Outcome
from calibrate.solvers.system import System
from calibrate.solvers.tableaux import Tableau

#: Fewer than with fixed steps, so that the larger number of rows still fits the processor's first cache.
LANES = 32
#: Rows of whole numbers: each lane's draw, its next edge and its next switch.
PLACES = 3
# A lane's status. From 1 up it is the Outcome of a failure.
_RUNNING, _ARRIVED, _EMPTY = 0.0, -1.0, -2.0
# Steps that stability must have limited before a draw counts as stiff (Hairer & Wanner 1996, IV.2).
_LIMITED = 300.0
# A long step can miss a smooth pulse altogether, and so see no error.
_FEWEST_STEPS = 24


def _step_factor(error: Value) -> Value:
    """About 0.88·error^(-1/5), between 0.1 and 5. The bits of a number are nearly its logarithm."""
    bits, one = error.reinterpreted(), 1023 << 52
    root = (one + (one >> 3) + (one >> 4) + (one >> 6)) - (bits >> 3) - (bits >> 4) - (bits >> 6)
    return maths.minimum(maths.maximum(0.85 * root.reinterpreted(), 0.1), 5.0)


class EmbeddedRK:
    """`kernel(block, places, rows, draws, edges, slots, n_edges, switches, stride, keep, n_keep, out, ends,
    rtol, budget, patience)`.

    It fills `out[slot, kept variable, draw]`, and `ends` with a row each of outcomes, steps and attempts.
    A draw's own breakpoints start at `switches[draw * stride]`. A draw that would need more than
    `patience` steps for stability alone ends as stiff.
    """

    def __init__(self, system: System, tableau: Tableau) -> None:
        self._tableau = tableau
        self.code = code = Builder(
            *(REALS, WHOLES, REALS, WHOLE, REALS, WHOLES, WHOLE, REALS, WHOLE),
            *(WHOLES, WHOLE, REALS, REALS, REAL, REAL, REAL),
        )
        memory, self._places, self._rows, self._draws, self._edges, self._slots, *rest = code.arguments
        self._n_edges, self._switches, self._stride, self._keep, self._n_keep, self._out, *rest = rest
        self._ends, self._rtol, self._budget, self._patience = rest
        self.block = block = Block(system, memory, LANES)
        self._t, self._limited, self._steps, self._attempts = self._counters = block.rows(4)
        self._edge, self._wanted, self._floor, self._status = block.rows(4)
        self._lasting = block.size  # the rows so far go from one step to the next
        self._h, self._end = block.rows(2)
        self._forcings = {node: block.rows(len(system.forcings)) for node in tableau.c}
        self._slopes = [block.rows(system.n_variables) for _ in tableau.b]
        self._span = self._edges.get(self._n_edges - 1)
        self._active, self._next = code.variable(maths.minimum(self._draws, LANES)), code.variable(0)
        with block.vectors(LANES) as lane:
            block.put(self._status, lane, _EMPTY)
        with code.forever() as only_while:
            self._attend()
            only_while(self._active.get() > 0)
            self._attempt(self._active.get())

    def _attempt(self, lanes: Value) -> None:
        block, tableau = self.block, self._tableau
        with block.vectors(lanes) as lane:
            self._choose_step(lane)
        if block.system.forcings:
            with block.vectors(lanes) as lane:
                t, h, end = block.load((self._t, self._h, self._end), lane)
                for node, rows in self._forcings.items():
                    moment = inside(t + node * h, t, end) if node in (0, 1) else t + node * h
                    block.store(rows, lane, block.forcings(moment, lane))
        for stage, weights in enumerate(tableau.a):
            with block.vectors(lanes) as lane:
                point = block.load(block.variables, lane)
                if weights:
                    h = block.get(self._h, lane)
                    point = [y + h * rise for y, rise in zip(point, self._sums(weights, lane), strict=True)]
                forcings = block.load(self._forcings[tableau.c[stage]], lane)
                block.store(self._slopes[stage], lane, block.slopes(point, forcings, lane))
        with block.vectors(lanes) as lane:
            self._judge(lane)

    def _sums(self, weights: tuple[float, ...], lane: Value) -> list[Operand]:
        k = [self.block.load(rows, lane) for rows in self._slopes[: len(weights)]]
        return [weighted(weights, slopes) for slopes in zip(*k, strict=True)]

    def _smallest(self, t: Value) -> Value:
        return 1e-14 * t + 1e-100

    def _choose_step(self, lane: Value) -> None:
        """The way to the next stop is cut into equal steps, so that no sliver is left before it."""
        block = self.block
        t, stop, wanted = block.load((self._t, self._edge, self._wanted), lane)
        count = -maths.floor((t - stop) / maths.maximum(wanted, self._smallest(t)))
        h = (stop - t) / maths.maximum(count, 1.0)
        block.store((self._h, self._end), lane, (h, (count > 1.0).choose(t + h, stop)))

    def _judge(self, lane: Value) -> None:
        """Accept or reject the step, choose the next, and see whether the lane needs attention."""
        block = self.block
        t, h, end, wanted, edge = block.load((self._t, self._h, self._end, self._wanted, self._edge), lane)
        old, floor = block.load(block.variables, lane), block.get(self._floor, lane)
        new, sizes, ratios = [], [], []
        for row, (before, share) in enumerate(zip(old, block.system.floor_shares, strict=True)):
            k = [block.get(rows[row], lane) for rows in self._slopes]
            new.append(before + h * weighted(self._tableau.b, k))
            sizes.append(floor * share + 1e-280 + maths.maximum(abs(new[-1]), abs(before)))
            ratios.append(abs(weighted(self._tableau.error, k)) / sizes[-1])
        is_finite = abs(functools.reduce(operator.add, [*ratios, *new])) < math.inf
        error = is_finite.choose(functools.reduce(maths.maximum, ratios) * (h / self._rtol), math.inf)
        is_least = wanted <= self._smallest(t)
        accepted = (error <= 1.0) | (is_least & is_finite)
        block.store(block.variables, lane, [accepted.choose(*pair) for pair in zip(new, old, strict=True)])
        # A step that a stop cut short says little about how long the next may be.
        proposed = h * _step_factor(error)
        proposed = (accepted & (proposed > 4.9 * h)).choose(maths.maximum(proposed, wanted), proposed)
        block.put(self._wanted, lane, maths.minimum(proposed, self._span / _FEWEST_STEPS))
        block.put(self._t, lane, accepted.choose(end, t))
        steps, attempts = (
            block.get(self._steps, lane) + accepted.real(),
            block.get(self._attempts, lane) + 1.0,
        )
        block.store((self._steps, self._attempts), lane, (steps, attempts))
        status = (attempts > self._budget).choose(float(Outcome.OVER_BUDGET), _RUNNING)
        status = (accepted & (end >= edge)).choose(_ARRIVED, status)
        block.put(self._status, lane, (is_least & ~is_finite).choose(float(Outcome.DIVERGED), status))
        crawling = accepted & (self._span - t > self._patience * h) & (end < edge)
        if block.system.state_switches:  # crossing one takes a few tiny steps, which must not add up
            is_free = accepted & ~crawling & (end < edge)
            block.put(self._limited, lane, is_free.choose(0.0, block.get(self._limited, lane)))
        with self.code.when(crawling.in_any_lane()):
            self._test_stiffness(lane, crawling, sizes)

    def _is_limited(self, lane: Value, sizes: list[Value]) -> Operand:
        """Whether stability set this step, which two stages at one time can show. Without such, assume so."""
        if self._tableau.c[-2] != self._tableau.c[-1]:
            return self.code.value(1, TRUTH)
        earlier, later = self._tableau.a[-2:]
        gaps = self._sums(tuple(b - a for a, b in zip((*earlier, 0.0), later, strict=True)), lane)
        changes = self._sums((0.0,) * len(earlier) + (-1.0, 1.0), lane)
        change, gap = (
            sum(ratio * ratio for ratio in map(operator.truediv, terms, sizes)) for terms in (changes, gaps)
        )
        return change > gap

    def _test_stiffness(self, lane: Value, crawling: Value, sizes: list[Value]) -> None:
        block = self.block
        before, status = block.load((self._limited, self._status), lane)
        counted = maths.maximum(before + self._is_limited(lane, sizes).choose(1.0, -1.0), 0.0)
        limited = crawling.choose(counted, before)
        block.put(self._limited, lane, limited)
        block.put(self._status, lane, (limited >= _LIMITED).choose(float(Outcome.STIFF), status))

    def _attend(self) -> None:
        """One lane at a time, last first: record where it has arrived, and replace a finished draw."""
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
        """A stop is an edge of the grid, a switch of the draw's own, or both."""
        code, block, places = self.code, self.block, self._places
        t = block.get(self._t, lane, 1)
        with code.forever() as only_while:
            only_while(self._switches.get(index := places.get(2 * LANES + lane)) <= t)
            places.put(2 * LANES + lane, index + 1)
        block.put(self._status, lane, maths.maximum(status, _RUNNING), 1)
        with code.when((status > 0.0) | (t >= self._edges.get(places.get(LANES + lane)))):
            self._pass_edge(lane, status)
        with code.when((node := places.get(LANES + lane)) < self._n_edges):
            switch = self._switches.get(places.get(2 * LANES + lane))
            block.put(self._edge, lane, maths.minimum(self._edges.get(node), switch), 1)

    def _pass_edge(self, lane: Value, status: Value) -> None:
        """A draw that has failed passes all its remaining edges in turn, and leaves NaN at each."""
        code, block = self.code, self.block
        draw, node = self._places.get(lane), self._places.get(LANES + lane)
        slot, arrived = self._slots.get(node), status < 0.0
        with code.when(slot >= 0):
            with code.count(self._n_keep) as index:
                value = arrived.choose(block.get(self._keep.get(index), lane, 1), math.nan)
                self._out.put((slot * self._n_keep + index) * self._draws + draw, value)
            for total in block.variables[len(block.system.states) :]:
                block.put(total, lane, 0.0, 1)
        self._places.put(LANES + lane, node + 1)
        with code.when((node + 1).equals(self._n_edges)):
            counts = [block.get(row, lane, 1) for row in (self._steps, self._attempts)]
            for number, value in enumerate([maths.maximum(status, float(Outcome.DONE)), *counts]):
                self._ends.put(number * self._draws + draw, value)
            block.put(self._status, lane, _EMPTY, 1)

    def _load(self, lane: Value) -> None:
        code, block, draw = self.code, self.block, self._next.get()
        self._next.set(draw + 1)
        self._places.put(lane, draw)
        self._places.put(LANES + lane, 0)
        self._places.put(2 * LANES + lane, draw * self._stride)
        with code.count(block.inputs) as given:
            block.put(given, lane, self._rows.get(given * self._draws + draw), 1)
        sizes = [abs(block.get(row, lane, 1)) for row in block.variables]
        least = functools.reduce(maths.minimum, [(size > 0.0).choose(size, math.inf) for size in sizes])
        block.put(self._floor, lane, (least < math.inf).choose(least, 1.0), 1)
        for row in self._counters:
            block.put(row, lane, 0.0, 1)
        block.put(self._wanted, lane, self._span / 200, 1)
        block.put(self._status, lane, _ARRIVED, 1)

    def _close_up(self, lane: Value) -> None:
        """The last running lane takes the place of an empty one."""
        block, last = self.block, self._active.get() - 1
        self._active.set(last)
        with self.code.count(self._lasting) as row:
            block.put(row, lane, block.get(row, last, 1), 1)
        for offset in range(0, PLACES * LANES, LANES):
            self._places.put(offset + lane, self._places.get(offset + last))
        block.put(self._status, lane, _RUNNING, 1)
