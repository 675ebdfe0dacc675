"""The report of a sweep."""

from functools import partial
from pathlib import Path

import numpy as np

from calibrate.core.atomic import write_text
from calibrate.core.language import Language
from calibrate.operations.analyze import horizon
from calibrate.operations.sweep import Sweep, grid
from calibrate.reporting.figures import charts
from calibrate.reporting.pages.page import Page, Picture

# On the page. The CSV file has all.
_MOST_ROWS = 60


def _measure_names(language: Language) -> dict[str, str]:
    say = language.say
    return {
        "E": "E",
        "rmse": "RMSE",
        "R0": say("R0 per generation"),
        "R0_host": say("R0 host to host"),
        "start": say("Start"),
        "duration": say("Duration"),
        "peak": say("Peak"),
        "peak_time": say("Time of the peak"),
        "final_size": say("New infections"),
        "attack_rate": say("Infections per head"),
    }


def _panel(page: Page, sweep: Sweep, key: str, label: str) -> Picture:
    axes, values = list(sweep.axes.items()), sweep.measures[key].to_numpy()
    alt = page.language.say("{measure} over {names}", measure=label, names=list(sweep.axes))
    if len(axes) == 2:
        surface = values.reshape(len(axes[0][1]), -1)
        return page.panel(
            key,
            partial(charts.heat_map, across=axes[0], up=axes[1], values=surface, label=label),
            alt,
            size=(3.3, 2.6),
        )
    name, x = axes[0]
    log, marker = "x" * charts.by_ratio(x), "o" * (len(x) < 30)
    return page.panel(
        key,
        partial(charts.lines, curves=[("", x, values)], across=name, up=label, log=log, marker=marker),
        alt,
    )


def write_sweep_report(sweep: Sweep, folder: Path, language: Language) -> Path:
    page, say, points = Page(language), language.say, grid(sweep.axes)
    names = {key: text for key, text in _measure_names(language).items() if key in sweep.measures}
    curves = [
        (
            "; ".join(f"{name} = {language.format_number(column[row])}" for name, column in points.items()),
            sweep.times,
            level,
        )
        for row, level in sweep.curves.items()
    ]
    across = charts.time_words(sweep.config.model.time_unit, language)
    draw = partial(charts.lines, curves=curves, across=across, up=say("Infectious hosts"))
    shown = np.unique(np.linspace(0, len(sweep.measures) - 1, _MOST_ROWS).round().astype(int))
    columns = [*points.values(), *(sweep.measures[key].to_numpy() for key in names)]
    write_text(folder / "sweep.csv", sweep.to_csv())
    return page.write(
        folder,
        "sweep.html",
        title=sweep.config.title,
        warnings=sweep.warnings,
        notes=list(map(language.translate, sweep.notes)),
        names=list(sweep.axes),
        points=len(sweep.measures),
        until=horizon(sweep.config),
        threshold=100 * sweep.config.spec.epidemic.threshold,
        panels=[
            _panel(page, sweep, key, text)
            for key, text in names.items()
            if np.isfinite(sweep.measures[key]).any()
        ],
        course=page.figure("course", draw, say("The epidemic at some points of the sweep"))
        if curves
        else None,
        table=page.table(
            "sweep",
            [*sweep.axes, *names.values()],
            [[page.number(float(column[row]), 4) for column in columns] for row in shown],
        ),
    )
