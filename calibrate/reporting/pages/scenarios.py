"""The report of a run's scenarios shows the cases that each averts, and what would bring R0 below 1."""

from functools import partial
from pathlib import Path

from calibrate.core.language import Language
from calibrate.operations.scenarios.effects import BASELINE, Scenarios
from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.figures.projections import draw_scenario
from calibrate.reporting.pages.page import Page, Picture
from calibrate.reporting.tables.projections import tabulate_control_thresholds, tabulate_effects
from calibrate.reporting.wording.changes import describe_assumptions, describe_change_sizes, describe_changes
from calibrate.reporting.wording.estimates import format_day
from calibrate.reporting.wording.forecast_headlines import describe_baselines
from calibrate.reporting.wording.verdicts import judge_warnings


def _add_curves(page: Page, scenarios: Scenarios, index: int, name: str) -> list[Picture]:
    """Return a figure of each series with and without the scenario `name`, which is the `index`-th."""
    pictures, alt = [], page.language.say("The expected cases with and without {name}", name=name)
    for number, observed in enumerate(scenarios.problem.observed, 1):
        rows = scenarios.curves[scenarios.curves["series"] == number]
        draw = partial(
            draw_scenario,
            observed=observed,
            baseline=rows[rows["scenario"] == BASELINE],
            scenario=rows[rows["scenario"] == name],
            name=name,
            clock=scenarios.problem.clock,
            language=page.language,
        )
        pictures.append(page.add_figure(f"scenario-{index}-{number}", Plot(draw, alt)))
    return pictures


def write_scenario_report(scenarios: Scenarios, folder: Path, language: Language) -> Path:
    """Write the report of a run's scenarios into `folder`, and return its path."""
    page, summary, problem = Page(language), scenarios.summary, scenarios.problem
    spec, sections = scenarios.study.config.spec, []
    for index, (name, changes) in enumerate(spec.scenarios.items(), 1):
        sentences = describe_changes(changes, problem.clock, language, {})
        sentences += describe_change_sizes(changes, spec, language)
        sections.append((name, sentences, _add_curves(page, scenarios, index, name)))
    return page.write(
        folder,
        "scenarios.html",
        title=language.say("Scenarios: {title}", title=language.translate_term(summary.title)),
        summary=summary,
        first=format_day(summary.first, language),
        last=format_day(summary.until, language),
        verdict=judge_warnings(summary.warnings, summary.converged, language),
        baselines=describe_baselines(summary, language),
        effects=page.add_table(tabulate_effects(summary.scenarios, language)),
        thresholds=page.add_table(tabulate_control_thresholds(summary.control_thresholds, language)),
        sections=sections,
        assumptions=describe_assumptions(summary, problem.model, language) if summary.weeks else [],
    )
