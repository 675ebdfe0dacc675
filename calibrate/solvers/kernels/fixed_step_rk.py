"""This kernel takes fixed Runge-Kutta steps, with all lanes at the same time."""

import math
import operator
from collections.abc import Sequence

from calibrate.codegen import maths
from calibrate.codegen.builder import REAL, REALS, TRUTH, WHOLE, WHOLES, Value
from calibrate.solvers.kernels.block import Block, hold_inside, sum_weighted
from calibrate.solvers.kernels.events import apply_events
from calibrate.solvers.system import System
from calibrate.solvers.tableaux import Tableau

# Enough independent draws to keep the processor busy, and few enough for its first cache.
_LANES = 64
# Steps between two looks at whether every lane of a block has blown up. A power of two.
_CHECK_EVERY = 32


class FixedStepRK:
    """This class writes the kernel of a fixed-step Runge-Kutta method.

    It is called as `kernel(rows, draws, shared, edges, counts, slots, jumps, n_edges, keep, n_keep, out,
    evaluations)`. It fills `out[slot, kept row, draw]`, and adds the evaluations of all draws to
    `evaluations[0]`. `shared` is 1 where all draws have the same forcings, which are then computed for one
    vector only.
    """

    def __init__(self, system: System, tableau: Tableau) -> None:
        self.block = block = Block(
            system,
            _LANES,
            *(REALS, WHOLE, WHOLE),
            *(REALS, WHOLES, WHOLES, WHOLES, WHOLE),
            *(WHOLES, WHOLE, REALS, WHOLES),
        )
        self.code, self._tableau = block.code, tableau
        self._rows, self._draws, shared, *self._grid = block.arguments[:8]
        *self._output, evaluations = block.arguments[8:]
        self._forcings = {node: block.reserve_rows(len(system.forcings)) for node in tableau.c}
        # Without patches the last stage goes straight into the update, and needs no rows.
        self._stages = [
            block.reserve_rows(system.n_variables) for _ in range(len(tableau.b) - (block.patches == 1))
        ]
        self._prepare()
        self._shared = shared.differs(0)
        self._forcing_mask = self._shared.choose(0, -1)  # takes any cell to the first, or leaves it
        with self.code.count(self._draws, block.lanes) as first:
            lanes = maths.minimum(self._draws - first, block.lanes)
            self._evaluations = self.code.variable(0)
            self._load(first, lanes)
            self._integrate(first, lanes)
            evaluations.set(evaluations.get() + self._evaluations.get() * lanes)

    def _prepare(self) -> None:
        """Reserve any rows or variables that a subclass needs, before the loops are written."""

    def _load(self, first: Value, lanes: Value) -> None:
        """Emit the code that copies the inputs of `lanes` draws, from the draw `first` on, into the block."""
        block = self.block
        with block.each_patch() as patch, self.code.count(block.inputs) as row:
            source = (row * block.patches + patch) * self._draws + first
            for lane, width in self.code.across(lanes, block.width):
                block.put(row, block.cell(patch, lane), self._rows.get(source + lane, width), width)

    def _integrate(self, first: Value, lanes: Value) -> None:
        """Emit the loop over the grid's edges and steps. It takes no more steps once all lanes blow up."""
        code, (edges, counts, slots, jumps, n_edges) = self.code, self._grid
        alive, steps = code.variable(1), code.variable(0)
        with code.count(n_edges) as node:
            previous = maths.maximum(node - 1, 0)
            count, start, stop = counts.get(node), edges.get(previous), edges.get(node)
            h, done = (stop - start) / count.real(), code.variable(0)
            with code.forever() as only_while:
                only_while((done.get() < count) & alive.get().differs(0))
                if self.block.system.forcings:
                    self._compute_forcings(
                        start + done.get().real() * h, h, start, stop, self._shared.choose(1, lanes)
                    )
                is_fresh = steps.get().equals(0) | (done.get().equals(0) & jumps.get(previous).differs(0))
                self._step(h, lanes, is_fresh)
                done.set(done.get() + 1)
                steps.set(steps.get() + 1)
                with code.when((steps.get() & (_CHECK_EVERY - 1)).equals(0)):
                    alive.set(self._has_finite_lane(lanes))
            if self.block.system.events:
                with self.block.cells(lanes) as cell:
                    apply_events(self.block, cell, node.equals(0).choose(stop - 1.0, start), stop)
            with code.when(slots.get(node) >= 0):
                self._record(slots.get(node), first, lanes, alive.get().differs(0))

    def _step(self, h: Value, lanes: Value, is_fresh: Value) -> None:
        """Emit one step of length `h`.

        `is_fresh` holds at the start and after a jump in the equations, for a method with a memory.
        """
        self._take_runge_kutta_step(h, lanes)

    def _take_runge_kutta_step(self, h: Value, lanes: Value, known_stages: int = 0) -> None:
        """Emit one Runge-Kutta step of length `h`, whose first `known_stages` have been evaluated already."""
        block, tableau = self.block, self._tableau
        for stage in range(known_stages, len(self._stages)):
            self._evaluate(
                self._stages[stage], tableau.c[stage], h, tableau.a[stage], self._stages[:stage], lanes
            )
        with block.cells(lanes) as cell:
            y, k = block.load(block.variables, cell), [block.load(rows, cell) for rows in self._stages]
            if len(k) < len(tableau.b):
                k.append(self._rhs(advance_variables(y, h, tableau.a[-1], k), tableau.c[-1], cell))
            block.store(block.variables, cell, advance_variables(y, h, tableau.b, k))
        self._evaluations.set(self._evaluations.get() + (len(tableau.b) - len(self._stages)))

    def _evaluate(
        self,
        result: range,
        node: float,
        h: Value,
        weights: Sequence[float],
        stages: Sequence[range],
        lanes: Value,
    ) -> None:
        """Emit the derivatives at y + h·Σ weight·stage and at the share `node` of the step, into `result`."""
        block = self.block
        with block.cells(lanes) as cell:
            y, k = block.load(block.variables, cell), [block.load(rows, cell) for rows in stages]
            block.store(result, cell, self._rhs(advance_variables(y, h, weights, k), node, cell))
        block.migrate(result, lanes)
        self._evaluations.set(self._evaluations.get() + 1)

    def _rhs(self, point: list[Value], node: float, cell: Value) -> list[Value]:
        """Return the derivatives at `point`, with the forcings at the share `node` of the step."""
        forcings = self.block.load(self._forcings[node], cell & self._forcing_mask)
        return self.block.rhs(point, forcings, cell)

    def _compute_forcings(self, t: Value, h: Value, start: Value, stop: Value, lanes: Value) -> None:
        """Emit the forcings of each stage of the step from `t`, within the interval from `start` to `stop`.

        Within an interval, the forcings at the end of one step are those at the start of the next.
        """
        block, first, last = self.block, self._forcings[0], self._forcings.get(1)
        is_known = t > start if last else self.code.value(0, TRUTH)
        with self.code.when(~is_known), block.cells(lanes) as cell:
            block.store(last or first, cell, block.forcings(hold_inside(t, start, stop), cell))
        with block.cells(lanes) as cell:
            block.store(first, cell, block.load(last or first, cell))
            for node, rows in self._forcings.items():
                if node:
                    block.store(rows, cell, block.forcings(hold_inside(t + node * h, start, stop), cell))

    def _has_finite_lane(self, lanes: Value) -> Value:
        """Return 1 if the states of any lane are still finite, and otherwise 0."""
        code, block = self.code, self.block

        def sum_of_states(cell: Value) -> Value:
            return code.value(sum(block.get(row, cell, 1) for row in range(len(block.system.states))), REAL)

        is_finite, lane = code.variable(0), code.variable(0)
        with code.forever() as only_while:
            only_while((lane.get() < lanes) & is_finite.get().equals(0))
            size = block.fold(operator.add, 0.0, sum_of_states, lane.get(), 1)
            is_finite.set((abs(size) < math.inf).choose(1, 0))
            lane.set(lane.get() + 1)
        return is_finite.get()

    def _record(self, slot: Value, first: Value, lanes: Value, alive: Value) -> None:
        """Emit the code that writes the kept variables to a slot of the output, and restarts the totals."""
        code, block, (keep, n_keep, out) = self.code, self.block, self._output
        with code.count(n_keep) as index:
            row, target = keep.get(index), (slot * n_keep + index) * self._draws + first
            for lane, width in code.across(lanes, block.width):
                out.put(target + lane, alive.choose(block.get(row, lane, width), math.nan))
        with block.cells(lanes) as cell:
            for total in block.variables[len(block.system.states) :]:
                block.put(total, cell, 0.0)


def advance_variables(
    y: list[Value], h: Value, weights: Sequence[float], k: list[list[Value]]
) -> list[Value]:
    """Return y + h·Σ weight·k for each variable.

    The first weight is taken out of the sum, which saves a product in most methods.
    """
    if not (unit := next((weight for weight in weights if weight), 0)):
        return y
    relative, scaled_step = [weight / unit for weight in weights], h * unit
    return [
        value + scaled_step * sum_weighted(relative, stages) for value, *stages in zip(y, *k, strict=True)
    ]
