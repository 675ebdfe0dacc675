"""Sampling the posterior with independent ensembles, until they agree or the time is up.

Each ensemble starts from its own tempered passage. It then runs rounds of emcee, each twice as long
as the one before. Proposals are refitted between rounds and fixed within one, and only the last
round is kept: all before it is warm-up.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import emcee
import numpy as np

from calibrate.arrays import Floats
from calibrate.inference.diagnostics import (
    DRAWS_PER_WALKER,
    KEPT_EVERY,
    R_HAT_LIMIT,
    Diagnosis,
    diagnose,
    kept,
)
from calibrate.inference.mixture import Mixture
from calibrate.inference.problem import Problem
from calibrate.inference.proposal import learn_proposal
from calibrate.inference.target import Tally, Target, walk
from calibrate.inference.tempering import temper
from calibrate.inference.workers import Workers

#: Told what is going on, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]

_FIRST_THINNING = 2
_STEPS_PER_TASK = 256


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
    def needed_bulk_ess(self) -> int:
        return max(self.ess, DRAWS_PER_WALKER * self.ensembles * self.walkers)

    @property
    def snapshots(self) -> int:
        return KEPT_EVERY * max(8, math.ceil(2.5 * self.ess / (self.ensembles * self.walkers)))

    def accepts(self, diagnosis: Diagnosis | None) -> bool:
        return diagnosis is None or (
            diagnosis.r_hat < R_HAT_LIMIT
            and diagnosis.ess >= self.ess
            and diagnosis.ess_bulk >= self.needed_bulk_ess
        )


@dataclass(frozen=True)
class Ensemble:
    """All that one ensemble needs to go on, in any process."""

    points: Floats
    rng: np.random.Generator
    mixture: Mixture
    first_step: float | None


@dataclass(frozen=True)
class Posterior:
    """`draws[name][ensemble, draw]`, for the estimated parameters and all that follows from them."""

    draws: dict[str, Floats]
    diagnoses: dict[str, Diagnosis | None]
    converged: bool
    log_evidences: tuple[float, ...]  # one for each ensemble that finished its passage
    steps: int
    evaluations: int
    at_prior: Tally
    at_posterior: Tally
    seconds: float


def _adapt(
    problem: Problem, cloud: Floats, scouts: Floats, points: Floats, rng: np.random.Generator
) -> Ensemble:
    target = Target(problem)
    target.tune(cloud)
    return Ensemble(points, rng, learn_proposal(target, cloud, scouts, rng), target.first_step)


def _advance(
    problem: Problem, ensemble: Ensemble, snapshots: int, thin: int, deadline: float
) -> tuple[Ensemble, Floats, Tally]:
    """Up to `snapshots` more, `thin` steps apart. Past the deadline it stops, with fewer."""
    target = Target(problem, ensemble.first_step)
    states = walk(
        target,
        emcee.State(ensemble.points, log_prob=target(ensemble.points)),
        [ensemble.mixture],
        ensemble.rng,
    )
    taken = []
    for step, state in enumerate(islice(states, snapshots * thin), 1):
        if step % thin == 0:
            taken.append(state.coords.copy())
        if time.time() > deadline:
            break
    return replace(ensemble, points=state.coords), np.reshape(taken, (-1, *state.coords.shape)), target.tally


def _round(
    workers: Workers,
    ensembles: Sequence[Ensemble],
    wanted: int,
    thin: int,
    deadline: float,
    progress: Progress,
) -> tuple[list[Ensemble], Floats, Tally]:
    """The ensembles after a round, and their `[ensemble, snapshot, walker, parameter]`."""
    parts: list[Floats] = []
    tally, done = Tally(), 0
    stage = f"Sampling, {wanted * thin:,} steps"
    while done < wanted:
        progress(stage, done, wanted)
        count = min(max(_STEPS_PER_TASK // thin, 1), wanted - done)
        results = list(workers.map(_advance, [(ensemble, count, thin, deadline) for ensemble in ensembles]))
        ensembles = [result[0] for result in results]
        fewest = min(len(result[1]) for result in results)
        parts.append(np.array([result[1][:fewest] for result in results]))
        tally, done = sum((result[2] for result in results), tally), done + fewest
        if fewest < count:
            break
    progress(stage, done, wanted)
    return list(ensembles), np.concatenate(parts, axis=1), tally


def _quantities(problem: Problem, snapshots: Floats) -> dict[str, Floats]:
    values = problem.space.values(snapshots.reshape(-1, snapshots.shape[-1]))
    found = {**values, **problem.consequences(values), **values}
    return {name: column.reshape(snapshots.shape[:-1]) for name, column in found.items()}


def _agree(problem: Problem, snapshots: Floats, settings: Settings) -> bool:
    """A look at the parameters alone, which stops at the first that falls short."""
    found = (diagnose(snapshots[..., column]) for column in range(len(problem.space)))
    return all(diagnosis is not None and settings.accepts(diagnosis) for diagnosis in found)


def sample(
    problem: Problem, settings: Settings, seed: np.random.SeedSequence, progress: Progress = silent
) -> Posterior:
    began = time.time()
    deadline = began + settings.max_seconds
    with Workers(problem, settings.cores, settings.ensembles) as workers:
        passages, ensembles = [], []
        progress("Tempering from the prior", 0, settings.ensembles)
        streams = seed.spawn(settings.ensembles)
        inputs = [(settings.particles, np.random.default_rng(stream), deadline) for stream in streams]
        for passage, stream in zip(workers.map(temper, inputs), streams, strict=True):
            rng = np.random.default_rng(stream.spawn(1)[0])
            walkers = rng.choice(
                passage.points, settings.walkers, replace=len(passage.points) < settings.walkers
            )
            passages.append(passage)
            ensembles.append((passage.points, passage.scouts, walkers, rng))
            progress("Tempering from the prior", len(passages), settings.ensembles)
        tempered = all(passage.log_evidence is not None for passage in passages)
        total = sum((passage.tally for passage in passages), Tally())
        current = list(workers.map(_adapt, ensembles))

        # A short first round ends whatever the clock says, so that there are always draws to report.
        current, snapshots, tally = _round(workers, current, 2 * KEPT_EVERY, 1, math.inf, silent)
        total, steps, thin = total + tally, snapshots.shape[1], _FIRST_THINNING
        converged = False
        while not converged and time.time() < deadline:
            current, newer, newer_tally = _round(
                workers, current, settings.snapshots, thin, deadline, progress
            )
            total += newer_tally
            if newer.shape[1] < settings.snapshots // 2:
                break
            snapshots, tally, steps, thin = newer, newer_tally, newer.shape[1] * thin, 2 * thin
            if tempered and _agree(problem, snapshots, settings):
                quantities = _quantities(problem, snapshots)
                diagnoses = {name: diagnose(values) for name, values in quantities.items()}
                converged = all(map(settings.accepts, diagnoses.values()))
            if not converged:
                clouds = snapshots.reshape(len(current), -1, len(problem.space))
                current = list(
                    workers.map(
                        _adapt,
                        [(c, e.points[:8], e.points, e.rng) for c, e in zip(clouds, current, strict=True)],
                    )
                )
    if not converged:
        quantities = _quantities(problem, snapshots)
        diagnoses = {name: diagnose(values) for name, values in quantities.items()}
    return Posterior(
        draws={name: kept(values) for name, values in quantities.items()},
        diagnoses=diagnoses,
        converged=converged,
        log_evidences=tuple(p.log_evidence for p in passages if p.log_evidence is not None),
        steps=steps,
        evaluations=total.evaluations,
        at_prior=sum((passage.at_prior for passage in passages), Tally()),
        at_posterior=tally,
        seconds=time.time() - began,
    )
