"""A maximum of the likelihood or the posterior is found by a global search, Gauss-Newton and lmfit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.inference.log_density import Likelihood, LogDensity
from calibrate.inference.optimize.differential_evolution import ISLANDS, search
from calibrate.inference.optimize.lmfit_adapter import IMPOSSIBLE, polish_maximum
from calibrate.inference.optimize.objectives import Objective, ObjectiveSurface, find_local_maxima
from calibrate.inference.problem import Problem, ProblemDensity
from calibrate.model.model import count_draws
from calibrate.probability.joint_prior import JointPrior

# The islands pick their members from so many draws of the prior, and so does the fit of the noise alone.
_CANDIDATES, _NOISE_CANDIDATES = ISLANDS * 256, 32
#: Searches that end this close in height, in log units, have found equally good peaks.
AGREEMENT = 0.05
# The search ends early when this many reach the highest peak, and more generations have found no higher.
_AGREEING = 3


@dataclass(frozen=True)
class Maximum:
    """A maximum has the end of each search as `peaks[search, coordinate]` of `surface`, highest first."""

    surface: ObjectiveSurface
    peaks: Floats
    heights: Floats

    @property
    def value(self) -> float:
        """Return the height of the highest peak: its log likelihood, or its log posterior density."""
        return float(self.heights[0])

    @property
    def parameters(self) -> dict[str, float]:
        """Return the parameter values at the highest peak."""
        values = self.surface.coordinates.values(self.peaks[:1])
        return {name: float(column[0]) for name, column in values.items()}

    @property
    def agreeing(self) -> int:
        """Return how many of the searches ended as high as the best."""
        return int(np.sum(self.heights >= self.value - AGREEMENT))

    def improve_from(self, start: Floats) -> "Maximum":
        """Return the maximum with the polished peak above `start` first. No other peak may be higher."""
        peak = _polish(self.surface, find_local_maxima(self.surface, start[None])[0][0])
        peaks = np.vstack([peak, self.peaks[1:] if (start == self.peaks[0]).all() else self.peaks])
        return replace(self, peaks=peaks, heights=self.surface.value(peaks))


def _polish(surface: ObjectiveSurface, start: Floats) -> Floats:
    """Return the top of the peak near `start`, which lmfit finds along the axes of the curvature."""
    curvatures, axes = np.linalg.eigh(surface.derivatives(start[None], np.zeros(1, int)).curvature[0])
    return polish_maximum(surface.value, start, (axes / np.sqrt(np.maximum(curvatures, 1.0))).T)


def maximise(
    problem: Problem, objective: Objective, rng: np.random.Generator, hint: Mapping[str, float]
) -> Maximum | None:
    """Return the maximum of the likelihood or the posterior density, or None if no point has a likelihood.

    `hint` has a value of every parameter. It starts one more search, which the others know nothing of.
    """
    surface = ObjectiveSurface(ProblemDensity(problem), objective)

    def tune(points: Floats) -> None:
        surface.density = surface.density.apply_tuning(
            surface.density.tune(surface.coordinates.values(points))
        )

    def cost(points: Floats) -> Floats:
        return np.minimum(-surface.value(points), IMPOSSIBLE)

    candidates = surface.coordinates.draw(_CANDIDATES, rng)
    tune(candidates[:64])
    from_hint = find_local_maxima(surface, surface.coordinates.points(repeat_as_draws(hint)))
    peaks, heights = candidates[:ISLANDS].copy(), np.full(ISLANDS, -np.inf)
    for leaders in search(cost, candidates, rng, rtol=0.0, atol=AGREEMENT):
        tune(leaders)
        before, (ends, reached) = heights.max(), find_local_maxima(surface, leaders)
        peaks[reached > heights], heights = ends[reached > heights], np.maximum(reached, heights)
        level = max(heights.max(), from_hint[1][0]) - AGREEMENT
        if before >= level and np.sum(heights >= level) >= _AGREEING:
            break
    peaks, heights = np.vstack([peaks, from_hint[0]]), np.concatenate([heights, from_hint[1]])
    if heights.max() == -np.inf:
        return None
    order = np.argsort(-heights, kind="stable")
    tune(peaks[order[:1]])
    return Maximum(surface, peaks[order], heights[order]).improve_from(peaks[order[0]])


def repeat_as_draws(parameters: Mapping[str, float], count: int = 1) -> dict[str, Floats]:
    """Return one set of parameter values as a batch of `count` equal draws."""
    return {name: np.full(count, value) for name, value in parameters.items()}


class _Conditional(LogDensity):
    """This is a density of the remaining parameters, given the `held` values of the others."""

    def __init__(self, density: LogDensity, held: Mapping[str, float]) -> None:
        self._density, self._held = density, held
        self._prior = JointPrior(
            {name: prior for name, prior in density.prior.priors.items() if name not in held}
        )

    @property
    def prior(self) -> JointPrior:
        return self._prior

    def log_likelihood(self, values: Values) -> Likelihood:
        return self._density.log_likelihood({**repeat_as_draws(self._held, count_draws(values)), **values})


def add_best_noise(
    problem: Problem, parameters: Mapping[str, float], rng: np.random.Generator
) -> dict[str, float]:
    """Return least-squares `parameters` with the most likely values of those that only the noise uses."""
    density = _Conditional(ProblemDensity(problem), parameters)
    if not density.prior:
        return dict(parameters)
    surface = ObjectiveSurface(density, "likelihood")
    starts = surface.coordinates.draw(_NOISE_CANDIDATES, rng)
    best = Maximum(surface, *find_local_maxima(surface, starts[[surface.value(starts).argmax()]]))
    return {**parameters, **best.parameters}
