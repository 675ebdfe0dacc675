"""The index of a batch."""

import base64
import hashlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.core.language import Language
from calibrate.operations.batch.batch import BatchRun
from calibrate.reporting.figures.charts import forest
from calibrate.reporting.headlines import chance_text
from calibrate.reporting.names import reproduction_names, rise_names
from calibrate.reporting.pages.page import Cell, Page, Picture, ReportTable
from calibrate.reporting.pages.pooled import pooled_section
from calibrate.results.summaries.many_fits import CONVERGED, FAILED, NO_OUTBREAK, NOT_CONVERGED, SeriesOutcome
from calibrate.results.summaries.present import AS_FACT
from calibrate.results.summaries.records import Box

Columns = dict[str, list[str | Cell]]

# A taller figure could not be read. The table has all.
_MOST_IN_FOREST = 100
# The size of a small fit, as the template has it.
_WIDTH, _HEIGHT = 160, 36


def _sketch(entry: SeriesOutcome) -> dict[str, str]:
    """The points of the data and of the fit. Thousands of figures from matplotlib would take minutes."""
    curves = {key: np.array(getattr(entry, key), dtype=float) for key in ("observed", "fitted")}
    values = np.concatenate([[0.0], *curves.values()])
    low, high = np.nanmin(values), np.nanmax(values)
    return {
        key: " ".join(
            f"{x:.0f},{_HEIGHT - 2 - (_HEIGHT - 4) * (y - low) / (high - low or 1):.1f}"
            for x, y in zip(np.linspace(1, _WIDTH - 1, len(curve)), curve, strict=True)
            if np.isfinite(y)
        )
        for key, curve in curves.items()
    }


def _r0_quantiles(entries: list[SeriesOutcome], language: Language) -> dict[str, tuple[str, dict[str, Box]]]:
    """For each forest plot, its label and each usable series' quantiles."""
    usable = [entry for entry in entries if entry.usable]
    if any(entry.transmission_changes for entry in entries):
        return {
            f"{key}-rise": (label, {entry.name: getattr(entry.rise, key) for entry in usable if entry.rise})
            for key, label in rise_names(language).items()
        }
    r0, host = (
        {
            entry.name: entry.posterior[key]
            for entry in usable
            if key in entry.posterior and entry.posterior[key].median > 0
        }
        for key in ("R0", "R0_host")
    )
    key = "R0" if host == r0 else "R0_host"
    return {key: (reproduction_names(language)[key].meaning, host)}


def _forests(page: Page, entries: list[SeriesOutcome]) -> list[Picture]:
    plots = _r0_quantiles(entries, page.language)
    _, first = next(iter(plots.values()))
    order = sorted(first, key=lambda name: -first[name].median)[:_MOST_IN_FOREST]
    return [
        page.panel(
            key,
            partial(
                forest,
                rows=[(name, by_name[name].in_order) for name in order if name in by_name],
                label=label,
            ),
            page.language.say("{name} in each run", name=label),
            size=(4.4, 0.9 + 0.19 * len(order)),
        )
        for key, (label, by_name) in plots.items()
        if order
    ]


def _numbers(page: Page, boxes: list[Box | None], headings: Sequence[str]) -> Columns:
    """Return the columns of an estimate: its median, and the ends of its 95% interval."""
    rows = [box.centre_first if box else (None, None, None) for box in boxes]
    return {heading: [page.number(row[index]) for row in rows] for index, heading in enumerate(headings)}


def _present_columns(page: Page, entries: list[SeriesOutcome]) -> Columns:
    say, decimals = page.language.say, page.language.localize_decimals
    presents = [entry.present if entry.usable else None for entry in entries]
    boxes: list[Box | None] = [present.R_effective_host if present else None for present in presents]
    return {
        say("Data up to"): [present.date if present else "" for present in presents],
        **_numbers(page, boxes, [say("Rt now"), decimals("Rt 2.5%"), decimals("Rt 97.5%")]),
        say("Chance of growth"): [
            Cell(chance_text(present.probability_growing), present.probability_growing)
            if present and present.R_effective_host
            else page.number(None)
            for present in presents
        ],
    }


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
        return say("chance {chance}", chance=chance_text(crossing.probability))
    if entry.present and not crossing.stated:
        return say("may be above again")
    return crossing.median or ""


