"""The report that sets several runs side by side."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from calibrate.core.language import Language
from calibrate.operations.compare_fits import HIGH_PARETO, ComparedRun, FitComparison, Ranking
from calibrate.reporting.figures import run_figures
from calibrate.reporting.figures.charts import forest
from calibrate.reporting.figures.drawing import COLOURS, DASHES, Axes, legend_above, shortened
from calibrate.reporting.figures.observations import draw_observations, moments
from calibrate.reporting.headlines import verdict_of
from calibrate.reporting.names import reproduction_names, rise_names
from calibrate.reporting.pages.page import Cell, Page, Picture, ReportTable
from calibrate.reporting.pages.run_tables import fitted_curves


def _overlay(axes: Axes, entries: Sequence[ComparedRun], number: int, language: Language) -> None:
    for index, entry in enumerate(entries):
        problem, table = entry.run.study.problem, entry.run.table("fit")
        rows, observed = table[table["series"] == number + 1], problem.observed[number]
        x = moments(observed, problem.clock)
        curve = rows[next(name for name in ("model_q50", "optimum", "least_squares") if name in rows)]
        axes.plot(
            x,
            curve,
            color=COLOURS[index % len(COLOURS)],
            ls=DASHES[index % len(DASHES)],
            label=shortened(entry.name, 28),
        )
    draw_observations(axes, observed, problem.clock, language, 3)
    axes.set_ylabel(shortened(language.translate_term(observed.series.name)))
    run_figures.time_label(axes, problem.clock, language)
    legend_above(axes)


def _r0(entry: ComparedRun, key: str) -> list[float]:
    if entry.run.sampled:
        return entry.run.summary.marginals[key].in_order
    return [entry.best_derived[key]]


def _forests(page: Page, entries: Sequence[ComparedRun]) -> list[Picture]:
    known, names = (
        [entry for entry in entries if entry.run.summary.conventions and np.isfinite(_r0(entry, "R0")).all()],
        reproduction_names(page.language),
    )
    return [
        page.panel(
            key,
            partial(
                forest, rows=[(entry.name, _r0(entry, key)) for entry in known], label=names[key].meaning
            ),
            page.language.say("{name} in each run", name=names[key].meaning),
            size=(4.2, 0.9 + 0.35 * len(known)),
        )
        for key in ("R0", "R0_host")
        if known
    ]


def _rise_forests(page: Page, entries: Sequence[ComparedRun]) -> list[Picture]:
    rises = {entry.name: rise for entry in entries if (rise := entry.run.summary.rise)}
    return [
        page.panel(
            f"{key}-rise",
            partial(
                forest,
                rows=[(name, getattr(rise, key).in_order) for name, rise in rises.items()],
                label=label,
            ),
            page.language.say("{name} in each run", name=label),
            size=(4.2, 0.9 + 0.35 * len(rises)),
        )
        for key, label in rise_names(page.language).items()
        if rises
    ]


def _errors(page: Page, entries: Sequence[ComparedRun]) -> ReportTable:
    say = page.language.say
    rows: list[list[str | Cell]] = [
        [entry.name, name, *(page.number(error, 4) for error in (fit.rmse, fit.mse, fit.mae))]
        for entry in entries
        for name, fit in fitted_curves(entry.run.summary, page.language).items()
    ]
    return page.table("errors", [say("Run"), say("Curve"), "RMSE", "MSE", "MAE"], rows)


def _scores(page: Page, entries: Sequence[ComparedRun]) -> ReportTable:
    say = page.language.say
    rows: list[list[str | Cell]] = [
        [
            entry.name,
            *(page.fixed(value, 1) for value in (entry.aicc, entry.elpd, entry.elpd_se)),
            page.number(entry.high_pareto if entry.run.sampled else None),
            page.fixed(entry.run.summary.log_evidence, 1),
            page.fixed(entry.run.summary.log_evidence_se, 2),
        ]
        for entry in entries
        if entry.run.sampled or entry.run.summary.objective == "likelihood"
    ]
    header = [
        say("Run"),
        "AICc",
        "LOO",
        say("Error of LOO"),
        say("Pareto warnings"),
        say("Log evidence"),
        say("Error of the evidence"),
    ]
    return page.table("scores", header, rows)


def conclusion(ranking: Ranking, language: Language) -> str:
    say, (best, *others) = language.say, ranking.places
    if tied := [place.entry.name for place in others if place.tied]:
        text = say(
            "It is a tie: the difference between {names} is within noise.", names=[best.entry.name, *tied]
        )
    else:
        text = say("{name} predicts these observations best, by more than noise.", name=best.entry.name)
    if any(place.entry.high_pareto for place in ranking.places):
        text += " " + say("Some observations have Pareto warnings, so the errors may be larger than shown.")
    return text


def _ranking(page: Page, number: int, ranking: Ranking) -> ReportTable:
    say = page.language.say
    rows: list[list[str | Cell]] = [
        [
            place.entry.name,
            page.fixed(place.difference, 1),
            page.fixed(place.se, 1),
            say("first") if not index else say("within noise of the first") if place.tied else say("worse"),
        ]
        for index, place in enumerate(ranking.places)
    ]
    return page.table(
        f"ranking-{number}",
        [say("Run"), say("Difference in LOO"), say("Standard error"), say("Verdict")],
        rows,
    )


def write_comparison_report(comparison: FitComparison, folder: Path, language: Language) -> Path:
    page, say = Page(language), language.say
    overlays = [
        page.figure(
            f"fits-{index}-{number + 1}",
            partial(_overlay, entries=group, number=number, language=language),
            say("The fits of {names}", names=[e.name for e in group]),
        )
        for index, group in enumerate(comparison.groups, 1)
        for number in range(len(group[0].run.study.problem.observed))
    ]
    runs = [
        [
            e.name,
            language.translate_term(e.run.summary.title),
            language.translate_term(e.run.study.problem.model.title),
            verdict_of(e.run.summary, language)[1],
        ]
        for e in comparison.entries
    ]
    return page.write(
        folder,
        "comparison.html",
        title=say("Fits compared"),
        runs=page.table("runs", [say("Run"), say("Title"), say("Model"), say("Checks")], runs),
        rankings=[
            (conclusion(ranking, language), _ranking(page, number, ranking))
            for number, ranking in enumerate(comparison.rankings, 1)
        ],
        unranked=[(name, language.say(reason.template)) for name, reason in comparison.unranked.items()],
        overlays=overlays,
        forests=_rise_forests(page, comparison.entries) + _forests(page, comparison.entries),
        errors=_errors(page, comparison.entries),
        scores=_scores(page, comparison.entries),
        pareto=HIGH_PARETO,
    )
