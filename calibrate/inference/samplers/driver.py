"""One loop runs every sampler, keeps its time limit and saves its checkpoints.

A sampler works in *rounds*. Its proposals are fixed within a round and adapted between rounds, and only the
last round is kept: all that comes before it is warm-up. Each piece of work takes a state and returns a new
one, its random generators included. That is why neither the number of cores nor an interruption changes a
result.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from calibrate.core.processes import Parcel, ProcessPool
from calibrate.core.timing import OutOfTime, check_time, time_limit


@dataclass(frozen=True, kw_only=True)
class SamplerState(ABC):
    """A state has all that a sampler needs to go on, and `seconds` is the time that it has taken so far.

    It is plain data, which `storage/checkpoint_schema.py` dumps and restores to the last bit.
    """

    seconds: float = 0.0

    @property
    @abstractmethod
    def is_in_round(self) -> bool:
        """Return whether a round has begun and still lacks some of its samples."""


State = TypeVar("State", bound=SamplerState)
Result = TypeVar("Result")
Density = TypeVar("Density")


class Sampler(ABC, Generic[State, Result]):
    """A sampler gives the driver its work in pieces. No method changes the state that it is given."""

    @abstractmethod
    def initialise(self) -> State:
        """Return the first state. The time limit does not apply, so that there is always a state to save."""

    @abstractmethod
    def adapt(self, state: State) -> State:
        """Return the state after the next piece of warm-up. The last piece begins a round."""

    @abstractmethod
    def step(self, state: State) -> State:
        """Return the state with more samples in the round that has begun."""

    @abstractmethod
    def judge(self, state: State) -> tuple[State, Result | None]:
        """Return the state to go on from, and the final result or None if more sampling is needed.

        It is called before each `adapt`, and the time limit does not apply.
        """

    def report_unfinished(self, state: State) -> Result:
        """Return the best result so far, once the time is up. Raise OutOfTime if there is none."""
        raise OutOfTime


class Unsuited(Exception):
    """A sampler gives up on a posterior, after `evaluations` of its density, so that another takes over."""

    def __init__(self, evaluations: int = 0) -> None:
        self.evaluations = evaluations


def run_sampler(
    sampler: Sampler[State, Result],
    state: State | None,
    deadline: float,
    save: Callable[[State], None] | None = None,
) -> Result:
    """Run a sampler until it has a final result or `deadline` passes, and return the best result it has.

    It goes on from `state`, or starts afresh if that is None. `save` is called with each new state.
    """
    began = time.time() - (state.seconds if state else 0.0)

    def record(new_state: State) -> State:
        new_state = replace(new_state, seconds=time.time() - began)
        if save:
            save(new_state)
        return new_state

    state = state or record(sampler.initialise())
    while True:
        if not state.is_in_round:
            state, result = sampler.judge(state)
            if result is not None:
                return result
        try:
            with time_limit(deadline):
                check_time()
                state = record(sampler.step(state) if state.is_in_round else sampler.adapt(state))
        except OutOfTime:
            return sampler.report_unfinished(state)


class Workers(Generic[Density]):
    """These are the processes that do a sampler's tasks. The density is sent to each process only once."""

    def __init__(self, density: Density, pool: ProcessPool) -> None:
        self.density, self.pool, self._parcel = density, pool, Parcel(density)

    def map(self, task: Callable[..., Result], inputs: Iterable[tuple[object, ...]]) -> tuple[Result, ...]:
        """Return `task(density, *arguments)` for each of `inputs`, in order."""
        return tuple(self.pool.map(task, [(self._parcel, *arguments) for arguments in inputs]))


def make_generators(seed: np.random.SeedSequence, count: int, first: int = 0) -> list[np.random.Generator]:
    """Return independent generators from the children of `seed`, starting at the child numbered `first`.

    Unlike `seed.spawn`, it leaves the seed unchanged, so a resumed run gets the same generators.
    """
    keys = ((*seed.spawn_key, number) for number in range(first, first + count))
    return [np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=key)) for key in keys]
