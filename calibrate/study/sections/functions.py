"""A user's Python functions are checked before any fit, for faults that would silently change the result."""

from collections.abc import Iterable

import numpy as np

from calibrate.core.errors import InputError
from calibrate.core.python_objects import PythonObject
from calibrate.inference.problem import Problem
from calibrate.model.defined import trace_definitions
from calibrate.model.model import CompartmentModel, take_draws
from calibrate.probability.observation_models import Binomial
from calibrate.series.series import format_moment
from calibrate.spec.changes import ParameterChange
from calibrate.spec.config import ConfigSpec

_TRIAL_DRAWS = 7  # an unusual number of periods, so that a transposed result shows
# A repeat may differ by this share of a series' peak, since an adaptive solver's steps depend on the batch.
_REPEATABLE = 0.01
# A binomial's prediction must be a probability in one of so many prior draws. A few are tried first.
_FEW_DRAWS, _MANY_DRAWS = 32, 2048


def check_arguments(spec: ConfigSpec, parameters: Iterable[str]) -> None:
    """Raise an error if a user's function has a default for a parameter, which would hide its real value."""
    known = {*parameters, *spec.set, *spec.estimate}
    for function in spec.functions:
        if ignored := sorted(function.defaulted & known):
            raise InputError(
                '"{name}" is a parameter, and has a default in "{function}", which would be used in its '
                "place. Remove the default, or rename the argument.",
                "python-function",
                name=ignored[0],
                function=function.name,
            )


def check_arguments_are_constant(spec: ConfigSpec, model: CompartmentModel) -> None:
    """Raise an error if a user's function takes a parameter that a change or a scenario varies in time."""
    changed = {
        name
        for scenario in (None, *spec.scenarios)
        for change in spec.list_changes(scenario).values()
        if isinstance(change, ParameterChange)
        for name in model.strata.name_members(change.parameter).values()
    }
    for function in spec.functions:
        if varying := sorted(
            name for name in function.parameters if trace_definitions(model, [name]) & changed
        ):
            raise InputError(
                '"{name}" cannot vary in time, since "{function}" takes it as a constant. Write the change '
                "inside the function, with parameters of its own.",
                "python-function",
                name=varying[0],
                function=function.name,
            )


def _try_probabilities(problem: Problem, number: int) -> None:
    """Raise an error if a binomial series' prediction is outside 0 to 1 for every prior draw tried."""
    observed, rng = problem.observed[number], np.random.default_rng(0)
    for count in (_FEW_DRAWS, _MANY_DRAWS):
        means = problem.predictor.predict(problem.prior.draw_values(count, rng)).means[number]
        means = observed.select_present(means)[:, np.isfinite(means).all(axis=0)]
        if not means.size or Binomial.is_probability(means).all(axis=0).any():
            return
    row, draw = np.unravel_index(np.abs(means - 0.5).argmax(), means.shape)
    raise InputError(
        "{noise} takes a probability, and `{text}` is outside 0 to 1 for all values of the priors that were "
        "tried: {value:g} at {when}, for one. Observe a share, such as R / N.",
        "invalid-value",
        f"[[observe]] {number + 1} {observed.kind}",
        noise=observed.noise.name,
        text=str(observed.text),
        value=means[row, draw],
        when=format_moment(observed.series.start[observed.present][row]),
    )


def try_functions(problem: Problem, spec: ConfigSpec) -> None:
    """Call each of the user's functions in every way that a run will, so that any fault shows at once.

    A stored run's functions are absent, and are not tried. Binomial predictions are checked here too.
    """
    if any(function.target is None for function in spec.functions) or not problem.priors:
        return
    for number, observed in enumerate(problem.observed):
        if observed.tested is not None:
            _try_probabilities(problem, number)
    if not spec.functions:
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
