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

from calibrate.arrays import Floats, Integers, Values
from calibrate.inference import ensembles, tempering
from calibrate.inference.budget import Budget, checking_cost
from calibrate.inference.diagnostics import (
    DRAWS_PER_WALKER,
    KEPT_EVERY,
    R_HAT_LIMIT,
    Diagnosis,
    diagnose,
    kept,
    shares_agree,
)
from calibrate.inference.ensembles import Ensemble, Stretch
from calibrate.inference.modes import modes_of
from calibrate.inference.problem import Problem
from calibrate.inference.proposal import evidence_by_importance
from calibrate.inference.target import Tally
from calibrate.inference.tempering import Passage
from calibrate.inference.workers import Workers
from calibrate.processes import Crew, count_cores
from calibrate.timing import OutOfTime, check_time, time_limit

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
class Settings:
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
    def snapshots(self) -> int:
        return KEPT_EVERY * max(8, math.ceil(2.5 * self.ess / (self.ensembles * self.walkers)))

    @property
    def draws(self) -> int:
        return self.ensembles * self.walkers * self.snapshots // KEPT_EVERY

    def accepts(self, diagnosis: Diagnosis | None) -> bool:
        return diagnosis is None or (
            diagnosis.r_hat < R_HAT_LIMIT
            and diagnosis.ess >= self.ess
            and diagnosis.mixing >= self.needed_mixing
        )


@dataclass(frozen=True)
class State:
    """The whole sampler between two tasks. Going on from a copy gives what going on from this gives.

    `last` is the latest whole round, and `current` the part of the next that is done.
    """

    passages: tuple[Passage, ...] = ()
    ensembles: tuple[Ensemble, ...] = ()
    last: Stretch | None = None
    current: Stretch | None = None
    evaluations: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Posterior:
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
    at_prior: Tally
    at_posterior: Tally
    seconds: float


def _weigh(problem: Problem, own: Ensemble) -> float:
    return evidence_by_importance(own.target(problem), own.mixture, copy.deepcopy(own.rng))


def _evidences(workers: Workers, state: State) -> tuple[list[float], str]:
    """From the tempering, unless the proposals show that every passage missed part of the posterior."""
    tempered = [passage.log_evidence for passage in state.passages if passage.heat == 1]
    weighed = workers.map(_weigh, [(own,) for own in state.ensembles])
    if weighed and np.median(weighed) > max(tempered) + _MISSED:
        return weighed, "importance sampling"
    return tempered, "tempering"


def _values(problem: Problem, snapshots: Floats) -> dict[str, Floats]:
    values = problem.space.values(snapshots.reshape(-1, snapshots.shape[-1]))
    return {name: column.reshape(snapshots.shape[:-1]) for name, column in values.items()}


def _consequences(problem: Problem, snapshots: Floats) -> dict[str, Floats]:
    found = problem.consequences(problem.space.values(snapshots.reshape(-1, snapshots.shape[-1])))
    return {name: column.reshape(snapshots.shape[:-1]) for name, column in found.items()}


def _diagnoses(workers: Workers, quantities: dict[str, Floats]) -> dict[str, Diagnosis | None]:
    found = workers.crew.map(diagnose, [(own,) for own in quantities.values()])
    return dict(zip(quantities, found, strict=True))


def _first_look(run: "_Run", stretch: Stretch) -> dict[str, Diagnosis | None] | None:
    """The parameters' diagnoses, or None as soon as one of them falls short."""
    values, cores = list(_values(run.problem, stretch.snapshots).items()), run.workers.crew.cores
    diagnoses: dict[str, Diagnosis | None] = {}
    for first in range(0, len(values), 2 * cores):
        diagnoses |= _diagnoses(run.workers, dict(values[first : first + 2 * cores]))
        if not all(entry is not None and run.settings.accepts(entry) for entry in diagnoses.values()):
            return None
    return diagnoses


def _judge(run: "_Run", stretch: Stretch, diagnoses: dict[str, Diagnosis | None] | None = None) -> Posterior:
    """`diagnoses` are those of the parameters, if they are known already."""
    settings, state, workers, snapshots = run.settings, run.state, run.workers, stretch.snapshots
    values, parts = _values(run.problem, snapshots), workers.map(_consequences, [(own,) for own in snapshots])
    following = {name: np.array([part[name] for part in parts]) for name in parts[0] if name not in values}
    quantities = values | following
    diagnoses = (diagnoses or _diagnoses(workers, values)) | _diagnoses(workers, following)
    modes = modes_of(kept(snapshots))
    agree = shares_agree(modes, max(settings.needed_mixing, settings.ess) / settings.ensembles)
    evidences, method = _evidences(workers, state)
    moved = all(diagnoses[name] is not None for name in values)
    return Posterior(
        draws={name: kept(own) for name, own in quantities.items()},
        modes=modes,
        diagnoses=diagnoses,
        shares_agree=agree,
        converged=stretch is state.last
        and moved
        and agree
        and all(map(settings.accepts, diagnoses.values())),
        log_evidences=tuple(evidences),
        evidence_method=method,
        least_evidence_variance=float(
            np.mean([(passage.stages - 1) / len(passage.points) for passage in state.passages])
        ),
        walkers=snapshots.shape[2],
        steps=len(stretch) * stretch.thin,
        evaluations=state.evaluations + sum(passage.tally.evaluations for passage in state.passages),
        at_prior=sum((passage.at_prior for passage in state.passages), Tally()),
        at_posterior=stretch.tally,
        seconds=state.seconds,
    )


