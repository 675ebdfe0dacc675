"""A problem's gradient comes from the adjoint of Runge-Kutta steps of a fixed length."""

from collections.abc import Iterator, Sequence

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.feedback import Feedback, KnotStates
from calibrate.inference.gradients.series_adjoint import bind_series_adjoints, is_differentiable
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.predictor import Predictor
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import collect_names
from calibrate.probability.joint_prior import JointPrior
from calibrate.solvers import switches
from calibrate.solvers.adjoint import Adjoint
from calibrate.solvers.grid import make_grid
from calibrate.solvers.kernels.adjoint_block import LANES
from calibrate.solvers.kernels.adjoint_knots import Field
from calibrate.solvers.system import System


def has_adjoint(model: OdeModel, observed: Sequence[ObservedSeries], estimated: Sequence[str]) -> bool:
    """Return whether the adjoint method can differentiate the likelihood by the `estimated` parameters.

    It cannot with a user's Python, nor with a jump that moves and whose time has no formula.
    """
    is_compiled = all(map(is_differentiable, observed))
    terms = [
        *model.derivatives.values(),
        *(series.expression for series in observed if series.kind == "total"),
    ]
    moving = {*estimated, *map(model.find_base_parameter, estimated)}
    return bool(observed) and is_compiled and not switches.has_hidden_jump(terms, set(model.states), moving)


class AdjointSolver:
    """This solver has the compiled adjoint kernels of one problem, and the arrays that they work on."""

    def __init__(
        self,
        model: OdeModel,
        observed: Sequence[ObservedSeries],
        estimated: Sequence[str],
        predictor: Predictor,
    ) -> None:
        levels = [series.expression for series in observed if series.kind == "level"]
        system = System(model, predictor.totals, levels)
        self._times, self._step = predictor.times, 0.0
        self.adjoint = adjoint = Adjoint(
            system, estimated, system.find_positions(predictor.kept), len(self._times)
        )
        # The bends of the default values serve every draw: where a rate only bends, a stop nearby is enough.
        bends = system.make_batch({}, self._times[-1]).switches[0] if system.has_curved_switches else []
        self._breakpoints = np.concatenate([system.fixed_switches, bends])
        self.knots = np.array(list(map(list(estimated).index, adjoint.knots)), dtype=np.int64)
        # No feedback can steer a knot that an initial value or a constant uses, or one that is never reached.
        times = np.array([time for curve in system.curves.values() for time in curve.times])
        self.steerable = ~np.isin(adjoint.knots, list(collect_names(*system.row_terms))) & (
            times < self._times[-1] - 1e-6
        )
        self.passive = ~np.isin(adjoint.knots, list(collect_names(*model.derivatives.values())))
        self.steerable &= ~self.passive
        self._series = bind_series_adjoints(system, adjoint, observed, estimated, predictor)

    def solve_groups(
        self, values: Floats, step: float, points: Floats, feedback: Feedback | None = None
    ) -> Iterator[tuple[slice, slice]]:
        """Solve `values[parameter, draw]` one group of lanes at a time, and yield its draws and their lanes.

        A group's solution is in `adjoint` only until the next is solved. `points` give the drives of the
        feedback.
        """
        adjoint = self.adjoint
        if step != self._step:
            self._step = step
            adjoint.use_grid(make_grid(self._times, self._breakpoints, step))
        adjoint.gains[:], adjoint.offsets[:] = (feedback.gains, feedback.offsets) if feedback else (0.0, 0.0)
        drives = feedback.compute_drives(points) if feedback else None
        for first in range(0, values.shape[1], LANES):
            group = values[:, (draws := slice(first, first + LANES))]
            adjoint.parameters[: len(group), (lanes := slice(group.shape[1]))] = group
            adjoint.knot_fields[Field.KNOT, :, lanes] = group[self.knots]
            adjoint.knot_fields[Field.DRIVE, :, lanes] = 0.0 if drives is None else drives[:, draws]
            adjoint.solve()
            yield draws, lanes

    def reverse(self) -> None:
        """Take the log likelihood of the latest group back through the solution to the parameters."""
        for add_adjoints in self._series:
            add_adjoints()
        self.adjoint.reverse()


class FixedStepGradient:
    """This is a problem's gradient at one length of step. It also implements the problem's RandomWalks."""

    def __init__(self, solver: AdjointSolver, step: float) -> None:
        self._solver, self._step, self._fields = solver, step, solver.adjoint.knot_fields
        self.knots, self.steerable, self.passive = solver.knots, solver.steerable, solver.passive

    def states(self, coordinates: JointPrior, points: Floats) -> KnotStates:
        """Solve the model at points that have knots, and return what is known when each knot acts."""
        groups = self._solver.solve_groups(coordinates.slopes(points).values, self._step, points)
        known = np.concatenate([self._fields[Field.SIZE :, :, lanes].copy() for _, lanes in groups], axis=2)
        # A knot past the last observation is never reached, and has no size.
        heights, states = np.split(np.moveaxis(known[1:], 0, -1), [2], axis=-1)
        return KnotStates(np.where(known[0], known[0], 1.0), heights, states)

    def restore_knots(self, coordinates: JointPrior, points: Floats, feedback: Feedback) -> Floats:
        """Return points that have knots, from points that have innovations in their place."""
        restored = points.copy()
        values = coordinates.slopes(points).values
        for draws, lanes in self._solver.solve_groups(values, self._step, points, feedback):
            restored[draws, self.knots] += self._fields[Field.SHIFT, :, lanes].T
        return restored

    def gradient(self, coordinates: JointPrior, points: Floats, feedback: Feedback | None = None) -> Floats:
        """Return the log posterior's gradient `[point, axis]`. With a feedback, points have innovations."""
        (values, value_slopes, gradient), fields = coordinates.slopes(points), self._fields
        for draws, lanes in self._solver.solve_groups(values, self._step, points, feedback):
            # The prior is that of the shifted knot, and `gradient` has that of the innovation.
            fields[Field.SHIFT_ADJOINT] = -(fields[Field.KNOT] + fields[Field.SHIFT])
            self._solver.reverse()
            by_values = self._solver.adjoint.parameter_adjoints[: len(values), lanes]
            by_values[self.knots] += (fields[Field.KNOT_ADJOINT] - fields[Field.SHIFT])[:, lanes]
            gradient[:, draws] += by_values * value_slopes[:, draws]
            if feedback is not None:
                gradient[feedback.others, draws] += feedback.slopes.T @ fields[Field.DRIVE_ADJOINT, :, lanes]
        return gradient.T
