"""The kernels of one gradient share an AdjointBlock: a Block with adjoints, and a tape of the steps."""

from collections.abc import Callable, Sequence, Set

from calibrate.codegen import autodiff
from calibrate.codegen.builder import Operand, Value
from calibrate.model.symbolic.expressions import collect_names
from calibrate.solvers.kernels.block import Block
from calibrate.solvers.system import System
from calibrate.solvers.tableaux import TABLEAUX

#: Draws in one call: enough for the processor to overlap them, and few enough to keep the tape in its cache.
LANES = 16
TABLEAU = TABLEAUX["rk4"]
# A longer solution is cut into segments, each of which is solved again on the way back.
_TAPE_BYTES, _FEWEST_STEPS = 2**24, 16
# Of one delayed event in a segment, which `Adjoint` keeps within twice the time between two of them.
_MOST_REPEATS = 3


class AdjointBlock(Block):
    """An AdjointBlock lays out the rows for the gradient with respect to the `estimated` parameters.

    Each step has a *record* on the tape: the variables before it, its times, its forcings and its stages. The
    ranges for these are rows within a record. The adjoints need only one record, that of the step in hand.
    """

    def __init__(self, system: System, estimated: Set[str], *arguments: str) -> None:
        super().__init__(system, LANES * len(system.model.network), *arguments)
        moving = {*estimated, *map(system.model.find_base_parameter, estimated)}
        self._fixed_rows = {
            row for row, term in enumerate(system.row_terms) if not collect_names(term) & moving
        }
        self._constant_adjoints = self.reserve_rows(self.inputs - system.n_variables)
        self._emigration_adjoints = self.reserve_rows(len(system.migration_rows))
        self.record_size = 0
        self.before, self.times = self._reserve_in_record(system.n_variables), self._reserve_in_record(2)
        self.forcings_at = {
            node: self._reserve_in_record(len(system.forcings)) for node in sorted(set(TABLEAU.c))
        }
        self.stages = [self._reserve_in_record(system.n_variables) for _ in TABLEAU.b]
        self.record_adjoints = self.reserve_rows(self.record_size)
        #: Those of the variables: a step's start is the end of the one before.
        self.variable_adjoints = self.record_adjoints[: system.n_variables]
        self.segment = max(_TAPE_BYTES // (8 * LANES * self.patches * self.record_size), _FEWEST_STEPS)
        # Each date of each lane may split a step in two.
        dates = len(system.date_rows) + _MOST_REPEATS * len(system.delayed_events)
        self.tape = self.reserve_rows((self.segment + dates * self.patches * LANES) * self.record_size)
        #: Whether the grid begins before every lane's start, with steps that change nothing up to there.
        self.has_lead_in = bool(system.events) or system.start_row is not None

    def _reserve_in_record(self, count: int) -> range:
        """Reserve `count` rows in each record of the tape, and return their positions within a record."""
        self.record_size += count
        return range(self.record_size - count, self.record_size)

    def add(self, row: Operand, cell: Operand, value: Operand) -> None:
        """Emit the addition of `value` to one row at `cell`."""
        self.put(row, cell, self.get(row, cell) + value)

    def take(self, rows: Sequence[Operand], cell: Operand) -> list[Value]:
        """Load the values of `rows` at `cell`, and leave zeros in their place."""
        values = self.load(rows, cell)
        self.store(rows, cell, [0.0] * len(rows))
        return values

    def load_input(self, row: Operand, adjoint_row: Operand, cell: Operand) -> Value:
        """Load a row as an input of differentiation, whose adjoint is added to `adjoint_row`."""
        return autodiff.mark_as_input(
            self.get(row, cell), lambda adjoint: self.add(adjoint_row, cell, adjoint)
        )

    def constant_adjoint(self, row: Operand) -> Operand:
        """Return the row that collects the adjoint of the constant in `row`."""
        return row + (self._constant_adjoints.start - self.system.n_variables)

    def constant(self, row: Operand, cell: Operand) -> Value:
        """Load a constant, as an input of differentiation unless no estimated parameter affects it."""
        if isinstance(row, int) and row in self._fixed_rows:
            return self.get(row, cell)
        return self.load_input(row, self.constant_adjoint(row), cell)

    def coefficient(self, row: Value, cell: Operand) -> Value:
        """Load a spline's coefficient. No step crosses a knot, so all lanes need the same one."""
        return self.constant(row.lane(0), cell)

    def reverse_rhs(
        self, derivatives: range, point_and_forcings: Callable[[Value], tuple[list[Value], list[Value]]]
    ) -> None:
        """Emit the reverse of `rhs` and `migrate`, from the adjoints in `derivatives` to the inputs."""
        if self.patches > 1:
            origins, targets, weights, n_links = self._links
            with self.code.count(n_links) as link, self.vectors(LANES) as lane:
                origin, target = self.cell(origins.get(link), lane), self.cell(targets.get(link), lane)
                for row, state in zip(self._emigration_adjoints, self.system.migration_rows, strict=True):
                    self.add(row, origin, weights.get(link) * self.get(derivatives[state], target))
        with self.cells(LANES) as cell:
            point, forcings = point_and_forcings(cell)
            autodiff.back_propagate(
                [*self.rhs(point, forcings, cell), *self.emigration(point, cell)],
                self.take([*derivatives, *self._emigration_adjoints], cell),
            )
