"""What the two methods share: tasks for independent ensembles, and rounds that double in length.

Proposals are refitted between rounds and fixed within one, and only the last round is kept: all before it is
warm-up. A task takes a state and returns a new one, its random generator included. That is why neither the
number of cores nor an interruption changes a result.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.messages import say
from calibrate.core.processes import Parcel, ProcessPool
from calibrate.core.progress import Progress
from calibrate.core.timing import check_time
from calibrate.inference.diagnostics.convergence import KEPT_EVERY
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers import smc
from calibrate.inference.samplers.ensembles import ChainSegment
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.inference.samplers.state import SamplerState
from calibrate.inference.samplers.stats import EvaluationStats

T = TypeVar("T")
_STEPS_PER_TASK = 256  # between two checkpoints. Saving then costs a small share
_FEWEST_WALKERS = 8  # that are reported when there is no time to check more


class Progression:
    """A sampler's state, and the processes that move it on."""

    def __init__(
        self,
        density: LogDensity,
        pool: ProcessPool,
        state: SamplerState,
        save: Callable[[SamplerState], None],
    ) -> None:
        self.density, self.pool, self.state, self._save = Parcel(density), pool, state, save
        self._origin = time.time() - state.seconds

    def map(self, task: Callable[..., T], inputs: Iterable[tuple[Any, ...]]) -> tuple[T, ...]:
        return tuple(self.pool.map(task, [(self.density, *arguments) for arguments in inputs]))

    def record(self, **changes: Any) -> None:
        self.state = replace(self.state, **changes, seconds=time.time() - self._origin)
        self._save(self.state)


class Method(ABC):
    """A way to sample.

    Attributes:
        name: As `[sampler] method` and `summary.json` have it.
        first_thinning: The steps between two samples of the first round.
        advance: The task that gives an ensemble's next samples.
    """

    name: str
    first_thinning: int
    advance: Callable[..., tuple[Any, Floats, EvaluationStats]]

    def __init__(self, run: Progression, settings: SamplerSettings) -> None:
        #: As the config has them, and as this method takes them.
        self.asked = self.settings = settings
        self.run = run

    @abstractmethod
    def prepare(self, progress: Progress) -> None:
        """All that comes before the first round. It does nothing once that is done."""

    @abstractmethod
    def ready_for_round(self, hints: Floats) -> tuple[Any, ...]:
        """The ensembles, with proposals that are fitted to the last round if there is one."""

    @abstractmethod
    def log_evidences(self) -> tuple[list[float], str]:
        """One for each ensemble that has one, and the method."""

    def share_out_of_reach(self, segment: ChainSegment) -> float:
        """Of the posterior's mass, as far as a search beyond the samples can tell."""
        return 0.0

    @property
    def step_size(self) -> float | None:
        """Of a method that has one, once it has started."""
        return None

    def has_weighed(self, modes: Integers) -> bool:
        """Whether the shares of the modes, `[ensemble, walker, draw]`, can estimate their masses."""
        return True

    def begin(self, seed: np.random.SeedSequence) -> None:
        """With draws from the prior."""
        children = (
            np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, number))
            for number in range(self.settings.ensembles)
        )
        inputs = [(self.settings.particles, np.random.default_rng(child)) for child in children]
        self.run.record(method=self.name, smc_states=self.run.map(smc.begin, inputs), ensembles=(), last=None)

    def next_round(self, hints: Floats, progress: Progress) -> None:
        check_time()
        run, wanted = self.run, self.settings.samples_per_round
        if run.state.current is None:
            ready, last = self.ready_for_round(hints), run.state.last
            thin = (
                self.first_thinning if last is None else max(2 * last.thin * len(last) // wanted, last.thin)
            )
            empty = np.zeros((len(ready), 0, *ready[0].points.shape))
            run.record(ensembles=ready, current=ChainSegment(empty, thin, EvaluationStats()))
        while (current := run.state.current) is not None:
            progress(say("Sampling, {steps:,} steps", steps=wanted * current.thin), len(current), wanted)
            count = max(min(_STEPS_PER_TASK // current.thin, wanted - len(current)), 1)
            inputs = [(ensemble, count, current.thin) for ensemble in run.state.ensembles]
            moved, samples, stats = zip(*run.map(self.advance, inputs), strict=True)
            added = ChainSegment(np.array(samples), current.thin, sum(stats, EvaluationStats()))
            current = current.followed_by(added)
            run.record(
                ensembles=moved,
                evaluations=run.state.evaluations + added.stats.evaluations,
                **({"current": current} if len(current) < wanted else {"last": current, "current": None}),
            )

    def latest_points(self) -> list[Floats]:
        """Each ensemble's, before any round is whole."""
        return [state.points[np.isfinite(state.log_likelihood)] for state in self.run.state.smc_states]

    def best_so_far(self, affordable_draws: float) -> ChainSegment:
        """What to report when time is up: the last whole round, or else the latest points.

        Walkers are left out where there is no time to check them all. The saved state keeps them.
        """
        if (segment := self.run.state.last) is None:
            rng, shape = np.random.default_rng(0), (2 * KEPT_EVERY, self.settings.walkers)
            samples = np.array([rng.choice(points, shape) for points in self.latest_points()])
            segment = ChainSegment(samples, 0, EvaluationStats())
        walkers = min(
            affordable_draws / (self.settings.ensembles * len(segment) / KEPT_EVERY), self.settings.walkers
        )
        return replace(segment, samples=segment.samples[:, :, : max(int(walkers), _FEWEST_WALKERS)])
