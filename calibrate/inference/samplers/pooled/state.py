"""These classes are the pooled sampler's state and its result."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.diagnostics.convergence import Diagnosis
from calibrate.inference.samplers.driver import SamplerState
from calibrate.inference.samplers.pooled.place_peaks import PlacePeak
from calibrate.inference.samplers.pooled.sweep import PooledChains, Proposals
from calibrate.inference.samplers.pooled.tasks import Marginals, Visited
from calibrate.inference.samplers.stats import EvaluationStats


@dataclass(frozen=True)
class PooledSamples:
    """A pooled posterior has the marginals of the shared parameters and of each place, from one round.

    `unweighed` has the numbers of the places with a further mode of some mass, which the chains cannot reach.
    """

    shared: Marginals
    places: tuple[Marginals, ...]
    stats: EvaluationStats
    sweeps: int
    unweighed: tuple[int, ...] = ()

    @property
    def converged(self) -> bool:
        return not self.unweighed and all(part.converged for part in (self.shared, *self.places))

    @property
    def diagnoses(self) -> list[Diagnosis]:
        """Return the diagnoses of all quantities that vary, of the shared parameters and of every place."""
        return [each for part in (self.shared, *self.places) for each in part.diagnoses.values() if each]


@dataclass(frozen=True)
class PooledRound:
    """A round is to have `length` samples, `thin` sweeps apart. `visited` has each ensemble's so far."""

    thin: int
    length: int
    visited: tuple[Visited, ...] = ()
    lengthenings: int = 0

    @property
    def samples_done(self) -> int:
        return len(self.visited[0].shared) if self.visited else 0


class Restart(NamedTuple):
    """Chains have started anew at `peaks`, by place, which the converged posterior `before` had missed."""

    before: PooledSamples
    peaks: dict[int, PlacePeak]


@dataclass(frozen=True, kw_only=True)
class PooledState(SamplerState):
    """The pooled sampler's ensembles all use the same proposals.

    Attributes:
        rng: The generator for the choices that belong to no ensemble.
        windows: The windows of the warm-up that are done.
        round: The latest round, whole or not. It is None during the warm-up.
        latest: The posterior of the latest round that was judged.
        searched: For each search for missed modes so far, each place's points in the posterior of that time.
        restart: Why the present chains were started, unless they are the first.
    """

    rng: np.random.Generator
    proposals: Proposals
    ensembles: tuple[PooledChains, ...]
    windows: int = 0
    round: PooledRound | None = None
    latest: PooledSamples | None = None
    searched: tuple[tuple[Floats, ...], ...] = ()
    restart: Restart | None = None

    @property
    def is_in_round(self) -> bool:
        return self.round is not None and self.round.samples_done < self.round.length
