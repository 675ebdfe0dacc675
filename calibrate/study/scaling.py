"""The numbers in a built-in starter that depend on the user's series, population and disease."""

import math

import numpy as np

from calibrate.analysis.epidemic import host_population
from calibrate.analysis.next_generation import NextGeneration
from calibrate.model.model import OdeModel
from calibrate.model.parsing import read_model
from calibrate.series.series import Series, stops
from calibrate.study.diseases import Disease

DEFAULT_MODEL = "host-vector-seir"
#: The names in [set] to which a starter is scaled, so that a batch can give each series its own values.
POPULATION, FIRST_INFECTIOUS = "population", "first_infectious"
#: The centres of the priors. The text file of each starter has their sources.
TYPICAL_R0 = 1.8
_REPORTED = 0.2
_MOSQUITO_LIFE = 6.5
# Knots are whole weeks apart, so that they fall on the edges of weekly periods and add no solver steps.
# Closer than a generation they add little (docs/methods/default-analysis.md). The limit bounds a run's time.
_MOST_KNOTS = 100
# The curve's standard deviation over three weeks, in logs. Real seasons gave 0.2 to 0.5.
_VOLATILITY, _VOLATILITY_DAYS, _HIGHEST_VOLATILITY = 0.25, 21, 0.6
_YEAR = 365


def period_lengths(series: Series) -> np.ndarray:
    """In days. Times that are plain numbers count as days."""
    return np.asarray((stops(series) - series.start).astype(float))


def knot_spacing(series: Series, generation_days: float) -> int:
    """In days: no closer than the periods or a generation, to the nearest week."""
    span = float((stops(series)[-1] - series.start[0]).astype(float))
    closest = max(float(np.median(period_lengths(series))), generation_days, 7)
    return 7 * max(round(closest / 7), math.ceil(span / _MOST_KNOTS / 7))


def _first_incidence(series: Series) -> float:
    """Cases per day over the first three values, and at least half a case in all."""
    first = np.flatnonzero(series.value >= 0)[:3]
    return max(float(series.value[first].sum()), 0.5) / max(float(period_lengths(series)[first].sum()), 1)


def count_first_infectious(series: Series, population: float, disease: Disease) -> float:
    """Return how many people are infectious at the start, as the first counts suggest, to two digits."""
    people = _first_incidence(series) * float(disease.infectious.value) / _REPORTED
    return float(f"{min(people, 0.05 * population):.2g}")


def name_population(model: OdeModel) -> str | None:
    """Return the parameter that is the number of people, if the model has one."""
    if POPULATION in model.parameters:
        return POPULATION
    if model.infected and (hosts := host_population(model)).is_Symbol:
        return str(hosts)
    return "N" if "N" in model.parameters else None


def starter_values(series: Series, population: int, disease: Disease) -> dict[str, object]:
    model, infectious = read_model(DEFAULT_MODEL), float(disease.infectious.value)
    medians = {
        "N": population,
        "sigma_h": 1 / float(disease.latent.value),
        "sigma_v": 1 / float(disease.extrinsic.value),
        "gamma": 1 / infectious,
        "mu_v": 1 / _MOSQUITO_LIFE,
    }
    numbers = NextGeneration(model)
    generation_interval = float(numbers.basic_generation_interval(medians)[0])
    every = knot_spacing(series, generation_interval)
    volatility = min(_VOLATILITY * math.sqrt(every / _VOLATILITY_DAYS), _HIGHEST_VOLATILITY)
    is_long = (series.start[-1] - series.start[0]).astype(float) > 2 * _YEAR
    return {
        "population": population,
        "disease": disease,
        "typical_r0": TYPICAL_R0,
        "recruits_per_person": model.defaults["A"] / population * TYPICAL_R0 / numbers.basic(medians).host[0],
        "generation_interval": generation_interval,
        "reported": _REPORTED,
        FIRST_INFECTIOUS: count_first_infectious(series, population, disease),
        "every": every,
        "volatility": volatility,
        "most_volatility": 6 * volatility,
        # Over years, a free random walk would reach any level.
        "memory": f", memory = {_YEAR}" if is_long else "",
    }
