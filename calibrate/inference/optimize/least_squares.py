"""Least squares runs a global search in the priors' unbounded coordinates, and lmfit polishes its ends."""

import math
from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.core.timing import OutOfTime, time_limit
from calibrate.inference.optimize.differential_evolution import ISLANDS, search
from calibrate.inference.optimize.levenberg_marquardt import descend
from calibrate.inference.optimize.lmfit_adapter import polish_least_squares
from calibrate.inference.problem import Problem
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.transforms import choose_unbounded_transform
from calibrate.solvers.solution import CAUSES, Outcome

# The islands pick their members from so many draws of the prior, which cost about five generations.
_CANDIDATES = ISLANDS * 256
# The search ends early when this many islands lead to costs this close to the least.
_AGREEING, _AGREEMENT = 3, 0.01
_MOST_SEARCHED_KNOTS = 24
# In the first fit of a longer curve, errors count as absolute below this share of the peak, and this relative
# error weighs as much as one standard deviation of a prior.
_FLOOR, _RELATIVE_NOISE = 1e-4, 0.2
# This stands in for the residuals of a failed solve, which are scaled to be near 1.
_FAILED = 1e30


@dataclass(frozen=True)
class Score:
    """A score says how well one set of parameter values fits.

    `means` has each series' expected values for all its periods, and `mse` is in the squared units of the
    data.
    """

    parameters: dict[str, float]
    means: list[Floats]
    mse: float

    @property
    def rmse(self) -> float:
        return float(np.sqrt(self.mse))


@dataclass(frozen=True)
class Fit:
    """A fit has the best of several local fits, and the RMSE at which each of them ended, lowest first.

    If it has not `finished`, time ran out, and `best` is the best point that had been tried.
    """

    best: Score
    ends: tuple[float, ...]
    finished: bool = True


def score(problem: Problem, parameters: Values) -> Score:
    """Return the predictions and the mean squared error of one set of parameter values."""
    prediction = problem.predictor.predict(parameters)
    with np.errstate(all="ignore"):
        mse = float(np.mean(problem.observations.residuals(prediction) ** 2))
    means = [expected[:, 0] for expected in problem.observations.compute_expected(prediction)]
    return Score({name: float(value) for name, value in parameters.items()}, means, mse)


class _SquaredError:
    """This objective has the residuals of points in `space`, and remembers the `best` point of `cost`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.space = JointPrior(
            {name: problem.priors[name] for name in problem.fitted_names}, choose_unbounded_transform
        )
        self.scale = max(float(np.abs(observed.data).max()) for observed in problem.observed) or 1.0
        self.first_step: float | None = None
        self.least, self.best = math.inf, np.zeros(len(self.space))

    def tune(self, points: Floats) -> None:
        """Choose the solver's first step for points like these."""
        self.first_step = self.problem.predictor.choose_first_step(self.space.values(points))

    def residuals(self, points: Floats) -> Floats:
        """Return `[observation, point]` as shares of the largest observation, or huge for a failed solve."""
        # Without its prior, a curve strays to rates so stiff that solving them would take most of the run.
        retry = not self.problem.model.knots
        prediction = self.problem.predictor.predict(self.space.values(points), self.first_step, retry=retry)
        errors = np.nan_to_num(self.problem.observations.residuals(prediction), nan=np.inf)
        return np.asarray(np.clip(errors, -_FAILED * self.scale, _FAILED * self.scale) / self.scale)

    def cost(self, points: Floats) -> Floats:
        """Return the mean square of each point's residuals."""
        costs = np.mean(self.residuals(points) ** 2, axis=0)
        if costs.min() < self.least:
            self.least, self.best = float(costs.min()), points[costs.argmin()].copy()
        return np.asarray(costs)

    def score(self, point: Floats) -> Score:
        """Return the score of one point, in the data's units."""
        values = self.space.values(point[None])
        return score(self.problem, {name: column[0] for name, column in values.items()})

    def polish(self, start: Floats) -> Floats:
        """Return the nearest optimum that lmfit finds from one point."""
        self.tune(start[None])
        return polish_least_squares(
            self.residuals, self.space.priors, start, float(self.cost(start[None])[0])
        )


