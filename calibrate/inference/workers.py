"""Running the same function of a Problem on several inputs, here or in other processes."""

import functools
import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from calibrate.core.processes import ProcessPool
from calibrate.inference.problem import Problem

Result = TypeVar("Result")


@functools.lru_cache(maxsize=2)
def _unpack(description: bytes) -> "_Parcel":
    return _Parcel(pickle.loads(description))


class _Parcel:
    """A Problem that is packed once, and unpacked once in each process that it is sent to."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @functools.cached_property
    def _description(self) -> bytes:
        return pickle.dumps(self.problem)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self._description,)


def _call(function: Callable[..., Result], parcel: _Parcel, *arguments: Any) -> Result:
    return function(parcel.problem, *arguments)


class Workers:
    """Tasks carry all their state, random generators included, so where they run changes no result."""

    def __init__(self, problem: Problem, pool: ProcessPool) -> None:
        self.pool, self._parcel = pool, _Parcel(problem)

    def map(self, function: Callable[..., Result], inputs: Sequence[tuple[Any, ...]]) -> list[Result]:
        """`function(problem, *arguments)` for each of `inputs`, in order."""
        return self.pool.map(_call, [(function, self._parcel, *arguments) for arguments in inputs])
