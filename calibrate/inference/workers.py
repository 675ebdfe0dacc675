"""Running the same function of a Problem on several inputs, here or in other processes."""

import functools
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from types import TracebackType
from typing import Any, TypeVar

import loky
from threadpoolctl import ThreadpoolController

from calibrate.inference.problem import Problem

Result = TypeVar("Result")


@functools.lru_cache(maxsize=2)
def _unpack(description: bytes) -> Problem:
    problem: Problem = pickle.loads(description)
    return problem


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _call(function: Callable[..., Result], problem: Problem | bytes, arguments: tuple[Any, ...]) -> Result:
    # The matrices are small, and one thread makes their rounding the same on every number of cores.
    with _thread_pools().limit(limits=1):
        return function(_unpack(problem) if isinstance(problem, bytes) else problem, *arguments)


def _serve_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive one that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if parent != 1:  # in a container, process 1 may be the real parent
        threading.Thread(target=watch, daemon=True).start()


class Workers:
    """Tasks carry all their state, random generators included, so where they run changes no result.

    loky starts clean processes without importing the caller's script again, so a user's script or
    notebook needs no `if __name__ == "__main__"`.
    """

    def __init__(self, problem: Problem, cores: int | None, tasks: int) -> None:
        self._problem = problem
        self.cores = min(cores or loky.cpu_count(), tasks)
        self._pool = (
            loky.get_reusable_executor(self.cores, timeout=120, initializer=_serve_parent)
            if self.cores > 1
            else None
        )
        self._description = pickle.dumps(problem) if self._pool else b""

    def __enter__(self) -> "Workers":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is not None and self._pool is not None:
            self._pool.shutdown(wait=True, kill_workers=True)

    def map(self, function: Callable[..., Result], inputs: Sequence[tuple[Any, ...]]) -> Iterator[Result]:
        """`function(problem, *arguments)` for each of `inputs`, in order."""
        if self._pool is None:
            return (_call(function, self._problem, arguments) for arguments in inputs)
        futures = [self._pool.submit(_call, function, self._description, arguments) for arguments in inputs]
        return (future.result() for future in futures)
