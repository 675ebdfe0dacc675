"""This report sets the papers' figures beside the computed ones."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from calibrate.core.language import Language
from calibrate.papers.catalogue import Paper
from calibrate.papers.reproduce import NOT_PRINTED, Reproduction, summarise_reproductions
from calibrate.reporting.figures.charts import draw_lines
from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.figures.run_figures import draw_fit
from calibrate.reporting.figures.time_series import name_time_axis
from calibrate.reporting.pages.page import Page, Picture
from calibrate.reporting.tables import papers as tables
from calibrate.reporting.tables.table import Table
from calibrate.results.bands import build_fit_table
from calibrate.storage.exports import write_json


@dataclass(frozen=True)
class _PaperSection:
    """This section shows one paper. `errors` is None if none of its configs is calibrated."""

    paper: Paper
    printed: Table
    unprinted: Table
    errors: Table | None
    fits: list[Picture]
    plots: list[Picture]


def _add_fits(page: Page, reproduction: Reproduction) -> list[Picture]:
    """Return a figure of the published and the calibrated curve, for each config that has its series."""
    language, pictures = page.language, []
    for calibration in reproduction.calibrations:
        if calibration.study is None or calibration.published is None or calibration.best is None:
            continue
        problem, means = (
            calibration.study.problem,
            zip(calibration.best.means, calibration.published.means, strict=True),
        )
        rows = build_fit_table(
            problem, [{"least_squares": best, "published": published} for best, published in means]
        )
        log = rows["published"].median() > 2 * rows["observed"].max()
        draw = partial(
            draw_fit, observed=problem.observed[0], rows=rows, clock=problem.clock, language=language, log=log
        )
        plot = Plot(draw, language.say("The series with the published and the calibrated curve"))
        caption = language.say(
            "This is the config {config}. A curve far above the data is cut off.", config=calibration.config
        )
        pictures.append(page.add_figure(calibration.config, plot, caption=caption))
    return pictures


def _add_paper(page: Page, reproduction: Reproduction) -> _PaperSection:
    """Add a paper's tables, its calibrations and its redrawn plots to the page."""
    language, plots = page.language, []
    for number, redrawn in enumerate(reproduction.plots, 1):
        curves = [(language.localize_decimals(label), x, y) for label, x, y in redrawn.curves]
        title, up = language.translate_term(redrawn.title), language.translate_term(redrawn.label)
        draw = partial(draw_lines, curves=curves, across=name_time_axis(redrawn.across, language), up=up)
        size = (3.3, 2.8 if len(curves) > 1 else 2.1)  # several curves need room for a legend
        plots.append(
            page.add_panel(f"{reproduction.paper.key}-{number}", Plot(draw, f"{title}: {up}"), size, title)
        )
    errors = tables.tabulate_calibrations(reproduction, language)
    return _PaperSection(
        reproduction.paper,
        printed=page.add_table(tables.tabulate_printed(reproduction, language)),
        unprinted=page.add_table(tables.tabulate_unprinted(reproduction, language)),
        errors=errors and page.add_table(errors),
        fits=_add_fits(page, reproduction),
        plots=plots,
    )


def write_reproduction_report(
    reproductions: Sequence[Reproduction], folder: Path, language: Language
) -> Path:
    """Write the report on the papers and `reproduction.json` into `folder`, and return the report's path."""
    page = Page(language)
    write_json(folder / "reproduction.json", summarise_reproductions(reproductions))
    verdicts = Counter(
        row.verdict for each in reproductions for row in each.rows if row.verdict != NOT_PRINTED
    )
    return page.write(
        folder,
        "reproduction.html",
        title=language.say("Five papers, recomputed"),
        verdicts=verdicts,
        sections=[_add_paper(page, reproduction) for reproduction in reproductions],
    )
