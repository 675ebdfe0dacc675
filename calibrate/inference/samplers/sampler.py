"""Sampling the posterior with independent ensembles, until they agree or the time is up.

Each ensemble starts from its own tempered passage. It then runs rounds of emcee, each twice as long
as the one before. Proposals are refitted between rounds and fixed within one, and only the last
round is kept: all before it is warm-up.
"""

import copy
import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats, Integers, Values
from calibrate.core.processes import ProcessPool, count_cores
from calibrate.core.timing import OutOfTime, check_time, time_limit
from calibrate.inference.budget import Budget, checking_cost
from calibrate.inference.diagnostics.convergence import (
    DRAWS_PER_WALKER,
    KEPT_EVERY,
    R_HAT_LIMIT,
    Diagnosis,
    diagnose,
    kept,
    shares_agree,
)
from calibrate.inference.diagnostics.modes import modes_of
from calibrate.inference.problem import Problem
from calibrate.inference.samplers import ensembles, smc
from calibrate.inference.samplers.ensembles import ChainSegment, Ensemble
from calibrate.inference.samplers.proposal import evidence_by_importance
from calibrate.inference.samplers.smc import SMCState
from calibrate.inference.samplers.tempered_posterior import EvaluationStats
from calibrate.inference.workers import Workers

#: Told what is going on, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]

_FIRST_THINNING = 2
_POOLING_THINNING = 64  # a round of 2,048 steps, which few posteriors need
_MISSED = 0.3  # in logs
_STEPS_PER_TASK = 256
_FEWEST_WALKERS = 8
_TEMPERING_SLICE = 5.0  # seconds between checkpoints


def silent(stage: str, done: int, total: int) -> None:
    """The progress report that shows nothing."""


@dataclass(frozen=True)
class SamplerSettings:
    ess: int = 1000
    max_seconds: float = 600.0
    ensembles: int = 4
    walkers: int = 256
    particles: int = 2048
    cores: int | None = None

    @property
    def processes(self) -> int:
        return count_cores(self.cores, self.ensembles)

    @property
    def needed_mixing(self) -> int:
        return DRAWS_PER_WALKER * self.ensembles * self.walkers

    @property
    def samples(self) -> int:
        return KEPT_EVERY * max(8, math.ceil(2.5 * self.ess / (self.ensembles * self.walkers)))

    @property
    def draws(self) -> int:
        return self.ensembles * self.walkers * self.samples // KEPT_EVERY

    def accepts(self, diagnosis: Diagnosis | None) -> bool:
        return diagnosis is None or (
            diagnosis.r_hat < R_HAT_LIMIT
            and diagnosis.ess >= self.ess
            and diagnosis.mixing >= self.needed_mixing
        )


@dataclass(frozen=True)
class SamplerState:
    """The whole sampler between two tasks. Going on from a copy gives what going on from this gives.

    `last` is the latest whole round, and `current` the part of the next that is done.
    """

    smc_states: tuple[SMCState, ...] = ()
    ensembles: tuple[Ensemble, ...] = ()
    last: ChainSegment | None = None
    current: ChainSegment | None = None
    evaluations: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class PosteriorSamples:
    """`draws[name][ensemble, draw]`, for the estimated parameters and all that follows from them."""

    draws: dict[str, Floats]
    modes: Integers
    diagnoses: dict[str, Diagnosis | None]
    shares_agree: bool
    converged: bool
    log_evidences: tuple[float, ...]  # one for each ensemble that finished its passage
    evidence_method: str
    least_evidence_variance: float  # of one passage: each stage adds about 1 / particles
    walkers: int  # of each ensemble, that the draws are from
    steps: int
    evaluations: int
    at_prior: EvaluationStats
    at_posterior: EvaluationStats
    seconds: float


def _weigh(problem: Problem, own: Ensemble) -> float:
    return evidence_by_importance(own.target(problem), own.mixture, copy.deepcopy(own.rng))


def _evidences(workers: Workers, state: SamplerState) -> tuple[list[float], str]:
    """From the tempering, unless the proposals show that every passage missed part of the posterior."""
    tempered = [
        smc_state.log_evidence for smc_state in state.smc_states if smc_state.inverse_temperature == 1
    ]
    weighed = workers.map(_weigh, [(own,) for own in state.ensembles])
    if weighed and np.median(weighed) > max(tempered) + _MISSED:
        return weighed, "importance sampling"
    return tempered, "tempering"


def _values(problem: Problem, samples: Floats) -> dict[str, Floats]:
    values = problem.prior.values(samples.reshape(-1, samples.shape[-1]))
    return {name: column.reshape(samples.shape[:-1]) for name, column in values.items()}


