"""The problems of a batch become one pooled posterior, with the places side by side in the lanes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.inference.log_density import Tuning
from calibrate.inference.observed import Prediction
from calibrate.inference.problem import Problem, ProblemDensity
from calibrate.inference.samplers.pooled.density import PooledDensity, make_layout
from calibrate.model.model import count_draws, take_draws
from calibrate.probability.priors import Prior

_PROBES = 8  # Each place's likelihood is tried at so many draws.


class _Alike(NamedTuple):
    """The first place's predictor can solve all these places, given their `fixed[name][place]` values."""

    places: list[int]
    fixed: dict[str, Floats]


def _find_differing_values(problems: Sequence[Problem]) -> dict[str, Floats]:
    """Return the fixed parameters whose values are not the same in all problems, each as `[problem]`."""
    first = problems[0]
    names = (name for name in first.model.defaults if name not in first.priors)
    by_name = {name: np.array([problem.model.defaults[name] for problem in problems]) for name in names}
    return {name: values for name, values in by_name.items() if np.ptp(values) > 0}


def _can_solve(first: Problem, other: Problem, draws: Values) -> bool:
    """Return whether `first`'s predictor gives the predictions of `other`, given the other's fixed values.

    This is tried at `draws`, since a place's calendar and covariates are written into its equations.
    """
    if (list(first.model.defaults), list(first.priors)) != (list(other.model.defaults), list(other.priors)):
        return False
    fixed = {
        name: np.full(_PROBES, values[1]) for name, values in _find_differing_values([first, other]).items()
    }
    pairs = zip(
        first.predictor.predict({**draws, **fixed}).means, other.predictor.predict(draws).means, strict=True
    )
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0) for a, b in pairs)


def _group_alike(problems: Sequence[Problem], probes: Sequence[Values]) -> list[_Alike]:
    """Return the places in groups that can each be solved as one batch."""
    groups: list[list[int]] = []
    latest: dict[bytes, list[int]] = {}  # Each place is tried once, however many groups there are.
    for place, (problem, draws) in enumerate(zip(problems, probes, strict=True)):
        key = problem.predictor.times.tobytes()
        if key not in latest or not _can_solve(problems[latest[key][0]], problem, draws):
            groups.append([])
            latest[key] = groups[-1]
        latest[key].append(place)
    return [
        _Alike(places, _find_differing_values([problems[place] for place in places])) for places in groups
    ]


def _is_unused(name: str, problem: Problem, draws: Values) -> bool:
    """Return whether the likelihood stays the same when the draws swap their values of `name`."""
    swapped, likelihood = {**draws, name: np.roll(draws[name], 1)}, ProblemDensity(problem).log_likelihood
    return name not in problem.fitted_names and bool(
        np.array_equal(likelihood(draws).total, likelihood(swapped).total)
    )


def _replace_priors(problem: Problem, priors: Mapping[str, Prior]) -> Problem:
    """Return the problem with other priors, and with the kernels that it has already compiled."""
    changed = replace(problem, priors=priors)
    changed.__dict__.update(predictor=problem.predictor, next_generation=problem.next_generation)
    return changed


class PooledProblems(PooledDensity):
    """This pooled density solves alike places in one batch. `alone` has draws from each problem's fit."""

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
        layout = make_layout(priors, shared, unused)
        self.problems = [
            _replace_priors(problem, layout.order_place_priors(problem.priors, problem.model.knots))
            for problem in problems
        ]
        self.alike = _group_alike(self.problems, probes)
        super().__init__(layout, priors, list(map(ProblemDensity, self.problems)))

    def log_likelihoods(self, values: Sequence[Values], tunings: Sequence[Tuning]) -> Floats:
        """Return the log likelihoods `[place, chain]`, from one solve for each group of alike places."""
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
                part = _take_prediction(prediction, slice(number * count, (number + 1) * count))
                totals[place] = self.problems[place].observations.likelihood(values[place], part).total
        return totals


def _take_prediction(prediction: Prediction, draws: slice) -> Prediction:
    """Return the part of a prediction that belongs to some of its draws."""
    solution = prediction.solution
    return Prediction(
        [means[:, draws] for means in prediction.means],
        replace(solution, values=solution.values[..., draws], outcome=solution.outcome[draws]),
    )
