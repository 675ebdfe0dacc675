"""The kernel that takes fixed Runge-Kutta steps, all lanes at the same time."""

import math

from calibrate.codegen import maths
from calibrate.codegen.builder import REAL, REALS, TRUTH, WHOLE, WHOLES, Builder, Value
from calibrate.solvers.kernels.block import Block, inside, weighted
from calibrate.solvers.system import System
from calibrate.solvers.tableaux import Tableau

# Steps between two looks at whether every lane of a block has blown up. A power of two.
_STRIDE = 32


class FixedStepRK:
    """`kernel(block, rows, draws, shared, edges, counts, slots, n_edges, keep, n_keep, out, taken)`.

    It fills `out[slot, kept variable, draw]`, and adds the steps of all draws to `taken[0]`. `shared` is 1
    where all draws have the same forcings, which are then computed for one vector only.
    """

    def __init__(self, system: System, tableau: Tableau) -> None:
        self.code = code = Builder(
            REALS, REALS, WHOLE, WHOLE, REALS, WHOLES, WHOLES, WHOLE, WHOLES, WHOLE, REALS, WHOLES
        )
        memory, rows, self._draws, shared, edges, counts, slots, n_edges, *self._output, taken = (
            code.arguments
        )
        self._shared, self._tableau = shared.differs(0), tableau
        self.block = block = Block(system, memory)
        self._forcings = {node: block.rows(len(system.forcings)) for node in tableau.c}
        self._slopes = [block.rows(system.n_variables) for _ in tableau.b[:-1]]
        with code.count(self._draws, block.lanes) as first:
            lanes = maths.minimum(self._draws - first, block.lanes)
            with code.count(block.inputs) as row:
                for lane, width in code.across(lanes, block.width):
                    block.put(row, lane, rows.get(row * self._draws + first + lane, width), width)
            alive, steps = code.variable(1), code.variable(0)
            with code.count(n_edges) as node:
                count, start, stop = counts.get(node), edges.get(maths.maximum(node - 1, 0)), edges.get(node)
                h, done = (stop - start) / count.real(), code.variable(0)
                with code.forever() as only_while:
                    only_while((done.get() < count) & alive.get().differs(0))
                    self._step(start + done.get().real() * h, h, start, stop, lanes)
                    done.set(done.get() + 1)
                    steps.set(steps.get() + 1)
                    with code.when((steps.get() & (_STRIDE - 1)).equals(0)):
                        alive.set(self._any_finite(lanes))
                with code.when(slots.get(node) >= 0):
                    self._record(slots.get(node), first, lanes, alive.get().differs(0))
            taken.set(taken.get() + steps.get() * lanes)

    def _step(self, t: Value, h: Value, start: Value, stop: Value, lanes: Value) -> None:
        block, tableau = self.block, self._tableau
        if block.system.forcings:
            self._force(t, h, start, stop, self._shared.choose(1, lanes))
        own_lane = self._shared.choose(0, -1)
        for stage, weights in enumerate(tableau.a):
            with block.vectors(lanes) as lane:
                y = block.load(block.variables, lane)
                k = [block.load(rows, lane) for rows in self._slopes[:stage]]
                forcings = block.load(self._forcings[tableau.c[stage]], lane & own_lane)
                k.append(block.slopes(self._advanced(y, h, weights, k), forcings, lane))
                if stage < len(self._slopes):
                    block.store(self._slopes[stage], lane, k[-1])
                else:
                    block.store(block.variables, lane, self._advanced(y, h, tableau.b, k))

    def _force(self, t: Value, h: Value, start: Value, stop: Value, lanes: Value) -> None:
        """Within an interval, the forcings at the end of one step are those at the start of the next."""
        block, first, last = self.block, self._forcings[0], self._forcings.get(1)
        is_known = t > start if last else self.code.value(0, TRUTH)
        with self.code.when(~is_known), block.vectors(lanes) as lane:
            block.store(last or first, lane, block.forcings(inside(t, start, stop), lane))
        with block.vectors(lanes) as lane:
            block.store(first, lane, block.load(last or first, lane))
            for node, rows in self._forcings.items():
                if node:
                    block.store(rows, lane, block.forcings(inside(t + node * h, start, stop), lane))

    def _advanced(
        self, y: list[Value], h: Value, weights: tuple[float, ...], k: list[list[Value]]
    ) -> list[Value]:
        if not (unit := next((weight for weight in weights if weight), 0)):
            return y
        relative, reach = [weight / unit for weight in weights], h * unit
        return [own + reach * weighted(relative, slopes) for own, *slopes in zip(y, *k, strict=True)]

    def _any_finite(self, lanes: Value) -> Value:
        code, block = self.code, self.block
        found, lane = code.variable(0), code.variable(0)
        with code.forever() as only_while:
            only_while((lane.get() < lanes) & found.get().equals(0))
            size = sum(block.get(row, lane.get(), 1) for row in range(len(block.system.states)))
            found.set((abs(code.value(size, REAL)) < math.inf).choose(1, 0))
            lane.set(lane.get() + 1)
        return found.get()

    def _record(self, slot: Value, first: Value, lanes: Value, alive: Value) -> None:
        code, block, (keep, n_keep, out) = self.code, self.block, self._output
        with code.count(n_keep) as index:
            row, target = keep.get(index), (slot * n_keep + index) * self._draws + first
            for lane, width in code.across(lanes, block.width):
                out.put(target + lane, alive.choose(block.get(row, lane, width), math.nan))
        with block.vectors(lanes) as lane:
            for total in block.variables[len(block.system.states) :]:
                block.put(total, lane, 0.0)
