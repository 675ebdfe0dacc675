"""Least squares with lmfit, in the priors' unbounded space, from the ends of a global search."""

import contextlib
import math
from dataclasses import dataclass

import lmfit
import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.core.timing import OutOfTime, time_limit
from calibrate.inference.optimize.differential_evolution import ISLANDS, search
from calibrate.inference.optimize.levenberg_marquardt import GAIN, descend
from calibrate.inference.problem import Problem
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.transforms import unbounded
from calibrate.solvers.solution import CAUSES, Outcome

# Prior draws from which each island picks its members. They cost about five generations.
_CANDIDATES = ISLANDS * 256
# For central differences: above the solver's error, and small beside a narrow valley.
_DIFFERENCE = 1e-4
# The search ends early when this many islands lead to costs this close to the least.
_AGREEING, _AGREEMENT = 3, 0.01
_IDLE = 15  # steps without a gain, after which lmfit is stopped
_MOST_SEARCHED_KNOTS = 24
# For the first fit of a longer curve: the share of the peak below which errors count as absolute, and the
# relative error that weighs as much as one standard deviation of a prior.
_FLOOR, _RELATIVE_NOISE = 1e-4, 0.2
# Stands in for the residuals of a failed solve, which are scaled to be near 1.
_FAILED = 1e30


@dataclass(frozen=True)
class Score:
    """How well one set of parameter values fits, in the data's units."""

    parameters: dict[str, float]
    means: list[Floats]
    mse: float

    @property
    def rmse(self) -> float:
        return float(np.sqrt(self.mse))


@dataclass(frozen=True)
class Fit:
    """The best of several local fits, and the RMSE at which each ended, lowest first."""

    best: Score
    ends: tuple[float, ...]
    finished: bool = True  # or else time ran out, and `best` is the best point that had been tried


def score(problem: Problem, parameters: Values) -> Score:
    prediction = problem.predictor.predict(parameters)
    with np.errstate(all="ignore"):
        mse = float(np.mean(problem.observations.residuals(prediction) ** 2))
    means = [expected[:, 0] for expected in problem.observations.expected(prediction)]
    return Score({name: float(value) for name, value in parameters.items()}, means, mse)


class _NoGain(Exception):
    """Stops lmfit, whose own way to stop can fail while it works out a covariance."""


class _Objective:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.space = JointPrior({name: problem.priors[name] for name in problem.fitted_names}, unbounded)
        self.scale = max(float(np.abs(observed.data).max()) for observed in problem.observed) or 1.0
        self.first_step: float | None = None
        self.least, self.best = math.inf, np.zeros(len(self.space))

    def tune(self, points: Floats) -> None:
        self.first_step = self.problem.predictor.first_step(self.space.values(points))

    def residuals(self, points: Floats) -> Floats:
        # Without its prior, a curve strays to rates so stiff that solving them would take most of the run.
        retry = not self.problem.model.knots
        errors = self.problem.observations.residuals(
            self.problem.predictor.predict(self.space.values(points), self.first_step, retry=retry)
        )
        return np.asarray(
            np.clip(np.nan_to_num(errors, nan=np.inf), -_FAILED * self.scale, _FAILED * self.scale)
            / self.scale
        )

    def cost(self, points: Floats) -> Floats:
        costs = np.mean(self.residuals(points) ** 2, axis=0)
        if costs.min() < self.least:
            self.least, self.best = float(costs.min()), points[costs.argmin()].copy()
        return np.asarray(costs)

    def score(self, point: Floats) -> Score:
        return score(
            self.problem, {name: column[0] for name, column in self.space.values(point[None]).items()}
        )

    def polish(self, start: Floats) -> Floats:
        """lmfit's Levenberg-Marquardt from `start`. All the differences of a Jacobian are one batch."""
        self.tune(start[None])
        # MINPACK wants no fewer residuals than parameters, and zeros change nothing.
        padding = max(len(start) - len(self.problem.observations), 0)
        offsets = _DIFFERENCE * np.concatenate([np.eye(len(start)), -np.eye(len(start))])
        best, least, idle = start, float(self.cost(start[None])[0]), 0

        def point(parameters: lmfit.Parameters) -> Floats:
            return np.array([[parameter.value for parameter in parameters.values()]])

        def residuals(parameters: lmfit.Parameters) -> Floats:
            nonlocal best, least, idle
            if (idle := idle + 1) > _IDLE:
                raise _NoGain
            errors = self.residuals(point(parameters))[:, 0]
            if (cost := float(np.mean(errors**2))) < least * (1 - GAIN):
                best, least, idle = point(parameters)[0], cost, 0
            return np.pad(errors, (0, padding))

        def jacobian(parameters: lmfit.Parameters) -> Floats:
            above, below = np.split(self.residuals(point(parameters) + offsets), 2, axis=1)
            return np.pad((above - below) / (2 * _DIFFERENCE), ((0, padding), (0, 0)))

        parameters = lmfit.Parameters()
        for index, value in enumerate(start):
            parameters.add(f"p{index}", value)
        with np.errstate(all="ignore"), contextlib.suppress(_NoGain):
            # A fixed scale and a short first step keep a flat direction from throwing the point far away.
            lmfit.Minimizer(residuals, parameters, calc_covar=False).leastsq(
                Dfun=jacobian, max_nfev=150, diag=np.ones(len(start)), factor=0.1, ftol=1e-9, xtol=1e-9
            )
        return best


