"""What a worker does for a pooled posterior. A task returns a new state, its random generator included."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.timing import check_time
from calibrate.inference.samplers.hamiltonian.adaptation import Adaptation
from calibrate.inference.samplers.hamiltonian.move import Leapfrog
from calibrate.inference.samplers.hamiltonian.target import (
    Chart,
    WhitePosterior,
    coordinates_of,
    straightening,
)
from calibrate.inference.samplers.pooled.density import PooledDensity
from calibrate.inference.samplers.pooled.sweep import Proposals, Sweep
from calibrate.inference.samplers.pooled.transport import Transport, fit_transport
from calibrate.inference.samplers.stats import EvaluationStats

#: In each ensemble. One place's chains fill the lanes of a compiled gradient.
CHAINS = 16
# Of a place's draws from its fit alone, those nearest to a chain's common parameters may start it.
_NEAREST = 16
_FIRST_CENTRED_MOVES = 50


@dataclass(frozen=True)
class PooledChains:
    """One ensemble: `shared[chain, coordinate]` and `plain[place][chain, coordinate]`."""

    shared: Floats
    plain: tuple[Floats, ...]
    leapfrogs: tuple[Leapfrog, ...]
    rng: np.random.Generator


class Visited(NamedTuple):
    """As PooledChains has them, with a first axis of samples. `divergences` are by place."""

    shared: Floats
    plain: list[Floats]
    stats: EvaluationStats
    divergences: Floats


def points_of(density: PooledDensity, place: int, draws: Values) -> tuple[Floats, Floats]:
    return density.shared.points(draws), coordinates_of(density.places[place]).points(draws)


def learn_place(density: PooledDensity, place: int, shared: Floats, plain: Floats) -> tuple[Chart, Transport]:
    """From draws of the shared points and of the place's."""
    chart, points = straightening(density.places[place], plain, 1.0)
    with np.errstate(all="ignore"):
        gradients = WhitePosterior(density.places[place], chart).gradient(points)
    prior_mean, prior_precision = (part[0] for part in density.normal_priors(shared, place))
    return chart, fit_transport(points, gradients, len(density.layout.common), prior_mean, prior_precision)


def start(
    density: PooledDensity, proposals: Proposals, alone: Sequence[Floats], rng: np.random.Generator
) -> PooledChains:
    """From each place's draws `alone`, whose common parameters are replaced by ones that suit all places."""
    n_common, rng = len(density.layout.common), copy.deepcopy(rng)
    shared = density.shared.draw(CHAINS, rng)
    drawn = proposals.mean + rng.standard_normal(shared.shape) @ proposals.root
    shared[:, :n_common] = common = drawn[:, :n_common]
    plain = []
    for points in alone:
        points = rng.permutation(points)
        gaps = (points[:, :n_common] - common[:, None]) / points[:, :n_common].std(axis=0)
        nearest = np.argsort(np.sum(gaps**2, axis=-1), kind="stable")
        plain.append(chosen := points[nearest[np.arange(CHAINS), rng.permutation(_NEAREST)[:CHAINS]]])
        chosen[:, :n_common] = common
    leapfrogs = tuple(Leapfrog(0.5 * max(len(names), 1) ** -0.25, math.pi) for names in density.own_names)
    sweep = Sweep(density, proposals, leapfrogs, shared, plain, rng)
    sweep.move_hyperparameters(_FIRST_CENTRED_MOVES)
    return PooledChains(sweep.point.shared, tuple(plain), leapfrogs, rng)


def advance(
    density: PooledDensity, proposals: Proposals, chains: PooledChains, count: int, thin: int, adapts: bool
) -> tuple[PooledChains, Visited]:
    """`count` more samples, `thin` sweeps apart. While it `adapts`, they are only a warm-up."""
    rng = copy.deepcopy(chains.rng)
    sweep = Sweep(density, proposals, chains.leapfrogs, chains.shared.copy(), chains.plain, rng)
    adaptations = list(map(Adaptation, chains.leapfrogs)) if adapts and density.size else []
    shared, plain = [], []
    for step in range(1, count * thin + 1):
        check_time()
        sweep()
        for move, adaptation in zip(sweep.moves, adaptations, strict=False):
            move.leapfrog = adaptation.update(move.latest)
        if adapts and step == count * thin // 2:
            sweep.recall_stragglers()
        if step % thin == 0:
            shared.append(sweep.point.shared.copy())
            plain.append(sweep.plain())
    leapfrogs = tuple(adaptation.result() for adaptation in adaptations) or chains.leapfrogs
    return replace(chains, shared=shared[-1], plain=tuple(plain[-1]), leapfrogs=leapfrogs, rng=rng), Visited(
        np.array(shared),
        [np.array(samples) for samples in zip(*plain, strict=True)],
        sum((move.stats for move in sweep.moves), sweep.stats),
        np.array([move.stats.divergences for move in sweep.moves], dtype=float),
    )


def values_at(
    density: PooledDensity, place: int | None, shared: Floats, samples: Floats
) -> dict[str, Floats]:
    """Of the shared parameters, or of a place's own and all that follows from them; shaped as the samples."""
    values = density.shared.values(shared.reshape(-1, shared.shape[-1]))
    if place is not None:
        values |= coordinates_of(density.places[place]).values(samples.reshape(-1, samples.shape[-1]))
        own = {name: values[name] for name in density.own_names[place]}
        values = own | density.places[place].derived_quantities(values) | own
    return {name: column.reshape(samples.shape[:-1]) for name, column in values.items()}
