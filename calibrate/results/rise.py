"""A case series determines the reproduction numbers during its rise, which these functions estimate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.analysis.epidemic import evaluate_along, make_hosts_susceptible, sum_host_incidence
from calibrate.analysis.next_generation import NextGeneration
from calibrate.analysis.rise import Rise, find_rise, find_time_below_one
from calibrate.core.arrays import Floats, Values
from calibrate.inference.diagnostics.prior_sensitivity import posterior_contraction
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.problem import Problem
from calibrate.model.model import count_draws, take_draws
from calibrate.model.symbolic.expressions import collect_names
from calibrate.results.bands import compute_quantiles
from calibrate.results.summaries.records import Quantiles
from calibrate.results.summaries.rise import Alternative, Alternatives, BelowOne, RiseSummary
from calibrate.series.clock import Clock
from calibrate.series.series import format_moment

# Each draw needs a next-generation matrix at every time. So many draws give quantiles to about two digits.
_DRAWS, _PRIOR_DRAWS = 2048, 512
# The mean over the rise is taken at so many times.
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
    """Each array has a value for each draw. Reproduction numbers are from host to host.

    Attributes:
        effective: The mean of Rt over the rise. `r0` and `generation_interval` are such means too.
        below_one: The time at which Rt fell below 1. It is inf if Rt has not, and -inf if it was never above.
        latest: Rt at the last observation.
        r0_by_share: R0 for the same growth, by the susceptible share that is assumed instead.
        r0_by_interval: R0 for the same growth, by the generation interval that is assumed instead.
        contraction: The share by which the data have shortened the prior interval of `effective`.
    """

    rise: Rise
    effective: Floats
    r0: Floats
    generation_interval: Floats
    below_one: Floats
    latest: Floats
    r0_by_share: dict[float, Floats]
    r0_by_interval: dict[float, Floats]
    contraction: float

    @property
    def susceptible_share(self) -> Floats:
        """Return each draw's susceptible share of the hosts during the rise: Rt divided by R0."""
        return self.effective / self.r0

    @property
    def doubling_time(self) -> Floats:
        """Return each draw's doubling time in the model's unit. It is infinite without growth."""
        with np.errstate(divide="ignore"):
            return math.log(2) / np.maximum(self.rise.growth_rate, 0)


def list_case_series(problem: Problem) -> list[ObservedSeries]:
    """Return the series of incidence, or else those of prevalence. No other shows how infection grows."""
    model = problem.model

    def is_prevalence(observed: ObservedSeries) -> bool:
        states = collect_names(observed.expression) & set(model.states)
        return bool(states) and states <= set(model.infected)

    series = [observed for observed in problem.observed if model.infected and observed.present.any()]
    return [observed for observed in series if observed.kind == "total"] or list(
        filter(is_prevalence, series)
    )


def find_last_time(series: Sequence[ObservedSeries]) -> float:
    """Return a moment just before the last observation ends, so that no change dated after it is in force."""
    end = max(float(observed.finish[observed.present].max()) for observed in series)
    return end - 1e-9 * abs(end)


def list_period_middles(series: Sequence[ObservedSeries]) -> Floats:
    """Return the middle of each period, from each series' first value to its last."""
    middles = []
    for observed in series:
        # Where the file goes on without values, the curve is a forecast.
        first, last = np.flatnonzero(observed.present)[[0, -1]]
        middles.append(((observed.begin + observed.finish) / 2)[first : last + 1])
    return np.unique(np.concatenate(middles))


