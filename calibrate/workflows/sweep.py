"""A model over a grid of one or two parameters, in one batch."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.analysis.next_generation import NextGeneration
from calibrate.config.loading import Config
from calibrate.config.study import make_study
from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError, at
from calibrate.core.limits import MOST_SWEEP_POINTS
from calibrate.core.timing import announced
from calibrate.model.expressions import constant
from calibrate.model.model import count_draws
from calibrate.runs.warnings.collect import RunWarning, of_negative, of_reference_state
from calibrate.workflows.analyze import epidemic_course
from calibrate.workflows.simulate import negative_state

_CURVES = 8


@dataclass(frozen=True)
class Sweep:
    """`table` has a row for each point of the grid. `curves` has the course of a few, by row."""

    config: Config
    axes: dict[str, Floats]
    measures: pd.DataFrame
    times: Floats
    curves: dict[int, Floats]
    warnings: list[RunWarning]

    @property
    def table(self) -> pd.DataFrame:
        return pd.concat([pd.DataFrame(grid(self.axes)), self.measures], axis=1)


def parse_axis(text: str) -> Floats:
    """`1,2,5` is those values; `1:5:9` is nine from 1 to 5; `1:100:9:log` spaces them by ratio."""
    if ":" not in text:
        values = [constant(part) for part in text.split(",")]
        if values.count(0) > 1:
            raise InputError(
                f"`{text}` has 0 more than once. Decimals take a point: write 0.1,0.2 for a list."
            )
        return np.unique(values)
    first, last, count, *rest = [*text.split(":"), ""]
    if not count.isdecimal() or not 2 <= int(count) <= MOST_SWEEP_POINTS or rest not in ([""], ["log", ""]):
        raise InputError(
            f"`{text}` is not a range. Write FIRST:LAST:COUNT, with 2 to {MOST_SWEEP_POINTS:,} values, or "
            f"add :log."
        )
    low, high = sorted([constant(first), constant(last)])
    if "log" in rest and low <= 0:
        raise InputError(f"`{text}` is logarithmic, so both ends must be above 0.")
    return np.unique((np.geomspace if "log" in rest else np.linspace)(low, high, int(count)))


def grid(axes: Mapping[str, Floats]) -> dict[str, Floats]:
    return {
        name: column.ravel()
        for name, column in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)
    }


def _errors(config: Config, values: Values) -> dict[str, Floats]:
    study = make_study(config)
    with np.errstate(all="ignore"):
        rmse = np.sqrt(np.mean(study.problem.residuals(study.problem.predict(values)) ** 2, axis=0))
    return (
        {"rmse": rmse, "E": rmse / study.published.per}
        if study.published and study.published.per
        else {"rmse": rmse}
    )


@announced("Sweeping")
def sweep(config: Config, axes: Mapping[str, Floats]) -> Sweep:
    if not 1 <= len(axes) <= 2:
        raise InputError(
            f"a sweep takes one or two parameters, not {len(axes)}. Give each as --vary "
            f"NAME=FIRST:LAST:COUNT."
        )
    with at("--vary"):
        config.model.check_parameters(axes)
    if (points := int(np.prod([len(axis) for axis in axes.values()]))) > MOST_SWEEP_POINTS:
        raise InputError(
            f"the grid has {points:,} points, and the limit is {MOST_SWEEP_POINTS:,}. Use fewer values."
        )
    if not config.model.infected and not config.file.observe:
        raise InputError(
            f'{config.path}: there is nothing to measure. List the model\'s "infected" states, or '
            f"add [[observe]]."
        )
    values = grid(axes)
    found: dict[str, Floats] = _errors(config, values) if config.file.observe else {}
    times, curves = np.zeros(0), {}
    if not config.model.infected:
        warnings = of_negative(negative_state(config.model, values, config.sources.end))
    else:
        next_generation, course = NextGeneration(config.model), epidemic_course(config, values)
        numbers = next_generation.basic(values)
        warnings = of_negative(course.negative) + of_reference_state(next_generation, values)
        found = {"R0": numbers.generation, "R0_host": numbers.host, **course.measures(), **found}
        shown = np.unique(np.linspace(0, count_draws(values) - 1, _CURVES).round().astype(int))
        times, curves = course.times, {int(row): course.level[:, row] for row in shown}
    return Sweep(config, dict(axes), pd.DataFrame(found), times, curves, warnings)
