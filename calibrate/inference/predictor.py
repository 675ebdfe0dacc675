"""A Predictor gives each observation's expected value, from the ODE or from a user's simulator."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from calibrate.core.arrays import Floats, Integers, Values
from calibrate.core.python_objects import PythonObject, check_output_shape
from calibrate.inference.observed import ObservedSeries, Prediction
from calibrate.model.model import OdeModel, count_draws, take_draws
from calibrate.model.symbolic.expressions import collect_names
from calibrate.model.symbolic.formula import Formula
from calibrate.solvers.integrator import Integrator, Solver
from calibrate.solvers.solution import Outcome, Solution

_ROUNDING = 1e-12
#: From the values and the solution `[time, variable, patch, draw]` to one series' `[period, draw]`.
_Reader = Callable[[Values, Floats], Floats]


def _collect_times(observed: tuple[ObservedSeries, ...]) -> Floats:
    """Return t = 0 and every time at which a series reads the solution, in order.

    A delay's grid adds no time that differs from another by rounding alone.
    """
    plain = (edges for series in observed if series.notification is None for edges in series.intervals)
    times = np.unique(np.concatenate([[0.0], *plain]))
    for edges in (np.unique(series.intervals) for series in observed if series.notification):
        lower, upper = np.searchsorted(times, edges + _ROUNDING * np.ptp(edges) * np.array([[-1], [1]]))
        times = np.union1d(times, edges[lower == upper])
    return times


class Predictor:
    """A Predictor holds the compiled model, the variables to keep, and the way to read each series."""

    def __init__(self, model: OdeModel, observed: tuple[ObservedSeries, ...], solver: Solver) -> None:
        self._model, self._observed, self._solver = model, observed, solver
        solved = [series for series in observed if not isinstance(series.text, PythonObject)]
        self.totals = list(dict.fromkeys(series.expression for series in solved if series.kind == "total"))
        in_levels = collect_names(*(series.expression for series in solved if series.kind == "level"))
        self._states = [state for state in model.states if state in in_levels]
        self._integrator = Integrator(model, self.totals, in_bulk=True)
        self.has_moving_switches = self._integrator.system.has_moving_switches
        totals = range(len(model.states), len(model.states) + len(self.totals))
        #: The variables that the series are read from.
        self.kept = [*map(model.states.index, self._states), *totals]
        self._keep = self._integrator.system.find_positions(self.kept)
        self.times = _collect_times(observed)
        self._readers = list(map(self._make_reader, observed))

    def locate_intervals(self, series: ObservedSeries) -> Integers:
        """Return `[2, interval]`: the indices in `times` at which a series' intervals begin and finish."""
        edges, times = np.array(series.intervals), self.times
        above = np.minimum(np.searchsorted(times, edges), len(times) - 1)
        return np.asarray(above - (np.abs(times[above - 1] - edges) < np.abs(times[above] - edges)))

    def _make_reader(self, series: ObservedSeries) -> _Reader:
        """Return the function that reads a series from a solution, with any delay and weekday effects."""
        read = self._make_interval_reader(series)
        if (notification := series.notification) is None:
            return read
        return lambda values, solution: notification.compute_reports(
            {**self._model.defaults, **values}, read(values, solution)
        )

    def _make_interval_reader(self, series: ObservedSeries) -> _Reader:
        """Return the function that reads a series' incidence or level, before any delay."""
        if isinstance(series.text, PythonObject):
            return partial(self._call_simulator, series, series.text)
        if series.kind == "level":
            return partial(self._read_level, series, Formula([series.expression]))
        variable, periods = (
            len(self._states) + self.totals.index(series.expression),
            self._make_summing_matrix(series),
        )
        return lambda values, solution: np.asarray(periods @ series.select_patch(solution[:, variable]))

    def _make_summing_matrix(self, series: ObservedSeries) -> sparse.csr_array:
        """Return the matrix that adds up the steps between neighbouring times into a series' intervals."""
        first, last = self.locate_intervals(series)
        columns = np.concatenate([np.arange(a + 1, b + 1) for a, b in zip(first, last, strict=True)])
        pointers = np.concatenate([[0], np.cumsum(last - first)])
        return sparse.csr_array(
            (np.ones(len(columns)), columns, pointers), shape=(len(first), len(self.times))
        )

    def _read_level(
        self, series: ObservedSeries, formula: Formula, values: Values, solution: Floats
    ) -> Floats:
        """Return a level `[period, draw]`, by evaluating its formula at the series' times."""
        rows = solution[np.searchsorted(self.times, series.finish)]
        states = {state: rows[:, index] for index, state in enumerate(self._states)}
        known = {**self._model.broadcast_parameters(values), **states, "t": series.finish[:, None, None]}
        return series.select_patch(formula(known, (len(rows), *rows.shape[2:]))[0])

    def _call_simulator(
        self, series: ObservedSeries, simulator: PythonObject, values: Values, _: Floats
    ) -> Floats:
        """Return the expected values `[period, draw]` from a user's simulator.

        The simulator gets copies of its arguments, so that it may change them.
        """
        times = series.intervals if series.kind == "total" else (series.finish,)
        known, shape = {**self._model.defaults, **values}, (len(times[0]), count_draws(values))
        if defined := [name for name in simulator.parameters if name in self._model.definitions]:
            terms = Formula([self._model.definitions[name] for name in defined])
            known |= dict(zip(defined, terms(known, shape[1:]), strict=True))
        parameters = {name: np.full(shape[1], known[name], dtype=float) for name in simulator.parameters}
        with np.errstate(all="ignore"):
            means = simulator.call(*(edge[:, None].copy() for edge in times), **parameters)
        return check_output_shape(means, shape, simulator.name)

    def _read_means(self, values: Values, solution: Solution) -> list[Floats]:
        """Return each series' expected values `[period, draw]`, with NaN for the draws that failed."""
        by_patch = solution.split_patches(len(self._model.network))
        means = [read(values, by_patch) for read in self._readers]
        for series_means in means:
            series_means[:, solution.failed] = np.nan
        return means

    def predict(
        self,
        values: Values,
        first_step: float | None = None,
        solver: Solver | None = None,
        retry: bool = True,
    ) -> Prediction:
        """Return the expected value of each period of each series, for each draw in `values`.

        `first_step` changes the cost and not the tolerance. With `retry`, the method "auto" takes over the
        draws for which a chosen method or step is unstable.
        """
        solver = solver or self._solver
        solution = self._integrator.solve(values, self.times, solver, self._keep, first_step)
        means = self._read_means(values, solution)
        if not retry or (solver.method == "auto" and not solver.step):
            return Prediction(means, solution)
        # Calling these draws impossible would cut the prior wherever the chosen method is unstable.
        unstable = solution.failed & (solution.outcome != Outcome.BAD_START)
        for series, series_means in zip(self._observed, means, strict=True):
            if not series.noise.model.signed:
                unstable |= series_means.min(axis=0) < 0
        if len(again := np.flatnonzero(unstable)):
            part, automatic = take_draws(values, again), replace(solver, method="auto", step=None)
            solution.update(again, self._integrator.solve(part, self.times, automatic, self._keep))
            means = self._read_means(values, solution)
        return Prediction(means, solution, len(again))

    def solve_states(self, values: Values, times: Floats) -> Floats:
        """Return the states `[time, state of a patch, draw]` at `times`, always by the method "auto"."""
        solver = replace(self._solver, method="auto", step=None)
        return self._integrator.solve(values, times, solver, np.arange(len(self._model.labels))).values

    def choose_first_step(self, values: Values) -> float | None:
        """Return the step that makes `predict` cheapest for draws like these, or None for adaptive steps."""
        return self._integrator.choose_first_step(values, self.times, self._solver, self._keep)
