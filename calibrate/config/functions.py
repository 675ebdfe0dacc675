"""What would make a user's Python function give a wrong result in silence, found before any fit."""

from collections.abc import Iterable

import numpy as np

from calibrate.config.schema import ConfigSpec
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject
from calibrate.inference.problem import Problem
from calibrate.model.model import take_draws

_TRIAL_DRAWS = 7  # an unusual number of periods, so that a transposed result shows
# As a share of a series' peak. A user's adaptive solver may take other steps in another batch.
_REPEATABLE = 0.01


def check_arguments(file: ConfigSpec, parameters: Iterable[str]) -> None:
    """A function must get each parameter that it names, as the rest of the problem has it."""
    known = {*parameters, *file.set, *file.estimate}
    for function in file.functions:
        if ignored := sorted(function.defaulted & known):
            raise InputError(
                say(
                    '"{name}" is a parameter, and has a default in "{function}", which would be used in '
                    "its place. Remove the default, or rename the argument.",
                    name=ignored[0],
                    function=function.name,
                ),
                "python-function",
            )
    changed = {
        change.parameter for scenario in (None, *file.scenarios) for change in file.changes(scenario).values()
    }
    for function in file.functions:
        if varying := sorted(changed.intersection(function.parameters)):
            raise InputError(
                say(
                    '"{name}" cannot vary in time, since "{function}" takes it as a constant. '
                    "Write the change inside the function, with parameters of its own.",
                    name=varying[0],
                    function=function.name,
                ),
                "python-function",
            )


def try_functions(problem: Problem, file: ConfigSpec) -> None:
    """Call each in every way that a run will. Those of a stored run are absent, and not needed to open it."""
    if (
        not file.functions
        or any(function.target is None for function in file.functions)
        or not problem.priors
    ):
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
                say(
                    '"{function}" gave two results for the same parameters. Return the expected values, '
                    "with no random numbers, and keep each draw's column apart from the others.",
                    function=observed.text.name,
                ),
                "python-function",
            )
    if len(usable := np.flatnonzero(np.isfinite(problem.observations.likelihood(values, together).total))):
        values = take_draws(values, usable)
        problem.observations.replicate(values, problem.predictor.predict(values), rng)
