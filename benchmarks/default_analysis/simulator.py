"""Dengue seasons with a known truth, from a stochastic model that shares no code with the fitted one.

People and mosquitoes are counted one by one. Incubation and infectiousness have several stages. The mosquito
population has its own births and deaths. Both its recruitment and its biting follow a season and wander.
"""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats

# A file may end at any time from the top of the season on.
_FEWEST_WEEKS, _MOST_WEEKS = 26, 52
FEWEST_CASES = 300
_STEPS_PER_DAY = 4
_BURN_IN_DAYS = 70
_LATENT_STAGES, _INFECTIOUS_STAGES, _EXTRINSIC_STAGES = 3, 2, 4
_MEAN_BITING = 0.3  # bites per day that pass the virus on


@dataclass(frozen=True)
class Season:
    """`cases` are by week. The other arrays have the truth at the start of each day.

    `effective` is the instantaneous reproduction number (Fraser 2007): local infections in people over the
    infectiousness of the earlier ones. `frozen` is the number if that day's conditions lasted for ever. It
    runs ahead of `effective` by up to the time that the virus spends in a mosquito.
    """

    population: int
    generation_interval: float
    cases: Floats
    effective: Floats
    frozen: Floats
    susceptible: Floats


@dataclass(frozen=True)
class _Durations:
    """Means, in days."""

    latent: float
    infectious: float
    extrinsic: float
    mosquito_life: float

    @property
    def generation_interval(self) -> float:
        until_bitten = self.infectious * (_INFECTIOUS_STAGES + 1) / (2 * _INFECTIOUS_STAGES)
        survived_incubation = 1 / (1 / self.extrinsic + 1 / (_EXTRINSIC_STAGES * self.mosquito_life))
        return self.latent + until_bitten + survived_incubation + self.mosquito_life

    @property
    def surviving_share(self) -> float:
        return (1 + self.extrinsic / (_EXTRINSIC_STAGES * self.mosquito_life)) ** -_EXTRINSIC_STAGES


def _durations(rng: np.random.Generator) -> _Durations:
    days = rng.uniform([3.5, 3, 7, 5], [5.5, 6, 13, 9])
    return _Durations(*days * rng.uniform(15, 24) / _Durations(*days).generation_interval)


def _log_transmission(days: Floats, rng: np.random.Generator) -> Floats:
    """A yearly wave, and an Ornstein-Uhlenbeck process."""
    kept, spread = np.exp(-1 / (_STEPS_PER_DAY * rng.uniform(30, 90))), rng.uniform(0.08, 0.2)
    wander = np.empty(len(days))
    height = rng.normal(0, spread)
    for step, shock in enumerate(rng.normal(0, spread * np.sqrt(1 - kept**2), len(days))):
        wander[step] = height = kept * height + shock
    return rng.uniform(0.25, 0.6) * np.cos(2 * np.pi * (days - rng.uniform(60, 150)) / 365) + wander


def _passed_on(stages: np.ndarray, inflow: float, leaving: np.ndarray) -> np.ndarray:
    return stages - leaving + np.concatenate([[inflow], leaving[:-1]])


def _simulate(rng: np.random.Generator) -> Season:
    step_days, durations = 1 / _STEPS_PER_DAY, _durations(rng)
    weeks = rng.integers(_FEWEST_WEEKS, _MOST_WEEKS + 1)
    days = np.arange(-_BURN_IN_DAYS, 7 * weeks + 1, step_days)
    population = round(np.exp(rng.uniform(np.log(3e4), np.log(3e6))))
    susceptible = round(rng.uniform(0.35, 0.9) * population)
    imports = np.exp(rng.uniform(np.log(0.03), np.log(1))) * np.sqrt(population / 1e5)

    # Biting acts twice in a generation. The rest of the change is in the mosquitoes' recruitment.
    course, by_biting = _log_transmission(days, rng), rng.uniform()
    biting = _MEAN_BITING * np.exp(by_biting * course / 2)
    per_mosquito = durations.infectious * durations.surviving_share * durations.mosquito_life / population
    mean_mosquitoes = rng.uniform(1.0, 1.35) * population / susceptible / (_MEAN_BITING**2 * per_mosquito)
    recruits = mean_mosquitoes / durations.mosquito_life * np.exp((1 - by_biting) * course)

    human_rates = np.repeat(
        [_LATENT_STAGES / durations.latent, _INFECTIOUS_STAGES / durations.infectious],
        [_LATENT_STAGES, _INFECTIOUS_STAGES],
    )
    mosquito_rates = np.append(np.full(_EXTRINSIC_STAGES, _EXTRINSIC_STAGES / durations.extrinsic), 0)
    dying = step_days / durations.mosquito_life
    humans = rng.poisson(5 * imports / human_rates)
    mosquitoes, uninfected = np.zeros(len(mosquito_rates), int), round(recruits[0] * durations.mosquito_life)
    # The infected mosquitoes that one person would have caused by being infectious all along.
    tracer = np.zeros(len(mosquito_rates))
    record = np.empty((4, len(days)))
    for step, bites in enumerate(biting):
        share = susceptible / population
        infections = rng.binomial(susceptible, min(step_days * bites * mosquitoes[-1] / population, 1))
        infections += rng.poisson(step_days * imports * share)
        bitten = rng.binomial(uninfected, step_days * bites * humans[_LATENT_STAGES:].sum() / population)
        progressing = rng.binomial(humans, step_days * human_rates)
        record[:, step] = (
            progressing[_LATENT_STAGES - 1],
            share * bites * tracer[-1] * durations.infectious,
            share * bites**2 * uninfected * per_mosquito,
            share,
        )
        humans, susceptible = _passed_on(humans, infections, progressing), susceptible - infections
        tracer *= 1 - dying
        tracer = _passed_on(
            tracer, step_days * bites * uninfected / population, step_days * mosquito_rates * tracer
        )
        mosquitoes = rng.binomial(mosquitoes, 1 - dying)
        mosquitoes = _passed_on(mosquitoes, bitten, rng.binomial(mosquitoes, step_days * mosquito_rates))
        uninfected = rng.binomial(uninfected - bitten, 1 - dying) + rng.poisson(step_days * recruits[step])

    onsets, *truth = record[:, days >= 0]
    expected = rng.uniform(0.05, 0.4) * onsets[: 7 * weeks * _STEPS_PER_DAY].reshape(weeks, -1).sum(axis=1)
    dispersion = np.exp(rng.uniform(np.log(8), np.log(60)))
    cases = rng.poisson(expected * rng.gamma(dispersion, 1 / dispersion, weeks))
    daily = (curve[::_STEPS_PER_DAY] for curve in truth)
    return Season(population, durations.generation_interval, cases, *daily)


def simulate_season(seed: int) -> Season:
    """The first season from this seed that has enough cases for someone to analyse it."""
    rng = np.random.default_rng(seed)
    while (season := _simulate(rng)).cases.sum() < FEWEST_CASES:
        pass
    return season