def _rise_columns(page: Page, entries: list[SeriesOutcome]) -> Columns:
    say, language = page.language.say, page.language
    rises = [entry.rise if entry.usable else None for entry in entries]

    def column(key: str, digits: int = 3) -> list[str | Cell]:
        return [page.number(getattr(rise, key).median if rise else None, digits) for rise in rises]

    headings = [say("R₀ in the rise"), *map(language.localize_decimals, ("R₀ 2.5%", "R₀ 97.5%"))]
    return {
        say("Rₑ in the rise"): column("R_effective_host"),
        say("Doubling time"): column("doubling_time", digits=2),
        say("Fell below 1"): [_describe_crossing(entry, language) for entry in entries],
        **_numbers(page, [rise.R0_host if rise else None for rise in rises], headings),
        say("Susceptible share"): column("susceptible_share", digits=2),
        say("Generation interval"): column("generation_interval", digits=2),
    }


def _as_table(*groups: Columns) -> ReportTable:
    columns = [column for group in groups for column in group.values()]
    return ReportTable([heading for group in groups for heading in group], list(zip(*columns, strict=True)))


def _index_table(page: Page, batch: BatchRun, statuses: dict[str, str]) -> ReportTable:
    """Return the table for the page, which has one R0. The CSV file has every column."""
    say, decimals, entries = page.language.say, page.language.localize_decimals, batch.entries

    def estimates(key: str, headings: list[str]) -> Columns:
        # Numbers that should not be used would be sorted and quoted with the others.
        return _numbers(
            page, [entry.posterior.get(key) if entry.usable else None for entry in entries], headings
        )

    names: Columns = {
        say("Series"): [entry.name for entry in entries],
        say("Status"): [statuses[entry.status] for entry in entries],
    }
    given: Columns = {
        name: [page.number(entry.values.get(name)) for entry in entries] for name in batch.all_series.varying
    }
    cases: Columns = {say("Cases"): [page.number(entry.cases) for entry in entries]}
    warnings: Columns = {say("Warnings"): [", ".join(entry.warnings) for entry in entries]}
    is_changing, instead = any(entry.transmission_changes for entry in entries), Columns()
    at_start = estimates(
        "R0", [say("R at t = 0") if is_changing else "R₀", *map(decimals, ("2.5%", "97.5%"))]
    )
    if is_changing:
        instead = _rise_columns(page, entries)
    elif batch.all_series.config.model.has_vector:
        instead = estimates("R0_host", [say("R₀ (host)"), *map(decimals, ("R₀ 2.5%", "R₀ 97.5%"))])
    present = _present_columns(page, entries) if any(entry.present for entry in entries) else {}
    whole = _as_table(names, given, cases, at_start, warnings, instead, present)
    page.table("series", whole.header, whole.rows)
    # With these the table would be too wide for a screen.
    for heading in (say("Susceptible share"), say("Generation interval")):
        instead.pop(heading, None)
    if any(entry.for_forecasts for entry in entries):  # their R0 follows from an assumed susceptible share
        instead = {heading: column for heading, column in instead.items() if "R₀" not in heading}
    if any(entry.present and entry.present.ongoing for entry in entries):
        return _as_table(names, present, given, cases, instead or at_start, warnings)
    return _as_table(names, given, cases, instead or at_start, present, warnings)


def write_batch_report(batch: BatchRun, folder: Path, language: Language) -> Path:
    page, say, counts = Page(language), language.say, batch.summary().counts
    statuses = {
        CONVERGED: say("converged"),
        NOT_CONVERGED: say("not converged"),
        NO_OUTBREAK: say("no outbreak"),
        FAILED: say("failed"),
    }
    script = (Path(__file__).parents[1] / "templates" / "sorting.js").read_text(encoding="utf-8")
    has_forests = (
        not (batch.pooled and batch.pooled.is_usable) and not batch.all_series.config.spec.is_for_forecasts
    )
    context: dict[str, Any] = {
        "title": batch.all_series.config.title.replace("{series}", "…"),
        "counts": {statuses[status]: count for status, count in counts.items() if count},
        "warned": (warned := sum(bool(entry.warnings) for entry in batch.entries)),
        "is_whole": not warned and not counts[FAILED],
        "table": _index_table(page, batch, statuses),
        "changing": any(entry.transmission_changes for entry in batch.entries),
        "has_vector": batch.all_series.config.model.has_vector,
        "has_present": any(entry.present for entry in batch.entries),
        "as_fact": AS_FACT,
        "unconverged": counts[NOT_CONVERGED],
        "entries": batch.entries,
        "sketches": list(map(_sketch, batch.entries)),
        "forests": _forests(page, batch.entries) if has_forests else [],
        "assumes_usual_delays": any(entry.assumes_usual_delays for entry in batch.entries),
        "pooled": batch.pooled and pooled_section(page, batch.pooled, batch.entries, batch.all_series.config),
        "most": _MOST_IN_FOREST if counts[CONVERGED] > _MOST_IN_FOREST else 0,
        "script": script,
        "script_digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    return page.write(folder, "batch.html", **context)
