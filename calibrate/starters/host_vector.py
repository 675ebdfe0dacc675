"""The priors of the built-in starters are scaled here to the user's series, population and disease."""

import math
from dataclasses import dataclass

import numpy as np

from calibrate.analysis.next_generation import NextGeneration
from calibrate.model.parsing import read_model
from calibrate.series.series import Series, find_stops
from calibrate.study.diseases import Disease
from calibrate.study.scaling import REPORTED_SHARE, count_first_infectious, measure_periods

DEFAULT_MODEL = "host-vector-seir"
#: The priors of a starter give this median R0. Its template has the sources.
TYPICAL_R0 = 1.8
_MOSQUITO_LIFE = 6.5  # days
_MOST_KNOTS = 100  # which bounds the time of a run
# The curve has this standard deviation over three weeks, in logs. Real seasons gave 0.2 to 0.5.
_VOLATILITY, _VOLATILITY_DAYS, _HIGHEST_VOLATILITY = 0.25, 21, 0.6
_YEAR = 365


@dataclass(frozen=True)
class HostVectorValues:
    """These numbers of a built-in starter depend on the user's data. Times are in days.

    `recruits_per_person` is the number of mosquitoes born per day and person that gives `typical_r0`. The
    last three fields describe the curve of transmission, whose `memory` is None for a free random walk.
    """

    population: int
    disease: Disease
    typical_r0: float
    recruits_per_person: float
    generation_interval: float
    reported: float
    first_infectious: float
    knot_days: int
    volatility: float
    memory: int | None


def choose_knot_spacing(series: Series, generation_days: float) -> int:
    """Return the days between the knots of a curve: about a period or a generation, whichever is longer.

    Knots are whole weeks apart, so that they fall on the edges of weekly periods and add no solver steps.
    Closer than a generation they add little (docs/methods/default-analysis.md).
    """
    duration = float((find_stops(series)[-1] - series.start[0]).astype(float))
    closest = max(float(np.median(measure_periods(series))), generation_days, 7)
    return 7 * max(round(closest / 7), math.ceil(duration / _MOST_KNOTS / 7))


def scale_host_vector(series: Series, population: int, disease: Disease) -> HostVectorValues:
    """Return the numbers that centre the default model's priors on `series` and on a typical R0."""
    model = read_model(DEFAULT_MODEL)
    medians = {
        "N": population,
        "sigma_h": 1 / float(disease.latent.value),
        "sigma_v": 1 / float(disease.extrinsic.value),
        "gamma": 1 / float(disease.infectious.value),
        "mu_v": 1 / _MOSQUITO_LIFE,
    }
    numbers = NextGeneration(model)
    generation_interval = float(numbers.compute_basic_interval(medians)[0])
    knot_days = choose_knot_spacing(series, generation_interval)
    is_long = (series.start[-1] - series.start[0]).astype(float) > 2 * _YEAR
    return HostVectorValues(
        population=population,
        disease=disease,
        typical_r0=TYPICAL_R0,
        recruits_per_person=model.defaults["A"]
        / population
        * TYPICAL_R0
        / numbers.compute_basic(medians).host[0],
        generation_interval=generation_interval,
        reported=REPORTED_SHARE,
        first_infectious=count_first_infectious(series, population, disease),
        knot_days=knot_days,
        volatility=min(_VOLATILITY * math.sqrt(knot_days / _VOLATILITY_DAYS), _HIGHEST_VOLATILITY),
        memory=_YEAR if is_long else None,  # over years, a free random walk would reach any level
    )
