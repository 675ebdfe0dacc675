"""One ensemble of HMC chains: the tasks that a worker does for it."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import emcee
import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.hamiltonian.adaptation import Adaptation
from calibrate.inference.samplers.hamiltonian.move import HamiltonianMove, Leapfrog
from calibrate.inference.samplers.hamiltonian.peaks import Peak
from calibrate.inference.samplers.hamiltonian.target import (
    Chart,
    WhitePosterior,
    chart_of_cloud,
    chart_of_peak,
)
from calibrate.inference.samplers.moves import MetropolisMove, NonCentredMove
from calibrate.inference.samplers.stats import EvaluationStats
from calibrate.inference.samplers.tempered_posterior import steps_of

#: Iterations of warm-up, with a new chart after each window but the last.
WINDOWS = (15, 20, 35, 20)


@dataclass(frozen=True)
class Chains:
    """All that one ensemble needs to go on, in any process. `points` are white ones of `chart`."""

    points: Floats
    rng: np.random.Generator
    chart: Chart
    leapfrog: Leapfrog
    windows: int = 0  # of the warm-up, that are done


class _InTurn(emcee.moves.Move):
    def __init__(self, moves: list[MetropolisMove]) -> None:
        self._moves = moves

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        return state, np.any([move.propose(model, state)[1] for move in self._moves], axis=0)


def _walk(
    target: WhitePosterior, chains: Chains, rng: np.random.Generator
) -> tuple[HamiltonianMove, Iterator[emcee.State]]:
    move = HamiltonianMove(rng, target.stats, target.gradient, chains.leapfrog)
    moves: list[MetropolisMove] = [move]
    if target.coordinates.hierarchy:
        metric = chains.chart.metric
        moves += [
            NonCentredMove(rng, target.stats, target.coordinates, metric.centred, metric.from_centred)
        ] * 2
    state = emcee.State(chains.points.copy(), log_prob=target(chains.points))
    return move, steps_of(target, state, [(_InTurn(moves), 1.0)], rng)


def start(density: LogDensity, peaks: list[Peak], rng: np.random.Generator) -> Chains:
    """A chain at each of `peaks`, in the chart of the first."""
    rng, first = copy.deepcopy(rng), peaks[0]
    chart = chart_of_peak(density, first.point, first.curvature, first.held, rng)
    points = WhitePosterior(density, chart).whitened(np.array([peak.point for peak in peaks]))
    return Chains(points, rng, chart, Leapfrog(0.5 * len(first.point) ** -0.25, math.pi))


def adapt(density: LogDensity, chains: Chains, iterations: int) -> tuple[Chains, Floats]:
    """With a new leapfrog; and the points of all but the first iterations, in the prior's coordinates."""
    target, rng = WhitePosterior(density, chains.chart), copy.deepcopy(chains.rng)
    move, states = _walk(target, chains, rng)
    adaptation, visited = Adaptation(chains.leapfrog), []
    for state in islice(states, iterations):
        move.leapfrog = adaptation.update(move.latest)
        visited.append(state.coords.copy())
    cloud = target.in_prior(np.concatenate(visited[iterations // 4 :]))
    return replace(chains, points=visited[-1], rng=rng, leapfrog=adaptation.result()), cloud


def rechart(density: LogDensity, chains: Chains, cloud: Floats) -> Chains:
    """With a chart that is learnt from `cloud`, which has the prior's coordinates."""
    target, rng = WhitePosterior(density, chains.chart), copy.deepcopy(chains.rng)
    chart = chart_of_cloud(density, target.from_prior(cloud), rng)
    points = WhitePosterior(density, chart).whitened(target.plain(chains.points))
    return replace(chains, points=points, rng=rng, chart=chart)


def advance(
    density: LogDensity, chains: Chains, count: int, thin: int
) -> tuple[Chains, Floats, EvaluationStats]:
    """`count` more samples, `thin` iterations apart, in the coordinates of the density's prior."""
    target, rng = WhitePosterior(density, chains.chart), copy.deepcopy(chains.rng)
    states = islice(_walk(target, chains, rng)[1], thin - 1, count * thin, thin)
    taken = np.array([state.coords.copy() for state in states])
    samples = target.in_prior(taken.reshape(-1, taken.shape[-1]))
    return replace(chains, points=taken[-1], rng=rng), samples.reshape(taken.shape), target.stats
