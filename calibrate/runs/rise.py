"""What a case series determines: the reproduction numbers during its rise, and what R0 rests on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calibrate.analysis.epidemic import with_hosts_susceptible
from calibrate.analysis.next_generation import NextGeneration
from calibrate.analysis.rise import Rise, find_rise, time_below_one
from calibrate.core.arrays import Floats, Integers, Values
from calibrate.inference.diagnostics.prior_sensitivity import posterior_contraction
from calibrate.inference.observed import ObservedSeries, Prediction
from calibrate.inference.problem import Problem
from calibrate.model.expressions import names_in
from calibrate.model.model import count_draws, take_draws

# Each takes a next-generation matrix at every point. These give quantiles to about two digits.
_DRAWS, _PRIOR_DRAWS = 2048, 512
# Times for the mean over the rise, and for the crossing of 1, which is interpolated.
_RISE_POINTS, _CROSSING_POINTS = 12, 40
# The susceptible shares and generation intervals for which R0 is also given.
_OTHER_SHARES = (0.25, 0.5, 0.75, 1.0)
_OTHER_INTERVALS = (0.75, 1.25)  # times the posterior's


@dataclass(frozen=True)
class RiseEstimates:
    """Draws of means over the rise. Reproduction numbers are from host to host.

    `r0_by_share` and `r0_by_interval` have R0 for the same growth under another assumption.
    """

    rise: Rise
    effective: Floats
    r0: Floats
    generation_interval: Floats
    below_one: Floats
    latest: Floats  # the effective number at the last observation
    r0_by_share: dict[float, Floats]
    r0_by_interval: dict[float, Floats]
    contraction: float  # of the effective number's interval, from the prior to the posterior

    @property
    def susceptible_share(self) -> Floats:
        return self.effective / self.r0

    @property
    def doubling_time(self) -> Floats:
        with np.errstate(divide="ignore"):
            return math.log(2) / np.maximum(self.rise.growth_rate, 0)


def series_of_cases(problem: Problem) -> int | None:
    """The first series of incidence, or else of prevalence. The growth of any other says nothing of R."""
    model = problem.model

    def is_prevalence(observed: ObservedSeries) -> bool:
        states = names_in(observed.expression) & set(model.states)
        return bool(states) and states <= set(model.infected)

    series = list(enumerate(problem.observed)) if model.infected else []
    totals = [number for number, observed in series if observed.kind == "total"]
    return next(iter(totals or [number for number, observed in series if is_prevalence(observed)]), None)


def _rise_of(observed: ObservedSeries, means: Floats) -> Rise | None:
    if observed.kind == "total":
        means = means / np.maximum(observed.finish - observed.begin, 1e-300)[:, None]
    # Where the file goes on without values, the curve is a forecast.
    first, last = np.flatnonzero(observed.present)[[0, -1]]
    rows = first + np.unique(observed.begin[first : last + 1], return_index=True)[1]  # one of each replicate
    return find_rise(((observed.begin + observed.finish) / 2)[rows], means[rows])


def _as_they_happen(problem: Problem, number: int, draws: Values, prediction: Prediction) -> Floats:
    """A series' cases without the delay and the weekly pattern of their reports, which R knows nothing of."""
    if (observed := problem.observed[number]).notification is None:
        return prediction.means[number]
    predictor = replace(problem, observed=(replace(observed, notification=None),)).predictor
    return predictor.predict(draws, predictor.first_step(take_draws(draws, _spread_evenly(draws, 64)))).means[
        0
    ]


def _effective(numbers: NextGeneration, values: Values, times: Floats, states: Floats) -> Floats:
    return np.array(
        [numbers.effective(values, t, state).host for t, state in zip(times, states, strict=True)]
    )


def _spread_evenly(draws: Values, most: int) -> Integers:
    return np.unique(np.linspace(0, count_draws(draws) - 1, most).astype(int))


def estimate_rise(
    problem: Problem, draws: Values, prediction: Prediction, prior_draws: Values
) -> RiseEstimates | None:
    """None for a model without infected states, and for a series with no clear rise."""
    numbers, model = problem.next_generation, problem.model
    if numbers is None or (number := series_of_cases(problem)) is None:
        return None
    if (
        rise := _rise_of(problem.observed[number], _as_they_happen(problem, number, draws, prediction))
    ) is None:
        return None
    chosen = _spread_evenly(draws, numbers.capped_draw_count(_DRAWS))
    values, growth = take_draws(draws, chosen), np.maximum(rise.growth_rate[chosen], 0)
    prior_values = take_draws(
        prior_draws, _spread_evenly(prior_draws, numbers.capped_draw_count(_PRIOR_DRAWS))
    )

    times = rise.start + (rise.end - rise.start) * (np.arange(_RISE_POINTS) + 0.5) / _RISE_POINTS
    states, middle = problem.predictor.states(values, times), _RISE_POINTS // 2
    effective = _effective(numbers, values, times, states).mean(axis=0)
    r0 = _effective(numbers, values, times, with_hosts_susceptible(model, values, states)).mean(axis=0)
    if not (np.isfinite(r0) & (r0 > 0)).all():
        return None
    interval = numbers.generation_interval(values, times[middle], states[middle])

    def r0_if_stretched(factor: float) -> Floats:
        """Stretching every stage acts as faster growth would, in the Euler-Lotka equation."""
        as_is, stretched = (
            numbers.effective(values, times[middle], states[middle], rate).host
            for rate in (growth, factor * growth)
        )
        return r0 * as_is / stretched

    later = np.linspace(rise.start, rise.half_peak_time, _CROSSING_POINTS)
    last = problem.observed[number].finish[problem.observed[number].present][-1:]
    by_prior = _effective(numbers, prior_values, times, problem.predictor.states(prior_values, times)).mean(
        axis=0
    )
    return RiseEstimates(
        rise=rise,
        effective=effective,
        r0=r0,
        generation_interval=interval,
        below_one=time_below_one(
            later, _effective(numbers, values, later, problem.predictor.states(values, later))
        ),
        latest=_effective(numbers, values, last, problem.predictor.states(values, last))[0],
        r0_by_share={share: effective / share for share in _OTHER_SHARES},
        r0_by_interval={
            factor * float(np.median(interval)): r0_if_stretched(factor) for factor in _OTHER_INTERVALS
        },
        contraction=posterior_contraction(by_prior, effective),
    )
