"""The report of a run's scenarios."""

from functools import partial
from pathlib import Path

import pandas as pd

from calibrate.core.language import Language
from calibrate.data.clock import Clock
from calibrate.inference.problem import ObservedSeries
from calibrate.reporting.changes import assumptions, day, described, sizes
from calibrate.reporting.figures.drawing import BLUE, GREY, INK, Axes, legend_above, shortened
from calibrate.reporting.figures.run_figures import moments, time_label
from calibrate.reporting.headlines import verdict
from calibrate.reporting.pages.page import Cell, Page, ReportTable
from calibrate.runs.summary import Json
from calibrate.workflows.scenarios.effects import BASELINE, Scenarios


def _curves(
    axes: Axes, observed: ObservedSeries, clock: Clock, rows: pd.DataFrame, name: str, language: Language
) -> None:
    x, tops = moments(observed, clock), []
    for own, label, colour, dash in (
        (BASELINE, language.say("As fitted"), GREY, "--"),
        (name, name, BLUE, "-"),
    ):
        part = rows[rows["scenario"] == own]
        axes.fill_between(x, part["q5"], part["q95"], color=colour, alpha=0.2, lw=0)
        axes.plot(x, part["q50"], color=colour, ls=dash, label=shortened(label, 28).lstrip("_"))
        tops.append(2.5 * part["q50"].max())
    axes.plot(x, observed.series.value, "o", color=INK, ms=2.5)
    if rows["q5"].min() >= -1e-9 * max(tops) and max(tops) > 0:
        axes.set_ylim(0, min(axes.get_ylim()[1], max(tops)))
    axes.set_ylabel(shortened(language.word(observed.series.name), 28))
    time_label(axes, clock, language)
    legend_above(axes)


def _effects(page: Page, effects: list[Json]) -> ReportTable:
    language, say = page.language, page.language.say

    def interval(found: Json, scale: float = 1.0) -> Cell:
        median, low, high = (scale * found[key] for key in ("q50", "q2.5", "q97.5"))
        texts = [language.supported(own, (high - low) / 2) for own in (median, low, high)]
        return Cell(say("{median} ({low} to {high})", median=texts[0], low=texts[1], high=texts[2]), median)

    rows: list[list[str | Cell]] = [
        [
            own["scenario"],
            language.word(own["series"]),
            interval(own["averted"]),
            interval(own["share_averted"], 100),
            Cell(f"{own['probability_of_fewer']:.0%}", own["probability_of_fewer"]),
        ]
        for own in effects
    ]
    header = [
        say("Scenario"),
        say("Series"),
        say("Cases averted"),
        say("Averted (%)"),
        say("Chance of fewer"),
    ]
    return page.table("scenarios", header, rows)


def _cuts(page: Page, cuts: list[Json]) -> ReportTable:
    say = page.language.say

    def needed(factor: float | None) -> Cell:
        if factor is None or factor == 1:
            return Cell(say("no change will do") if factor is None else say("none needed"), factor)
        if factor < 1:
            return Cell(say("cut by {share}%", share=100 * (1 - factor)), factor)
        return Cell(say("multiply by {factor}", factor=factor), factor)

    moments = {"at_start": say("At the start"), "throughout": say("Throughout the fit")}
    moments = {key: text for key, text in moments.items() if any(key in cut for cut in cuts)}
    rows: list[list[str | Cell]] = [
        [cut["parameter"], *(needed(cut[key]) for key in moments)] for cut in cuts
    ]
    return page.table("cuts", [say("Name"), *moments.values()], rows)


def write_scenario_report(found: Scenarios, folder: Path, language: Language) -> Path:
    page, say, summary, clock = Page(language), language.say, found.summary, found.problem.clock
    each = [
        {
            "name": name,
            "changes": described(changes, clock, language)
            + sizes(changes, found.study.config.file, language),
            "pictures": [
                page.figure(
                    f"scenario-{index}-{number}",
                    partial(
                        _curves,
                        observed=observed,
                        clock=clock,
                        name=name,
                        language=language,
                        rows=found.curves[found.curves["series"] == number],
                    ),
                    say("The expected cases with and without {name}", name=name),
                )
                for number, observed in enumerate(found.problem.observed, 1)
            ],
        }
        for index, (name, changes) in enumerate(found.study.config.file.scenarios.items(), 1)
    ]
    return page.write(
        folder,
        "scenarios.html",
        title=say("Scenarios: {title}", title=language.word(summary["title"])),
        summary=summary,
        first=day(summary["from"], language),
        last=day(summary["until"], language),
        verdict=verdict({**summary, "posterior": {}}, language),
        effects=_effects(page, summary["scenarios"]),
        cuts=_cuts(page, summary["cuts"]),
        each=each,
        assumptions=assumptions(summary, language) if summary["weeks"] else [],
    )
