"""These checks find an analysis that makes no epidemiological sense, however well it was computed."""

from collections.abc import Iterator

import numpy as np
import scipy

from calibrate.analysis.population import count_people
from calibrate.core.arrays import Floats, Values
from calibrate.core.messages import say
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.problem import Problem
from calibrate.model.symbolic.expressions import read_names
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.registry import make_warning
from calibrate.spec.changes import FactorChange, SmoothChange
from calibrate.spec.config import ConfigSpec
from calibrate.study.diseases import DISEASES
from calibrate.study.loading import Config
from calibrate.study.sections.changes import find_change_period, find_earliest_start
from calibrate.study.sections.priors import compute_prior_medians

# An R0 is far outside its known range at twice the upper end, and unusable at three times beyond either end.
_FAR_OUTSIDE, _UNUSABLE = 2.0, 3.0
# At the usual reported share of a fifth, so many cases in a year would mean that everyone was infected.
_MOST_NOTIFIED = 0.2
# Over four months, the weather is sure to change transmission.
_SEASON_DAYS = 120
# Periods of this many generations hold a whole epidemic, so they show nothing of its growth.
_GENERATIONS_PER_PERIOD = 10
# Running totals may have a few corrections. New cases scatter by at least this share beyond Poisson's law.
_CORRECTED_SHARE, _LEAST_SCATTER, _FEWEST_COMPARED = 0.05, 0.05, 10
#: The chance of so few falls among new cases that earns a warning, and the chance that makes it fatal.
SUSPECT_CHANCE, _CERTAIN_CHANCE = 0.15, 0.05
# A delay needs an earlier start if it reaches before it for this share of a first count that is not tiny.
_BEFORE_START, _FEW_CASES = 0.25, 2


def _list_new_cases(problem: Problem) -> list[ObservedSeries]:
    """Return the series that count new cases, as opposed to levels or other flows."""
    return [observed for observed in problem.observed if observed.counts_cases]


def check_for_cases(problem: Problem) -> Iterator[RunWarning]:
    """Yield a warning if the data have no cases at all."""
    if problem.has_no_cases:
        message = say(
            "The series has no cases, so it says nothing about transmission, and no R0 is given. Check the "
            "place, the column and the dates."
        )
        yield make_warning("no-cases", message)


def chance_of_so_few_falls(counts: Floats) -> float:
    """Return the chance that new cases with the trend of `counts` would fall no more often than these do.

    A small chance suggests running totals. It is 1 if the counts fall often, or never rise.
    """
    steps, sizes = np.diff(counts), counts[1:] + counts[:-1]
    falls = int(np.sum(steps < 0))
    compared = (steps >= 0) & (counts[1:] >= _FEWEST_COMPARED)
    if falls > _CORRECTED_SHARE * len(steps) or not compared.any() or not counts[-1] > counts[0]:
        return 1.0
    scatter = np.sqrt(sizes + _LEAST_SCATTER**2 * (counts[1:] ** 2 + counts[:-1] ** 2))[compared]
    return float(scipy.stats.poisson_binom(scipy.special.ndtr(-steps[compared] / scatter)).cdf(falls))


def _has_levelled_off(counts: Floats) -> bool:
    """Return whether the last three steps average under a quarter of the three largest."""
    steps = np.diff(counts)
    return bool(steps[-3:].mean() < np.sort(steps)[-3:].mean() / 4)


def check_running_totals(problem: Problem, spec: ConfigSpec) -> Iterator[RunWarning]:
    """Yield a warning for each series that was read as new cases and looks like running totals.

    The reader asks about most running totals, and this catches those from sources that it does not question.
    It is fatal only once the counts have levelled off, since a smoothed rise does not fall either.
    """
    for observed, section in zip(problem.observed, spec.observe, strict=True):
        is_unstated = section.cumulative is None and observed.counts_cases and observed.noise.model.discrete
        if is_unstated and (chance := chance_of_so_few_falls(observed.data)) < SUSPECT_CHANCE:
            message = say(
                '"{name}" hardly ever falls, so it looks like running totals, and it was read as new cases. '
                "In [[observe]], add cumulative = true, or cumulative = false if they are new cases.",
                name=observed.series.name,
            )
            is_strong = chance < _CERTAIN_CHANCE and _has_levelled_off(observed.data)
            yield make_warning("cumulative", message, is_strong=is_strong)


def check_late_start(problem: Problem) -> Iterator[RunWarning]:
    """Yield a warning for each series whose delay puts its first reports' infections before the start."""
    for observed in problem.observed:
        if observed.notification is None or problem.model.start != 0:
            continue
        known = {**problem.model.defaults, **compute_prior_medians(problem.priors)}
        share = observed.notification.share_from_before_start(known, int(np.argmax(observed.present)))
        if share > _BEFORE_START and observed.data[0] > (_FEW_CASES if observed.noise.model.discrete else 0):
            message = say(
                'At a steady rate, {share}% of the first reports of "{name}" would be of infections before '
                "the start, and the model has none. Unless the outbreak began then, set start earlier, by "
                "the longest likely delay.",
                share=round(100 * share),
                name=observed.series.name,
            )
            yield make_warning("late-start", message)


