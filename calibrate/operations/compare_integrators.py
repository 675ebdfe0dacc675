"""Comparing integration methods on one model: their answers, errors, cost and effect on a fit."""

import math
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.analysis.epidemic import host_infections
from calibrate.analysis.positivity import negative_in
from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError, at
from calibrate.core.messages import Message, name_option, say
from calibrate.core.progress import Progress, silent
from calibrate.inference.optimize.least_squares import least_squares, refit
from calibrate.inference.problem import Problem
from calibrate.model.symbolic.expressions import Expr, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.operations.analyze import horizon
from calibrate.operations.estimates import describe_estimates, list_estimated
from calibrate.operations.simulate import check_solution, even_times
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.collect import negative_state_warnings
from calibrate.solvers.integrator import ADAPTIVE, Integrator, Solver
from calibrate.solvers.solution import CAUSES, Outcome, Solution
from calibrate.solvers.step_doubling import ORDERS
from calibrate.study.loading import Config, Estimates
from calibrate.study.study import make_study

#: Each is half the one before, so that a method's order shows.
STEPS = (1.0, 0.5, 0.25, 0.125)
_TOLERANCES = (1e-3, 1e-5, 1e-7, 1e-9)
_REFERENCE = Solver(rtol=1e-11)
# Below this an error is the reference's own, or rounding, and shows no order.
_NOISE = 1e-11
# One block of lanes, so that the time is the method's and not the call's.
_TIMED_DRAWS = 64


@dataclass(frozen=True)
class PeriodTotals:
    """As the Rio Grande do Sul paper counts: a week is the sum of its seven daily rates, from day 0."""

    periods: Floats

    @property
    def figures(self) -> list[float]:
        """The total, the peak, and the peak's period counted from 1."""
        if not np.isfinite(self.periods).all():
            return [math.nan] * 3
        return [float(self.periods.sum()), float(self.periods.max()), int(self.periods.argmax()) + 1]


@dataclass(frozen=True)
class Trial:
    solver: Solver
    season: PeriodTotals
    error: float  # the largest in any state, as a share of that state's peak
    order: float  # from this step and the one before
    evaluations: int
    seconds: float  # for one trajectory
    failure: str


@dataclass(frozen=True)
class Refit:
    solver: Solver
    values: dict[str, float]  # the fitted parameters, then R0 and R0_host
    rmse: float


@dataclass(frozen=True)
class IntegratorComparison:
    config: Config
    quantity: str
    until: float
    period: float  # in the model's time unit
    reference: PeriodTotals
    trials: list[Trial]
    refits: list[Refit]  # the reference first
    warnings: list[RunWarning]

    @property
    def notes(self) -> list[Message]:
        """The sentences that say at which values of any estimated parameters the methods were compared."""
        return describe_estimates(self.config)

    @property
    def trials_table(self) -> pd.DataFrame:
        rows = [
            asdict(trial.solver)
            | dict(zip(("total", "peak", "peak_period"), trial.season.figures, strict=True))
            | {name: getattr(trial, name) for name in ("error", "order", "evaluations", "seconds", "failure")}
            for trial in self.trials
        ]
        return pd.DataFrame(rows)

    @property
    def refits_table(self) -> pd.DataFrame:
        return pd.DataFrame(
            [{**asdict(refit.solver), **refit.values, "rmse": refit.rmse} for refit in self.refits]
        )


