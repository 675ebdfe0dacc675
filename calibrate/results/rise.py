"""What a case series determines: the reproduction numbers during its rise, and what R0 rests on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.analysis.epidemic import evaluate_along, host_incidence, with_hosts_susceptible
from calibrate.analysis.next_generation import NextGeneration
from calibrate.analysis.rise import Rise, find_rise, time_below_one
from calibrate.core.arrays import Floats, Values
from calibrate.inference.diagnostics.prior_sensitivity import posterior_contraction
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.problem import Problem
from calibrate.model.model import count_draws, take_draws
from calibrate.model.symbolic.expressions import names_in

# Each takes a next-generation matrix at every point. These give quantiles to about two digits.
_DRAWS, _PRIOR_DRAWS = 2048, 512
# Times for the mean over the rise.
_RISE_POINTS = 12
# The crossing of 1 is sought at about two times in each generation, within these limits. The step that holds
# it is then halved so many times, since transmission may jump.
_FEWEST_STEPS, _MOST_STEPS, _HALVINGS = 32, 512, 4
# Counting noise alone gives the growth rate of a ninefold climb with n cases a relative standard error of
# 1 / sqrt(0.32 n). Below 50 cases, the 95% interval of the doubling time then spans over a factor of three.
_FEWEST_CASES = 50
_STATES_AT_ONCE = 4_000_000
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


def case_series(problem: Problem) -> list[ObservedSeries]:
    """Return the series of incidence, or else those of prevalence. No other shows how infection grows."""
    model = problem.model

    def is_prevalence(observed: ObservedSeries) -> bool:
        states = names_in(observed.expression) & set(model.states)
        return bool(states) and states <= set(model.infected)

    series = [observed for observed in problem.observed if model.infected and observed.present.any()]
    return [observed for observed in series if observed.kind == "total"] or list(
        filter(is_prevalence, series)
    )


def last_time(series: Sequence[ObservedSeries]) -> float:
    """Return a moment just before the last observation ends, so that no change dated after it is in force."""
    end = max(float(observed.finish[observed.present].max()) for observed in series)
    return end - 1e-9 * abs(end)


def middles_of(series: Sequence[ObservedSeries]) -> Floats:
    """Return the middle of each period, from each series' first value to its last."""
    middles = []
    for observed in series:
        # Where the file goes on without values, the curve is a forecast.
        first, last = np.flatnonzero(observed.present)[[0, -1]]
        middles.append(((observed.begin + observed.finish) / 2)[first : last + 1])
    return np.unique(np.concatenate(middles))


