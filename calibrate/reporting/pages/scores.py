"""The tables and figures of a forecaster's scores, which the reports of a backtest and a forecast share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from calibrate.core.language import MISSING, Language
from calibrate.reporting.figures.drawing import BLUE, GREEN, GREY, ORANGE, RED, Axes, legend_above
from calibrate.reporting.pages.page import HALF, Cell, Page, Picture, ReportTable
from calibrate.reporting.track_record import method_names, shown
from calibrate.results.summaries.many_fits import ENSEMBLE, MODEL, REGRESSION, HorizonScores, MethodScores

_STYLES = {
    ENSEMBLE: (BLUE, "o-"),
    MODEL: (RED, "s--"),
    REGRESSION: (GREEN, "^-."),
    "seasonal": (ORANGE, "v:"),
}
# A baseline that is far worse would flatten the other lines.
_HIGHEST_RATIO = 2.0


@dataclass(frozen=True)
class ScoresSection:
    is_combined: bool
    relative: ReportTable
    methods: ReportTable
    calibration: ReportTable
    means: ReportTable
    pictures: list[Picture]


def by_horizon(page: Page, name: str, first: str, rows: Mapping[str, Mapping[int, Cell]]) -> ReportTable:
    """The file has a column for every horizon, and the page as many as fit."""
    horizons = sorted({horizon for row in rows.values() for horizon in row})
    header = [first, *(page.language.say("{count} ahead", count=horizon) for horizon in horizons)]
    cells: list[list[str | Cell]] = [
        [label, *(row.get(horizon, Cell(MISSING, None)) for horizon in horizons)]
        for label, row in rows.items()
    ]
    hidden = [column for column, horizon in enumerate(horizons, 1) if horizon not in shown(horizons)]
    return page.table(name, header, cells).without(hidden)


def _of(horizons: Sequence[HorizonScores], method: str) -> dict[int, MethodScores]:
    return {row.horizon: row.methods[method] for row in horizons if method in row.methods}


def ratios(
    page: Page, horizons: Sequence[HorizonScores], method: str, baseline: str, on_logs: bool = False
) -> dict[int, Cell]:
    return {
        horizon: page.fixed((scores.relative_wis_log if on_logs else scores.relative_wis)[baseline], 2)
        for horizon, scores in _of(horizons, method).items()
    }


def _percent(share: float) -> Cell:
    return Cell(f"{share:.0%}", share)


def _calibration(page: Page, horizons: Sequence[HorizonScores], method: str) -> ReportTable:
    say = page.language.say
    measures: dict[str, Callable[[MethodScores], Cell]] = {
        say("In the 50% band"): lambda scores: _percent(scores.coverage_50),
        say("In the 90% band"): lambda scores: _percent(scores.coverage_90),
        say("Below the 90% band"): lambda scores: _percent(scores.below_90),
        say("Above the 90% band"): lambda scores: _percent(scores.above_90),
        say("Forecasts"): lambda scores: page.number(scores.forecasts),
    }
    rows = {
        label: {horizon: measure(scores) for horizon, scores in _of(horizons, method).items()}
        for label, measure in measures.items()
    }
    return by_horizon(page, "calibration", say("What followed"), rows)


def _means(page: Page, horizons: Sequence[HorizonScores]) -> ReportTable:
    say, on_page = page.language.say, shown([row.horizon for row in horizons])
    header = [say("Method"), say("Horizon"), say("Forecasts"), "WIS", "CRPS"]
    header += [say("In the 50% band"), say("In the 90% band")]
    rows: list[tuple[int, list[str | Cell]]] = [
        (
            horizon,
            [
                name,
                *map(page.number, (horizon, scores.forecasts, scores.wis, scores.crps)),
                *map(_percent, (scores.coverage_50, scores.coverage_90)),
            ],
        )
        for method, name in method_names(page.language).items()
        for horizon, scores in _of(horizons, method).items()
    ]
    page.table("scores", header, [cells for _, cells in rows])
    return ReportTable(header, [cells for horizon, cells in rows if horizon in on_page])


def _horizon_axis(axes: Axes, horizons: Sequence[HorizonScores], language: Language) -> None:
    axes.set(xlabel=language.say("Periods ahead"), xticks=shown([row.horizon for row in horizons]))
    legend_above(axes)


def _draw_ratios(axes: Axes, horizons: Sequence[HorizonScores], language: Language) -> None:
    names, top = method_names(language), 1.0
    axes.axhline(1, color=GREY, lw=1, label=names["persistence"])
    for method, (colour, style) in _STYLES.items():
        scores = _of(horizons, method)
        values = np.array([row.relative_wis["persistence"] for row in scores.values()])
        if len(seen := values[values < (_HIGHEST_RATIO if method == "seasonal" else np.inf)]):
            layer, top = 2 + (method == ENSEMBLE), max(top, seen.max())
            axes.plot(list(scores), values, style, color=colour, ms=4, label=names[method], zorder=layer)
    axes.set(ylabel=language.say("WIS / persistence"), ylim=(0, 1.15 * top))
    _horizon_axis(axes, horizons, language)


def _draw_coverage(axes: Axes, horizons: Sequence[HorizonScores], method: str, language: Language) -> None:
    scores = _of(horizons, method)
    for percent, style in ((90, "o-"), (50, "s--")):
        shares = [100 * (row.coverage_90 if percent == 90 else row.coverage_50) for row in scores.values()]
        label = language.say("{share}% predictive band", share=percent)
        axes.axhline(percent, color=GREY, lw=1)
        axes.plot(list(scores), shares, style, color=BLUE, ms=4, label=label)
    axes.set(ylabel=language.say("Values in the band (%)"), ylim=(0, 104))
    _horizon_axis(axes, horizons, language)


def scores_section(page: Page, horizons: Sequence[HorizonScores], method: str) -> ScoresSection:
    """`method` is the one whose forecast is given."""
    say, names = page.language.say, method_names(page.language)
    against = {names[name]: ratios(page, horizons, method, name) for name in ("persistence", "seasonal")}
    each = {
        say("{name}, on the log scale", name=name) if on_logs else name: row
        for on_logs in (False, True)
        for other, name in names.items()
        if other != "persistence" and (row := ratios(page, horizons, other, "persistence", on_logs))
    }
    shared: dict[str, Any] = {"horizons": horizons, "language": page.language}
    figures = {
        "skill": (partial(_draw_ratios, **shared), say("Each method against persistence")),
        "calibration": (partial(_draw_coverage, method=method, **shared), say("Calibration by horizon")),
    }
    return ScoresSection(
        is_combined=method == ENSEMBLE,
        relative=by_horizon(page, "relative", say("Against"), against),
        methods=by_horizon(page, "methods", say("Method"), each),
        calibration=_calibration(page, horizons, method),
        means=_means(page, horizons),
        pictures=[
            page.panel(name, *figure, size=HALF) for name, figure in figures.items() if len(horizons) > 1
        ],
    )