def least_squares(problem: Problem, rng: np.random.Generator, deadline: float = math.inf) -> Fit:
    """Return the fit with the smallest sum of squared errors, within the support of the priors.

    At `deadline`, by `time.time`, it returns the best point so far. Raise InputError if no point can be
    solved.
    """
    objective = _SquaredError(problem)
    try:
        with time_limit(deadline):
            fits = [score(problem, {})] if not objective.space else _find_local_fits(objective, rng)
    except OutOfTime:
        return Fit(objective.score(objective.best), (), finished=False)
    fits = sorted((fit for fit in fits if np.isfinite(fit.mse)), key=lambda fit: fit.mse)
    if not fits:
        outcome = Outcome(problem.predictor.predict(objective.space.draw_values(1, rng)).solution.outcome[0])
        cause = CAUSES.get(outcome, say("the observed expression is not a finite number"))
        raise InputError(
            "the model could not be solved for any values that were tried: {cause:term}. Check the priors "
            "and [set], and try the model with `{command:simulate}`.",
            "unsolvable",
            cause=cause,
        )
    return Fit(fits[0], tuple(fit.rmse for fit in fits))


def _explore(objective: _SquaredError, candidates: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the bottom of each island's basin, best first, and the costs of those points in any order."""
    objective.tune(candidates[:64])
    points, costs = candidates[:ISLANDS].copy(), np.full(ISLANDS, np.inf)
    for leaders in search(objective.cost, candidates, rng):
        objective.tune(leaders)
        ends, reached = descend(objective.residuals, leaders)
        points[reached < costs], costs = ends[reached < costs], np.minimum(reached, costs)
        if _islands_agree(costs):
            break
    return points[np.argsort(costs, kind="stable")], costs


def _islands_agree(costs: Floats) -> bool:
    """Return whether enough islands have reached nearly the least of the costs."""
    return bool(np.sum(costs <= costs.min() * (1 + _AGREEMENT) + 1e-20) >= _AGREEING)


def _fit_long_curve(objective: _SquaredError, candidates: Floats) -> Floats:
    """Return one local fit from the priors' medians, for more knots than differential evolution can search.

    It first fits logarithms, with the priors as a penalty, since an epidemic's size is exponential in the
    knots.
    """
    problem, middle, widths = objective.problem, np.median(candidates, axis=0), candidates.std(axis=0)
    data = problem.observations.data[:, None] / objective.scale

    def compute_penalised_residuals(points: Floats) -> Floats:
        errors = np.arcsinh((objective.residuals(points) + data) / _FLOOR) - np.arcsinh(data / _FLOOR)
        return np.concatenate([errors / _RELATIVE_NOISE, ((points - middle) / widths).T])

    objective.tune(middle[None])
    objective.tune(smooth := descend(compute_penalised_residuals, middle[None])[0])
    return descend(objective.residuals, smooth)[0]


def _find_local_fits(objective: _SquaredError, rng: np.random.Generator) -> list[Score]:
    """Return the score at the end of each local search, or none if no draw of the prior can be solved."""
    candidates = objective.space.draw(_CANDIDATES, rng)
    if objective.cost(candidates[:256]).min() >= _FAILED**2 / len(objective.problem.observations):
        return []
    if objective.problem.has_no_cases:  # With no minimum, a search would run off to stiff rates.
        return [objective.score(candidates[objective.cost(candidates).argmin()])]
    if len(objective.problem.model.knots) > _MOST_SEARCHED_KNOTS:
        return [objective.score(_fit_long_curve(objective, candidates)[0])]
    points, costs = _explore(objective, candidates, rng)
    polished = 1 if _islands_agree(costs) else ISLANDS
    points[:polished] = [objective.polish(start) for start in points[:polished]]
    return [objective.score(point) for point in points]


def refit(problem: Problem, start: Values) -> Score:
    """Return the score of the least-squares optimum that is nearest to the parameter values in `start`."""
    objective = _SquaredError(problem)
    if not objective.space:
        return score(problem, {})
    return objective.score(objective.polish(objective.space.points(start)[0]))
