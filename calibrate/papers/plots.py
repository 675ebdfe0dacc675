"""The numbers behind the papers' plots."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.operations.analyze import epidemic_course
from calibrate.operations.compare_integrators import IntegratorBench
from calibrate.operations.sweep import parse_axis, sweep
from calibrate.papers.catalogue import PlotLine, PublishedPlot, config_of
from calibrate.study.loading import Config


@dataclass(frozen=True)
class Redrawn:
    """`across` is a time unit, or the name of the parameter that varies."""

    title: str
    across: str
    label: str
    curves: list[tuple[str, Floats, Floats]]


def _over_time(config: Config, plot: PublishedPlot) -> tuple[str, Floats, Floats]:
    course = epidemic_course(config, {})
    return config.model.time_unit, course.times, course.level[:, 0]


def _by_week(config: Config, plot: PublishedPlot) -> tuple[str, Floats, Floats]:
    course = IntegratorBench(config)
    weeks = course.season(course.solve(config.simulation_solver)).periods
    return "week", np.arange(1.0, len(weeks) + 1), weeks


def _over_parameter(config: Config, plot: PublishedPlot) -> tuple[str, Floats, Floats]:
    ((name, text),) = plot.vary.items()
    swept = sweep(config, {name: parse_axis(text)})
    return name, swept.axes[name], swept.measures[plot.of].to_numpy()


_KINDS: dict[str, Callable[[Config, PublishedPlot], tuple[str, Any, Any]]] = {
    "time": _over_time,
    "weeks": _by_week,
    "sweep": _over_parameter,
}


def redraw(plot: PublishedPlot) -> Redrawn:
    curves = []
    for line in plot.lines or [PlotLine(label="")]:
        across, x, y = _KINDS[plot.kind](config_of(plot, line), plot)
        curves.append((line.label, x, y))
    return Redrawn(plot.title, across, plot.label, curves)
