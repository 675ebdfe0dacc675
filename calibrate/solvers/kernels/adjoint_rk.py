"""These kernels write Runge-Kutta steps on a tape, and take their discrete adjoint (Sanz-Serna 2016).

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
from calibrate.solvers.kernels.block import hold_inside
from calibrate.solvers.kernels.events import after_events, compute_time_margin, find_next_time
from calibrate.solvers.kernels.fixed_step_rk import advance_variables
from calibrate.solvers.system import System


class _Sweep:
    """A sweep is a kernel that covers the steps from `first` up to `last`, forwards or backwards.

    It is called as `kernel(edges, slots, records, first, last, keep, n_keep, solution, …)`, followed by the
    arrays of Knots. Step i goes from `edges[i]` to `edges[i + 1]`, and its records start at `records[i]`. The
    rows `keep` at an edge belong in `solution[slots[i]]`, unless that slot is negative.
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
        """Make the code that follows refer to this step, and to this record of the tape."""
        self._step, self._record = step, record * self.block.record_size + self.block.tape.start

    def _read(self, rows: range, cell: Value) -> list[Value]:
        """Load rows of the current record as inputs of differentiation."""
        block = self.block
        return [block.load_input(self._record + row, block.record_adjoints[row], cell) for row in rows]

    def _locate_in_record(self, rows: range) -> list[Value]:
        """Return the rows of the block at which these rows of the current record lie."""
        return [self._record + row for row in rows]

    def _load_times(self, cell: Value) -> list[Value]:
        """Load the start and the end of the current step.

        Where they differ by lane, every patch has a copy.
        """
        if self._has_dates:
            return self._read(self.block.times, cell)
        return [self._edges.get(self._step), self._edges.get(self._step + 1)]

    def _compute_forcings(self, node: float, cell: Value) -> list[Value]:
        """Return the forcings at the share `node` of the current step."""
        start, end = self._load_times(cell)
        return self.block.forcings(hold_inside(start + node * (end - start), start, end), cell)

    def _advance(self, weights: tuple[float, ...], cell: Value) -> list[Value]:
        """Return the variables before the step, plus its length times the stages in these `weights`."""
        block, (start, end) = self.block, self._load_times(cell)
        stages = [self._read(rows, cell) for rows in block.stages[: len(weights)]]
        before, length = self._read(block.before, cell), end - start
        if block.has_lead_in:
            row = self._system.start_row
            length = (start >= (0.0 if row is None else block.get(row, cell))).choose(length, 0.0)
        return advance_variables(before, length, weights, stages)

    def _compute_result(self, cell: Value) -> list[Value]:
        """Return the variables after the step, and after any event at its end."""
        variables = self._advance(TABLEAU.b, cell)
        if not self._system.events:
            return variables
        constant = partial(self.block.constant, cell=cell)
        return after_events(self._system, variables, constant, *self._load_times(cell))

    def _find_event_times(self, cell: Value, start: Value) -> list[Value]:
        """Return the next time of each delayed event after `start`."""
        system, constant = self._system, partial(self.block.get, cell=cell)
        return [find_next_time(system, rows, constant, start) for rows in system.delayed_events]

    def _load_stage_inputs(self, stage: int, cell: Value) -> tuple[list[Value], list[Value]]:
        """Return the variables and the forcings at which a stage evaluates the derivatives."""
        forcings = self._read(self.block.forcings_at[TABLEAU.c[stage]], cell)
        return self._advance(TABLEAU.a[stage], cell), forcings

    def _locate(self, edge: Operand, index: Value, lane: Value) -> Value:
        """Return the index in `solution` of one kept variable and lane, at an edge."""
        place: Value = (self._slots.get(edge) * self._n_keep + index) * LANES + lane
        return place

    def _clear_totals(self, rows: range) -> None:
        """Emit the code that sets the totals among `rows` to zero, and leaves the states."""
        with self.block.cells(LANES) as cell:
            self.block.take(rows[len(self.block.system.states) :], cell)


