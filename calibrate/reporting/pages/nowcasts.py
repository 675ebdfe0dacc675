"""The section of a report that shows which counts are incomplete, and their nowcast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.inference.observed import ObservedSeries
from calibrate.reporting.pages.page import Cell, Page, ReportTable
from calibrate.series.incomplete import nowcast_of
from calibrate.spec.series import USUAL
from calibrate.study.inputs.originals import Original

_MOST_ROWS = 8


@dataclass(frozen=True)
class NowcastSection:
    name: str
    first: str
    table: ReportTable
    is_assumed: bool


def nowcast_sections(
    page: Page, all_observed: Sequence[ObservedSeries], originals: Sequence[Original] = ()
) -> list[NowcastSection]:
    """Return a section for each series that has incomplete counts."""
    language, say, sections = page.language, page.language.say, []
    for number, series in enumerate((observed.series for observed in all_observed), 1):
        if (nowcast := nowcast_of(series)) is None or not nowcast.is_incomplete.any():
            continue
        periods = np.flatnonzero(nowcast.is_incomplete)
        counts = np.column_stack([nowcast.known, nowcast.quantiles([0.5, 0.05, 0.95])])
        rows: list[list[str | Cell]] = [
            [
                language.format_date(series.start[row]),
                *(Cell(language.format_fixed(n, 0), n) for n in counts[row]),
            ]
            for row in periods[-_MOST_ROWS:]
        ]
        header = [say("Period from"), say("Known so far"), say("Nowcast"), "5%", "95%"]
        table = page.table(f"nowcast-{number}", header, rows)
        is_assumed = bool(originals) and originals[number - 1].nowcast == USUAL
        sections.append(
            NowcastSection(
                language.translate_term(series.name),
                language.format_date(series.start[periods[0]]),
                table,
                is_assumed,
            )
        )
    return sections
