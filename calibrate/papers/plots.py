"""The curves of the papers' plots are computed here, for the report to draw."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.operations.analyze import simulate_epidemic
from calibrate.operations.compare_integrators import IntegratorBench
from calibrate.operations.sweep import parse_axis, sweep
from calibrate.papers.catalogue import PlotLine, PublishedPlot, build_case_config
from calibrate.study.loading import Config


class Curve(NamedTuple):
    """A curve of a plot has a label for the legend, which is empty if it is the only curve."""

    label: str
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Redrawn:
    """A paper's plot is computed anew as these curves.

    `across` is a time unit, or the name of the parameter that varies. `label` names the vertical axis.
    """

    title: str
    across: str
    label: str
    curves: list[Curve]


def _trace_over_time(config: Config, plot: PublishedPlot) -> tuple[str, Floats, Floats]:
    """Return the model's time unit, the times, and the level of the epidemic at each."""
    course = simulate_epidemic(config, {})
    return config.model.time_unit, course.times, course.level[:, 0]


def _trace_by_week(config: Config, plot: PublishedPlot) -> tuple[str, Floats, Floats]:
    """Return the unit "week", the weeks' numbers from 1, and the simulated cases in each."""
    bench = IntegratorBench(config)
    weeks = bench.sum_by_period(bench.solve(config.simulation_solver)).periods
    return "week", np.arange(1.0, len(weeks) + 1), weeks


def _trace_over_parameter(config: Config, plot: PublishedPlot) -> tuple[str, Floats, Floats]:
    """Return the name of the parameter that the plot varies, its values, and the plot's measure at each."""
    ((name, text),) = plot.vary.items()
    swept = sweep(config, {name: parse_axis(text)})
    return name, swept.axes[name], swept.measures[plot.of].to_numpy()


_KINDS = {"time": _trace_over_time, "weeks": _trace_by_week, "sweep": _trace_over_parameter}


def redraw(plot: PublishedPlot) -> Redrawn:
    """Return the curves of a paper's plot, computed from the paper's own values."""
    curves = []
    for line in plot.lines or [PlotLine(label="")]:
        across, x, y = _KINDS[plot.kind](build_case_config(plot, line), plot)
        curves.append(Curve(line.label, x, y))
    return Redrawn(plot.title, across, plot.label, curves)
