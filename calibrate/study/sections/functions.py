"""What would give a wrong result in silence, found by trying a problem's functions before any fit."""

from collections.abc import Iterable

import numpy as np

from calibrate.core.errors import InputError
from calibrate.core.python_objects import PythonObject
from calibrate.inference.problem import Problem
from calibrate.model.defined import made_of
from calibrate.model.model import OdeModel, take_draws
from calibrate.probability.observation_models import Binomial
from calibrate.series.series import label
from calibrate.spec.config import ConfigSpec

_TRIAL_DRAWS = 7  # an unusual number of periods, so that a transposed result shows
# As a share of a series' peak. A user's adaptive solver may take other steps in another batch.
_REPEATABLE = 0.01
# Prior draws in which a binomial's prediction has to be a probability once. The few are tried first.
_FEW_DRAWS, _MANY_DRAWS = 32, 2048


def check_arguments(file: ConfigSpec, parameters: Iterable[str]) -> None:
    """A function must get each parameter that it names, as the rest of the problem has it."""
    known = {*parameters, *file.set, *file.estimate}
    for function in file.functions:
        if ignored := sorted(function.defaulted & known):
            raise InputError(
                '"{name}" is a parameter, and has a default in "{function}", which would be used in its '
                "place. Remove the default, or rename the argument.",
                "python-function",
                name=ignored[0],
                function=function.name,
            )


def check_arguments_are_constant(file: ConfigSpec, model: OdeModel) -> None:
    changed = {
        name
        for scenario in (None, *file.scenarios)
        for change in file.changes(scenario).values()
        for name in model.strata.members(change.parameter or "").values()
    }
    for function in file.functions:
        if varying := sorted(name for name in function.parameters if made_of(model, [name]) & changed):
            raise InputError(
                '"{name}" cannot vary in time, since "{function}" takes it as a constant. Write the change '
                "inside the function, with parameters of its own.",
                "python-function",
                name=varying[0],
                function=function.name,
            )


def _try_probabilities(problem: Problem, number: int) -> None:
    observed, rng = problem.observed[number], np.random.default_rng(0)
    for count in (_FEW_DRAWS, _MANY_DRAWS):
        means = problem.predictor.predict(problem.prior.draw_values(count, rng)).means[number]
        means = observed.where_present(means)[:, np.isfinite(means).all(axis=0)]
        if not means.size or Binomial.is_probability(means).all(axis=0).any():
            return
    row, draw = np.unravel_index(np.abs(means - 0.5).argmax(), means.shape)
    raise InputError(
        "{noise} takes a probability, and `{text}` is outside 0 to 1 for all values of the priors that were "
        "tried: {value:g} at {when}, for one. Observe a share, such as R / N.",
        "invalid-value",
        f"[[observe]] {number + 1} {observed.kind}",
        noise=observed.noise.name,
        text=observed.text,
        value=means[row, draw],
        when=label(observed.series.start[observed.present][row]),
    )


def try_functions(problem: Problem, file: ConfigSpec) -> None:
    """Call each in every way that a run will. Those of a stored run are absent, and not needed to open it."""
    if any(function.target is None for function in file.functions) or not problem.priors:
        return
    for number, observed in enumerate(problem.observed):
        if observed.tested is not None:
            _try_probabilities(problem, number)
    if not file.functions:
        return
    rng = np.random.default_rng(0)
    values = problem.prior.draw_values(_TRIAL_DRAWS, rng)
    together, alone = problem.predictor.predict(values), problem.predictor.predict(take_draws(values, [-1]))
    with np.errstate(all="ignore"):
        problem.observations.likelihood(values, together)
        problem.observations.spreads(values, together)
    for observed, batch, single in zip(problem.observed, together.means, alone.means, strict=True):
        tolerance = _REPEATABLE * np.abs(np.nan_to_num(single)).max()
        is_repeated = np.allclose(batch[:, -1], single[:, 0], rtol=0, atol=tolerance, equal_nan=True)
        if isinstance(observed.text, PythonObject) and not is_repeated:
            raise InputError(
                '"{function}" gave two results for the same parameters. Return the expected values, with no '
                "random numbers, and keep each draw's column apart from the others.",
                "python-function",
                function=observed.text.name,
            )
    if len(usable := np.flatnonzero(np.isfinite(problem.observations.likelihood(values, together).total))):
        values = take_draws(values, usable)
        problem.observations.replicate(values, problem.predictor.predict(values), rng)
