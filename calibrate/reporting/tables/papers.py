"""These tables set a paper's figures beside the computed ones."""

from collections.abc import Sequence

from calibrate.core.language import Language
from calibrate.papers.reproduce import NEEDS_DOWNLOAD, Reproduction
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


def tabulate_calibrations(reproduction: Reproduction, language: Language) -> Table | None:
    """Return each config's error at the paper's values and after least squares, or None without configs."""
    say, calibrations = language.say, reproduction.calibrations
    if not calibrations:
        return None
    no_series = language.translate_term(NEEDS_DOWNLOAD)
    measures = [each.measure.upper() if each.errors else no_series for each in calibrations]
    before, after = zip(*(each.errors or (None, None) for each in calibrations), strict=True)
    columns = [
        Column(say("Config"), [calibration.config for calibration in calibrations]),
        Column(say("Measure"), measures),
        Column.from_numbers(say("At the paper's values"), before, language, 4),
        Column.from_numbers(say("After calibration"), after, language, 4),
    ]
    return Table(f"{reproduction.paper.key}-errors", columns)
