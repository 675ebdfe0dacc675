"""Signs that an analysis makes no epidemiological sense, however well it was computed."""

from collections.abc import Iterator

import numpy as np
import scipy

from calibrate.analysis.population import count_people
from calibrate.core.arrays import Floats, Values
from calibrate.core.messages import Message, say
from calibrate.inference.observed import ObservedSeries, Prediction
from calibrate.inference.problem import Problem
from calibrate.series.incomplete import nowcast_of
from calibrate.spec.config import ConfigSpec
from calibrate.study.diseases import DISEASES
from calibrate.study.sections.priors import prior_medians

# An R0 is far outside its known range at this many times beyond an end of it, and then unusable.
_FAR_OUTSIDE, _UNUSABLE = 2.0, 3.0
# At the usual reported share of a fifth, so many cases in a year would mean that everyone was infected.
_MOST_NOTIFIED = 0.2
# Over four months, the weather is sure to change transmission.
_SEASON_DAYS = 120
# Periods of this many generations hold a whole epidemic, so they show nothing of its growth.
_GENERATIONS_PER_PERIOD = 10
# Running totals may have a few corrections. New cases scatter by at least this share beyond Poisson's law.
_CORRECTED_SHARE, _LEAST_SCATTER, _FEWEST_COMPARED = 0.05, 0.05, 10
#: The chance of so few falls among new cases that earns a warning, and one that is fatal.
SUSPECT_CHANCE, _CERTAIN_CHANCE = 0.15, 0.05
# A miss counts if it is clearly worse than the series' mean would be, and large beside the values themselves.
_WORSE_THAN_MEAN, _LARGE_MISS = 1.1, 0.25
# A delay needs an earlier start if it reaches before it for this share of a first count that is not tiny.
_BEFORE_START, _FEW_CASES = 0.25, 2


def _new_cases(problem: Problem) -> list[ObservedSeries]:
    return [observed for observed in problem.observed if observed.counts_cases]


def no_cases(problem: Problem) -> Iterator[Message]:
    if problem.has_no_cases:
        yield say(
            "The series has no cases, so it says nothing about transmission, and no R0 is given. Check the "
            "place, the column and the dates."
        )


def chance_of_so_few_falls(counts: Floats) -> float:
    """For counts of new cases with the same trend. It is 1 where they fall often, or never rise."""
    steps, sizes = np.diff(counts), counts[1:] + counts[:-1]
    falls = int(np.sum(steps < 0))
    compared = (steps >= 0) & (counts[1:] >= _FEWEST_COMPARED)
    if falls > _CORRECTED_SHARE * len(steps) or not compared.any() or not counts[-1] > counts[0]:
        return 1.0
    scatter = np.sqrt(sizes + _LEAST_SCATTER**2 * (counts[1:] ** 2 + counts[:-1] ** 2))[compared]
    return float(scipy.stats.poisson_binom(scipy.special.ndtr(-steps[compared] / scatter)).cdf(falls))


def _has_levelled_off(counts: Floats) -> bool:
    steps = np.diff(counts)
    return bool(steps[-3:].mean() < np.sort(steps)[-3:].mean() / 4)


def cumulative(problem: Problem, file: ConfigSpec) -> Iterator[tuple[Message, bool]]:
    """Each with whether it is beyond doubt: a smoothed series that is still rising does not fall either.

    The reader asks about most running totals. This catches those from sources that it does not question.
    """
    for observed, section in zip(problem.observed, file.observe, strict=True):
        is_unstated = section.cumulative is None and observed.counts_cases and observed.noise.model.discrete
        if is_unstated and (chance := chance_of_so_few_falls(observed.data)) < SUSPECT_CHANCE:
            message = say(
                '"{name}" hardly ever falls, so it looks like running totals, and it was read as new cases. '
                "In [[observe]], add cumulative = true, or cumulative = false if they are new cases.",
                name=observed.series.name,
            )
            yield message, chance < _CERTAIN_CHANCE and _has_levelled_off(observed.data)


def late_start(problem: Problem) -> Iterator[Message]:
    """A delay looks back to infections before the first report, and the model has none before it starts."""
    for observed in problem.observed:
        if observed.notification is None or problem.model.start != 0:
            continue
        known = {**problem.model.defaults, **prior_medians(problem.priors)}
        share = observed.notification.share_from_before_start(known, int(np.argmax(observed.present)))
        if share > _BEFORE_START and observed.data[0] > (_FEW_CASES if observed.noise.model.discrete else 0):
            yield say(
                'At a steady rate, {share}% of the first reports of "{name}" would be of infections before '
                "the start, and the model has none. Unless the outbreak began then, set start earlier, by "
                "the longest likely delay.",
                share=round(100 * share),
                name=observed.series.name,
            )