def _derived_quantities(problem: Problem, samples: Floats) -> dict[str, Floats]:
    found = problem.derived_quantities(problem.prior.values(samples.reshape(-1, samples.shape[-1])))
    return {name: column.reshape(samples.shape[:-1]) for name, column in found.items()}


def _diagnoses(workers: Workers, quantities: dict[str, Floats]) -> dict[str, Diagnosis | None]:
    found = workers.pool.map(diagnose, [(own,) for own in quantities.values()])
    return dict(zip(quantities, found, strict=True))


def _first_look(run: "_Run", segment: ChainSegment) -> dict[str, Diagnosis | None] | None:
    """The parameters' diagnoses, or None as soon as one of them falls short."""
    values, cores = list(_values(run.problem, segment.samples).items()), run.workers.pool.cores
    diagnoses: dict[str, Diagnosis | None] = {}
    for first in range(0, len(values), 2 * cores):
        diagnoses |= _diagnoses(run.workers, dict(values[first : first + 2 * cores]))
        if not all(entry is not None and run.settings.accepts(entry) for entry in diagnoses.values()):
            return None
    return diagnoses


def _judge(
    run: "_Run", segment: ChainSegment, diagnoses: dict[str, Diagnosis | None] | None = None
) -> PosteriorSamples:
    """`diagnoses` are those of the parameters, if they are known already."""
    settings, state, workers, samples = run.settings, run.state, run.workers, segment.samples
    values, parts = (
        _values(run.problem, samples),
        workers.map(_derived_quantities, [(own,) for own in samples]),
    )
    following = {name: np.array([part[name] for part in parts]) for name in parts[0] if name not in values}
    quantities = values | following
    diagnoses = (diagnoses or _diagnoses(workers, values)) | _diagnoses(workers, following)
    modes = modes_of(kept(samples))
    agree = shares_agree(modes, max(settings.needed_mixing, settings.ess) / settings.ensembles)
    evidences, method = _evidences(workers, state)
    moved = all(diagnoses[name] is not None for name in values)
    return PosteriorSamples(
        draws={name: kept(own) for name, own in quantities.items()},
        modes=modes,
        diagnoses=diagnoses,
        shares_agree=agree,
        converged=segment is state.last
        and moved
        and agree
        and all(map(settings.accepts, diagnoses.values())),
        log_evidences=tuple(evidences),
        evidence_method=method,
        least_evidence_variance=float(
            np.mean([(smc_state.stages - 1) / len(smc_state.points) for smc_state in state.smc_states])
        ),
        walkers=samples.shape[2],
        steps=len(segment) * segment.thin,
        evaluations=state.evaluations + sum(smc_state.stats.evaluations for smc_state in state.smc_states),
        at_prior=sum((smc_state.at_prior for smc_state in state.smc_states), EvaluationStats()),
        at_posterior=segment.stats,
        seconds=state.seconds,
    )


def _lessons(current: tuple[Ensemble, ...], last: ChainSegment) -> list[Floats]:
    """The snapshots that each ensemble learns its next proposal from: as a rule, its own alone.

    In many dimensions an ensemble can miss the end of a ridge for ever, since it proposes only where it has
    been. After a long round has failed, each gets half the snapshots of all.
    """
    if last.thin < _POOLING_THINNING or not any(ensemble.shear for ensemble in current):
        return list(last.samples)
    return [last.samples[:, number % 2 :: 2] for number in range(len(current))]


