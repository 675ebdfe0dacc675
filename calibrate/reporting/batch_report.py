"""The index of a batch."""

import base64
import hashlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.reporting.charts import forest
from calibrate.reporting.language import Language
from calibrate.reporting.names import reproduction_names
from calibrate.reporting.page import Cell, Page, Picture
from calibrate.workflows.batch import CONVERGED, FAILED, NO_OUTBREAK, NOT_CONVERGED, Batch, Entry

_MOST_IN_FOREST = 100
_KEYS = ("q2.5", "q25", "q50", "q75", "q97.5")
# The size of a small fit, as the template has it.
_WIDTH, _HEIGHT = 160, 36


def _sketch(entry: Entry) -> dict[str, str]:
    """The points of the data and of the fit. Thousands of figures from matplotlib would take minutes."""
    curves = {key: np.array(getattr(entry, key), dtype=float) for key in ("observed", "fitted")}
    values = np.concatenate([[0.0], *curves.values()])
    low, high = np.nanmin(values), np.nanmax(values)
    return {
        key: " ".join(
            f"{x:.0f},{_HEIGHT - 2 - (_HEIGHT - 4) * (y - low) / (high - low or 1):.1f}"
            for x, y in zip(np.linspace(1, _WIDTH - 1, len(own)), own, strict=True)
            if np.isfinite(y)
        )
        for key, own in curves.items()
    }


def _forests(page: Page, entries: list[Entry]) -> list[Picture]:
    """Only what has converged is drawn. R0_host is left out where it is the same number."""
    known = [
        entry for entry in entries if entry.status == CONVERGED and entry.posterior.get("R0", {}).get("q50")
    ]
    known = sorted(known, key=lambda entry: -entry.posterior["R0"]["q50"])[:_MOST_IN_FOREST]
    has_vector = any(
        entry.posterior.get("R0_host", own) != own for entry in known for own in [entry.posterior["R0"]]
    )
    names = reproduction_names(page.language)
    return [
        page.panel(
            key,
            partial(
                forest,
                rows=[(own.name, [own.posterior[key][q] for q in _KEYS]) for own in known],
                label=names[key].meaning,
            ),
            page.language.say("{name} in each run", name=names[key].meaning),
            size=(4.4, 0.9 + 0.19 * len(known)),
        )
        for key in ("R0", "R0_host")[: bool(known) + has_vector]
    ]


def write_batch_report(batch: Batch, folder: Path, language: Language) -> Path:
    page, say, counts = Page(language), language.say, batch.summary()["counts"]
    statuses = {
        CONVERGED: say("converged"),
        NOT_CONVERGED: say("not converged"),
        NO_OUTBREAK: say("no outbreak"),
        FAILED: say("failed"),
    }
    header = [
        say("Series"),
        say("Status"),
        *batch.members.varying,
        say("Cases"),
        "R₀",
        *map(language.decimals, ("2.5%", "97.5%")),
        say("Warnings"),
    ]
    rows: list[list[str | Cell]] = []
    for entry in batch.entries:
        # Numbers from a sampler that has not converged would be sorted and quoted with the others.
        r0 = entry.posterior.get("R0", {}) if entry.status == CONVERGED else {}
        numbers = [page.number(entry.cases), *(page.number(r0.get(key)) for key in ("q50", "q2.5", "q97.5"))]
        given = [page.number(entry.values.get(name)) for name in batch.members.varying]
        rows.append([entry.name, statuses[entry.status], *given, *numbers, ", ".join(entry.warnings)])
    script = (Path(__file__).with_name("templates") / "sorting.js").read_text(encoding="utf-8")
    context: dict[str, Any] = {
        "title": batch.members.config.title.replace("{series}", "…"),
        "counts": {statuses[status]: count for status, count in counts.items() if count},
        "warned": (warned := sum(bool(entry.warnings) for entry in batch.entries)),
        "is_whole": not warned and not counts[FAILED],
        "table": page.table("series", header, rows),
        "unconverged": counts[NOT_CONVERGED],
        "entries": batch.entries,
        "sketches": list(map(_sketch, batch.entries)),
        "forests": _forests(page, batch.entries),
        "most": _MOST_IN_FOREST if counts[CONVERGED] > _MOST_IN_FOREST else 0,
        "script": script,
        "script_digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    return page.write(folder, "batch.html", **context)