class IntegratorBench:
    """A config's model at its own values, and the quantity that is counted by period."""

    def __init__(self, config: Config, spacing: float = 1.0) -> None:
        self.config, self.model, self.spacing = config, config.model, spacing
        self.integrator = Integrator(self.model)
        self.period = 7 if self.model.time_unit == "day" else 1
        given = config.spec.epidemic.until
        self.until = (
            given or (make_study(config).problem.span if config.spec.observe else 0) or horizon(config)
        )
        self.times = even_times(self.until, spacing)

    @cached_property
    def quantity(self) -> tuple[str, Expr]:
        for section in self.config.spec.observe[:1]:
            text = section.total or section.level or ""
            with at(self.config.path, "[[observe]] 1"):
                return text, self.model.parse_rate(text) if section.total else self.model.parse_level(text)
        if self.model.infected:
            names = [
                name
                for name, flow in self.model.flows.items()
                if flow.infects and flow.target in self.model.host
            ]
            return " + ".join(names), host_infections(self.model)
        return self.model.states[0], symbol(self.model.states[0])

    def solve(self, solver: Solver, draws: int = 1) -> Solution:
        # One array among the values makes a batch, whatever its name.
        return self.integrator.solve({"draw": np.zeros(draws)}, self.times, solver)

    def season(self, solution: Solution) -> PeriodTotals:
        states = solution.by_patch(len(self.model.network))[:-1].swapaxes(0, 1)
        known = {
            **self.model.broadcast_parameters({}),
            **dict(zip(self.model.states, states, strict=True)),
            "t": self.times[:-1, None, None],
        }
        rates = Formula([self.quantity[1]])(known, states.shape[1:])[0].sum(axis=(1, 2))
        with np.errstate(all="ignore"):
            amounts = rates * np.diff(self.times)
        return PeriodTotals(
            np.bincount((self.times[:-1] / self.period + 1e-9).astype(int), amounts).astype(float)
        )

    def trial(self, solver: Solver, reference: Solution, before: Trial | None) -> Trial:
        solution = self.solve(solver)
        if solution.failed[0]:
            cause = CAUSES[Outcome(solution.outcome[0])]
            return Trial(
                solver, self.season(solution), math.nan, math.nan, solution.evaluations, math.nan, cause
            )
        with np.errstate(all="ignore"):
            error = float(
                np.max(
                    np.abs(solution.values - reference.values)
                    / (np.abs(reference.values).max(axis=0) + 1e-300)
                )
            )
        order = math.nan
        if before and before.solver.step and solver.step and before.error > _NOISE and error > _NOISE:
            order = math.log(before.error / error) / math.log(before.solver.step / solver.step)
        return Trial(
            solver, self.season(solution), error, order, solution.evaluations, self._seconds(solver), ""
        )

    def _seconds(self, solver: Solver) -> float:
        draws = 1 if solver.method in ADAPTIVE else _TIMED_DRAWS
        timings: list[float] = []
        while len(timings) < 3 and sum(timings) < 0.5:
            began = time.perf_counter()
            self.solve(solver, draws)
            timings.append(time.perf_counter() - began)
        return min(timings) / draws


def _refits(
    problem: Problem, best: dict[str, float], trials: Sequence[Trial], progress: Progress
) -> list[Refit]:
    """Each starts from the reference optimum, so that it moves only as far as its method moves it."""
    solvers = [
        Solver(rtol=1e-8),
        *(t.solver for t in trials if t.solver.step or t.solver.rtol == Solver().rtol),
    ]
    refits = []
    for done, solver in enumerate(solvers):
        progress(say("Fitting with each method"), done, len(solvers))
        with_solver = replace(problem, solver=solver)
        if with_solver.predictor.predict(best).retried:
            continue
        optimum = refit(with_solver, best)
        best = optimum.parameters if solver is solvers[0] else best
        numbers = {
            name: float(v[0])
            for name, v in with_solver.derived_quantities(optimum.parameters).items()
            if name in ("R0", "R0_host")
        }
        refits.append(Refit(solver, optimum.parameters | numbers, optimum.rmse))
    return refits


def compare_integrators(
    config: Config, steps: Sequence[float] = STEPS, progress: Progress = silent
) -> IntegratorComparison:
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
    study, best = None, dict[str, float]()
    if config.spec.observe and list_estimated(config):
        progress(say("Least squares"), 0, 1)
        study = make_study(config)
        best = least_squares(study.problem, np.random.default_rng(study.seed)).best.parameters
        if config.estimates is None:
            config = config.with_estimates(Estimates(best, say("a least-squares fit")))
    course = IntegratorBench(config, spacing)
    reference = course.solve(_REFERENCE)
    check_solution(course.model, reference, course.times, _REFERENCE)
    trials: list[Trial] = []
    for solver in solvers:
        progress(say("Integrating with each method"), len(trials), len(solvers))
        trials.append(
            course.trial(
                solver,
                reference,
                trials[-1] if trials and trials[-1].solver.method == solver.method else None,
            )
        )
    refits = _refits(study.problem, best, trials, progress) if study and config.spec.estimate else []
    warnings = negative_state_warnings(negative_in(course.model, {}, course.times, reference.values))
    return IntegratorComparison(
        config,
        course.quantity[0],
        course.until,
        course.period,
        course.season(reference),
        trials,
        refits,
        warnings,
    )
