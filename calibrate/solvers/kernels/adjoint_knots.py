"""In the sweeps of an adjoint, each knot of a curve sets its coefficient when the solution reaches it.

So a knot can be shifted by a linear feedback from the state at its time, as `inference.feedback` describes.
With gains and drives of zero, this is the plain random walk of `compute_walk_heights`.
"""

import enum
import operator
from collections.abc import Callable
from functools import partial

from calibrate.codegen import autodiff, maths
from calibrate.codegen.builder import Memory, Value
from calibrate.core.arrays import LEAST_POSITIVE
from calibrate.solvers.kernels.adjoint_block import LANES, AdjointBlock
from calibrate.solvers.system import Curve, System


class Field(enum.IntEnum):
    """A Field is a row of the array `[field, knot, lane]`, which has the knots of all curves in turn."""

    KNOT, DRIVE, SHIFT = range(3)
    KNOT_ADJOINT, DRIVE_ADJOINT, SHIFT_ADJOINT = range(3, 6)
    SIZE = 6
    #: From here on: the curve's two latest coefficients, then each state's sum over the patches.
    STATE = 7


def count_gains(system: System) -> int:
    """Return the number of feedback gains of one knot: for the last two coefficients, and for each state."""
    return 2 + len(system.states)


class Knots:
    """This class writes the code that sets the curves' coefficients, and the reverse of that code.

    The knots of curve c from `due[edge, c]` up to `due[edge + 1, c]` act from that edge on.
    """

    def __init__(
        self, block: AdjointBlock, fields: Memory, gains: Memory, offsets: Memory, due: Memory
    ) -> None:
        self._block, self._fields, self._due = block, fields, due
        self._gains, self._offsets = gains, offsets
        self._count = sum(len(curve.knots) for curve in block.system.curves.values())

    def _loop_over_knots(self, edge: Value, in_reverse: bool, write: Callable[[Curve, Value], None]) -> None:
        """Write a loop over the knots that are due at `edge`.

        `write` emits its body for a curve and a row.
        """
        block, curves = self._block, self._block.system.curves.values()
        first_knot, first_row = 0, block.coefficients.start
        for number, curve in enumerate(curves):
            first, last = (self._due.get((edge + later) * len(curves) + number) for later in (0, 1))
            with block.code.count(last - first) as done, block.vectors(LANES) as self._lane:
                knot = last - 1 - done if in_reverse else first + done
                self._knot = knot + first_knot
                write(curve, knot + first_row)
            first_knot, first_row = first_knot + len(curve.knots), first_row + len(curve.coefficients)

    def _locate(self, field: int) -> Value:
        """Return the index of the current knot and lane within one field."""
        place: Value = (self._knot + field * self._count) * LANES + self._lane
        return place

    def _get(self, field: int) -> Value:
        return self._fields.get(self._locate(field), self._block.width)

    def _load_input(self, field: Field) -> Value:
        """Load a field of the current knot as an input, whose adjoint is added to that field's adjoint."""
        adjoint = field + Field.KNOT_ADJOINT
        return autodiff.mark_as_input(
            self._get(field),
            lambda share: self._fields.put(self._locate(adjoint), self._get(adjoint) + share),
        )

    def _load_state(self, state: int) -> Value:
        """Load a state's sum over the patches at the current knot. Its adjoint goes to every patch."""
        block = self._block

        def to_every_patch(share: Value) -> None:
            with block.each_patch() as patch:
                block.add(block.variable_adjoints[state], block.cell(patch, self._lane), share)

        return autodiff.mark_as_input(self._get(Field.STATE + 2 + state), to_every_patch)

    def _compute_shift(self, curve: Curve, row: Value) -> Value:
        """Return the feedback's shift of the current knot, in units of the curve's step size.

        `row` is that of the first of the three coefficients that the knot's interval has.
        """
        block, states = self._block, range(len(self._block.system.states))
        terms = [block.constant(row + age, self._lane) for age in range(2)]
        raised = (self._load_state(state) + self._offsets.get(state) for state in states)
        terms += [maths.log_of_positive(maths.maximum(state, LEAST_POSITIVE)) for state in raised]
        gains = [self._gains.get(self._knot * len(terms) + index) for index in range(len(terms))]
        step: Value = self._load_input(Field.DRIVE) + sum(map(operator.mul, gains, terms))
        shift: Value = step / block.constant(curve.size_row, self._lane)
        return shift

    def _compute_height(self, curve: Curve, row: Value, cell: Value) -> Value:
        """Return the curve's next coefficient: the kept share of the last, plus the shifted knot's step."""
        constant, knot = self._block.constant, self._load_input(Field.KNOT) + self._load_input(Field.SHIFT)
        height: Value = (
            constant(curve.kept_row, cell) * constant(row + 1, cell) + constant(curve.size_row, cell) * knot
        )
        return height

    def _set(self, curve: Curve, row: Value) -> None:
        """Emit the code that records the state at the current knot, and sets the curve's next coefficient."""
        block, lane = self._block, self._lane
        sums = [
            block.fold(operator.add, 0.0, partial(block.get, state), lane)
            for state in range(len(block.system.states))
        ]
        known = [*block.load([curve.size_row, row, row + 1], lane), *sums]
        for field, value in enumerate(known, Field.SIZE):
            self._fields.put(self._locate(field), value)
        self._fields.put(self._locate(Field.SHIFT), self._compute_shift(curve, row))
        with block.each_patch() as patch:
            block.put(row + 2, cell := block.cell(patch, lane), self._compute_height(curve, row, cell))

    def _reverse(self, curve: Curve, row: Value) -> None:
        """Emit the code that takes the adjoint of the new coefficient back to the knot and the state."""
        block = self._block
        with block.each_patch() as patch:
            adjoint = block.get(block.constant_adjoint(row + 2), cell := block.cell(patch, self._lane))
            autodiff.back_propagate([self._compute_height(curve, row, cell)], [adjoint])
        autodiff.back_propagate([self._compute_shift(curve, row)], [self._get(Field.SHIFT_ADJOINT)])

    def set(self, edge: Value) -> None:
        """Emit the code that sets the coefficients of all knots that act from `edge` on."""
        self._loop_over_knots(edge, False, self._set)

    def reverse(self, edge: Value) -> None:
        """Emit the reverse of `set`, for the same knots from the last to the first."""
        self._loop_over_knots(edge, True, self._reverse)
