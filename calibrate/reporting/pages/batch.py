"""The report of a batch is an index of its series, below any pooled posterior."""

import base64
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from calibrate.core.language import Language
from calibrate.operations.batch.batch import BatchRun
from calibrate.reporting.figures.charts import draw_forest, draw_paired_forest
from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.pages.page import Page, Picture
from calibrate.reporting.tables import batch as tables
from calibrate.reporting.tables.table import Table
from calibrate.reporting.wording.names import name_reproduction_numbers, name_rise_numbers
from calibrate.reporting.wording.outcomes import judge_batch
from calibrate.reporting.wording.verdicts import judge_pooling
from calibrate.results.summaries.many_fits import SeriesOutcome
from calibrate.results.summaries.pooled import PooledSummary
from calibrate.results.summaries.present import AS_FACT
from calibrate.results.summaries.records import Box

# Taller forest plots could not be read. The tables have every series.
_MOST_IN_FOREST, _MOST_IN_PAIRED_FOREST = 100, 60
_MOST_PAIRED_FORESTS = 6
# The size of a sketch in pixels, as batch.html has it.
_WIDTH, _HEIGHT = 160, 36


@dataclass(frozen=True)
class _PooledSection:
    """These are the tables and the figures that pooled.html shows. A table without rows is None."""

    shared: Table
    common: Table | None
    series: Table | None
    forests: list[Picture]
    #: Whether the forest plots leave out some of the series.
    is_thinned: bool


def _sketch_fit(entry: SeriesOutcome) -> dict[str, str]:
    """Return the points of two SVG polylines, "observed" and "fitted".

    Thousands of figures from matplotlib would take minutes.
    """
    curves = {"observed": np.array(entry.observed, float), "fitted": np.array(entry.fitted, float)}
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


def _collect_numbers(
    entries: Sequence[SeriesOutcome], language: Language
) -> list[tuple[str, str, dict[str, Box]]]:
    """Return the file name, the label and the usable series' quantiles of each number to draw."""
    usable = [entry for entry in entries if entry.usable]
    if any(entry.transmission_changes for entry in entries):
        return [
            (f"{key}-rise", label, {entry.name: getattr(entry.rise, key) for entry in usable if entry.rise})
            for key, label in name_rise_numbers(language).items()
        ]
    per_generation, host = (
        {entry.name: box for entry in usable if (box := entry.posterior.get(key)) and box.median > 0}
        for key in ("R0", "R0_host")
    )
    key = "R0" if host == per_generation else "R0_host"
    return [(key, name_reproduction_numbers(language)[key].meaning, host)]


def _add_forests(page: Page, entries: Sequence[SeriesOutcome]) -> list[Picture]:
    """Return forest plots of the reproduction numbers, with the series in descending order of the first."""
    numbers, pictures = _collect_numbers(entries, page.language), []
    _, _, first = numbers[0]
    order = sorted(first, key=lambda name: -first[name].median)[:_MOST_IN_FOREST]
    for key, label, boxes in numbers if order else []:
        draw = partial(draw_forest, rows=[(name, boxes[name].in_order) for name in order], label=label)
        plot = Plot(draw, page.language.say("{name} in each run", name=label))
        pictures.append(page.add_panel(key, plot, (4.4, 0.9 + 0.19 * len(order))))
    return pictures


def _add_pooled(
    page: Page, pooled: PooledSummary, entries: Sequence[SeriesOutcome], priors: Mapping[str, str]
) -> _PooledSection:
    """Add the tables of a usable pooled posterior, and forest plots of each series alone and pooled."""
    language, say, forests = page.language, page.language.say, []
    alone = tables.select_pooled_entries(pooled, entries)
    quantities = tables.list_pooled_quantities(pooled, alone, language)
    by_cases = sorted(range(len(alone)), key=lambda row: -alone[row].cases)
    rows = by_cases[:: math.ceil(len(by_cases) / _MOST_IN_PAIRED_FOREST)]
    for number, quantity in enumerate(quantities[:_MOST_PAIRED_FORESTS], 1):
        sets = {
            legend: [box.in_order if (box := boxes[row]) else None for row in rows]
            for legend, boxes in ((say("alone"), quantity.alone), (say("pooled"), quantity.pooled))
        }
        draw = partial(
            draw_paired_forest, names=[alone[row].name for row in rows], sets=sets, label=quantity.label
        )
        plot = Plot(draw, say("{name} in each series, alone and pooled", name=quantity.label))
        forests.append(page.add_panel(f"pooled-{number}", plot, (4.4, 1.2 + 0.21 * len(rows))))
    return _PooledSection(
        shared=page.add_table(tables.tabulate_shared(pooled, priors, language)),
        common=page.add_table(tables.tabulate_common(pooled, priors, language))
        if pooled.new_series
        else None,
        series=page.add_table(tables.tabulate_pooled_series(alone, quantities, language))
        if quantities
        else None,
        forests=forests,
        is_thinned=len(rows) < len(alone),
    )


def write_batch_report(batch: BatchRun, folder: Path, language: Language) -> Path:
    """Write the index of a batch into `folder`, and return its path."""
    page, config, entries, summary = Page(language), batch.all_series.config, batch.entries, batch.summarise()
    pooled = None
    if batch.pooled and batch.pooled.is_usable:  # a posterior that should not be used shows no numbers
        priors = {name: str(text) for name, text in config.spec.estimate.items()}
        pooled = _add_pooled(page, batch.pooled, entries, priors)
    index = tables.tabulate_series(entries, list(batch.all_series.varying), config.model.has_vector, language)
    script = (Path(__file__).parents[1] / "templates" / "sorting.js").read_text(encoding="utf-8")
    return page.write(
        folder,
        "batch.html",
        title=config.title.replace("{series}", "…"),
        summary=summary,
        entries=entries,
        verdict=judge_batch(summary, language),
        table=page.add_table(index).on_page,
        sketches=list(map(_sketch_fit, entries)),
        has_vector=config.model.has_vector,
        as_fact=AS_FACT,
        forests=[] if pooled or config.spec.is_for_forecasts else _add_forests(page, entries),
        most_in_forest=_MOST_IN_FOREST,
        pooled=pooled,
        pooled_verdict=batch.pooled and judge_pooling(batch.pooled, language),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
