"""A sweep evaluates a model over a grid of one or two parameters, as one batch of draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibrate.analysis.next_generation import NextGeneration
from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError, at
from calibrate.core.limits import MOST_SWEEP_POINTS
from calibrate.core.messages import Message, join_messages, name_option, say
from calibrate.core.progress import announce
from calibrate.model.model import count_draws
from calibrate.model.symbolic.expressions import parse_constant
from calibrate.operations.analyze import simulate_epidemic
from calibrate.operations.estimates import describe_estimates
from calibrate.operations.simulate import find_negative_state, index_by_name, parse_numbers
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.collect import check_reference_state, warn_of_negative_state
from calibrate.study.loading import Config
from calibrate.study.study import make_study

# More epidemic curves than this could not be told apart in a figure.
_CURVES = 8


@dataclass(frozen=True)
class Sweep:
    """A sweep has a row of `measures` for each point of the grid that `axes` span.

    `curves` has the epidemic's level at each of `times` for a few of the points, by row number.
    """

    config: Config
    axes: dict[str, Floats]
    measures: pd.DataFrame
    times: Floats
    curves: dict[int, Floats]
    warnings: list[RunWarning]

    @property
    def notes(self) -> list[Message]:
        """Return the sentences that say which values any estimated parameters were given."""
        return describe_estimates(self.config, self.axes)

    def to_csv(self) -> str:
        """Return `table` as CSV, to ten significant digits."""
        return str(self.table.to_csv(index=False, float_format="%.10g", lineterminator="\n"))

    @property
    def table(self) -> pd.DataFrame:
        """Return a row for each point of the grid, with its parameter values and its measures."""
        return pd.concat([pd.DataFrame(expand_grid(self.axes)), self.measures], axis=1)


def parse_axis(text: str) -> Floats:
    """Return the sorted values of a list, `1,2,5`, or of a range of nine, `1:5:9` or `1:100:9:log`."""
    if ":" not in text:
        values = [parse_constant(part) for part in text.split(",")]
        if values.count(0) > 1:
            raise InputError(
                "`{text}` has 0 more than once. Decimals take a point: write 0.1,0.2 for a list.",
                "syntax",
                text=text,
            )
        return np.unique(values)
    first, last, count, *rest = [*text.split(":"), ""]
    if not count.isdecimal() or not 2 <= int(count) <= MOST_SWEEP_POINTS or rest not in ([""], ["log", ""]):
        raise InputError(
            "`{text}` is not a range. Write FIRST:LAST:COUNT, with 2 to {limit:,} values, or add :log.",
            "syntax",
            text=text,
            limit=MOST_SWEEP_POINTS,
        )
    low, high = sorted([parse_constant(first), parse_constant(last)])
    if "log" in rest and low <= 0:
        raise InputError("`{text}` is logarithmic, so both ends must be above 0.", "invalid-value", text=text)
    return np.unique((np.geomspace if "log" in rest else np.linspace)(low, high, int(count)))


def parse_axes(vary: Mapping[str, Any]) -> dict[str, Floats]:
    """Return the sorted values of each parameter to vary, from a range as text or from a list of values."""
    axes = {}
    for name, values in index_by_name(vary).items():
        with at(join_messages(name_option("vary"), name)):
            axes[name] = (
                parse_axis(values) if isinstance(values, str) else np.unique(parse_numbers(values, name))
            )
    return axes


def expand_grid(axes: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return each parameter's value at every point of the grid. The last axis varies fastest."""
    return {
        name: column.ravel()
        for name, column in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)
    }


def _measure_fit(config: Config, values: Values) -> dict[str, Floats]:
    """Return the RMSE of each draw against the data, and the paper's scaled error E if the config has one."""
    study = make_study(config)
    with np.errstate(all="ignore"):
        residuals = study.problem.observations.residuals(study.problem.predictor.predict(values))
        rmse = np.sqrt(np.mean(residuals**2, axis=0))
    if study.published and study.published.per:
        return {"rmse": rmse, "E": rmse / study.published.per}
    return {"rmse": rmse}


@announce(say("Sweeping"))
def sweep(config: Config, axes: Mapping[str, Floats]) -> Sweep:
    """Return R0, the epidemic and any error of fit at each point of the grid that `axes` span."""
    if not 1 <= len(axes) <= 2:
        raise InputError(
            "a sweep takes one or two parameters, not {count}. Give each in {option:vary}, with a range such "
            "as 0.1:1:10.",
            "invalid-value",
            count=len(axes),
        )
    with at(name_option("vary")):
        config = config.free_parameters(axes)
        config.model.check_parameters(axes)
    if (points := int(np.prod([len(axis) for axis in axes.values()]))) > MOST_SWEEP_POINTS:
        raise InputError(
            "the grid has {points:,} points, and the limit is {limit:,}. Use fewer values.",
            "too-large",
            points=points,
            limit=MOST_SWEEP_POINTS,
        )
    if not config.model.infected and not config.spec.observe:
        raise InputError(
            'there is nothing to measure. List the model\'s "infected" states, or add [[observe]].',
            "missing",
            config.path,
        )
    config, values = config.read_data(), expand_grid(axes)
    measures: dict[str, Floats] = _measure_fit(config, values) if config.spec.observe else {}
    times, curves = np.zeros(0), {}
    if not config.model.infected:
        warnings = warn_of_negative_state(find_negative_state(config.model, values, config.inputs.end))
    else:
        next_generation, course = NextGeneration(config.model), simulate_epidemic(config, values)
        numbers = next_generation.compute_basic(values)
        warnings = warn_of_negative_state(course.negative) + check_reference_state(next_generation, values)
        measures = {
            "R0": numbers.generation,
            "R0_host": numbers.host,
            **course.compute_measures(),
            **measures,
        }
        shown = np.unique(np.linspace(0, count_draws(values) - 1, _CURVES).round().astype(int))
        times, curves = course.times, {int(row): course.level[:, row] for row in shown}
    return Sweep(config, dict(axes), pd.DataFrame(measures), times, curves, warnings)
