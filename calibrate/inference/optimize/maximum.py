"""Maximum likelihood and maximum a posteriori: a global search, Gauss-Newton, and a polish with lmfit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import lmfit
import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.inference.gradients.stencil import Stencil
from calibrate.inference.log_density import Likelihood, LogDensity
from calibrate.inference.optimize.differential_evolution import ISLANDS, search
from calibrate.inference.optimize.objectives import Objective, ObjectiveSurface, local_maxima
from calibrate.inference.problem import Problem, ProblemDensity
from calibrate.model.model import count_draws
from calibrate.probability.joint_prior import JointPrior

# Prior draws from which each island picks its members, and those from which the noise alone is fitted.
_CANDIDATES, _NOISE_CANDIDATES = ISLANDS * 256, 32
#: In log units. Searches that end this close in height have found equally good peaks.
AGREEMENT = 0.05
# The search ends early when this many reach the highest peak, and more generations have found no higher.
_AGREEING = 3
# For the polish, in standard errors: the step of central differences, and the slope that counts as level.
_DIFFERENCE, _LEVEL = 0.02, 1e-4
_MOST_POLISHING_STEPS = 100
# Stands in for the cost of a point that has no likelihood.
_IMPOSSIBLE = 1e100


@dataclass(frozen=True)
class Maximum:
    """Where each search ended, as `peaks[search, coordinate]` of `surface`, highest first."""

    surface: ObjectiveSurface
    peaks: Floats
    heights: Floats

    @property
    def value(self) -> float:
        return float(self.heights[0])

    @property
    def parameters(self) -> dict[str, float]:
        values = self.surface.coordinates.values(self.peaks[:1])
        return {name: float(column[0]) for name, column in values.items()}

    @property
    def agreeing(self) -> int:
        return int(np.sum(self.heights >= self.value - AGREEMENT))

    def improved_from(self, start: Floats) -> "Maximum":
        """With the peak above `start`, a point that is no lower than the best so far, as the first."""
        peak = _polish(self.surface, local_maxima(self.surface, start[None])[0][0])
        peaks = np.vstack([peak, self.peaks[1:] if (start == self.peaks[0]).all() else self.peaks])
        return replace(self, peaks=peaks, heights=self.surface.value(peaks))


def _polish(surface: ObjectiveSurface, start: Floats) -> Floats:
    """lmfit's BFGS, along the axes of the curvature and in their standard errors, where a peak is round."""
    curvatures, axes = np.linalg.eigh(surface.derivatives(start[None], np.zeros(1, int)).curvature[0])
    basis = (axes / np.sqrt(np.maximum(curvatures, 1.0))).T
    best, highest = start, float(surface.value(start[None])[0])
    baseline = highest

    def offsets(parameters: lmfit.Parameters) -> Floats:
        return np.array([[parameter.value for parameter in parameters.values()]])

    def cost(parameters: lmfit.Parameters) -> float:
        nonlocal best, highest
        point = start + offsets(parameters) @ basis
        if (height := float(surface.value(point)[0])) > highest:
            best, highest = point[0], height
        return min(baseline - height, _IMPOSSIBLE)

    def gradient(parameters: lmfit.Parameters) -> Floats:
        stencil = Stencil(offsets(parameters), _DIFFERENCE)
        return np.asarray(-stencil.slope(surface.value(start + stencil.points @ basis)[None])[0, 0])

    parameters = lmfit.Parameters()
    for index in range(len(start)):
        parameters.add(f"p{index}", 0.0)
    with np.errstate(all="ignore"):
        lmfit.Minimizer(cost, parameters, calc_covar=False).scalar_minimize(
            "BFGS", jac=gradient, options={"gtol": _LEVEL, "maxiter": _MOST_POLISHING_STEPS}
        )
    return best


def maximise(
    problem: Problem, objective: Objective, rng: np.random.Generator, hint: Mapping[str, float]
) -> Maximum | None:
    """Of the likelihood or the posterior density. None if nothing that was tried has a likelihood.

    `hint` has a value of every parameter. It starts one more search, which the others know nothing of.
    """
    surface = ObjectiveSurface(ProblemDensity(problem), objective)

    def tune(points: Floats) -> None:
        surface.density = surface.density.tuned(surface.density.tune(surface.coordinates.values(points)))

    def cost(points: Floats) -> Floats:
        return np.minimum(-surface.value(points), _IMPOSSIBLE)

    candidates = surface.coordinates.draw(_CANDIDATES, rng)
    tune(candidates[:64])
    from_hint = local_maxima(surface, surface.coordinates.points(as_draws(hint)))
    peaks, heights = candidates[:ISLANDS].copy(), np.full(ISLANDS, -np.inf)
    for leaders in search(cost, candidates, rng, rtol=0.0, atol=AGREEMENT):
        tune(leaders)
        before, (ends, reached) = heights.max(), local_maxima(surface, leaders)
        peaks[reached > heights], heights = ends[reached > heights], np.maximum(reached, heights)
        level = max(heights.max(), from_hint[1][0]) - AGREEMENT
        if before >= level and np.sum(heights >= level) >= _AGREEING:
            break
    peaks, heights = np.vstack([peaks, from_hint[0]]), np.concatenate([heights, from_hint[1]])
    if heights.max() == -np.inf:
        return None
    order = np.argsort(-heights, kind="stable")
    tune(peaks[order[:1]])
    return Maximum(surface, peaks[order], heights[order]).improved_from(peaks[order[0]])


def as_draws(parameters: Mapping[str, float], count: int = 1) -> dict[str, Floats]:
    return {name: np.full(count, value) for name, value in parameters.items()}


class _Conditional(LogDensity):
    """Of the parameters that are not `held`."""

    def __init__(self, density: LogDensity, held: Mapping[str, float]) -> None:
        self._density, self._held = density, held
        self._prior = JointPrior(
            {name: one for name, one in density.prior.priors.items() if name not in held}
        )

    @property
    def prior(self) -> JointPrior:
        return self._prior

    def log_likelihood(self, values: Values) -> Likelihood:
        return self._density.log_likelihood({**as_draws(self._held, count_draws(values)), **values})


def with_best_noise(
    problem: Problem, parameters: Mapping[str, float], rng: np.random.Generator
) -> dict[str, float]:
    """Least-squares `parameters`, with the most likely values of those that only the noise uses."""
    density = _Conditional(ProblemDensity(problem), parameters)
    if not density.prior:
        return dict(parameters)
    surface = ObjectiveSurface(density, "likelihood")
    starts = surface.coordinates.draw(_NOISE_CANDIDATES, rng)
    best = Maximum(surface, *local_maxima(surface, starts[[surface.value(starts).argmax()]]))
    return {**parameters, **best.parameters}
