"""The report of a check shows what a config's priors imply."""

from functools import partial
from pathlib import Path

from calibrate.core.language import Language
from calibrate.operations.check import Checked
from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.figures.run_figures import draw_prior_predictive
from calibrate.reporting.pages.page import Page
from calibrate.reporting.tables.studies import tabulate_priors, tabulate_recovery
from calibrate.reporting.wording.outcomes import describe_unconverged


def write_check_report(checked: Checked, folder: Path, language: Language) -> Path:
    """Write the report of a check into `folder`, and return its path."""
    page, problem, bands, figures = Page(language), checked.study.problem, checked.bands, []
    for number, observed in enumerate(problem.observed if checked.prior.replicates else [], 1):
        rows = bands[bands["series"] == number]
        draw = partial(
            draw_prior_predictive, observed=observed, rows=rows, clock=problem.clock, language=language
        )
        alt = language.say(
            "The observed {name} among series simulated from the priors", name=observed.series.name
        )
        figures.append(page.add_figure(f"prior-predictive-{number}", Plot(draw, alt)))
    return page.write(
        folder,
        "check.html",
        title=checked.study.config.title,
        warnings=checked.warnings,
        figures=figures,
        priors=page.add_table(tabulate_priors(checked, language)),
        recovery=checked.simulated_fits and page.add_table(tabulate_recovery(checked, language)),
        unconverged=describe_unconverged(checked, language),
    )
