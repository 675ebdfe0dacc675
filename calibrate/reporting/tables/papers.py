"""These tables set a paper's figures beside the computed ones."""

from collections.abc import Sequence

from calibrate.core.language import Language
from calibrate.papers.measures import scaled
from calibrate.papers.reproduce import NEEDS_DOWNLOAD, Calibration, Reproduction
from calibrate.reporting.tables.table import Column, Medium, Table


def _join_values(values: Sequence[float], language: Language) -> str:
    return "; ".join(language.format_number(value, 6) for value in values)


def tabulate_printed(reproduction: Reproduction, language: Language) -> Table:
    """Return each figure that a paper prints, with the computed one and the verdict on their agreement."""
    say, translate = language.say, language.translate_term
    rows = [row for row in reproduction.rows if row.figure.printed]
    columns = [
        Column(say("Figure"), [translate(row.figure.name) for row in rows]),
        Column(say("Printed"), [language.localize_decimals(row.figure.printed or "") for row in rows]),
        Column(say("Computed"), [_join_values(row.computed, language) for row in rows]),
        Column(say("Corrected"), [_join_values(row.corrected, language) for row in rows]),
        Column(say("Verdict"), [translate(row.verdict) for row in rows]),
        Column(say("Reason"), [translate(row.reason) for row in rows], Medium.REPORT),
    ]
    return Table(f"{reproduction.paper.key}-printed", columns)


def tabulate_unprinted(reproduction: Reproduction, language: Language) -> Table:
    """Return the computed value of each figure that a paper discusses without printing a number."""
    rows = [row for row in reproduction.rows if not row.figure.printed]
    values = [_join_values(row.computed, language) or language.translate_term(row.verdict) for row in rows]
    names = [language.translate_term(row.figure.name) for row in rows]
    columns = [Column(language.say("Figure"), names), Column(language.say("Computed"), values)]
    return Table(f"{reproduction.paper.key}-computed", columns)


def _measure_errors(calibration: Calibration, language: Language) -> tuple[str, float | None, float | None]:
    """Return the name of a config's measure of error, and its values before and after calibration."""
    study, published, best = calibration.study, calibration.published, calibration.best
    if study is None or published is None or best is None:
        return language.translate_term(NEEDS_DOWNLOAD), None, None
    measure = "E" if study.published and study.published.per else "RMSE"
    return measure, scaled(study, published.rmse), scaled(study, best.rmse)


def tabulate_calibrations(reproduction: Reproduction, language: Language) -> Table | None:
    """Return each config's error at the paper's values and after least squares, or None without configs."""
    say, calibrations = language.say, reproduction.calibrations
    if not calibrations:
        return None
    measures, before, after = zip(*(_measure_errors(each, language) for each in calibrations), strict=True)
    columns = [
        Column(say("Config"), [calibration.config for calibration in calibrations]),
        Column(say("Measure"), measures),
        Column.from_numbers(say("At the paper's values"), before, language, 4),
        Column.from_numbers(say("After calibration"), after, language, 4),
    ]
    return Table(f"{reproduction.paper.key}-errors", columns)