class ForwardSweep(_Sweep):
    """The forward sweep solves the model, and records each step on the tape."""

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
        """Emit the code that copies the kept variables to the edge's slot of the solution."""
        with self.code.count(self._n_keep) as index, self.block.vectors(LANES) as lane:
            self._solution.put(self._locate(edge, index, lane), self.block.get(self._keep.get(index), lane))

    def _choose_times(self, is_continued: Value) -> Value:
        """Emit the choice of each lane's start and end, and return whether any lane stops short of the edge.

        A lane that is at the edge already takes a step of no length.
        """
        code, block, is_split = self.code, self.block, self.code.variable(0)
        if self._has_dates:
            rows, edge = self._locate_in_record(block.times), self._edges.get(self._step + 1)
            with block.vectors(LANES) as lane:
                reached = block.get(rows[1] - block.record_size, lane)
                start = is_continued.choose(reached, self._edges.get(self._step))
                end = code.variable(edge, REAL, block.width)
                with block.each_patch() as patch:
                    dates = block.load(self._system.date_rows, cell := block.cell(patch, lane))
                    for date in (*dates, *self._find_event_times(cell, start)):
                        end.set((date > start).choose(maths.minimum(end.get(), date), end.get()))
                with block.each_patch() as patch:
                    block.store(rows, block.cell(patch, lane), (start, end.get()))
                is_split.set((end.get() < edge).in_any_lane().choose(1, is_split.get()))
        return is_split.get().differs(0)

    def _take_step(self) -> None:
        """Emit one Runge-Kutta step, whose variables, forcings and stages go into the current record."""
        block = self.block
        with block.cells(LANES) as cell:
            block.store(self._locate_in_record(block.before), cell, block.load(block.variables, cell))
            for node, rows in block.forcings_at.items():
                block.store(self._locate_in_record(rows), cell, self._compute_forcings(node, cell))
        for stage, rows in enumerate(block.stages):
            with block.cells(LANES) as cell:
                block.store(
                    self._locate_in_record(rows), cell, block.rhs(*self._load_stage_inputs(stage, cell), cell)
                )
            block.migrate(self._locate_in_record(rows), LANES)
        with block.cells(LANES) as cell:
            block.store(block.variables, cell, self._compute_result(cell))


class BackwardSweep(_Sweep):
    """The backward sweep reverses the tape. Its `solution` holds adjoints, and `keep` their rows."""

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
        """Emit the code that adds the solution's adjoints at an edge to those of the kept variables."""
        block = self.block
        with self.code.count(self._n_keep) as index, block.vectors(LANES) as lane:
            block.add(
                self._keep.get(index), lane, self._solution.get(self._locate(edge, index, lane), block.width)
            )

    def _find_adjoint_rows(self, rows: range) -> range:
        """Return the rows that hold the adjoints of these rows of a record."""
        return self.block.record_adjoints[rows.start : rows.stop]

    def _reverse_step(self) -> None:
        """Emit the code that takes the adjoints after a step back through its stages and forcings."""
        block = self.block
        with block.cells(LANES) as cell:
            autodiff.back_propagate(self._compute_result(cell), block.take(block.variable_adjoints, cell))
        for stage, rows in reversed(list(enumerate(block.stages))):
            block.reverse_rhs(self._find_adjoint_rows(rows), partial(self._load_stage_inputs, stage))
        with block.cells(LANES) as cell:
            for node, rows in block.forcings_at.items():
                autodiff.back_propagate(
                    self._compute_forcings(node, cell), block.take(self._find_adjoint_rows(rows), cell)
                )

    def _find_causes(self, cell: Value, end: Value) -> Iterator[tuple[Operand, Value]]:
        """Yield the row of each date and of each event's delay, and whether it set the `end` of this step."""
        block, events = self.block, self._system.delayed_events
        for row in self._system.date_rows:
            yield row, block.get(row, cell).equals(end)
        if events:
            times = self._find_event_times(cell, block.get(self._record + block.times[0], cell))
            for rows, time in zip(events, times, strict=True):
                yield rows.delay, abs(time - end) <= compute_time_margin(rows.event, end)

    def _reverse_times(self) -> None:
        """Emit the code that passes on the adjoints of a step's times.

        The end's adjoint goes to the date that set it, and the start's to the end of the step before.
        """
        if not self._has_dates:
            return
        block, (start_adjoint, end_adjoint) = self.block, self._find_adjoint_rows(self.block.times)
        with block.vectors(LANES) as lane:
            end, left = (
                block.get(self._record + block.times[1], lane),
                self.code.variable(0.0, REAL, block.width),
            )
            with block.each_patch() as patch:
                cell = block.cell(patch, lane)
                left.set(left.get() + block.get(end_adjoint, cell))
                block.store([end_adjoint], cell, block.take([start_adjoint], cell))
            with block.each_patch() as patch:
                for row, is_cause in self._find_causes(cell := block.cell(patch, lane), end):
                    block.add(block.constant_adjoint(row), cell, is_cause.choose(left.get(), 0.0))
                    left.set(is_cause.choose(0.0, left.get()))
