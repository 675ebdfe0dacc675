"""Runge-Kutta steps that are written on a tape, and their discrete adjoint (Sanz-Serna 2016).

A step ends early at a lane's own date, such as the estimated start of a lockdown. Its length then depends on
that date, and the adjoint of the length is the jump term of the continuous equations. The same goes for an
estimated start, before which steps count as having no length, and for a delayed event, which ends its step.
"""

from collections.abc import Iterator, Set
from functools import partial

from calibrate.codegen import autodiff, maths
from calibrate.codegen.builder import REAL, REALS, WHOLE, WHOLES, Operand, Value
from calibrate.solvers.kernels.adjoint_block import LANES, TABLEAU, AdjointBlock
from calibrate.solvers.kernels.adjoint_knots import Knots
from calibrate.solvers.kernels.block import inside
from calibrate.solvers.kernels.events import after_events, next_time, rounding
from calibrate.solvers.kernels.fixed_step_rk import advanced
from calibrate.solvers.system import System


class _Sweep:
    """`kernel(edges, slots, records, first, last, keep, n_keep, solution, …)`, then those of Knots.

    It covers the steps from `first` up to `last`. Step i goes from `edges[i]` to `edges[i + 1]`, and its
    records start at `records[i]`. The rows `keep` at an edge belong in `solution[slots[i]]`, unless that is
    negative.
    """

    def __init__(self, system: System, estimated: Set[str]) -> None:
        grid, knots = (REALS, WHOLES, WHOLES, WHOLE, WHOLE), (REALS, REALS, REALS, WHOLES)
        self.block = AdjointBlock(system, estimated, *grid, WHOLES, WHOLE, REALS, *knots)
        self.code, self._system = self.block.code, system
        self._has_dates = bool(system.date_rows or system.delayed_events)
        self._edges, self._slots, self._records, self._first, self._last, *rest = self.block.arguments
        self._keep, self._n_keep, self._solution, *rest = rest
        self._knots = Knots(self.block, *rest)

    def _enter(self, step: Value, record: Value) -> None:
        self._step, self._record = step, record * self.block.record_size + self.block.tape.start

    def _read(self, rows: range, cell: Value) -> list[Value]:
        block = self.block
        return [block.as_input(self._record + row, block.record_adjoints[row], cell) for row in rows]

    def _in_record(self, rows: range) -> list[Value]:
        return [self._record + row for row in rows]

    def _times(self, cell: Value) -> list[Value]:
        """The start and the end. Every patch has a copy."""
        if self._has_dates:
            return self._read(self.block.times, cell)
        return [self._edges.get(self._step), self._edges.get(self._step + 1)]

    def _forcings(self, node: float, cell: Value) -> list[Value]:
        start, end = self._times(cell)
        return self.block.forcings(inside(start + node * (end - start), start, end), cell)

    def _advanced(self, weights: tuple[float, ...], cell: Value) -> list[Value]:
        block, (start, end) = self.block, self._times(cell)
        stages = [self._read(rows, cell) for rows in block.stages[: len(weights)]]
        before, length = self._read(block.before, cell), end - start
        if block.has_lead_in:
            row = self._system.start_row
            length = (start >= (0.0 if row is None else block.get(row, cell))).choose(length, 0.0)
        return advanced(before, length, weights, stages)

    def _result(self, cell: Value) -> list[Value]:
        """The variables after the step, and after any event at its end."""
        variables = self._advanced(TABLEAU.b, cell)
        if not self._system.events:
            return variables
        constant = partial(self.block.constant, cell=cell)
        return after_events(self._system, variables, constant, *self._times(cell))

    def _event_times(self, cell: Value, start: Value) -> list[Value]:
        """The next of each delayed event."""
        system, constant = self._system, partial(self.block.get, cell=cell)
        return [next_time(system, rows, constant, start) for rows in system.delayed_events]

    def _stage_inputs(self, stage: int, cell: Value) -> tuple[list[Value], list[Value]]:
        forcings = self._read(self.block.forcings_at[TABLEAU.c[stage]], cell)
        return self._advanced(TABLEAU.a[stage], cell), forcings

    def _place(self, edge: Operand, index: Value, lane: Value) -> Value:
        place: Value = (self._slots.get(edge) * self._n_keep + index) * LANES + lane
        return place

    def _clear_totals(self, rows: range) -> None:
        with self.block.cells(LANES) as cell:
            self.block.take(rows[len(self.block.system.states) :], cell)


