"""A starter is scaled to one place by a few values, which a batch replaces with those of each series."""

import numpy as np

from calibrate.analysis.epidemic import sum_host_population
from calibrate.core.arrays import Floats
from calibrate.core.language import CODES, Language
from calibrate.core.messages import say
from calibrate.model.model import OdeModel
from calibrate.series.series import Series, find_stops
from calibrate.study.diseases import Disease

#: A starter's [set] has these names for the values that suit one place only.
POPULATION, FIRST_INFECTIOUS = "population", "first_infectious"
#: This is the median of the prior for the share of infections that are notified.
REPORTED_SHARE = 0.2
#: Every starter begins with this comment. Configs in users' hands have it, so it is never reworded.
STARTER_OPENING = say("Run this with `{command:run}`.")


def has_starter_opening(text: str) -> bool:
    """Return whether the text of a config has the comment with which `init` begins one, in any language."""
    return any(f"# {Language(code).translate(STARTER_OPENING)}" in text for code in CODES)


def measure_periods(series: Series) -> Floats:
    """Return the length of each period in days. Times that are plain numbers count as days."""
    return np.asarray((find_stops(series) - series.start).astype(float))


def count_first_infectious(series: Series, population: float, disease: Disease) -> float:
    """Return how many people are infectious at the start, to two digits, and at most 5% of the population.

    The number follows from the cases per day in the first three counts, taken as at least half a case in all.
    """
    first = np.flatnonzero(series.value >= 0)[:3]
    cases, days = float(series.value[first].sum()), float(measure_periods(series)[first].sum())
    people = max(cases, 0.5) / max(days, 1) * float(disease.infectious.value) / REPORTED_SHARE
    return float(f"{min(people, 0.05 * population):.2g}")


def name_population(model: OdeModel) -> str | None:
    """Return the parameter that is the number of people, if the model has one."""
    if POPULATION in model.parameters:
        return POPULATION
    if model.infected and (hosts := sum_host_population(model)).is_Symbol:
        return str(hosts)
    return "N" if "N" in model.parameters else None
