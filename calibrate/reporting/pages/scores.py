"""The reports of a backtest and of a forecast share this section on the scores of past forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.figures.projections import draw_coverage, draw_skill
from calibrate.reporting.pages.page import HALF, Page, Picture
from calibrate.reporting.tables import scores
from calibrate.reporting.tables.table import Table
from calibrate.reporting.wording.track_record import name_methods
from calibrate.results.summaries.many_fits import ENSEMBLE, HorizonScores


@dataclass(frozen=True)
class ScoresSection:
    """These are the tables and the figures that track_record.html shows."""

    is_combined: bool
    relative: Table
    methods: Table
    calibration: Table
    means: Table
    pictures: list[Picture]


def add_scores(page: Page, horizons: Sequence[HorizonScores], method: str) -> ScoresSection:
    """Add the scores of past forecasts to a page. `method` is the one whose forecast is given."""
    language, pictures = page.language, []
    if len(horizons) > 1:
        skill = partial(draw_skill, horizons=horizons, language=language)
        coverage = partial(draw_coverage, horizons=horizons, method=method, language=language)
        pictures = [
            page.add_panel("skill", Plot(skill, language.say("Each method against persistence")), HALF),
            page.add_panel("calibration", Plot(coverage, language.say("Calibration by horizon")), HALF),
        ]
    return ScoresSection(
        is_combined=method == ENSEMBLE,
        relative=page.add_table(scores.tabulate_baselines(horizons, method, language)),
        methods=page.add_table(scores.tabulate_methods(horizons, language)),
        calibration=page.add_table(scores.tabulate_calibration(horizons, method, language)),
        means=page.add_table(scores.tabulate_mean_scores(horizons, list(name_methods(language)), language)),
        pictures=pictures,
    )
