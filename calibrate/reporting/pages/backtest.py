"""The report of a backtest."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.core.language import Language
from calibrate.operations.backtest.scoring import Backtest
from calibrate.reporting.figures.drawing import BLUE, INK, Axes, shortened, wide_range
from calibrate.reporting.pages.page import Page
from calibrate.reporting.pages.scores import by_horizon, ratios, scores_section
from calibrate.reporting.track_record import verdict

# Enough for Brazil's states. Each takes time to draw.
_MOST_FIGURES = 30
# In one figure. More would hide each other.
_MOST_STROKES = 30


def _places(labels: pd.Series) -> Any:
    try:
        return labels.to_numpy(dtype=float)
    except ValueError:
        return labels.to_numpy(dtype="datetime64[D]")


def _forecasts(axes: Axes, rows: pd.DataFrame, name: str) -> None:
    origins = rows["origin"].unique()
    apart = math.ceil(len(origins) / _MOST_STROKES)
    for _, forecast in rows[rows["origin"].isin(origins[::apart])].groupby("origin"):
        x = _places(forecast["start"])
        axes.fill_between(x, forecast["q5"], forecast["q95"], color=BLUE, alpha=0.22, lw=0.5)
        axes.plot(x, forecast["q50"], color=BLUE, lw=1.2)
    seen = rows.drop_duplicates("start").dropna(subset="observed")
    axes.plot(_places(seen["start"]), seen["observed"], "o", color=INK, ms=2)
    if len(seen) and wide_range(values := seen["observed"].to_numpy()):
        axes.set(yscale="log", ylim=(values.min() / 3, 5 * values.max()))
    elif len(seen) and seen["observed"].min() >= 0 < seen["observed"].max():
        axes.set_ylim(0, min(axes.get_ylim()[1], 2.5 * seen["observed"].max()))
    axes.set_title(shortened(name))


def write_backtest_report(backtest: Backtest, folder: Path, language: Language) -> Path:
    page, say, summary = Page(language), language.say, backtest.summary
    method = summary.default_method
    forecasts = backtest.table[backtest.table.method == method]
    groups = list(forecasts.groupby("series", sort=False))[:_MOST_FIGURES]
    pictures = [
        (page.figure if len(groups) == 1 else partial(page.panel, size=(4.4, 2.5)))(
            f"forecasts-{number}",
            partial(_forecasts, rows=rows, name=language.translate_term(str(name))),
            say("The observed {name} with its forecast", name=str(name)),
        )
        for number, (name, rows) in enumerate(groups, 1)
    ]
    by_series = {
        name: ratios(page, horizons, method, "persistence") for name, horizons in summary.series.items()
    }
    beaten = [name for name, row in by_series.items() if any((cell.value or 0) > 1 for cell in row.values())]
    return page.write(
        folder,
        "backtest.html",
        title=say("Backtest: {title}", title=language.translate_term(summary.title)),
        summary=summary,
        verdict=verdict(summary.horizons, method, language),
        scores=scores_section(page, summary.horizons, method),
        is_replay=summary.replayed,
        by_series=by_horizon(page, "by-series", say("Series"), by_series),
        beaten=beaten,
        is_thinned=any(rows["origin"].nunique() > _MOST_STROKES for _, rows in groups),
        pictures=pictures,
    )