def least_squares(problem: Problem, rng: np.random.Generator, deadline: float = math.inf) -> Fit:
    """The parameters with the smallest sum of squared errors, within the support of their priors."""
    objective = _Objective(problem)
    try:
        with time_limit(deadline):
            fits = [score(problem, {})] if not objective.space else _local_fits(objective, rng)
    except OutOfTime:
        return Fit(objective.score(objective.best), (), finished=False)
    fits = sorted((fit for fit in fits if np.isfinite(fit.mse)), key=lambda fit: fit.mse)
    if not fits:
        outcome = Outcome(problem.predictor.predict(objective.space.draw_values(1, rng)).solution.outcome[0])
        cause = CAUSES.get(outcome, say("the observed expression is not a finite number"))
        raise InputError(
            "the model could not be solved for any values that were tried: {cause:term}. Check the priors "
            "and [set], and try the model with `calibrate simulate`.",
            "unsolvable",
            cause=cause,
        )
    return Fit(fits[0], tuple(fit.rmse for fit in fits))


def _explore(objective: _Objective, candidates: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The bottom of each island's basin, best first, and their costs."""
    objective.tune(candidates[:64])
    points, costs = candidates[:ISLANDS].copy(), np.full(ISLANDS, np.inf)
    for leaders in search(objective.cost, candidates, rng):
        objective.tune(leaders)
        ends, reached = descend(objective.residuals, leaders)
        points[reached < costs], costs = ends[reached < costs], np.minimum(reached, costs)
        if _agree(costs):
            break
    return points[np.argsort(costs, kind="stable")], costs


def _agree(costs: Floats) -> bool:
    return bool(np.sum(costs <= costs.min() * (1 + _AGREEMENT) + 1e-20) >= _AGREEING)


def _along_curve(objective: _Objective, candidates: Floats) -> Floats:
    """For more knots than differential evolution can search: from the priors' medians, one local fit.

    It first fits logarithms, with the priors as a penalty, since an epidemic's size is exponential in the
    knots.
    """
    problem, middle, widths = objective.problem, np.median(candidates, axis=0), candidates.std(axis=0)
    data = problem.observations.data[:, None] / objective.scale

    def penalised(points: Floats) -> Floats:
        predicted, observed = (
            np.arcsinh((objective.residuals(points) + data) / _FLOOR),
            np.arcsinh(data / _FLOOR),
        )
        return np.concatenate([(predicted - observed) / _RELATIVE_NOISE, ((points - middle) / widths).T])

    objective.tune(middle[None])
    objective.tune(smooth := descend(penalised, middle[None])[0])
    return descend(objective.residuals, smooth)[0]


def _local_fits(objective: _Objective, rng: np.random.Generator) -> list[Score]:
    candidates = objective.space.draw(_CANDIDATES, rng)
    if objective.cost(candidates[:256]).min() >= _FAILED**2 / len(objective.problem.observations):
        return []
    if objective.problem.has_no_cases:  # the error has no minimum, and a search would run off to stiff rates
        return [objective.score(candidates[objective.cost(candidates).argmin()])]
    if len(objective.problem.model.knots) > _MOST_SEARCHED_KNOTS:
        return [objective.score(_along_curve(objective, candidates)[0])]
    points, costs = _explore(objective, candidates, rng)
    polished = 1 if _agree(costs) else ISLANDS
    points[:polished] = [objective.polish(start) for start in points[:polished]]
    return [objective.score(point) for point in points]


def refit(problem: Problem, start: Values) -> Score:
    """The nearest optimum to the parameters in `start`."""
    objective = _Objective(problem)
    if not objective.space:
        return score(problem, {})
    return objective.score(objective.polish(objective.space.points(start)[0]))