class ForwardSweep(_Sweep):
    def __init__(self, system: System, estimated: Set[str]) -> None:
        super().__init__(system, estimated)
        code, block, record = self.code, self.block, self.code.variable(0)
        if not block.has_lead_in:
            with code.when(self._first.equals(0)):
                self._write_solution(0)
        self._records.put(self._first, 0)
        with code.count(self._last, start=self._first) as step:
            self._knots.set(step)
            with code.forever() as only_while:
                self._enter(step, record.get())
                is_split = self._choose_times(record.get() > self._records.get(step))
                self._take_step()
                record.set(record.get() + 1)
                only_while(is_split)
            self._records.put(step + 1, record.get())
            with code.when(self._slots.get(step + 1) >= 0):
                self._write_solution(step + 1)
                self._clear_totals(block.variables)

    def _write_solution(self, edge: Operand) -> None:
        with self.code.count(self._n_keep) as index, self.block.vectors(LANES) as lane:
            self._solution.put(self._place(edge, index, lane), self.block.get(self._keep.get(index), lane))

    def _choose_times(self, is_continued: Value) -> Value:
        """Whether any lane stops short of the edge. One that is there already takes a step of no length."""
        code, block, is_split = self.code, self.block, self.code.variable(0)
        if self._has_dates:
            rows, edge = self._in_record(block.times), self._edges.get(self._step + 1)
            with block.vectors(LANES) as lane:
                reached = block.get(rows[1] - block.record_size, lane)
                start = is_continued.choose(reached, self._edges.get(self._step))
                end = code.variable(edge, REAL, block.width)
                with block.each_patch() as patch:
                    dates = block.load(self._system.date_rows, cell := block.cell(patch, lane))
                    for date in (*dates, *self._event_times(cell, start)):
                        end.set((date > start).choose(maths.minimum(end.get(), date), end.get()))
                with block.each_patch() as patch:
                    block.store(rows, block.cell(patch, lane), (start, end.get()))
                is_split.set((end.get() < edge).in_any_lane().choose(1, is_split.get()))
        return is_split.get().differs(0)

    def _take_step(self) -> None:
        block = self.block
        with block.cells(LANES) as cell:
            block.store(self._in_record(block.before), cell, block.load(block.variables, cell))
            for node, rows in block.forcings_at.items():
                block.store(self._in_record(rows), cell, self._forcings(node, cell))
        for stage, rows in enumerate(block.stages):
            with block.cells(LANES) as cell:
                block.store(self._in_record(rows), cell, block.rhs(*self._stage_inputs(stage, cell), cell))
            block.migrate(self._in_record(rows), LANES)
        with block.cells(LANES) as cell:
            block.store(block.variables, cell, self._result(cell))


class BackwardSweep(_Sweep):
    """Here `solution` holds adjoints, and `keep` the rows of theirs."""

    def __init__(self, system: System, estimated: Set[str]) -> None:
        super().__init__(system, estimated)
        code = self.code
        with code.count(self._last - self._first) as steps_back:
            step = self._last - 1 - steps_back
            with code.when(self._slots.get(step + 1) >= 0):
                self._clear_totals(self.block.variable_adjoints)
                self._read_solution(step + 1)
            with code.count(self._records.get(step + 1) - self._records.get(step)) as records_back:
                self._enter(step, self._records.get(step + 1) - 1 - records_back)
                self._reverse_step()
                self._reverse_times()
            self._knots.reverse(step)
        if not self.block.has_lead_in:
            with code.when(self._first.equals(0)):
                self._read_solution(0)

    def _read_solution(self, edge: Operand) -> None:
        block = self.block
        with self.code.count(self._n_keep) as index, block.vectors(LANES) as lane:
            block.add(
                self._keep.get(index), lane, self._solution.get(self._place(edge, index, lane), block.width)
            )

    def _adjoints(self, rows: range) -> range:
        return self.block.record_adjoints[rows.start : rows.stop]

    def _reverse_step(self) -> None:
        block = self.block
        with block.cells(LANES) as cell:
            autodiff.back_propagate(self._result(cell), block.take(block.variable_adjoints, cell))
        for stage, rows in reversed(list(enumerate(block.stages))):
            block.reverse_rhs(self._adjoints(rows), partial(self._stage_inputs, stage))
        with block.cells(LANES) as cell:
            for node, rows in block.forcings_at.items():
                autodiff.back_propagate(self._forcings(node, cell), block.take(self._adjoints(rows), cell))

    def _causes(self, cell: Value, end: Value) -> Iterator[tuple[Operand, Value]]:
        """The row of each date and of each event's delay, and whether it set the end of this step."""
        block, events = self.block, self._system.delayed_events
        for row in self._system.date_rows:
            yield row, block.get(row, cell).equals(end)
        if events:
            times = self._event_times(cell, block.get(self._record + block.times[0], cell))
            for rows, time in zip(events, times, strict=True):
                yield rows.delay, abs(time - end) <= rounding(rows.event, end)

    def _reverse_times(self) -> None:
        """The end's adjoint goes to the date that set it, and the start's to the end of the step before."""
        if not self._has_dates:
            return
        block, (of_start, of_end) = self.block, self._adjoints(self.block.times)
        with block.vectors(LANES) as lane:
            end, left = (
                block.get(self._record + block.times[1], lane),
                self.code.variable(0.0, REAL, block.width),
            )
            with block.each_patch() as patch:
                cell = block.cell(patch, lane)
                left.set(left.get() + block.get(of_end, cell))
                block.store([of_end], cell, block.take([of_start], cell))
            with block.each_patch() as patch:
                for row, is_cause in self._causes(cell := block.cell(patch, lane), end):
                    block.add(block.constant_adjoint(row), cell, is_cause.choose(left.get(), 0.0))
                    left.set(is_cause.choose(0.0, left.get()))
