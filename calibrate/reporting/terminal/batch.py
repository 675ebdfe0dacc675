"""The headline numbers of each series of a batch, as the terminal shows them."""

from typing import TYPE_CHECKING

from calibrate.reporting.terminal.printing import number
from calibrate.reporting.terminal.streams import say

if TYPE_CHECKING:
    from calibrate.results.summaries.many_fits import SeriesOutcome
    from calibrate.results.summaries.records import Interval

Columns = dict[str, list[str]]


def _interval(interval: "Interval | None") -> str:
    if interval is None:
        return "-"
    median, low, high = (number(value, 3) for value in interval.centre_first)
    return say("{median} ({low} to {high})", median=median, low=low, high=high)


def _present_columns(entries: "list[SeriesOutcome]") -> Columns:
    from calibrate.reporting.headlines import chance_text

    presents = [entry.present if entry.usable else None for entry in entries]
    if not any(presents):
        return {}
    return {
        say("data up to"): [present.date if present else "-" for present in presents],
        say("Rt now (95%)"): [
            _interval(present.R_effective_host if present else None) for present in presents
        ],
        say("chance of growth"): [
            chance_text(present.probability_growing) if present and present.R_effective_host else "-"
            for present in presents
        ],
    }


def _r0_columns(entries: "list[SeriesOutcome]") -> Columns:
    if any(entry.transmission_changes for entry in entries):
        rises = [entry.rise if entry.usable else None for entry in entries]
        columns = {
            say("effective number in the rise (95%)"): [
                say("too few cases")
                if entry.too_few_cases
                else _interval(rise.R_effective_host if rise else None)
                for entry, rise in zip(entries, rises, strict=True)
            ],
        }
        if not any(entry.for_forecasts for entry in entries):
            columns[say("R0 in the rise (95%)")] = [
                _interval(rise.R0_host if rise else None) for rise in rises
            ]
        return columns
    per_generation, host = (
        [_interval(entry.posterior.get(key) if entry.usable else None) for entry in entries]
        for key in ("R0", "R0_host")
    )
    return {
        say("R0 per generation (95%)") if host == per_generation else say("R0 from host to host (95%)"): host
    }


def headline_columns(entries: "list[SeriesOutcome]") -> Columns:
    """Return the columns of numbers by heading. The present comes first while any season is going on."""
    if any(entry.present and entry.present.ongoing for entry in entries):
        return _present_columns(entries) | _r0_columns(entries)
    return _r0_columns(entries) | _present_columns(entries)
