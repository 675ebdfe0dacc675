"""The part of a batch's index that shows its pooled posterior."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from calibrate.reporting.figures.charts import paired_forest
from calibrate.reporting.names import reproduction_names, rise_names
from calibrate.reporting.pages.page import Cell, Page, Picture, ReportTable, Verbatim
from calibrate.results.summaries.many_fits import SeriesOutcome
from calibrate.results.summaries.pooled import PooledSummary
from calibrate.results.summaries.records import Box
from calibrate.study.loading import Config

_MOST_IN_FOREST = 60  # a taller figure could not be read
_MOST_FORESTS = 6


class _Quantity(NamedTuple):
    """With an estimate for each pooled series. A fit alone that should not be used has None."""

    label: str
    alone: list[Box | None]
    pooled: list[Box | None]


def _quantities(page: Page, pooled: PooledSummary, alone: Sequence[SeriesOutcome]) -> list[_Quantity]:
    """The reproduction number comes first."""

    def quantity(key: str, label: str, of_rise: bool = False) -> _Quantity:
        boxes = [getattr(entry.rise, key, None) if of_rise else entry.posterior.get(key) for entry in alone]
        usable = [box if entry.usable else None for box, entry in zip(boxes, alone, strict=True)]
        return _Quantity(label, usable, [series.number(key, of_rise) for series in pooled.series])

    if any(entry.transmission_changes for entry in alone):
        numbers = [quantity(key, label, True) for key, label in rise_names(page.language).items()]
    else:
        numbers = [quantity("R0", reproduction_names(page.language)["R0"].meaning)]
    parameters = [quantity(name, name) for name in pooled.pooled_parameters]
    return [each for each in (*numbers, *parameters) if any(each.pooled)]


def _cells(page: Page, box: Box | None) -> list[Cell]:
    return list(map(page.number, box.centre_first if box else [None] * 3))


def _forest(page: Page, number: int, quantity: _Quantity, names: list[str], rows: list[int]) -> Picture:
    say = page.language.say
    sets = {
        legend: [box.in_order if (box := boxes[row]) else None for row in rows]
        for legend, boxes in ((say("alone"), quantity.alone), (say("pooled"), quantity.pooled))
    }
    return page.panel(
        f"pooled-{number}",
        partial(paired_forest, names=[names[row] for row in rows], sets=sets, label=quantity.label),
        say("{name} in each series, alone and pooled", name=quantity.label),
        size=(4.4, 1.2 + 0.21 * len(rows)),
    )


def _by_series(
    page: Page, pooled: PooledSummary, alone: list[SeriesOutcome], quantities: list[_Quantity]
) -> ReportTable:
    """The file has every quantity, and the page the first."""
    say, ends = page.language.say, list(map(page.language.localize_decimals, ("2.5%", "97.5%")))
    header, rows = (
        [say("Series"), say("Cases")],
        [list[str | Cell]((e.name, page.number(e.cases))) for e in alone],
    )
    for quantity in quantities:
        for way, boxes in ((say("alone"), quantity.alone), (say("pooled"), quantity.pooled)):
            header += [f"{quantity.label}, {way}", *ends]
            for row, box in zip(rows, boxes, strict=True):
                row += _cells(page, box)
    return page.table("pooled-series", header, rows).without(range(8, len(header)))


def pooled_section(
    page: Page, pooled: PooledSummary, entries: Sequence[SeriesOutcome], config: Config
) -> dict[str, Any]:
    """For `pooled.html`. A posterior that should not be used shows no numbers."""
    section: dict[str, Any] = {"summary": pooled}
    if not pooled.is_usable:
        return section
    say, by_name = page.language.say, {entry.name: entry for entry in entries}
    alone, priors = [by_name[series.name] for series in pooled.series], config.spec.estimate
    header = [
        say("Parameter"),
        say("Prior"),
        say("Median"),
        *map(page.language.localize_decimals, ("2.5%", "97.5%")),
    ]
    shared: list[list[str | Cell]] = [
        [
            name,
            Verbatim(priors[name]),
            *_cells(page, each),
            page.fixed(each.ess, 0),
            page.fixed(each.r_hat, 3),
        ]
        for name, each in pooled.shared.items()
    ]
    common: list[list[str | Cell]] = [
        [name, Verbatim(priors[name]) if name in priors else "", *_cells(page, box)]
        for name, box in pooled.new_series.items()
    ]
    quantities = _quantities(page, pooled, alone)
    by_cases = sorted(range(len(alone)), key=lambda row: -alone[row].cases)
    rows = by_cases[:: -(-len(by_cases) // _MOST_IN_FOREST)]
    return section | {
        "shared": page.table("pooled-shared", [*header, "ESS", "R-hat"], shared),
        "common": common and page.table("pooled-common", header, common),
        "series": quantities and _by_series(page, pooled, alone, quantities),
        "forests": [
            _forest(page, number, quantity, [entry.name for entry in alone], rows)
            for number, quantity in enumerate(quantities[:_MOST_FORESTS], 1)
        ],
        "is_thinned": len(rows) < len(alone),
    }