def small_population(problem: Problem) -> Iterator[Message]:
    if not (problem.model.disease and problem.model.infected):
        return
    for observed in _new_cases(problem):
        population, year = (
            count_people(problem.model, problem.priors, observed.patch),
            365 / problem.clock.days,
        )
        begin, firsts = np.unique(observed.begin[observed.present], return_index=True)
        running = np.concatenate([[0], np.cumsum(observed.data[firsts])])
        in_a_year = np.max(running[np.searchsorted(begin, begin + year)] - running[:-1])
        if observed.noise.model.discrete and in_a_year > _MOST_NOTIFIED * population > 0:
            yield say(
                'The cases of "{name}" in one year are {share}% of the population of {population}, and most '
                "infections are never notified. Check the population: one that is too small inflates R0.",
                name=observed.series.name,
                share=round(100 * in_a_year / population),
                population=round(population),
            )


def constant_transmission(problem: Problem) -> Iterator[Message]:
    """Of a disease or a vector that has seasons, over a span long enough to have them."""
    model = problem.model
    if model.transmission_changes or not model.infected or not (model.disease or model.has_vector):
        return
    for observed in _new_cases(problem):
        rates = observed.data / np.maximum(observed.finish - observed.begin, 1e-300)[observed.present]
        has_fallen = rates[np.argmax(rates) :][-3:].min() < rates.max() / 2
        if has_fallen and (observed.finish[-1] - observed.begin[0]) * problem.clock.days >= _SEASON_DAYS:
            yield say(
                "Transmission is constant in this model, so it explains the season's decline by immunity "
                "alone, which biases R0 and the susceptible share. Fit only the rise, or let transmission "
                "change with a smooth [[change]], as calibrate init does."
            )
            return


def implausible_r0(problem: Problem, r0: float) -> Iterator[tuple[Message, bool]]:
    """With whether it is beyond doubt. A low R0 may be that of a decline, so only a very low one counts."""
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
            yield message, not low / _UNUSABLE <= r0 <= high * _UNUSABLE


def coarse_data(problem: Problem, draws: Values) -> Iterator[Message]:
    if (
        problem.next_generation is None
        or not (series := _new_cases(problem))
        or len(series) < len(problem.observed)
    ):
        return
    period = min(float(np.median(observed.finish - observed.begin)) for observed in series)
    generations = period / float(
        np.median(problem.next_generation.basic_generation_interval(draws)) or np.nan
    )
    if generations > _GENERATIONS_PER_PERIOD:
        yield say(
            "Each period holds about {count} generations of infection, so the series cannot show how fast "
            "cases grew, and the priors decide R0. Use weekly or monthly counts.",
            count=round(generations),
        )


def worse_than_mean(problem: Problem, prediction: Prediction) -> Iterator[tuple[str, float, float]]:
    """Each series that its own mean fits better, with the RMSE of the median prediction and of that mean.

    A wide noise can hide any miss from the predictive checks, and a short series leaves them no power.
    """
    for observed, means in zip(problem.observed, prediction.means, strict=True):
        # The median of a rough nowcast is no observation, and a fit may rightly lie far from it.
        nowcast = nowcast_of(observed.series)
        is_firm = ~nowcast.is_rough[observed.present] if nowcast else np.ones(len(observed.data), dtype=bool)
        if len(data := observed.data[is_firm]) <= 2:
            continue
        median = np.median(observed.where_present(observed.expected(means)), axis=1, keepdims=True)
        error = float(np.sqrt(np.mean(observed.misses(median)[is_firm] ** 2)))
        counting_noise = 2 * np.sqrt(data.mean() + 1) if observed.noise.model.discrete else 0.0
        if error > max(_WORSE_THAN_MEAN * data.std(), _LARGE_MISS * np.abs(data).mean(), counting_noise):
            yield observed.series.name, error, float(data.std())


def misses_the_data(problem: Problem, prediction: Prediction) -> Iterator[Message]:
    for name, error, spread in worse_than_mean(problem, prediction):
        yield say(
            'The posterior median is further from "{name}" than the series\' own mean is (RMSE {error} '
            "against {spread}), so the model does not explain it. Check the priors, or change the model.",
            name=name,
            error=error,
            spread=spread,
        )
