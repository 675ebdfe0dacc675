"""The report of a backtest."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.core.language import Language
from calibrate.reporting.figures.drawing import BLUE, INK, Axes, shortened, wide_range
from calibrate.reporting.pages.page import Cell, Page, ReportTable
from calibrate.runs.summaries.many_fits import HorizonScores
from calibrate.workflows.backtest.scoring import MODEL, Backtest

# Enough for Brazil's states. Each takes time to draw.
_MOST_FIGURES = 30
# With fewer forecasts, the coverage of a 90% band rests on one or two misses.
_FEWEST_TO_JUDGE = 20


def _places(labels: pd.Series) -> Any:
    try:
        return labels.to_numpy(dtype=float)
    except ValueError:
        return labels.to_numpy(dtype="datetime64[D]")


def _forecasts(axes: Axes, rows: pd.DataFrame, name: str) -> None:
    for _, forecast in rows.groupby("origin"):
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


def _scores(page: Page, horizons: list[HorizonScores]) -> ReportTable:
    say = page.language.say
    names = {MODEL: say("Model"), "persistence": say("Persistence"), "seasonal": say("Seasonal")}
    rows: list[list[str | Cell]] = [
        [
            names[method],
            *(
                page.number(value)
                for value in (scores.horizon, of_method.forecasts, of_method.wis, of_method.crps)
            ),
            *(Cell(f"{share:.0%}", share) for share in (of_method.coverage_50, of_method.coverage_90)),
        ]
        for method in names
        for scores in horizons
        if (of_method := scores.methods.get(method))
    ]
    header = [
        say("Method"),
        say("Horizon"),
        say("Forecasts"),
        "WIS",
        "CRPS",
        say("In the 50% band"),
        say("In the 90% band"),
    ]
    return page.table("scores", header, rows)


def _relative(
    page: Page, name: str, first: str, ratios: dict[str, list[tuple[int, float | None]]]
) -> ReportTable:
    horizons = sorted({horizon for row in ratios.values() for horizon, _ in row})
    rows: list[list[str | Cell]] = [
        [label, *(page.fixed(dict(row).get(horizon), 2) for horizon in horizons)]
        for label, row in ratios.items()
    ]
    return page.table(
        name, [first, *(page.language.say("{count} ahead", count=horizon) for horizon in horizons)], rows
    )


def _ratios(horizons: list[HorizonScores], baseline: str) -> list[tuple[int, float | None]]:
    return [(scores.horizon, scores.relative_wis[baseline]) for scores in horizons]


def _verdict(horizons: list[HorizonScores], language: Language) -> tuple[str, str]:
    say, ratios = (
        language.say,
        np.array([ratio for _, ratio in _ratios(horizons, "persistence")], dtype=float),
    )
    covered = min(scores.methods[MODEL].coverage_90 for scores in horizons)
    wins = int(np.sum(ratios < 1))
    text = say("The model beats persistence at {wins} of {count} horizons.", wins=wins, count=len(ratios))
    if covered < 0.8:
        text += " " + say(
            "Its 90% bands held as few as {share}% of the values, so they are too narrow.",
            share=round(100 * covered),
        )
    if (count := min(scores.methods[MODEL].forecasts for scores in horizons)) < _FEWEST_TO_JUDGE:
        return "care", text + " " + say(
            "With {count} forecasts at a horizon, that may be chance.", count=count
        )
    return "bad" if not wins else "good" if wins == len(ratios) and covered >= 0.8 else "care", text


def write_backtest_report(backtest: Backtest, folder: Path, language: Language) -> Path:
    page, say, summary = Page(language), language.say, backtest.summary
    groups = list(backtest.table[backtest.table.method == MODEL].groupby("series", sort=False))[
        :_MOST_FIGURES
    ]
    pictures = [
        (page.figure if len(groups) == 1 else partial(page.panel, size=(4.4, 2.5)))(
            f"forecasts-{number}",
            partial(_forecasts, rows=rows, name=language.word(str(name))),
            say("The observed {name} with its forecast", name=str(name)),
        )
        for number, (name, rows) in enumerate(groups, 1)
    ]
    baselines = {say("Persistence"): "persistence", say("Seasonal"): "seasonal"}
    overall = {label: _ratios(summary.horizons, baseline) for label, baseline in baselines.items()}
    by_series = {name: _ratios(horizons, "persistence") for name, horizons in summary.series.items()}
    return page.write(
        folder,
        "backtest.html",
        title=say("Backtest: {title}", title=language.word(summary.title)),
        summary=summary,
        verdict=_verdict(summary.horizons, language),
        relative=_relative(page, "relative", say("Against"), overall),
        scores=_scores(page, summary.horizons),
        by_series=_relative(page, "by-series", say("Series"), by_series),
        pictures=pictures,
    )
