"""A worker does these tasks for one ensemble of HMC chains."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.emcee_adapter import MetropolisMove, MovesInTurn, run_emcee
from calibrate.inference.samplers.hamiltonian.adaptation import Adaptation
from calibrate.inference.samplers.hamiltonian.move import HamiltonianMove, Leapfrog
from calibrate.inference.samplers.hamiltonian.peaks import Peak
from calibrate.inference.samplers.hamiltonian.target import (
    Chart,
    WhitePosterior,
    fit_chart_to_cloud,
    fit_chart_to_peak,
)
from calibrate.inference.samplers.moves import NonCentredMove
from calibrate.inference.samplers.stats import EvaluationStats


@dataclass(frozen=True)
class Chains:
    """An ensemble of chains has all that it needs to go on, in any process.

    `points[chain, coordinate]` are white points of `chart`, and `windows` counts the windows of warm-up that
    are done.
    """

    points: Floats
    rng: np.random.Generator
    chart: Chart
    leapfrog: Leapfrog
    windows: int = 0


def _walk(
    target: WhitePosterior, chains: Chains, rng: np.random.Generator
) -> tuple[HamiltonianMove, Iterator[Floats]]:
    """Return HMC's move, so that it can be adapted, and an endless iterator over the chains' white points.

    Where priors are hierarchical, each iteration also makes two non-centred moves.
    """
    move = HamiltonianMove(rng, target.stats, target.gradient, chains.leapfrog)
    moves: list[MetropolisMove] = [move]
    if target.coordinates.hierarchy:
        maps = chains.chart.metric.to_centred, chains.chart.metric.from_centred
        moves += [NonCentredMove(rng, target.stats, target.coordinates, *maps)] * 2
    return move, run_emcee(target, chains.points.copy(), [(MovesInTurn(moves), 1.0)], rng)


def start(density: LogDensity, peaks: list[Peak], rng: np.random.Generator) -> Chains:
    """Return an ensemble with one chain at each of `peaks`, in a chart that is fitted to the first."""
    rng, first = copy.deepcopy(rng), peaks[0]
    chart = fit_chart_to_peak(density, first.point, first.curvature, first.held, rng)
    points = WhitePosterior(density, chart).whiten(np.array([peak.point for peak in peaks]))
    return Chains(points, rng, chart, Leapfrog(0.5 * len(first.point) ** -0.25, math.pi))


def adapt(density: LogDensity, chains: Chains, iterations: int) -> tuple[Chains, Floats]:
    """Return the chains with a new leapfrog after so many iterations, and a cloud of the points they visited.

    The cloud is in the prior's coordinates, and leaves out the first quarter of the iterations.
    """
    target, rng = WhitePosterior(density, chains.chart), copy.deepcopy(chains.rng)
    move, steps = _walk(target, chains, rng)
    adaptation, visited = Adaptation(chains.leapfrog), []
    for points in islice(steps, iterations):
        move.leapfrog = adaptation.update(move.latest)
        visited.append(points.copy())
    cloud = target.to_samples(np.concatenate(visited[iterations // 4 :]))
    return replace(chains, points=visited[-1], rng=rng, leapfrog=adaptation.average_leapfrog()), cloud


def rechart(density: LogDensity, chains: Chains, cloud: Floats) -> Chains:
    """Return the chains in a new chart, which is learnt from a `cloud` in the prior's coordinates."""
    target, rng = WhitePosterior(density, chains.chart), copy.deepcopy(chains.rng)
    chart = fit_chart_to_cloud(density, target.from_samples(cloud), rng)
    points = WhitePosterior(density, chart).whiten(target.unwhiten(chains.points))
    return replace(chains, points=points, rng=rng, chart=chart)


def advance(
    density: LogDensity, chains: Chains, count: int, thin: int
) -> tuple[Chains, Floats, EvaluationStats]:
    """Return the moved chains, their next `[count, chain, coordinate]` samples, and their statistics.

    The samples lie `thin` iterations apart, and are in the prior's coordinates.
    """
    target, rng = WhitePosterior(density, chains.chart), copy.deepcopy(chains.rng)
    steps = islice(_walk(target, chains, rng)[1], thin - 1, count * thin, thin)
    taken = np.array([points.copy() for points in steps])
    samples = target.to_samples(taken.reshape(-1, taken.shape[-1]))
    return replace(chains, points=taken[-1], rng=rng), samples.reshape(taken.shape), target.stats
