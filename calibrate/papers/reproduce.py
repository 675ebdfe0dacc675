"""Every published figure beside the computed one, with a verdict that follows from the two."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from calibrate.core.progress import Progress, silent
from calibrate.inference.optimize.least_squares import Score, least_squares, score
from calibrate.ingest.sources.download import DownloadError
from calibrate.model.symbolic.expressions import constant
from calibrate.papers.catalogue import Case, Paper, PublishedValue, config_of, read_papers
from calibrate.papers.measures import MEASURES, scaled
from calibrate.papers.plots import Redrawn, redraw
from calibrate.results.summaries.records import Json, strict
from calibrate.study.study import Study, make_study

REPRODUCED = "reproduced"
CORRECTED = "reproduced after a stated correction"
NOT_REPRODUCIBLE = "not reproducible"
NOT_PRINTED = "not printed"
NEEDS_DOWNLOAD = "needs a download"
NO_SERIES = "Its series is not on this computer and could not be downloaded."
DIFFERS = "The computed value differs."


@dataclass(frozen=True)
class Row:
    figure: PublishedValue
    computed: list[float]
    corrected: list[float]
    verdict: str
    reason: str


@dataclass(frozen=True)
class Calibration:
    """Without a `study`, the series needs a download."""

    config: str
    study: Study | None = None
    published: Score | None = None
    best: Score | None = None


@dataclass(frozen=True)
class Reproduction:
    paper: Paper
    rows: list[Row]
    calibrations: list[Calibration]
    plots: list[Redrawn]


def printed_values(printed: str | None) -> list[str]:
    return [part.strip() for part in printed.split(";")] if printed else []


def agrees(printed: str, computed: Sequence[float], tolerance: float = 0.0) -> bool:
    """Within one unit of the last digit, as papers both round and cut. An integer or a formula is exact."""
    texts = printed_values(printed)
    for text, value in zip(texts, computed, strict=False):
        wanted = constant(text)
        is_decimal = set(text) <= set("0123456789.-e") and not text.lstrip("-").isdecimal()
        unit = (
            10.0 ** int(Decimal(text).as_tuple().exponent) if is_decimal else 0.5 if abs(wanted) > 9 else 1e-9
        )
        if not abs(value - wanted) < max(unit, tolerance * abs(wanted)):
            return False
    return len(texts) == len(computed)


def judge(figure: PublishedValue) -> Row:
    measure, correction = MEASURES[figure.measure], figure.correction
    try:
        computed = measure(config_of(figure), figure.of)
        corrected = measure(config_of(figure, correction), figure.of) if correction else []
    except DownloadError:
        return Row(figure, [], [], NEEDS_DOWNLOAD, NO_SERIES)
    if figure.printed is None:
        return Row(figure, computed, corrected, NOT_PRINTED, figure.reason)
    if agrees(figure.printed, computed):
        return Row(figure, computed, [], REPRODUCED, "")
    if correction and agrees(correction.printed or figure.printed, corrected, correction.tolerance):
        return Row(figure, computed, corrected, CORRECTED, correction.text)
    return Row(figure, computed, corrected, NOT_REPRODUCIBLE, figure.reason or DIFFERS)


def _calibrate(name: str) -> Calibration:
    try:
        study = make_study(config_of(Case(config=name)))
    except DownloadError:
        return Calibration(name)
    best = least_squares(study.problem, np.random.default_rng(study.seed)).best
    return Calibration(name, study, score(study.problem, {}), best)


def reproduce(progress: Progress = silent) -> list[Reproduction]:
    reproductions = []
    for paper in read_papers():
        progress(paper.title, 0, 3)
        rows = [judge(figure) for figure in paper.figures]
        progress(paper.title, 1, 3)
        calibrations = [_calibrate(name) for name in paper.calibrated]
        progress(paper.title, 2, 3)
        reproductions.append(Reproduction(paper, rows, calibrations, [redraw(plot) for plot in paper.plots]))
    return reproductions


def _calibration(calibration: Calibration) -> Json:
    if calibration.study is None or calibration.published is None or calibration.best is None:
        return {"config": calibration.config, "verdict": NEEDS_DOWNLOAD}
    return {
        "config": calibration.config,
        "measure": "E" if calibration.study.published and calibration.study.published.per else "rmse",
        "published": scaled(calibration.study, calibration.published.rmse),
        "calibrated": scaled(calibration.study, calibration.best.rmse),
        "parameters": calibration.best.parameters,
    }


def as_json(reproductions: Sequence[Reproduction]) -> Json:
    figures = [
        {
            "paper": reproduction.paper.key,
            "figure": row.figure.name,
            "printed": [constant(text) for text in printed_values(row.figure.printed)],
            "computed": row.computed,
            "corrected": row.corrected,
            "verdict": row.verdict,
            "reason": row.reason,
        }
        for reproduction in reproductions
        for row in reproduction.rows
    ]
    calibrations = [
        {"paper": reproduction.paper.key, **_calibration(c)}
        for reproduction in reproductions
        for c in reproduction.calibrations
    ]
    content: Json = strict({"figures": figures, "calibrations": calibrations})
    return content
