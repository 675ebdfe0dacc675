"""The index of a batch."""

import base64
import hashlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from calibrate.core.language import Language
from calibrate.reporting.figures.charts import forest
from calibrate.reporting.names import reproduction_names, rise_names
from calibrate.reporting.pages.page import Cell, Page, Picture, ReportTable
from calibrate.reporting.pages.pooled import pooled_section
from calibrate.runs.summaries.many_fits import CONVERGED, FAILED, NO_OUTBREAK, NOT_CONVERGED, SeriesOutcome
from calibrate.runs.summaries.records import Box
from calibrate.workflows.batch import BatchRun

Shown = TypeVar("Shown")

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
    names = reproduction_names(language)
    return {"R0": (names["R0"].meaning, r0)} | (
        {} if host == r0 else {"R0_host": (names["R0_host"].meaning, host)}
    )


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


def _rise_columns(page: Page, entries: list[SeriesOutcome]) -> dict[str, list[str | Cell]]:
    say, language = page.language.say, page.language
    rises = [entry.rise if entry.usable else None for entry in entries]

    def column(key: str, level: str = "median", digits: int = 3) -> list[str | Cell]:
        return [page.number(getattr(getattr(rise, key), level) if rise else None, digits) for rise in rises]

    return {
        say("Rₑ in the rise"): column("R_effective_host"),
        say("Doubling time"): column("doubling_time", digits=2),
        say("Fell below 1"): [(rise.below_one.median or say("not yet")) if rise else "" for rise in rises],
        say("R₀ in the rise"): column("R0_host"),
        language.decimals("R₀ 2.5%"): column("R0_host", "lower"),
        language.decimals("R₀ 97.5%"): column("R0_host", "upper"),
        say("Susceptible share"): column("susceptible_share", digits=2),
        say("Generation interval"): column("generation_interval", digits=2),
    }


def _with_rise(page: Page, table: ReportTable, entries: list[SeriesOutcome]) -> ReportTable:
    """The file gains the rise's columns. On the page they replace the three of R0 at the start."""
    columns, warnings = _rise_columns(page, entries), len(table.header) - 1
    rows = [[*row, *added] for row, *added in zip(table.rows, *columns.values(), strict=True)]
    page.table("series", [*table.header, *columns], rows)

    def shown(row: Sequence[Shown]) -> list[Shown]:
        return [*row[: warnings - 3], *row[warnings + 1 :], row[warnings]]

    return ReportTable(shown([*table.header, *columns]), list(map(shown, rows)))


def write_batch_report(batch: BatchRun, folder: Path, language: Language) -> Path:
    page, say, counts = Page(language), language.say, batch.summary().counts
    statuses = {
        CONVERGED: say("converged"),
        NOT_CONVERGED: say("not converged"),
        NO_OUTBREAK: say("no outbreak"),
        FAILED: say("failed"),
    }
    header = [
        say("Series"),
        say("Status"),
        *batch.all_series.varying,
        say("Cases"),
        "R₀",
        *map(language.decimals, ("2.5%", "97.5%")),
        say("Warnings"),
    ]
    rows: list[list[str | Cell]] = []
    for entry in batch.entries:
        # Numbers that should not be used would be sorted and quoted with the others.
        r0 = entry.posterior.get("R0") if entry.usable else None
        numbers = [page.number(entry.cases), *map(page.number, r0.centre_first if r0 else [None] * 3)]
        given = [page.number(entry.values.get(name)) for name in batch.all_series.varying]
        rows.append([entry.name, statuses[entry.status], *given, *numbers, ", ".join(entry.warnings)])
    table, changing = (
        page.table("series", header, rows),
        any(entry.transmission_changes for entry in batch.entries),
    )
    script = (Path(__file__).parents[1] / "templates" / "sorting.js").read_text(encoding="utf-8")
    context: dict[str, Any] = {
        "title": batch.all_series.config.title.replace("{series}", "…"),
        "counts": {statuses[status]: count for status, count in counts.items() if count},
        "warned": (warned := sum(bool(entry.warnings) for entry in batch.entries)),
        "is_whole": not warned and not counts[FAILED],
        "table": _with_rise(page, table, batch.entries) if changing else table,
        "changing": changing,
        "unconverged": counts[NOT_CONVERGED],
        "entries": batch.entries,
        "sketches": list(map(_sketch, batch.entries)),
        "forests": [] if batch.pooled and batch.pooled.is_usable else _forests(page, batch.entries),
        "pooled": batch.pooled and pooled_section(page, batch.pooled, batch.entries, batch.all_series.config),
        "most": _MOST_IN_FOREST if counts[CONVERGED] > _MOST_IN_FOREST else 0,
        "script": script,
        "script_digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    return page.write(folder, "batch.html", **context)
