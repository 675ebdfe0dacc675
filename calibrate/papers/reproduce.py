"""Each number that a paper prints is computed anew here, and gets a verdict that follows from the two."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from pydantic import Field

from calibrate.core.progress import Progress, ignore_progress
from calibrate.inference.optimize.least_squares import Score, least_squares, score
from calibrate.ingest.sources.download import DownloadError
from calibrate.model.symbolic.expressions import parse_constant
from calibrate.papers.catalogue import Case, Paper, PublishedValue, build_case_config, read_papers
from calibrate.papers.measures import MEASURES, scale_error
from calibrate.papers.plots import Redrawn, redraw
from calibrate.results.summaries.records import Number, Record
from calibrate.study.study import Study, make_study

REPRODUCED = "reproduced"
CORRECTED = "reproduced after a stated correction"
NOT_REPRODUCIBLE = "not reproducible"
NOT_PRINTED = "not printed"
NEEDS_DOWNLOAD = "needs a download"
NO_SERIES = "Its series is not on this computer and could not be downloaded."
DIFFERS = "The computed value differs."


@dataclass(frozen=True)
class JudgedFigure:
    """A published figure has the values that its paper's equations give, and a verdict with its reason.

    `corrected` has the values after the catalogue's correction, and is empty where none applies.
    """

    figure: PublishedValue
    computed: list[float]
    corrected: list[float]
    verdict: str
    reason: str


@dataclass(frozen=True)
class PaperCalibration:
    """A bundled config is scored at the `published` values of its paper, and at its `best` fit.

    The study and both scores are None if the series needs a download.
    """

    config: str
    study: Study | None = None
    published: Score | None = None
    best: Score | None = None

    @property
    def measure(self) -> str:
        """Return the name of the paper's error, which is "E" or "rmse"."""
        return "E" if self.study and self.study.published and self.study.published.per else "rmse"

    @property
    def errors(self) -> tuple[float, float] | None:
        """Return that error at the paper's values and at the best fit, or None without the series."""
        if self.study is None or self.published is None or self.best is None:
            return None
        return scale_error(self.study, self.published.rmse), scale_error(self.study, self.best.rmse)


@dataclass(frozen=True)
class Reproduction:
    """A paper is reproduced by its figures, by calibrations to its series, and by its plots."""

    paper: Paper
    rows: list[JudgedFigure]
    calibrations: list[PaperCalibration]
    plots: list[Redrawn]


class FigureRecord(Record):
    """A figure and its verdict are kept like this in `reproduction.json`, with the key of its paper."""

    paper: str
    figure: str
    printed: list[Number]
    computed: list[Number]
    corrected: list[Number]
    verdict: str
    reason: str


class CalibrationRecord(Record):
    """A calibration is kept like this in `reproduction.json`. One without its series has only a `verdict`."""

    paper: str
    config: str
    verdict: str | None = None
    measure: str | None = None
    published: Number | None = None
    calibrated: Number | None = None
    parameters: dict[str, Number] = Field(default_factory=dict)


class ReproductionSummary(Record):
    """This is the content of `reproduction.json`."""

    figures: list[FigureRecord]
    calibrations: list[CalibrationRecord]


def _split_printed(printed: str | None) -> list[str]:
    """Return the text of each value in a figure, whose values are separated by semicolons."""
    return [part.strip() for part in printed.split(";")] if printed else []


def _agrees(printed: str, computed: Sequence[float], tolerance: float = 0.0) -> bool:
    """Return whether each computed value equals the printed one, to its digits or a relative `tolerance`.

    A decimal may differ by one unit of its last digit, since papers both round and truncate. An integer or a
    formula must be met exactly, or to the nearest whole number if it is above 9.
    """
    texts = _split_printed(printed)
    for text, value in zip(texts, computed, strict=False):
        wanted = parse_constant(text)
        if set(text) <= set("0123456789.-e") and not text.lstrip("-").isdecimal():
            unit = 10.0 ** int(Decimal(text).as_tuple().exponent)
        else:
            unit = 0.5 if abs(wanted) > 9 else 1e-9
        if not abs(value - wanted) < max(unit, tolerance * abs(wanted)):
            return False
    return len(texts) == len(computed)


def judge(figure: PublishedValue) -> JudgedFigure:
    """Compute a published figure, with any correction that the catalogue states, and return the verdict."""
    measure, correction = MEASURES[figure.measure], figure.correction
    try:
        computed = measure(build_case_config(figure), figure.of)
        corrected = measure(build_case_config(figure, correction), figure.of) if correction else []
    except DownloadError:
        return JudgedFigure(figure, [], [], NEEDS_DOWNLOAD, NO_SERIES)
    if figure.printed is None:
        return JudgedFigure(figure, computed, corrected, NOT_PRINTED, figure.reason)
    if _agrees(figure.printed, computed):
        return JudgedFigure(figure, computed, [], REPRODUCED, "")
    if correction and _agrees(correction.printed or figure.printed, corrected, correction.tolerance):
        return JudgedFigure(figure, computed, corrected, CORRECTED, correction.text)
    return JudgedFigure(figure, computed, corrected, NOT_REPRODUCIBLE, figure.reason or DIFFERS)


def _calibrate(name: str) -> PaperCalibration:
    """Fit the bundled config of this name by least squares, and return that fit beside the paper's."""
    try:
        study = make_study(build_case_config(Case(config=name)))
    except DownloadError:
        return PaperCalibration(name)
    best = least_squares(study.problem, np.random.default_rng(study.seed)).best
    return PaperCalibration(name, study, score(study.problem, {}), best)


def reproduce(progress: Progress = ignore_progress) -> list[Reproduction]:
    """Return the reproduction of every paper in the catalogue."""
    reproductions = []
    for paper in read_papers():
        progress(paper.title, 0, 3)
        rows = [judge(figure) for figure in paper.figures]
        progress(paper.title, 1, 3)
        calibrations = [_calibrate(name) for name in paper.calibrated]
        progress(paper.title, 2, 3)
        reproductions.append(Reproduction(paper, rows, calibrations, [redraw(plot) for plot in paper.plots]))
    return reproductions


def _record_calibration(paper: str, calibration: PaperCalibration) -> CalibrationRecord:
    """Return the record of a calibration of the paper with this key."""
    if calibration.errors is None or calibration.best is None:
        return CalibrationRecord(paper=paper, config=calibration.config, verdict=NEEDS_DOWNLOAD)
    published, calibrated = calibration.errors
    return CalibrationRecord(
        paper=paper,
        config=calibration.config,
        measure=calibration.measure,
        published=published,
        calibrated=calibrated,
        parameters=calibration.best.parameters,
    )


def summarise_reproductions(reproductions: Sequence[Reproduction]) -> ReproductionSummary:
    """Return the figures and the calibrations of all papers, as `reproduction.json` has them."""
    figures = [
        FigureRecord(
            paper=reproduction.paper.key,
            figure=row.figure.name,
            printed=[parse_constant(text) for text in _split_printed(row.figure.printed)],
            computed=row.computed,
            corrected=row.corrected,
            verdict=row.verdict,
            reason=row.reason,
        )
        for reproduction in reproductions
        for row in reproduction.rows
    ]
    calibrations = [
        _record_calibration(reproduction.paper.key, calibration)
        for reproduction in reproductions
        for calibration in reproduction.calibrations
    ]
    return ReproductionSummary(figures=figures, calibrations=calibrations)