def check_population(problem: Problem) -> Iterator[RunWarning]:
    """Yield a warning for each series of a known disease with more cases in a year than its people allow."""
    if not (problem.model.disease and problem.model.infected):
        return
    year = 365 / problem.clock.days
    for observed in _list_new_cases(problem):
        population = count_people(problem.model, problem.priors, observed.patch)
        begin, firsts = np.unique(observed.begin[observed.present], return_index=True)
        running = np.concatenate([[0], np.cumsum(observed.data[firsts])])
        in_a_year = np.max(running[np.searchsorted(begin, begin + year)] - running[:-1])
        if observed.noise.model.discrete and in_a_year > _MOST_NOTIFIED * population > 0:
            message = say(
                'The cases of "{name}" in one year are {share}% of the population of {population}, and most '
                "infections are never notified. Check the population: one that is too small inflates R0.",
                name=observed.series.name,
                share=round(100 * in_a_year / population),
                population=round(population),
            )
            yield make_warning("small-population", message)


def check_constant_transmission(problem: Problem) -> Iterator[RunWarning]:
    """Yield a warning if a seasonal disease or vector has constant rates over a season's rise and fall."""
    model = problem.model
    if model.transmission_changes or not model.infected or not (model.disease or model.has_vector):
        return
    for observed in _list_new_cases(problem):
        rates = observed.data / np.maximum(observed.finish - observed.begin, 1e-300)[observed.present]
        has_fallen = rates[np.argmax(rates) :][-3:].min() < rates.max() / 2
        if has_fallen and (observed.finish[-1] - observed.begin[0]) * problem.clock.days >= _SEASON_DAYS:
            message = say(
                "Transmission is constant in this model, so it explains the season's decline by immunity "
                "alone, which biases R0 and the susceptible share. Fit only the rise, or let transmission "
                "change with a smooth [[change]], as {command:init} does."
            )
            yield make_warning("constant-transmission", message)
            return


def check_r0(problem: Problem, r0: float) -> Iterator[RunWarning]:
    """Yield a warning if `r0`, from host to host, is far outside the published range for the disease.

    A low R0 may be that of a decline, so only a very low one counts.
    """
    if problem.model.disease and problem.observed:
        low, high = DISEASES[problem.model.disease].usual_r0
        if r0 < low / _UNUSABLE or r0 > high * _FAR_OUTSIDE:
            message = say(
                "R0 from host to host comes to {r0}, and published values for this disease are mostly {low} "
                "to {high}. Check the population and the priors, and whether reporting changed suddenly.",
                r0=min(r0, 1e300),
                low=low,
                high=high,
            )
            yield make_warning(
                "implausible-r0", message, is_strong=not low / _UNUSABLE <= r0 <= high * _UNUSABLE
            )


def check_period_length(problem: Problem, draws: Values) -> Iterator[RunWarning]:
    """Yield a warning if all series count cases over periods too long to show an epidemic's growth."""
    series = _list_new_cases(problem)
    if problem.next_generation is None or not series or len(series) < len(problem.observed):
        return
    period = min(float(np.median(observed.finish - observed.begin)) for observed in series)
    interval = float(np.median(problem.next_generation.compute_basic_interval(draws)) or np.nan)
    if period / interval > _GENERATIONS_PER_PERIOD:
        message = say(
            "Each period holds about {count} generations of infection, so the series cannot show how fast "
            "cases grew, and the priors decide R0. Use weekly or monthly counts.",
            count=round(period / interval),
        )
        yield make_warning("coarse-data", message)


def check_dates_of_changes(config: Config) -> Iterator[RunWarning]:
    """Yield a warning for each `[[change]]` that is dated outside the data.

    A wrong year would otherwise show only as a parameter that the data cannot determine.
    """
    for number, change in enumerate(config.spec.change, 1):
        begin, finish = find_change_period(change, config.inputs.clock)
        if begin is None or change.delay is not None:
            continue
        used = {name for text in change.expressions.values() for name in read_names(text)}
        is_fitted = isinstance(change, SmoothChange) or not used.isdisjoint(config.spec.estimate)
        is_lasting_factor = finish is None and isinstance(change, FactorChange)
        if is_lasting_factor and begin < find_earliest_start(config.model, config.inputs):
            message = say(
                "[[change]] {number} begins on {day}, before the start, so it holds throughout. Check the "
                "date.",
                number=number,
                day=change.begins,
            )
            yield make_warning("misdated.early", message)
        elif begin >= config.inputs.end and is_fitted:
            message = say(
                "[[change]] {number} begins on {day}, after the data end, so the data cannot estimate it. "
                "Check the date.",
                number=number,
                day=change.begins,
            )
            yield make_warning("misdated.late", message)
