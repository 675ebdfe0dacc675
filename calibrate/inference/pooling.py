"""The problems of a batch as one pooled posterior, with the places side by side in the lanes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.inference.log_density import Tuning
from calibrate.inference.observed import Prediction
from calibrate.inference.problem import Problem, ProblemDensity
from calibrate.inference.samplers.pooled.density import PooledDensity, layout_of
from calibrate.model.model import count_draws, take_draws
from calibrate.probability.priors import Prior

_PROBES = 8  # draws of each place at which its likelihood is tried


class _Alike(NamedTuple):
    """Places that the first one's predictor can solve, if it is given their `fixed[name][place]` values."""

    places: list[int]
    fixed: dict[str, Floats]


def _differing(problems: Sequence[Problem]) -> dict[str, Floats]:
    """The fixed values that are not the same in all."""
    first = problems[0]
    names = (name for name in first.model.defaults if name not in first.priors)
    by_name = {name: np.array([problem.model.defaults[name] for problem in problems]) for name in names}
    return {name: values for name, values in by_name.items() if np.ptp(values) > 0}


def _can_solve(first: Problem, other: Problem, draws: Values) -> bool:
    """It is tried, since a place's calendar and covariates are written into its equations."""
    if (list(first.model.defaults), list(first.priors)) != (list(other.model.defaults), list(other.priors)):
        return False
    fixed = {name: np.full(_PROBES, values[1]) for name, values in _differing([first, other]).items()}
    pairs = zip(
        first.predictor.predict({**draws, **fixed}).means, other.predictor.predict(draws).means, strict=True
    )
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0) for a, b in pairs)


def _grouped(problems: Sequence[Problem], probes: Sequence[Values]) -> list[_Alike]:
    groups: list[list[int]] = []
    latest: dict[bytes, list[int]] = {}  # one try for each place, however many groups there are
    for place, (problem, draws) in enumerate(zip(problems, probes, strict=True)):
        key = problem.predictor.times.tobytes()
        if key not in latest or not _can_solve(problems[latest[key][0]], problem, draws):
            groups.append([])
            latest[key] = groups[-1]
        latest[key].append(place)
    return [_Alike(places, _differing([problems[place] for place in places])) for places in groups]


def _is_unused(name: str, problem: Problem, draws: Values) -> bool:
    """Whether the likelihood stays the same when the draws swap their values of it."""
    swapped, likelihood = {**draws, name: np.roll(draws[name], 1)}, ProblemDensity(problem).log_likelihood
    return name not in problem.fitted_names and bool(
        np.array_equal(likelihood(draws).total, likelihood(swapped).total)
    )


def _with_priors(problem: Problem, priors: Mapping[str, Prior]) -> Problem:
    changed = replace(problem, priors=priors)
    changed.__dict__.update(predictor=problem.predictor, next_generation=problem.next_generation)
    return changed


class PooledProblems(PooledDensity):
    """`alone` has draws from the posterior of each of `problems`."""

    def __init__(self, problems: Sequence[Problem], shared: Sequence[str], alone: Sequence[Values]) -> None:
        probes = [
            take_draws(draws, np.linspace(0, count_draws(draws) - 1, _PROBES).astype(int)) for draws in alone
        ]
        priors = problems[0].priors
        parents = {parent for prior in priors.values() for parent in prior.parents}
        pairs = list(zip(problems, probes, strict=True))
        unused = [
            name for name in shared if name in parents and all(_is_unused(name, *pair) for pair in pairs)
        ]
        layout = layout_of(priors, shared, unused)
        self.problems = [
            _with_priors(problem, layout.of_place(problem.priors, problem.model.knots))
            for problem in problems
        ]
        self.alike = _grouped(self.problems, probes)
        super().__init__(layout, priors, list(map(ProblemDensity, self.problems)))

    def log_likelihoods(self, values: Sequence[Values], tunings: Sequence[Tuning]) -> Floats:
        count = count_draws(values[0])
        totals = np.empty((len(values), count))
        for places, fixed in self.alike:
            together = {
                name: np.concatenate([values[place][name] for place in places]) for name in values[places[0]]
            }
            together |= {name: np.repeat(by_place, count) for name, by_place in fixed.items()}
            steps = [step for place in places if (step := tunings[place])]
            step = float(np.quantile(steps, 0.25)) if 2 * len(steps) > len(places) else None
            prediction = self.problems[places[0]].predictor.predict(together, step)
            for number, place in enumerate(places):
                part = _part(prediction, slice(number * count, (number + 1) * count))
                totals[place] = self.problems[place].observations.likelihood(values[place], part).total
        return totals


def _part(prediction: Prediction, draws: slice) -> Prediction:
    solution = prediction.solution
    return Prediction(
        [means[:, draws] for means in prediction.means],
        replace(solution, values=solution.values[..., draws], outcome=solution.outcome[draws]),
    )
