"""These are the tables of a batch: its index of series, and its pooled posterior."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from calibrate.core.language import Language
from calibrate.reporting.tables.intervals import make_interval_cell, make_narrow_interval_columns
from calibrate.reporting.tables.table import NO_NUMBER, CodeCell, Column, Medium, NumberCell, Table
from calibrate.reporting.wording.estimates import format_chance
from calibrate.reporting.wording.names import name_reproduction_numbers, name_rise_numbers
from calibrate.results.summaries.many_fits import CONVERGED, FAILED, NO_OUTBREAK, NOT_CONVERGED, SeriesOutcome
from calibrate.results.summaries.pooled import PooledSummary
from calibrate.results.summaries.present import AS_FACT
from calibrate.results.summaries.records import Box


def _make_present_columns(entries: Sequence[SeriesOutcome], language: Language) -> list[Column]:
    """Return the columns of each series' last date, its Rt then, and its chance of growth."""
    say = language.say
    presents = [entry.present if entry.usable else None for entry in entries]
    rts = [present.R_effective_host if present else None for present in presents]
    chances = [
        NumberCell(format_chance(present.probability_growing), present.probability_growing)
        if present and present.R_effective_host
        else NO_NUMBER
        for present in presents
    ]
    return [
        Column(say("Data up to"), [present.date if present else "" for present in presents]),
        *make_narrow_interval_columns(rts, language, say("Rt now"), "Rt"),
        Column(say("Chance of growth"), chances),
    ]


def _describe_crossing(entry: SeriesOutcome, language: Language) -> str:
    """Return the date on which Rt fell below 1 if that is a fact and still holds, or else what is known."""
    say = language.say
    if not entry.usable:
        return ""
    if entry.rise is None:
        return say("too few cases") if entry.too_few_cases else ""
    crossing = entry.rise.below_one
    if "incomplete" in entry.warnings:
        return say("unknown")
    if crossing.probability < AS_FACT:
        return say("chance {chance}", chance=format_chance(crossing.probability))
    if entry.present and not crossing.stated:
        return say("may be above again")
    return crossing.median or ""


def _make_rise_columns(entries: Sequence[SeriesOutcome], language: Language) -> list[Column]:
    """Return the columns of the numbers during each series' rise."""
    say = language.say
    rises = [entry.rise if entry.usable else None for entry in entries]

    def make_median_column(heading: str, key: str, digits: int, media: Medium) -> Column:
        medians = [getattr(rise, key).median if rise else None for rise in rises]
        return Column.from_numbers(heading, medians, language, digits).limit_to(media)

    rt_cells = [
        say("too few cases")
        if entry.too_few_cases
        else make_interval_cell(rise.R_effective_host if rise else None, language)
        for entry, rise in zip(entries, rises, strict=True)
    ]
    r0s = [rise.R0_host if rise else None for rise in rises]
    r0_columns = make_narrow_interval_columns(r0s, language, say("R₀ in the rise"), "R₀")
    if any(entry.for_forecasts for entry in entries):  # their R0 follows from an assumed susceptible share
        r0_columns = [column.limit_to(Medium.FILE) for column in r0_columns]
    rt = say("Rt in the rise")
    return [
        # The file keeps the heading by which programs read it.
        make_median_column(say("Rₑ in the rise"), "R_effective_host", 3, Medium.FILE),
        make_median_column(rt, "R_effective_host", 3, Medium.PAGE),
        Column(f"{rt} (95%)", rt_cells, Medium.TERMINAL),
        make_median_column(say("Doubling time"), "doubling_time", 2, Medium.REPORT),
        Column(
            say("Fell below 1"), [_describe_crossing(entry, language) for entry in entries], Medium.REPORT
        ),
        *r0_columns,
        make_median_column(say("Susceptible share"), "susceptible_share", 2, Medium.FILE),
        make_median_column(say("Generation interval"), "generation_interval", 2, Medium.FILE),
    ]


