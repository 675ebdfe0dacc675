"""Integration methods are compared here on one model, by their answers, errors, cost and effect on a fit."""

import math
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.analysis.epidemic import sum_host_infections
from calibrate.analysis.positivity import find_negative_in_paths
from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError, at
from calibrate.core.messages import Message, name_option, say
from calibrate.core.progress import Progress, ignore_progress
from calibrate.core.python_objects import PythonObject
from calibrate.inference.optimize.least_squares import least_squares, refit
from calibrate.inference.problem import Problem
from calibrate.model.symbolic.expressions import Expr, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.operations.analyze import choose_horizon
from calibrate.operations.estimates import describe_estimates, list_estimated
from calibrate.operations.simulate import check_solution, make_even_times
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.collect import warn_of_negative_state
from calibrate.solvers.integrator import ADAPTIVE, Integrator, Solver
from calibrate.solvers.solution import CAUSES, Outcome, Solution
from calibrate.solvers.step_doubling import ORDERS
from calibrate.study.loading import Config, Estimates
from calibrate.study.study import make_study

#: Each step is half the one before, so that a method's order shows.
STEPS = (1.0, 0.5, 0.25, 0.125)
_TOLERANCES = (1e-3, 1e-5, 1e-7, 1e-9)
_REFERENCE = Solver(rtol=1e-11)
# An error below this is the reference solution's own, or rounding, and shows no order.
_NOISE = 1e-11
# A whole block of vector lanes is timed, so that the time is the method's and not the call's.
_TIMED_DRAWS = 64


@dataclass(frozen=True)
class PeriodTotals:
    """A rate is summed by period as the Rio Grande do Sul paper does: a week adds seven daily rates.

    A level has a period for each time unit, so that its peak is a value that it takes.
    """

    periods: Floats

    @property
    def figures(self) -> list[float]:
        """Return the total, the peak, and the peak's period counted from 1, or NaN if the solver failed."""
        if not np.isfinite(self.periods).all():
            return [math.nan] * 3
        return [float(self.periods.sum()), float(self.periods.max()), int(self.periods.argmax()) + 1]


@dataclass(frozen=True)
class Trial:
    """A trial has one solver's answer, error and cost. `failure` is the cause if it failed, or else empty."""

    solver: Solver
    season: PeriodTotals
    error: float  # the largest error in any state, as a share of that state's peak
    order: float  # estimated from the errors at this step and at the one before
    evaluations: int
    seconds: float  # for one trajectory
    failure: str


@dataclass(frozen=True)
class Refit:
    """A refit is the least-squares optimum when the model is solved by one solver."""

    solver: Solver
    values: dict[str, float]  # the fitted parameters, then R0 and R0_host
    rmse: float


@dataclass(frozen=True)
class IntegratorComparison:
    """The comparison has a trial of each solver, which sums the expression `quantity` by period."""

    config: Config
    quantity: str
    until: float
    is_level: bool
    period: float  # in the model's time unit
    reference: PeriodTotals
    trials: list[Trial]
    refits: list[Refit]  # the reference first
    warnings: list[RunWarning]

    @property
    def period_unit(self) -> str:
        """Return the name of a period: "day", "week" or "year"."""
        return self.config.model.time_unit if self.period == 1 else "week"

    @property
    def notes(self) -> list[Message]:
        """Return the sentences that say at which values of any estimated parameters it was made."""
        return describe_estimates(self.config)

    @property
    def trials_table(self) -> pd.DataFrame:
        """Return a row for each trial, with its solver, answer, error, order and cost."""
        rows = [
            asdict(trial.solver)
            | dict(zip(("total", "peak", "peak_period"), trial.season.figures, strict=True))
            | {name: getattr(trial, name) for name in ("error", "order", "evaluations", "seconds", "failure")}
            for trial in self.trials
        ]
        return pd.DataFrame(rows)

    @property
    def refits_table(self) -> pd.DataFrame:
        """Return a row for each refit, with its solver, estimates and RMSE."""
        return pd.DataFrame(
            [{**asdict(refit.solver), **refit.values, "rmse": refit.rmse} for refit in self.refits]
        )


