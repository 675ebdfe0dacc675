"""The report of a comparison sets several runs side by side."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from calibrate.core.language import Language
from calibrate.operations.compare_fits import HIGH_PARETO, ComparedRun, FitComparison
from calibrate.reporting.figures.charts import draw_forest
from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.figures.run_figures import draw_overlaid_fits
from calibrate.reporting.pages.page import Page, Picture
from calibrate.reporting.tables import comparison as tables
from calibrate.reporting.wording.names import name_reproduction_numbers, name_rise_numbers
from calibrate.reporting.wording.outcomes import describe_ranking


def _plot_overlay(entries: Sequence[ComparedRun], number: int, language: Language) -> Plot:
    """Return the plot of the series `number`, counted from 1, with the curve that each run fitted to it."""
    curves, problem = {}, entries[0].run.study.problem
    for entry in entries:
        table = entry.run.read_table("fit")
        column = next(name for name in ("model_q50", "optimum", "least_squares") if name in table)
        curves[entry.name] = table.loc[table["series"] == number, column]
    observed = problem.observed[number - 1]
    draw = partial(
        draw_overlaid_fits, observed=observed, curves=curves, clock=problem.clock, language=language
    )
    return Plot(draw, language.say("The fits of {names}", names=list(curves)))


def _find_r0(entry: ComparedRun, key: str) -> list[float]:
    """Return the five quantiles of a run's R0 for a forest plot, or a fit's single best value."""
    return entry.run.summary.marginals[key].in_order if entry.run.sampled else [entry.best_derived[key]]


def _add_forests(page: Page, entries: Sequence[ComparedRun]) -> list[Picture]:
    """Return forest plots of the numbers during the rise and of R0, for the runs that have them."""
    language = page.language
    rises = {entry.name: rise for entry in entries if (rise := entry.run.summary.rise)}
    with_r0 = [
        entry
        for entry in entries
        if entry.run.summary.conventions and np.isfinite(_find_r0(entry, "R0")).all()
    ]
    forests = [
        (f"{key}-rise", label, [(name, getattr(rise, key).in_order) for name, rise in rises.items()])
        for key, label in name_rise_numbers(language).items()
    ]
    for key in ("R0", "R0_host"):
        rows = [(entry.name, _find_r0(entry, key)) for entry in with_r0]
        forests.append((key, name_reproduction_numbers(language)[key].meaning, rows))
    return [
        page.add_panel(
            name,
            Plot(
                partial(draw_forest, rows=rows, label=label), language.say("{name} in each run", name=label)
            ),
            (4.2, 0.9 + 0.35 * len(rows)),
        )
        for name, label, rows in forests
        if rows
    ]


def write_comparison_report(comparison: FitComparison, folder: Path, language: Language) -> Path:
    """Write the report of a comparison of runs into `folder`, and return its path."""
    page, entries = Page(language), comparison.entries
    overlays = [
        page.add_figure(f"fits-{index}-{number}", _plot_overlay(group, number, language))
        for index, group in enumerate(comparison.groups, 1)
        for number in range(1, len(group[0].run.study.problem.observed) + 1)
    ]
    rankings = [
        (
            describe_ranking(ranking, language),
            page.add_table(tables.tabulate_ranking(number, ranking, language)),
        )
        for number, ranking in enumerate(comparison.rankings, 1)
    ]
    return page.write(
        folder,
        "comparison.html",
        title=language.say("Fits compared"),
        runs=page.add_table(tables.tabulate_runs(entries, language)),
        rankings=rankings,
        unranked=comparison.unranked,
        overlays=overlays,
        forests=_add_forests(page, entries),
        numbers=page.add_table(tables.tabulate_reproduction_numbers(entries, language)),
        errors=page.add_table(tables.tabulate_curve_errors(entries, language)),
        scores=page.add_table(tables.tabulate_model_scores(entries, language)),
        pareto=HIGH_PARETO,
    )