def tabulate_series(
    entries: Sequence[SeriesOutcome], varying: Sequence[str], has_vector: bool, language: Language
) -> Table:
    """Return the index of a batch, with a column for each parameter that is `varying` between its series.

    Screens show one R0, and lead with the present while any season is going on. The file has every column,
    in a fixed order. A series that should not be used has no estimates, since they would be sorted and quoted
    with the others.
    """
    say = language.say

    def make_r0_columns(key: str, heading: str, symbol: str = "") -> list[Column]:
        intervals = [entry.posterior.get(key) if entry.usable else None for entry in entries]
        return make_narrow_interval_columns(intervals, language, heading, symbol)

    statuses = {
        CONVERGED: say("converged"),
        NOT_CONVERGED: say("not converged"),
        NO_OUTBREAK: say("no outbreak"),
        FAILED: say("failed"),
    }
    names = [
        Column(say("Series"), [entry.name for entry in entries]),
        Column(say("Status"), [statuses[entry.status] for entry in entries]),
    ]
    given = [
        Column.from_numbers(name, [entry.values.get(name) for entry in entries], language) for name in varying
    ]
    given.append(
        Column.from_numbers(say("Cases"), [entry.cases for entry in entries], language).limit_to(
            Medium.REPORT
        )
    )
    warnings = Column(say("Warnings"), [", ".join(entry.warnings) for entry in entries])
    present = _make_present_columns(entries, language) if any(entry.present for entry in entries) else []
    if any(entry.transmission_changes for entry in entries):
        at_start, headline = make_r0_columns("R0", say("R at t = 0")), _make_rise_columns(entries, language)
    else:
        at_start = make_r0_columns("R0", "R₀")
        headline = make_r0_columns("R0_host", say("R₀ (host)"), "R₀") if has_vector else []
    if any(entry.present and entry.present.ongoing for entry in entries):
        on_screens = [*names, *present, *given, *(headline or at_start), warnings]
    else:
        on_screens = [*names, *given, *(headline or at_start), *present, warnings]
    in_file = [
        column.limit_to(Medium.FILE) for column in (*names, *given, *at_start, warnings, *headline, *present)
    ]
    return Table("series", in_file + [column.limit_to(Medium.SCREENS) for column in on_screens])


class PooledQuantity(NamedTuple):
    """A quantity has two estimates for each pooled series. A fit alone that should not be used has None."""

    label: str
    alone: list[Box | None]
    pooled: list[Box | None]


def select_pooled_entries(pooled: PooledSummary, entries: Sequence[SeriesOutcome]) -> list[SeriesOutcome]:
    """Return the separate fit of each series that was pooled, in the order of the pooled series."""
    by_name = {entry.name: entry for entry in entries}
    return [by_name[series.name] for series in pooled.series]


def list_pooled_quantities(
    pooled: PooledSummary, alone: Sequence[SeriesOutcome], language: Language
) -> list[PooledQuantity]:
    """Return the reproduction numbers and then the pooled parameters. `alone` has the separate fits."""

    def collect(key: str, label: str, in_rise: bool = False) -> PooledQuantity:
        boxes = [getattr(entry.rise, key, None) if in_rise else entry.posterior.get(key) for entry in alone]
        usable = [box if entry.usable else None for box, entry in zip(boxes, alone, strict=True)]
        return PooledQuantity(label, usable, [series.find_estimate(key, in_rise) for series in pooled.series])

    if any(entry.transmission_changes for entry in alone):
        quantities = [collect(key, label, in_rise=True) for key, label in name_rise_numbers(language).items()]
    else:
        quantities = [collect("R0", name_reproduction_numbers(language)["R0"].meaning)]
    quantities += [collect(name, name) for name in pooled.pooled_parameters]
    return [quantity for quantity in quantities if any(quantity.pooled)]


def _make_pooled_columns(
    estimates: Mapping[str, Box], priors: Mapping[str, str], language: Language
) -> list[Column]:
    """Return the columns of parameters' names, priors, medians and intervals."""
    return [
        Column(language.say("Parameter"), list(estimates)),
        Column(
            language.say("Prior"),
            [CodeCell(priors[name]) if name in priors else "" for name in estimates],
            Medium.REPORT,
        ),
        *make_narrow_interval_columns(list(estimates.values()), language, language.say("Median")),
    ]


def tabulate_shared(pooled: PooledSummary, priors: Mapping[str, str], language: Language) -> Table:
    """Return the parameters that all pooled series share, with their diagnostics."""
    ess = Column.from_decimals("ESS", [each.ess for each in pooled.shared.values()], language, 0)
    r_hat = Column.from_decimals("R-hat", [each.r_hat for each in pooled.shared.values()], language, 3)
    return Table("pooled-shared", [*_make_pooled_columns(pooled.shared, priors, language), ess, r_hat])


def tabulate_common(pooled: PooledSummary, priors: Mapping[str, str], language: Language) -> Table:
    """Return the common distribution: what one more series would have, before its data are seen."""
    return Table("pooled-common", _make_pooled_columns(pooled.new_series, priors, language))


def tabulate_pooled_series(
    alone: Sequence[SeriesOutcome], quantities: Sequence[PooledQuantity], language: Language
) -> Table:
    """Return each series' estimates, alone and pooled. Screens show only the first of the quantities."""
    say = language.say
    columns = [
        Column(say("Series"), [entry.name for entry in alone]),
        Column.from_numbers(say("Cases"), [entry.cases for entry in alone], language),
    ]
    for index, quantity in enumerate(quantities):
        for way, boxes in ((say("alone"), quantity.alone), (say("pooled"), quantity.pooled)):
            estimates = make_narrow_interval_columns(boxes, language, f"{quantity.label}, {way}")
            columns += [column.limit_to(Medium.FILE if index else Medium.ALL) for column in estimates]
    return Table("pooled-series", columns)