class IntegratorBench:
    """The bench solves a config's model at its own values, with output every `spacing` time units."""

    def __init__(self, config: Config, spacing: float = 1.0) -> None:
        self.config, self.model, self.spacing = config, config.model, spacing
        self.integrator = Integrator(self.model)
        observed = config.spec.observe[:1]
        self.is_level = observed[0].total is None if observed else not self.model.infected
        self.period = 7 if self.model.time_unit == "day" and not self.is_level else 1
        given = config.spec.epidemic.until
        self.until = (
            given or (make_study(config).problem.span if config.spec.observe else 0) or choose_horizon(config)
        )
        self.times = make_even_times(self.until, spacing)

    @cached_property
    def quantity(self) -> tuple[str, Expr]:
        """Return the text and the term of what is summed by period.

        That is the first observed quantity, or else the hosts' new infections, or else the first state.
        """
        for section in self.config.spec.observe[:1]:
            given = section.total or section.level or ""
            text = str(given) if isinstance(given, PythonObject) else given
            with at(self.config.path, "[[observe]] 1"):
                term = self.model.parse_rate(text) if section.total else self.model.parse_level(text)
            return str(text), term
        if self.model.infected:
            names = [
                name
                for name, flow in self.model.flows.items()
                if flow.infects and flow.target in self.model.host
            ]
            return " + ".join(names), sum_host_infections(self.model)
        return self.model.states[0], symbol(self.model.states[0])

    def solve(self, solver: Solver, draws: int = 1) -> Solution:
        """Return the solution at the bench's times, for `draws` copies of the same values."""
        # One array among the values makes a batch, whatever its name.
        return self.integrator.solve({"draw": np.zeros(draws)}, self.times, solver)

    def sum_by_period(self, solution: Solution) -> PeriodTotals:
        """Return the bench's quantity along a solution of one draw, summed by period."""
        states = solution.split_patches(len(self.model.network))[:-1].swapaxes(0, 1)
        known = {
            **self.model.broadcast_parameters({}),
            **dict(zip(self.model.states, states, strict=True)),
            "t": self.times[:-1, None, None],
        }
        rates = Formula([self.quantity[1]])(known, states.shape[1:])[0].sum(axis=(1, 2))
        if self.is_level:
            return PeriodTotals(np.interp(np.arange(math.ceil(self.until)), self.times[:-1], rates))
        with np.errstate(all="ignore"):
            amounts = rates * np.diff(self.times)
        return PeriodTotals(
            np.bincount((self.times[:-1] / self.period + 1e-9).astype(int), amounts).astype(float)
        )

    def try_solver(self, solver: Solver, reference: Solution, before: Trial | None) -> Trial:
        """Try a solver against the `reference` solution. `before` is its method's trial at the last step."""
        solution = self.solve(solver)
        if solution.failed[0]:
            cause = CAUSES[Outcome(solution.outcome[0])]
            return Trial(
                solver,
                self.sum_by_period(solution),
                math.nan,
                math.nan,
                solution.evaluations,
                math.nan,
                cause,
            )
        peaks = np.abs(reference.values).max(axis=0) + 1e-300
        with np.errstate(all="ignore"):
            error = float(np.max(np.abs(solution.values - reference.values) / peaks))
        order = math.nan
        if before and before.solver.step and solver.step and before.error > _NOISE and error > _NOISE:
            order = math.log(before.error / error) / math.log(before.solver.step / solver.step)
        return Trial(
            solver,
            self.sum_by_period(solution),
            error,
            order,
            solution.evaluations,
            self._time_solver(solver),
            "",
        )

    def _time_solver(self, solver: Solver) -> float:
        """Return the seconds that one trajectory takes, as the best of up to three timings."""
        draws = 1 if solver.method in ADAPTIVE else _TIMED_DRAWS
        timings: list[float] = []
        while len(timings) < 3 and sum(timings) < 0.5:
            began = time.perf_counter()
            self.solve(solver, draws)
            timings.append(time.perf_counter() - began)
        return min(timings) / draws


def _refit_with_each(
    problem: Problem, best: dict[str, float], trials: Sequence[Trial], progress: Progress
) -> list[Refit]:
    """Fit again with each solver, and leave out those that fail at the best values.

    Each starts from the reference optimum, so that it moves only as far as its method moves it.
    """
    solvers = [
        Solver(rtol=1e-8),
        *(trial.solver for trial in trials if trial.solver.step or trial.solver.rtol == Solver().rtol),
    ]
    refits = []
    for done, solver in enumerate(solvers):
        progress(say("Fitting with each method"), done, len(solvers))
        with_solver = replace(problem, solver=solver)
        if with_solver.predictor.predict(best).retried:
            continue
        optimum = refit(with_solver, best)
        best = optimum.parameters if solver is solvers[0] else best
        derived = with_solver.derived_quantities(optimum.parameters)
        numbers = {name: float(values[0]) for name, values in derived.items() if name in ("R0", "R0_host")}
        refits.append(Refit(solver, optimum.parameters | numbers, optimum.rmse))
    return refits


def compare_integrators(
    config: Config, steps: Sequence[float] = STEPS, progress: Progress = ignore_progress
) -> IntegratorComparison:
    """Try each fixed-step method at each of `steps`, and each adaptive method at four tolerances.

    A config with data and parameters to estimate is first fitted by least squares.
    """
    with at(name_option("steps")):
        solvers = [Solver(method, step) for method in ORDERS for step in sorted(set(steps), reverse=True)]
    solvers += [Solver(method, rtol=rtol) for method in ADAPTIVE for rtol in _TOLERANCES]
    spacing = max(*steps, 1.0)
    if uneven := [step for step in steps if not math.isclose(spacing / step, round(spacing / step))]:
        raise InputError(
            "{option:steps={uneven:g}} does not divide {spacing:g}, the time between the points compared. "
            "Use one that does.",
            "invalid-value",
            uneven=uneven[0],
            spacing=spacing,
        )
    config = config.read_data()
    study, best = None, dict[str, float]()
    if config.spec.observe and list_estimated(config):
        progress(say("Least squares"), 0, 1)
        study = make_study(config)
        best = least_squares(study.problem, np.random.default_rng(study.seed)).best.parameters
        if config.estimates is None:
            config = config.with_estimates(Estimates(best, say("a least-squares fit")))
    bench = IntegratorBench(config, spacing)
    reference = bench.solve(_REFERENCE)
    check_solution(bench.model, reference, bench.times, _REFERENCE)
    trials: list[Trial] = []
    for solver in solvers:
        progress(say("Integrating with each method"), len(trials), len(solvers))
        before = trials[-1] if trials and trials[-1].solver.method == solver.method else None
        trials.append(bench.try_solver(solver, reference, before))
    refits = _refit_with_each(study.problem, best, trials, progress) if study and config.spec.estimate else []
    warnings = warn_of_negative_state(find_negative_in_paths(bench.model, {}, bench.times, reference.values))
    return IntegratorComparison(
        config,
        bench.quantity[0],
        bench.until,
        bench.is_level,
        bench.period,
        bench.sum_by_period(reference),
        trials,
        refits,
        warnings,
    )