class _Run:
    def __init__(
        self,
        problem: Problem,
        settings: SamplerSettings,
        workers: Workers,
        state: SamplerState,
        save: Callable[[SamplerState], None],
    ) -> None:
        self.problem, self.settings, self.workers, self.state, self._save = (
            problem,
            settings,
            workers,
            state,
            save,
        )
        self._origin = time.time() - state.seconds

    def record(self, state: SamplerState) -> None:
        self.state = replace(state, seconds=time.time() - self._origin)
        self._save(self.state)

    def begin(self, seed: np.random.SeedSequence) -> None:
        inputs = [
            (self.settings.particles, np.random.default_rng(own))
            for own in seed.spawn(self.settings.ensembles)
        ]
        self.record(SamplerState(tuple(self.workers.map(smc.begin, inputs))))

    def temper(self, progress: Progress) -> None:
        while (
            inverse_temperatures := np.array(
                [smc_state.inverse_temperature for smc_state in self.state.smc_states]
            )
        ).min() < 1:
            progress("Tempering from the prior", int(100 * np.mean(inverse_temperatures**0.25)), 100)
            check_time()
            slices = [(smc_state, _TEMPERING_SLICE) for smc_state in self.state.smc_states]
            self.record(replace(self.state, smc_states=tuple(self.workers.map(smc.proceed, slices))))

    def start(self, hints: Floats) -> tuple[Ensemble, ...]:
        return tuple(
            self.workers.map(
                ensembles.start,
                [(smc_state, self.settings.walkers, hints) for smc_state in self.state.smc_states],
            )
        )

    def advance(self, count: int, thin: int) -> tuple[tuple[Ensemble, ...], ChainSegment]:
        results = self.workers.map(ensembles.advance, [(own, count, thin) for own in self.state.ensembles])
        moved, samples, all_stats = zip(*results, strict=True)
        return moved, ChainSegment(np.array(samples), thin, sum(all_stats, EvaluationStats()))

    def next_round(self, hints: Floats, progress: Progress) -> None:
        check_time()
        wanted, state = self.settings.samples, self.state
        if state.current is None:
            if state.last is None:
                walkers, thin = self.start(hints), _FIRST_THINNING
            else:
                walkers = tuple(
                    self.workers.map(
                        ensembles.adapt,
                        list(zip(state.ensembles, _lessons(state.ensembles, state.last), strict=True)),
                    )
                )
                thin = max(2 * state.last.thin * len(state.last) // wanted, state.last.thin)
            empty = np.zeros((len(walkers), 0, *walkers[0].points.shape))
            self.record(
                replace(state, ensembles=walkers, current=ChainSegment(empty, thin, EvaluationStats()))
            )
        while (current := self.state.current) is not None:
            progress(f"Sampling, {wanted * current.thin:,} steps", len(current), wanted)
            count = max(min(_STEPS_PER_TASK // current.thin, wanted - len(current)), 1)
            result = self.advance(count, current.thin)
            current = current.followed_by(result[1])
            state = replace(
                self.state,
                ensembles=result[0],
                evaluations=self.state.evaluations + result[1].stats.evaluations,
            )
            self.record(
                replace(state, current=current)
                if len(current) < wanted
                else replace(state, last=current, current=None)
            )

    def converged_posterior(self) -> PosteriorSamples | None:
        if (last := self.state.last) is None or self.state.current is not None:
            return None
        if (first_look := _first_look(self, last)) is None:
            return None
        return posterior if (posterior := _judge(self, last, first_look)).converged else None

    def best_so_far(self, affordable_draws: float) -> ChainSegment:
        """What to report when time is up: the last whole round, or else the particles.

        Walkers are left out where there is no time to check them all. The saved state keeps them.
        """
        if (segment := self.state.last) is None:
            rng, shape = np.random.default_rng(0), (2 * KEPT_EVERY, self.settings.walkers)
            usable = [
                smc_state.points[np.isfinite(smc_state.log_likelihood)] for smc_state in self.state.smc_states
            ]
            segment = ChainSegment(
                np.array([rng.choice(points, shape) for points in usable]), 0, EvaluationStats()
            )
        walkers = affordable_draws / (self.settings.ensembles * len(segment) / KEPT_EVERY)
        return replace(segment, samples=segment.samples[:, :, : max(int(walkers), _FEWEST_WALKERS)])


def sample(
    problem: Problem,
    settings: SamplerSettings,
    seed: np.random.SeedSequence,
    progress: Progress = silent,
    *,
    hint: Values | None = None,
    state: SamplerState | None = None,
    save: Callable[[SamplerState], None] = lambda state: None,
    pool: ProcessPool | None = None,
    budget: Budget | None = None,
) -> PosteriorSamples:
    """`hint` has values near which a peak may lie. `save` gets each new SamplerState; `state` is one to resume."""
    hints = problem.prior.points(
        {name: np.array([(hint or {}).get(name, np.nan)]) for name in problem.priors}
    )
    hints[:, [name not in (hint or {}) for name in problem.priors]] = np.nan
    with nullcontext(pool) if pool else ProcessPool(settings.processes, [__name__]) as working:
        run = _Run(problem, settings, Workers(problem, working), state or SamplerState(), save)
        if not run.state.smc_states:
            progress("Tempering from the prior", 0, 100)
            run.begin(seed)
        budget, seconds_per_draw = budget or Budget(settings.max_seconds, time.time()), checking_cost(problem)
        end = budget.for_sampling(seconds_per_draw * settings.draws)
        while (found := run.converged_posterior()) is None:
            try:
                with time_limit(end):
                    run.temper(progress)
                    run.next_round(hints, progress)
            except OutOfTime:
                return _judge(run, run.best_so_far((budget.for_checks() - time.time()) / seconds_per_draw))
        return found
