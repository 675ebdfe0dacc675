"""Adams-Bashforth-Moulton of order 4 predicts, evaluates, corrects and evaluates (Hairer et al. 1993)."""

from itertools import pairwise

from calibrate.codegen.builder import REAL, Value
from calibrate.solvers.kernels.fixed_step_rk import FixedStepRK, advance_variables
from calibrate.solvers.system import System
from calibrate.solvers.tableaux import TABLEAUX

# Both have the latest derivative first.
_PREDICTOR = (55 / 24, -59 / 24, 37 / 24, -9 / 24)
_CORRECTOR = (9 / 24, 19 / 24, -5 / 24, 1 / 24)
_SAME_STEP = 1e-9  # a relative difference in step size that is only rounding


class AdamsBashforthMoulton(FixedStepRK):
    """This multistep method needs the derivatives at four equally spaced times.

    So RK4 takes three steps at the start, after a jump in the equations, and whenever the step size changes.
    """

    def __init__(self, system: System) -> None:
        super().__init__(system, TABLEAUX["rk4"])

    def _prepare(self) -> None:
        """Reserve the rows of the earlier derivatives, and the count of equal steps."""
        earlier = [self.block.reserve_rows(self.block.system.n_variables) for _ in _PREDICTOR[1:]]
        self._history = [self._stages[0], *earlier]
        self._equal_steps, self._last_h = self.code.variable(0), self.code.variable(0.0, REAL)

    def _step(self, h: Value, lanes: Value, is_fresh: Value) -> None:
        """Emit one step: by RK4 while fewer than four equally spaced derivatives are known, else by Adams."""
        code, block = self.code, self.block
        with code.when(is_fresh | (abs(h - self._last_h.get()) > _SAME_STEP * h)):
            self._equal_steps.set(0)
            self._last_h.set(h)
        with block.cells(lanes) as cell:
            for older, newer in pairwise(self._history[::-1]):
                block.store(older, cell, block.load(newer, cell))
        self._evaluate(self._history[0], 0, h, (), (), lanes)
        is_starting = self._equal_steps.get() < len(self._history) - 1
        with code.when(is_starting):
            self._take_runge_kutta_step(h, lanes, known_stages=1)
        with code.when(~is_starting):
            self._evaluate(predicted := self._stages[1], 1, h, _PREDICTOR, self._history, lanes)
            with block.cells(lanes) as cell:
                k = [block.load(rows, cell) for rows in (predicted, *self._history[:-1])]
                block.store(
                    block.variables,
                    cell,
                    advance_variables(block.load(block.variables, cell), h, _CORRECTOR, k),
                )
        self._equal_steps.set(self._equal_steps.get() + 1)
