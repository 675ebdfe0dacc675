"""The report that sets the papers' figures beside the computed ones."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from calibrate.core.language import Language
from calibrate.papers.measures import scaled
from calibrate.papers.reproduce import NEEDS_DOWNLOAD, NOT_PRINTED, Reproduction, Row, as_json
from calibrate.reporting.figures import charts, run_figures
from calibrate.reporting.pages.page import Cell, Page, ReportTable
from calibrate.results.bands import fit_table
from calibrate.storage.exports import write_json


def _values(values: Sequence[float], language: Language) -> str:
    return "; ".join(language.format_number(value, 6) for value in values)


def _judged(page: Page, key: str, rows: Sequence[Row]) -> ReportTable:
    language, say = page.language, page.language.say
    header = [say("Figure"), say("Printed"), say("Computed"), say("Corrected"), say("Verdict"), say("Reason")]
    cells = [
        [
            language.translate_term(row.figure.name),
            language.localize_decimals(row.figure.printed or ""),
            _values(row.computed, language),
            _values(row.corrected, language),
            language.translate_term(row.verdict),
            language.translate_term(row.reason),
        ]
        for row in rows
    ]
    return page.table(f"{key}-printed", header, cells)


def _unprinted(page: Page, key: str, rows: Sequence[Row]) -> ReportTable:
    language = page.language
    cells = [
        [
            language.translate_term(row.figure.name),
            _values(row.computed, language) or language.translate_term(row.verdict),
        ]
        for row in rows
    ]
    return page.table(f"{key}-computed", [language.say("Figure"), language.say("Computed")], cells)


def _calibrations(page: Page, reproduction: Reproduction) -> dict[str, Any]:
    language, say = page.language, page.language.say
    rows: list[list[str | Cell]] = []
    figures = []
    for calibration in reproduction.calibrations:
        if calibration.study is None or calibration.published is None or calibration.best is None:
            rows.append(
                [
                    calibration.config,
                    language.translate_term(NEEDS_DOWNLOAD),
                    page.number(None),
                    page.number(None),
                ]
            )
            continue
        problem, errors = (
            calibration.study.problem,
            [scaled(calibration.study, fit.rmse) for fit in (calibration.published, calibration.best)],
        )
        rows.append(
            [
                calibration.config,
                "E" if calibration.study.published and calibration.study.published.per else "RMSE",
                *(page.number(e, 4) for e in errors),
            ]
        )
        table = fit_table(
            problem,
            [
                {"least_squares": a, "published": b}
                for a, b in zip(calibration.best.means, calibration.published.means, strict=True)
            ],
        )
        draw = partial(
            run_figures.fit,
            observed=problem.observed[0],
            clock=problem.clock,
            rows=table,
            log=table["published"].median() > 2 * table["observed"].max(),
            language=language,
        )
        alt = say("The series with the published and the calibrated curve")
        figures.append(
            page.figure(
                calibration.config,
                draw,
                alt,
                say("{config}. A curve far above the data is cut off.", config=calibration.config),
            )
        )
    header = [say("Config"), say("Measure"), say("At the paper's values"), say("After calibration")]
    return {
        "errors": page.table(f"{reproduction.paper.key}-errors", header, rows) if rows else None,
        "fits": figures,
    }


def _section(page: Page, reproduction: Reproduction) -> dict[str, Any]:
    language, key = page.language, reproduction.paper.key
    plots = []
    for number, plot in enumerate(reproduction.plots, 1):
        curves = [(language.localize_decimals(label), x, y) for label, x, y in plot.curves]
        title, up = language.translate_term(plot.title), language.translate_term(plot.label)
        draw = partial(charts.lines, curves=curves, across=charts.time_words(plot.across, language), up=up)
        plots.append(
            page.panel(f"{key}-{number}", draw, f"{title}: {up}", title, (3.3, 2.1 + 0.7 * (len(curves) > 1)))
        )
    return {
        "title": language.translate_term(reproduction.paper.title),
        "finding": language.translate_term(reproduction.paper.finding),
        "judged": _judged(page, key, [row for row in reproduction.rows if row.figure.printed]),
        "unprinted": _unprinted(page, key, [row for row in reproduction.rows if not row.figure.printed]),
        "plots": plots,
        **_calibrations(page, reproduction),
    }


def write_reproduction_report(
    reproductions: Sequence[Reproduction], folder: Path, language: Language
) -> Path:
    page = Page(language)
    verdicts = Counter(
        row.verdict
        for reproduction in reproductions
        for row in reproduction.rows
        if row.verdict != NOT_PRINTED
    )
    write_json(folder / "reproduction.json", as_json(reproductions))
    return page.write(
        folder,
        "reproduction.html",
        title=language.say("Five papers, recomputed"),
        verdicts=[(language.translate_term(verdict), count) for verdict, count in verdicts.items()],
        sections=[_section(page, reproduction) for reproduction in reproductions],
    )