def infections_at(problem: Problem, values: Values, times: Floats) -> Floats:
    """Return the incidence of infection `[time, draw]`, which neither delays nor the reported share move."""
    # Solving in parts bounds the memory that a large model's states take.
    model, parts = problem.model, []
    together = max(_STATES_AT_ONCE // (len(times) * len(model.labels)), 1)
    for first in range(0, count_draws(values), together):
        part = take_draws(values, slice(first, first + together))
        states = problem.predictor.states(part, times)
        parts.append(evaluate_along(model, host_incidence(model), part, times, states).sum(axis=1))
    return np.hstack(parts)


def has_too_few_cases(problem: Problem, rise: Rise | None) -> bool:
    """Return whether the counts are too few to measure a rise, where transmission is free to change.

    With constant transmission the whole curve determines its growth, and the intervals say how well.
    """
    series = case_series(problem)
    is_counted = bool(series) and all(observed.noise.model.discrete for observed in series)
    if not (is_counted and problem.model.transmission_changes):
        return False
    if rise is None:
        return bool(sum(observed.data.sum() for observed in series) < _FEWEST_CASES)
    return bool(sum(_cases_of_rise(observed, rise) for observed in series) < _FEWEST_CASES)


def _cases_of_rise(observed: ObservedSeries, rise: Rise) -> float:
    """Return the most cases in any time as long as the rise, since its reports may come much later."""
    begin, finish = observed.begin[observed.present], observed.finish[observed.present]
    is_within = (begin >= begin[:, None]) & (begin < begin[:, None] + rise.end - rise.start)
    return float((is_within @ observed.data)[finish > rise.start].max(initial=0.0))


def _effective(numbers: NextGeneration, values: Values, times: Floats, states: Floats) -> Floats:
    return np.array(
        [numbers.effective(values, t, state).host for t, state in zip(times, states, strict=True)]
    )


def thin_draws(numbers: NextGeneration, draws: Values, most: int = _DRAWS) -> Values:
    """Return evenly spread draws, as many as can be followed over time."""
    chosen = np.linspace(0, count_draws(draws) - 1, numbers.capped_draw_count(most)).astype(int)
    return take_draws(draws, np.unique(chosen))


def effective_at(problem: Problem, values: Values, times: Floats) -> Floats:
    """Return the effective number from host to host, `[time, draw]`."""
    assert problem.next_generation is not None
    return _effective(problem.next_generation, values, times, problem.predictor.states(values, times))


def _find_crossings(problem: Problem, values: Values, start: float, end: float, interval: Floats) -> Floats:
    """Return when each draw's effective number fell below 1, between the rise's start and the data's end."""
    assert problem.next_generation is not None
    wanted = np.nan_to_num(2 * (end - start) / np.median(interval))
    times = np.linspace(start, end, int(np.clip(wanted, _FEWEST_STEPS, _MOST_STEPS)) + 1)
    crossings = time_below_one(times, effective_at(problem, values, times), interval)
    if not len(fallen := np.flatnonzero(np.isfinite(crossings))):
        return crossings
    values, parts = take_draws(values, fallen), 2**_HALVINGS
    steps, width = np.searchsorted(times[1:-1], crossings[fallen]), (times[1] - times[0]) / parts
    states = np.empty((parts, len(problem.model.labels), len(fallen)))
    for step in np.unique(steps):
        within = times[step] + width * np.arange(parts)
        states[..., steps == step] = problem.predictor.states(take_draws(values, steps == step), within)
    above = np.zeros(len(fallen), dtype=int)
    for halving in reversed(range(_HALVINGS)):
        middle = above + 2**halving
        state = states[middle, :, np.arange(len(fallen))].T
        effective = problem.next_generation.effective(values, times[steps] + width * middle, state).host
        above = np.where(effective > 1, middle, above)
    crossings[fallen] = times[steps] + width * (above + 0.5)
    return crossings


def find_rise_of(problem: Problem, draws: Values) -> Rise | None:
    """Return the rise of the model's infections, with the growth of each of `thin_draws(draws)`."""
    if problem.next_generation is None or not (series := case_series(problem)):
        return None
    times = middles_of(series)
    return find_rise(times, infections_at(problem, thin_draws(problem.next_generation, draws), times))


def estimate_rise(
    problem: Problem, draws: Values, rise: Rise | None, prior_draws: Values
) -> RiseEstimates | None:
    """Return the numbers of the `rise` found in these draws, or None without one or with too few cases."""
    numbers, model = problem.next_generation, problem.model
    if numbers is None or rise is None or has_too_few_cases(problem, rise):
        return None
    values, growth = thin_draws(numbers, draws), np.maximum(rise.growth_rate, 0)

    times = rise.start + (rise.end - rise.start) * (np.arange(_RISE_POINTS) + 0.5) / _RISE_POINTS
    states, middle = problem.predictor.states(values, times), _RISE_POINTS // 2
    effective = _effective(numbers, values, times, states).mean(axis=0)
    r0 = _effective(numbers, values, times, with_hosts_susceptible(model, values, states)).mean(axis=0)
    if not (np.isfinite(r0) & (r0 > 0)).all():
        return None
    moments = zip(times, states, strict=True)
    interval = np.mean([numbers.generation_interval(values, t, state) for t, state in moments], axis=0)

    def r0_if_stretched(factor: float) -> Floats:
        """Stretching every stage acts as faster growth would, in the Euler-Lotka equation."""
        as_is, stretched = (
            numbers.effective(values, times[middle], states[middle], rate).host
            for rate in (growth, factor * growth)
        )
        return r0 * as_is / stretched

    end = last_time(case_series(problem))
    by_prior = effective_at(problem, thin_draws(numbers, prior_draws, _PRIOR_DRAWS), times).mean(axis=0)
    return RiseEstimates(
        rise=rise,
        effective=effective,
        r0=r0,
        generation_interval=interval,
        below_one=_find_crossings(problem, values, rise.start, end, interval),
        latest=effective_at(problem, values, np.array([end]))[0],
        r0_by_share={share: effective / share for share in _OTHER_SHARES},
        r0_by_interval={
            factor * float(np.median(interval)): r0_if_stretched(factor) for factor in _OTHER_INTERVALS
        },
        contraction=posterior_contraction(by_prior, effective),
    )
