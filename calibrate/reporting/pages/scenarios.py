"""The report of a run's scenarios."""

import math
from functools import partial
from pathlib import Path

import pandas as pd

from calibrate.core.language import Language
from calibrate.inference.observed import ObservedSeries
from calibrate.operations.scenarios.effects import BASELINE, Scenarios
from calibrate.reporting.changes import assumptions, day, described, sizes
from calibrate.reporting.figures.drawing import BLUE, GREY, Axes, legend_above, shortened
from calibrate.reporting.figures.observations import draw_observations, moments
from calibrate.reporting.figures.run_figures import time_label
from calibrate.reporting.forecast_headlines import describe_baselines
from calibrate.reporting.headlines import verdict
from calibrate.reporting.pages.page import Cell, Page, ReportTable
from calibrate.results.summaries.projections import ControlThreshold, Effect
from calibrate.results.summaries.records import Interval
from calibrate.series.clock import Clock


def _curves(
    axes: Axes, observed: ObservedSeries, clock: Clock, rows: pd.DataFrame, name: str, language: Language
) -> None:
    x, tops = moments(observed, clock), []
    for scenario, label, colour, dash in (
        (BASELINE, language.say("Without it"), GREY, "--"),
        (name, name, BLUE, "-"),
    ):
        part = rows[rows["scenario"] == scenario]
        axes.fill_between(x, part["q5"], part["q95"], color=colour, alpha=0.2, lw=0)
        axes.plot(x, part["q50"], color=colour, ls=dash, label=shortened(label, 28).lstrip("_"))
        tops.append(2.5 * part["q50"].max())
    draw_observations(axes, observed, clock, language, 2.5)
    if rows["q5"].min() >= -1e-9 * max(tops) and max(tops) > 0:
        axes.set_ylim(0, min(axes.get_ylim()[1], max(tops)))
    axes.set_ylabel(shortened(language.translate_term(observed.series.name), 28))
    time_label(axes, clock, language)
    legend_above(axes)


def _effects(page: Page, effects: list[Effect]) -> ReportTable:
    language, say = page.language, page.language.say

    def interval(quantiles: Interval | None, scale: float = 1.0) -> Cell | str:
        if quantiles is None:
            return ""
        median, low, high = (scale * value for value in quantiles.centre_first)
        texts = [language.format_estimate(value, (high - low) / 2) for value in (median, low, high)]
        return Cell(say("{median} ({low} to {high})", median=texts[0], low=texts[1], high=texts[2]), median)

    rows: list[list[str | Cell]] = [
        [
            effect.scenario,
            language.translate_term(effect.series),
            interval(effect.averted),
            interval(effect.share_of_avertable, 100),
            interval(effect.share_averted, 100),
            Cell(f"{effect.probability_of_fewer:.0%}", effect.probability_of_fewer),
        ]
        for effect in effects
    ]
    header = [
        say("Scenario"),
        say("Series"),
        say("Cases averted"),
        say("Of the avertable (%)"),
        say("Of all (%)"),
        say("Chance of fewer"),
    ]
    return page.table("scenarios", header, rows)


def _thresholds(page: Page, thresholds: list[ControlThreshold]) -> ReportTable:
    say = page.language.say

    def needed(factor: float) -> Cell:
        if math.isnan(factor) or factor == 1:
            return Cell(say("no change will do") if math.isnan(factor) else say("none needed"), factor)
        if factor < 1:
            return Cell(say("cut by {share}%", share=100 * (1 - factor)), factor)
        return Cell(say("multiply by {factor}", factor=factor), factor)

    header = [say("At the start")] + [say("Throughout the fit")] * any(
        threshold.throughout is not None for threshold in thresholds
    )
    rows: list[list[str | Cell]] = [
        [
            threshold.parameter,
            *(needed(factor) for factor in (threshold.at_start, threshold.throughout) if factor is not None),
        ]
        for threshold in thresholds
    ]
    return page.table("cuts", [say("Name"), *header * bool(thresholds)], rows)


def write_scenario_report(scenarios: Scenarios, folder: Path, language: Language) -> Path:
    page, say, summary, clock = Page(language), language.say, scenarios.summary, scenarios.problem.clock
    each = [
        {
            "name": name,
            "changes": described(changes, clock, language)
            + sizes(changes, scenarios.study.config.spec, language),
            "pictures": [
                page.figure(
                    f"scenario-{index}-{number}",
                    partial(
                        _curves,
                        observed=observed,
                        clock=clock,
                        name=name,
                        language=language,
                        rows=scenarios.curves[scenarios.curves["series"] == number],
                    ),
                    say("The expected cases with and without {name}", name=name),
                )
                for number, observed in enumerate(scenarios.problem.observed, 1)
            ],
        }
        for index, (name, changes) in enumerate(scenarios.study.config.spec.scenarios.items(), 1)
    ]
    return page.write(
        folder,
        "scenarios.html",
        title=say("Scenarios: {title}", title=language.translate_term(summary.title)),
        summary=summary,
        first=day(summary.first, language),
        last=day(summary.until, language),
        verdict=verdict(summary.warnings, summary.converged, language),
        baselines=describe_baselines(summary, language),
        effects=_effects(page, summary.scenarios),
        thresholds=_thresholds(page, summary.control_thresholds),
        each=each,
        assumptions=assumptions(summary, language) if summary.weeks else [],
    )
