"""The report of `calibrate check`."""

from functools import partial
from pathlib import Path

from calibrate.core.language import Language
from calibrate.operations.check import Checked
from calibrate.reporting.figures import run_figures
from calibrate.reporting.pages.page import Cell, Page


def write_check_report(checked: Checked, folder: Path, language: Language) -> Path:
    page, say, problem, bands = Page(language), language.say, checked.study.problem, checked.bands
    figures = [
        page.figure(
            f"prior-predictive-{number}",
            partial(
                run_figures.prior_predictive,
                observed=observed,
                clock=problem.clock,
                rows=bands[bands["series"] == number],
                language=language,
            ),
            say("The observed {name} among series simulated from the priors", name=observed.series.name),
        )
        for number, observed in enumerate(problem.observed if checked.prior.replicates else [], 1)
    ]
    rows: list[list[str | Cell]] = [
        [
            name,
            page.number(number),
            *map(page.number, (ranked.truth, ranked.lower, ranked.median, ranked.upper)),
            page.fixed(ranked.rank, 2),
        ]
        for number, simulated_fit in enumerate(checked.simulated_fits, 1)
        for name, ranked in simulated_fit.by_name.items()
    ]
    header = [
        say("Name"),
        say("Simulation"),
        say("Truth"),
        language.localize_decimals("2.5%"),
        say("Median"),
        language.localize_decimals("97.5%"),
        say("Rank"),
    ]
    return page.write(
        folder,
        "check.html",
        title=checked.study.config.title,
        warnings=checked.warnings,
        figures=figures,
        simulated_fits=page.table("recovery", header, rows) if rows else None,
        unconverged=sum(not simulated_fit.converged for simulated_fit in checked.simulated_fits),
    )
