"""Sharing tasks between this process and helper processes.

This process works too, and a helper joins in once it has started. So a short job never waits for one.
loky starts clean processes without importing the caller's script again, so a user's script or notebook
needs no `if __name__ == "__main__"`.
"""

import contextlib
import functools
import importlib
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

import loky
import psutil
from threadpoolctl import ThreadpoolController

from calibrate.core.timing import deadline, time_limit

Result = TypeVar("Result")


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    """The matrices are small, and one thread makes their rounding the same on every number of cores."""
    with _thread_pools().limit(limits=1):
        return function(*arguments)


def _until(end: float, function: Callable[..., Result], *arguments: Any) -> Result:
    with time_limit(end):
        return on_one_thread(function, *arguments)


def serve_parent(pid: int) -> None:
    """A helper leaves Ctrl-C to its parent, and does not outlive one that was killed.

    On Windows `os.getppid` never changes, and in a virtual environment it is that of a launcher.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            parent = psutil.Process(pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def helpers(count: int) -> Any:
    """The pool of helper processes. loky replaces it when one of them has died."""
    return loky.get_reusable_executor(count, timeout=300, initializer=serve_parent, initargs=(os.getpid(),))


def _import(modules: Sequence[str]) -> None:
    for module in modules:
        importlib.import_module(module)


def count_cores(asked: int | None, tasks: int) -> int:
    return max(min(asked or int(loky.cpu_count()), tasks), 1)


class ProcessPool:
    """`cores` processes, this one among them. Each helper starts by importing `modules`."""

    def __init__(self, cores: int = 1, modules: Sequence[str] = ()) -> None:
        self.cores = cores
        self._started: list[Future[None]] = []
        if cores > 1:
            self._pool = helpers(cores - 1)
            self._started = [self._pool.submit(_import, modules) for _ in range(cores - 1)]

    def __enter__(self) -> "ProcessPool":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self._started and (error is not None or not all(own.done() for own in self._started)):
            self._pool.shutdown(wait=True, kill_workers=True)

    def map(self, function: Callable[..., Result], inputs: Sequence[tuple[Any, ...]]) -> list[Result]:
        """`function(*arguments)` for each of `inputs`, in order."""
        waiting = deque(enumerate(inputs))
        outcomes: list[Future[Result]] = [Future() for _ in inputs]
        lock, end = threading.Lock(), deadline()

        def take() -> tuple[int, tuple[Any, ...]] | None:
            with lock:
                return waiting.popleft() if waiting else None

        def feed(started: Future[None]) -> None:
            while started.exception() is None and (task := take()):
                try:
                    outcomes[task[0]].set_result(self._pool.submit(_until, end, function, *task[1]).result())
                except BaseException as error:  # noqa: BLE001 (it is raised again below, in the caller's thread)
                    outcomes[task[0]].set_exception(error)
                    return

        for started in self._started:
            threading.Thread(target=feed, args=(started,), daemon=True).start()
        try:
            while task := take():
                outcomes[task[0]].set_result(on_one_thread(function, *task[1]))
        finally:
            with lock:
                waiting.clear()
        return [outcome.result() for outcome in outcomes]
