"""The report of a sweep shows each measure over the grid, and the epidemic at a few of its points."""

from functools import partial
from pathlib import Path

import numpy as np

from calibrate.core.atomic import write_text
from calibrate.core.language import Language
from calibrate.operations.analyze import choose_horizon
from calibrate.operations.sweep import Sweep, expand_grid
from calibrate.reporting.figures.charts import draw_heat_map, draw_lines, is_log_spaced
from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.figures.time_series import name_time_axis
from calibrate.reporting.pages.page import Page, Picture
from calibrate.reporting.tables.studies import name_sweep_measures, tabulate_sweep


def _add_measure(page: Page, sweep: Sweep, key: str, label: str) -> Picture:
    """Return the panel of one measure: a line over one parameter, or a heat map over two."""
    axes, values = list(sweep.axes.items()), sweep.measures[key].to_numpy()
    alt = page.language.say("{measure} over {names}", measure=label, names=list(sweep.axes))
    name, x = axes[0]
    if len(axes) == 2:
        draw = partial(
            draw_heat_map, across=axes[0], up=axes[1], values=values.reshape(len(x), -1), label=label
        )
        return page.add_panel(key, Plot(draw, alt), (3.3, 2.6))
    log, marker = "x" if is_log_spaced(x) else "", "o" if len(x) < 30 else ""
    draw = partial(draw_lines, curves=[("", x, values)], across=name, up=label, log=log, marker=marker)
    return page.add_panel(key, Plot(draw, alt))


def _plot_epidemics(sweep: Sweep, language: Language) -> Plot:
    """Return the plot of the infectious hosts over time, at the points whose curves the sweep has kept."""
    points, curves = expand_grid(sweep.axes), []
    for row, infectious in sweep.curves.items():
        label = "; ".join(
            f"{name} = {language.format_number(values[row])}" for name, values in points.items()
        )
        curves.append((label, sweep.times, infectious))
    across = name_time_axis(sweep.config.model.time_unit, language)
    draw = partial(draw_lines, curves=curves, across=across, up=language.say("Infectious hosts"))
    return Plot(draw, language.say("The epidemic at some points of the sweep"))


def write_sweep_report(sweep: Sweep, folder: Path, language: Language) -> Path:
    """Write the report of a sweep and `sweep.csv` into `folder`, and return the report's path."""
    page = Page(language)
    write_text(folder / "sweep.csv", sweep.to_csv())
    panels = [
        _add_measure(page, sweep, key, label)
        for key, label in name_sweep_measures(sweep, language).items()
        if np.isfinite(sweep.measures[key]).any()
    ]
    return page.write(
        folder,
        "sweep.html",
        title=sweep.config.title,
        warnings=sweep.warnings,
        notes=list(map(language.translate, sweep.notes)),
        names=list(sweep.axes),
        points=len(sweep.measures),
        until=choose_horizon(sweep.config),
        threshold=100 * sweep.config.spec.epidemic.threshold,
        panels=panels,
        course=sweep.curves and page.add_figure("course", _plot_epidemics(sweep, language)),
        curves=len(sweep.curves),
        table=page.add_table(tabulate_sweep(sweep, language)),
    )