def _lessons(current: tuple[Ensemble, ...], last: Stretch) -> list[Floats]:
    """The snapshots that each ensemble learns its next proposal from: as a rule, its own alone.

    In many dimensions an ensemble can miss the end of a ridge for ever, since it proposes only where it has
    been. After a long round has failed, each gets half the snapshots of all.
    """
    if last.thin < _POOLING_THINNING or not any(ensemble.shear for ensemble in current):
        return list(last.snapshots)
    return [last.snapshots[:, number % 2 :: 2] for number in range(len(current))]


class _Run:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        workers: Workers,
        state: State,
        save: Callable[[State], None],
    ) -> None:
        self.problem, self.settings, self.workers, self.state, self._save = (
            problem,
            settings,
            workers,
            state,
            save,
        )
        self._origin = time.time() - state.seconds

    def record(self, state: State) -> None:
        self.state = replace(state, seconds=time.time() - self._origin)
        self._save(self.state)

    def begin(self, seed: np.random.SeedSequence) -> None:
        inputs = [
            (self.settings.particles, np.random.default_rng(own))
            for own in seed.spawn(self.settings.ensembles)
        ]
        self.record(State(tuple(self.workers.map(tempering.begin, inputs))))

    def temper(self, progress: Progress) -> None:
        while (heats := np.array([passage.heat for passage in self.state.passages])).min() < 1:
            progress("Tempering from the prior", int(100 * np.mean(heats**0.25)), 100)
            check_time()
            slices = [(passage, _TEMPERING_SLICE) for passage in self.state.passages]
            self.record(replace(self.state, passages=tuple(self.workers.map(tempering.proceed, slices))))

    def start(self, hints: Floats) -> tuple[Ensemble, ...]:
        return tuple(
            self.workers.map(
                ensembles.start, [(passage, self.settings.walkers, hints) for passage in self.state.passages]
            )
        )

    def advance(self, count: int, thin: int) -> tuple[tuple[Ensemble, ...], Stretch]:
        results = self.workers.map(ensembles.advance, [(own, count, thin) for own in self.state.ensembles])
        moved, snapshots, tallies = zip(*results, strict=True)
        return moved, Stretch(np.array(snapshots), thin, sum(tallies, Tally()))

    def next_round(self, hints: Floats, progress: Progress) -> None:
        check_time()
        wanted, state = self.settings.snapshots, self.state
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
            self.record(replace(state, ensembles=walkers, current=Stretch(empty, thin, Tally())))
        while (current := self.state.current) is not None:
            progress(f"Sampling, {wanted * current.thin:,} steps", len(current), wanted)
            count = max(min(_STEPS_PER_TASK // current.thin, wanted - len(current)), 1)
            result = self.advance(count, current.thin)
            current = current.followed_by(result[1])
            state = replace(
                self.state,
                ensembles=result[0],
                evaluations=self.state.evaluations + result[1].tally.evaluations,
            )
            self.record(
                replace(state, current=current)
                if len(current) < wanted
                else replace(state, last=current, current=None)
            )

    def converged_posterior(self) -> Posterior | None:
        if (last := self.state.last) is None or self.state.current is not None:
            return None
        if (first_look := _first_look(self, last)) is None:
            return None
        return posterior if (posterior := _judge(self, last, first_look)).converged else None

    def best_so_far(self, affordable_draws: float) -> Stretch:
        """What to report when time is up: the last whole round, or else the particles.

        Walkers are left out where there is no time to check them all. The saved state keeps them.
        """
        if (stretch := self.state.last) is None:
            rng, shape = np.random.default_rng(0), (2 * KEPT_EVERY, self.settings.walkers)
            usable = [passage.points[np.isfinite(passage.log_likelihood)] for passage in self.state.passages]
            stretch = Stretch(np.array([rng.choice(points, shape) for points in usable]), 0, Tally())
        walkers = affordable_draws / (self.settings.ensembles * len(stretch) / KEPT_EVERY)
        return replace(stretch, snapshots=stretch.snapshots[:, :, : max(int(walkers), _FEWEST_WALKERS)])


def sample(
    problem: Problem,
    settings: Settings,
    seed: np.random.SeedSequence,
    progress: Progress = silent,
    *,
    hint: Values | None = None,
    state: State | None = None,
    save: Callable[[State], None] = lambda state: None,
    crew: Crew | None = None,
    budget: Budget | None = None,
) -> Posterior:
    """`hint` has values near which a peak may lie. `save` gets each new State; `state` is one to resume."""
    hints = problem.space.points(
        {name: np.array([(hint or {}).get(name, np.nan)]) for name in problem.priors}
    )
    hints[:, [name not in (hint or {}) for name in problem.priors]] = np.nan
    with nullcontext(crew) if crew else Crew(settings.processes, [__name__]) as working:
        run = _Run(problem, settings, Workers(problem, working), state or State(), save)
        if not run.state.passages:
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