def compute_infections(problem: Problem, values: Values, times: Floats) -> Floats:
    """Return the incidence of infection `[time, draw]`, which neither delays nor the reported share move."""
    # Solving in parts bounds the memory that a large model's states take.
    model, parts = problem.model, []
    together = max(_STATES_AT_ONCE // (len(times) * len(model.labels)), 1)
    for first in range(0, count_draws(values), together):
        part = take_draws(values, slice(first, first + together))
        states = problem.predictor.solve_states(part, times)
        parts.append(evaluate_along(model, sum_host_incidence(model), part, times, states).sum(axis=1))
    return np.hstack(parts)


def has_too_few_cases(problem: Problem, rise: Rise | None) -> bool:
    """Return whether the counts are too few to measure a rise, where transmission is free to change.

    With constant transmission the whole curve determines its growth, and the intervals say how well.
    """
    series = list_case_series(problem)
    is_counted = bool(series) and all(observed.noise.model.discrete for observed in series)
    if not (is_counted and problem.model.transmission_changes):
        return False
    if rise is None:
        return bool(sum(observed.data.sum() for observed in series) < _FEWEST_CASES)
    return bool(sum(_count_cases_in_rise(observed, rise) for observed in series) < _FEWEST_CASES)


def _count_cases_in_rise(observed: ObservedSeries, rise: Rise) -> float:
    """Return the most cases in any time as long as the rise, since its reports may come much later."""
    begin, finish = observed.begin[observed.present], observed.finish[observed.present]
    is_within = (begin >= begin[:, None]) & (begin < begin[:, None] + rise.end - rise.start)
    return float((is_within @ observed.data)[finish > rise.start].max(initial=0.0))


def _evaluate_rt(numbers: NextGeneration, values: Values, times: Floats, states: Floats) -> Floats:
    """Return Rt from host to host, `[time, draw]`, at the given `states[time, state, draw]`."""
    return np.array(
        [numbers.compute_effective(values, t, state).host for t, state in zip(times, states, strict=True)]
    )


def thin_draws(numbers: NextGeneration, draws: Values, most: int = _DRAWS) -> Values:
    """Return at most `most` evenly spread draws, or fewer where the next-generation matrix is costly."""
    chosen = np.linspace(0, count_draws(draws) - 1, numbers.limit_draws(most)).astype(int)
    return take_draws(draws, np.unique(chosen))


def compute_rt(problem: Problem, values: Values, times: Floats) -> Floats:
    """Solve the model, and return Rt from host to host, `[time, draw]`."""
    assert problem.next_generation is not None
    return _evaluate_rt(problem.next_generation, values, times, problem.predictor.solve_states(values, times))


def _find_crossings(problem: Problem, values: Values, start: float, end: float, interval: Floats) -> Floats:
    """Return when each draw's Rt fell below 1 between `start` and `end` (see `find_time_below_one`).

    `interval` has each draw's generation interval. The crossing is found on a grid, and refined by bisection.
    """
    assert problem.next_generation is not None
    wanted = np.nan_to_num(2 * (end - start) / np.median(interval))
    times = np.linspace(start, end, int(np.clip(wanted, _FEWEST_STEPS, _MOST_STEPS)) + 1)
    crossings = find_time_below_one(times, compute_rt(problem, values, times), interval)
    if not len(fallen := np.flatnonzero(np.isfinite(crossings))):
        return crossings
    values, parts = take_draws(values, fallen), 2**_HALVINGS
    steps, width = np.searchsorted(times[1:-1], crossings[fallen]), (times[1] - times[0]) / parts
    states = np.empty((parts, len(problem.model.labels), len(fallen)))
    for step in np.unique(steps):
        within = times[step] + width * np.arange(parts)
        states[..., steps == step] = problem.predictor.solve_states(take_draws(values, steps == step), within)
    above = np.zeros(len(fallen), dtype=int)
    for halving in reversed(range(_HALVINGS)):
        middle = above + 2**halving
        state = states[middle, :, np.arange(len(fallen))].T
        effective = problem.next_generation.compute_effective(
            values, times[steps] + width * middle, state
        ).host
        above = np.where(effective > 1, middle, above)
    crossings[fallen] = times[steps] + width * (above + 0.5)
    return crossings


def find_rise_in_draws(problem: Problem, draws: Values) -> Rise | None:
    """Return the rise of the model's infections, with a growth rate for each draw that `thin_draws` keeps.

    It is None if there is no clear rise, no case series, or no infected state.
    """
    if problem.next_generation is None or not (series := list_case_series(problem)):
        return None
    times = list_period_middles(series)
    return find_rise(times, compute_infections(problem, thin_draws(problem.next_generation, draws), times))


def estimate_rise(
    problem: Problem, draws: Values, rise: Rise | None, prior_draws: Values
) -> RiseEstimates | None:
    """Return the reproduction numbers during the `rise` that was found in the posterior `draws`.

    It is None if there is no rise, if the cases are too few, or if R0 is not positive and finite throughout.
    `prior_draws` serve to measure how much the data have narrowed Rt.
    """
    numbers, model = problem.next_generation, problem.model
    if numbers is None or rise is None or has_too_few_cases(problem, rise):
        return None
    values, growth = thin_draws(numbers, draws), np.maximum(rise.growth_rate, 0)

    times = rise.start + (rise.end - rise.start) * (np.arange(_RISE_POINTS) + 0.5) / _RISE_POINTS
    states, middle = problem.predictor.solve_states(values, times), _RISE_POINTS // 2
    effective = _evaluate_rt(numbers, values, times, states).mean(axis=0)
    r0 = _evaluate_rt(numbers, values, times, make_hosts_susceptible(model, values, states)).mean(axis=0)
    if not (np.isfinite(r0) & (r0 > 0)).all():
        return None
    moments = zip(times, states, strict=True)
    interval = np.mean(
        [numbers.compute_generation_interval(values, t, state) for t, state in moments], axis=0
    )

    def rescale_r0(factor: float) -> Floats:
        """Return R0 if every stage were `factor` times as long, which by Euler-Lotka is as faster growth."""
        as_is, stretched = (
            numbers.compute_effective(values, times[middle], states[middle], rate).host
            for rate in (growth, factor * growth)
        )
        return r0 * as_is / stretched

    end = find_last_time(list_case_series(problem))
    by_prior = compute_rt(problem, thin_draws(numbers, prior_draws, _PRIOR_DRAWS), times).mean(axis=0)
    return RiseEstimates(
        rise=rise,
        effective=effective,
        r0=r0,
        generation_interval=interval,
        below_one=_find_crossings(problem, values, rise.start, end, interval),
        latest=compute_rt(problem, values, np.array([end]))[0],
        r0_by_share={share: effective / share for share in _OTHER_SHARES},
        r0_by_interval={
            factor * float(np.median(interval)): rescale_r0(factor) for factor in _OTHER_INTERVALS
        },
        contraction=posterior_contraction(by_prior, effective),
    )


def _label_time(clock: Clock, t: float) -> str | None:
    """Return the day that `t` falls on, its time in a series without dates, or None if `t` is infinite."""
    if not math.isfinite(t):
        return None
    moment = clock.to_moments(np.array([t]))[0]
    return format_moment(moment.astype("datetime64[D]") if clock.dated else round(moment, 3))


def summarise_rise(clock: Clock, estimates: RiseEstimates) -> RiseSummary:
    """Return the quantiles of the estimates, with their times as dates where the series has dates."""

    def list_alternatives(r0_by_value: dict[float, Floats]) -> list[Alternative]:
        return [Alternative.from_draws(draws, value=value) for value, draws in r0_by_value.items()]

    crossings, times = estimates.below_one, (estimates.rise.start, estimates.rise.end)
    dates = {level: _label_time(clock, float(t)) for level, t in compute_quantiles(crossings).items()}
    chances = {
        "probability": np.isfinite(crossings).mean(),
        "probability_never_above": np.mean(crossings == -np.inf),
    }
    return RiseSummary(
        start=str(_label_time(clock, times[0])),
        end=str(_label_time(clock, times[1])),
        t=list(times),
        time_unit=clock.unit,
        R_effective_host=Quantiles.from_draws(estimates.effective),
        doubling_time=Quantiles.from_draws(estimates.doubling_time),
        below_one=BelowOne.model_validate(dates | chances),
        R_effective_host_latest=Quantiles.from_draws(estimates.latest),
        R0_host=Quantiles.from_draws(estimates.r0),
        susceptible_share=Quantiles.from_draws(estimates.susceptible_share),
        generation_interval=Quantiles.from_draws(estimates.generation_interval),
        R0_host_if=Alternatives(
            susceptible_share=list_alternatives(estimates.r0_by_share),
            generation_interval=list_alternatives(estimates.r0_by_interval),
        ),
        posterior_contraction=estimates.contraction,
    )
