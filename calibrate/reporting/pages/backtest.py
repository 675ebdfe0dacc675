"""The report of a backtest shows its scores, and its forecasts beside what followed."""

from functools import partial
from pathlib import Path

from calibrate.core.language import Language
from calibrate.operations.backtest.scoring import Backtest
from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.figures.projections import MOST_ORIGINS, draw_past_forecasts
from calibrate.reporting.pages.page import Page
from calibrate.reporting.pages.scores import add_scores
from calibrate.reporting.tables.scores import select_scores, tabulate_scores_by_series
from calibrate.reporting.wording.track_record import describe_backtest_fits, judge_scores

# This is enough for Brazil's states. Each figure takes time to draw.
_MOST_FIGURES = 30


def write_backtest_report(backtest: Backtest, folder: Path, language: Language) -> Path:
    """Write the report of a backtest into `folder`, and return its path."""
    page, say, summary, pictures = Page(language), language.say, backtest.summary, []
    method = summary.default_method
    forecasts = backtest.table[backtest.table["method"] == method]
    by_series = list(forecasts.groupby("series", sort=False))[:_MOST_FIGURES]
    add = page.add_figure if len(by_series) == 1 else partial(page.add_panel, size=(4.4, 2.5))
    for number, (key, rows) in enumerate(by_series, 1):
        name = language.translate_term(str(key))
        plot = Plot(
            partial(draw_past_forecasts, rows=rows, name=name),
            say("The observed {name} with its forecast", name=name),
        )
        pictures.append(add(f"forecasts-{number}", plot))
    beaten = sum(
        any(scores.relative_wis["persistence"] > 1 for scores in select_scores(horizons, method).values())
        for horizons in summary.series.values()
    )
    return page.write(
        folder,
        "backtest.html",
        title=say("Backtest: {title}", title=language.translate_term(summary.title)),
        summary=summary,
        lead=describe_backtest_fits(summary, language),
        verdict=judge_scores(summary.horizons, method, language),
        scores=add_scores(page, summary.horizons, method),
        is_replay=summary.replayed,
        by_series=page.add_table(tabulate_scores_by_series(summary, language)),
        beaten=beaten,
        is_thinned=any(rows["origin"].nunique() > MOST_ORIGINS for _, rows in by_series),
        pictures=pictures,
    )
