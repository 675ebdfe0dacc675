"""A worker does these tasks for a pooled posterior. None of them changes the state that it is given."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.diagnostics.convergence import Diagnosis, diagnose, thin_to_draws
from calibrate.inference.samplers.hamiltonian.adaptation import Adaptation
from calibrate.inference.samplers.hamiltonian.move import Leapfrog
from calibrate.inference.samplers.hamiltonian.target import (
    Chart,
    WhitePosterior,
    fit_straightening,
    make_coordinates,
)
from calibrate.inference.samplers.pooled.density import PooledDensity
from calibrate.inference.samplers.pooled.sweep import PooledChains, Proposals, Sweep
from calibrate.inference.samplers.pooled.transport import Transport, fit_transport
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.inference.samplers.stats import EvaluationStats

#: Each ensemble has so many chains, so that one place's chains fill the lanes of a compiled gradient.
CHAINS = 16
# A chain starts at one of the draws of a place's fit alone that are nearest to its common parameters.
_NEAREST = 16
_FIRST_CENTRED_MOVES = 50


class Visited(NamedTuple):
    """One ensemble visited the `shared` points and those `by_place`, each `[sample, chain, coordinate]`.

    `divergences` counts the divergent trajectories of each place.
    """

    shared: Floats
    by_place: tuple[Floats, ...]
    stats: EvaluationStats
    divergences: Floats

    def extend(self, later: "Visited") -> "Visited":
        """Return these samples followed by the later ones."""
        shared = np.concatenate([self.shared, later.shared])
        by_place = tuple(map(np.concatenate, zip(self.by_place, later.by_place, strict=True)))
        return Visited(shared, by_place, self.stats + later.stats, self.divergences + later.divergences)


@dataclass(frozen=True)
class Marginals:
    """These are the `draws[name][ensemble, draw]` and diagnostics of the shared parameters or a place."""

    draws: dict[str, Floats]
    diagnoses: dict[str, Diagnosis | None]
    converged: bool


def learn_place(density: PooledDensity, place: int, shared: Floats, cloud: Floats) -> tuple[Chart, Transport]:
    """Return a place's chart and transport, learnt from matching draws of the shared points and its own."""
    chart, white = fit_straightening(density.places[place], cloud, 1.0)
    with np.errstate(all="ignore"):
        gradients = WhitePosterior(density.places[place], chart).gradient(white)
    prior_mean, prior_precision = (part[0] for part in density.approximate_pooled_priors(shared, place))
    return chart, fit_transport(white, gradients, len(density.layout.common), prior_mean, prior_precision)


def start(
    density: PooledDensity, proposals: Proposals, alone: Sequence[Floats], rng: np.random.Generator
) -> PooledChains:
    """Return new chains at draws from each place's points `alone`, with common parameters that suit all."""
    n_common, rng = len(density.layout.common), copy.deepcopy(rng)
    shared = density.shared.draw(CHAINS, rng)
    drawn = proposals.mean + rng.standard_normal(shared.shape) @ proposals.root
    shared[:, :n_common] = common = drawn[:, :n_common]
    by_place = []
    for points in alone:
        points = rng.permutation(points)
        gaps = (points[:, :n_common] - common[:, None]) / points[:, :n_common].std(axis=0)
        nearest = np.argsort(np.sum(gaps**2, axis=-1), kind="stable")
        by_place.append(chosen := points[nearest[np.arange(CHAINS), rng.permutation(_NEAREST)[:CHAINS]]])
        chosen[:, :n_common] = common
    leapfrogs = tuple(Leapfrog(0.5 * max(len(names), 1) ** -0.25, math.pi) for names in density.own_names)
    sweep = Sweep(density, proposals, chains := PooledChains(shared, tuple(by_place), leapfrogs, rng))
    sweep.move_hyperparameters(_FIRST_CENTRED_MOVES)
    return replace(chains, shared=sweep.point.shared, rng=sweep.rng)


def _collect(
    sweep: Sweep, samples: Sequence[tuple[Floats, tuple[Floats, ...]]], leapfrogs: tuple[Leapfrog, ...]
) -> tuple[PooledChains, Visited]:
    """Return the chains at the last of a sweep's `samples`, and all those samples with their statistics."""
    shared, by_place = zip(*samples, strict=True)
    visited = Visited(
        np.array(shared),
        tuple(map(np.array, zip(*by_place, strict=True))),
        sum((move.stats for move in sweep.moves), sweep.stats),
        np.array([move.stats.divergences for move in sweep.moves], dtype=float),
    )
    return PooledChains(shared[-1], by_place[-1], leapfrogs, sweep.rng, sweep.point), visited


def adapt(
    density: PooledDensity, proposals: Proposals, chains: PooledChains, sweeps: int
) -> tuple[PooledChains, Visited]:
    """Return the chains with new leapfrogs after so many sweeps of warm-up, and the points they visited."""
    sweep, samples = Sweep(density, proposals, chains), []
    adaptations = list(map(Adaptation, chains.leapfrogs)) if density.size else []
    for number in range(1, sweeps + 1):
        sweep.run()
        for move, adaptation in zip(sweep.moves, adaptations, strict=False):
            move.leapfrog = adaptation.update(move.latest)
        if number == sweeps // 2:
            sweep.recall_stragglers()
        samples.append(sweep.take_sample())
    return _collect(
        sweep, samples, tuple(each.average_leapfrog() for each in adaptations) or chains.leapfrogs
    )


def advance(
    density: PooledDensity, proposals: Proposals, chains: PooledChains, count: int, thin: int
) -> tuple[PooledChains, Visited]:
    """Return the moved chains and their next `count` samples, which lie `thin` sweeps apart."""
    sweep, samples = Sweep(density, proposals, chains), []
    for _ in range(count):
        for _ in range(thin):
            sweep.run()
        samples.append(sweep.take_sample())
    return _collect(sweep, samples, chains.leapfrogs)


def check_marginals(
    density: PooledDensity, place: int | None, shared: Floats, samples: Floats, settings: SamplerSettings
) -> Marginals:
    """Return the draws and diagnostics of a place's parameters and of all that follows from them.

    If `place` is None, they are those of the shared parameters. The `shared` points and the place's `samples`
    are both `[ensemble, sample, chain, coordinate]`.
    """
    values = parameters = density.shared.values(shared.reshape(-1, shared.shape[-1]))
    if place is not None:
        values |= make_coordinates(density.places[place]).values(samples.reshape(-1, samples.shape[-1]))
        parameters = {name: values[name] for name in density.own_names[place]}
        values = parameters | density.places[place].derived_quantities(values) | parameters
    values = {name: column.reshape(samples.shape[:-1]) for name, column in values.items()}
    diagnoses = {name: diagnose(quantity) for name, quantity in values.items()}
    has_moved = all(diagnoses[name] for name in parameters)
    draws = {name: thin_to_draws(quantity) for name, quantity in values.items()}
    return Marginals(draws, diagnoses, has_moved and all(map(settings.accepts, diagnoses.values())))
