"""A pool shares tasks between this process and helper processes.

This process works too, and a helper joins in once it has started. So a short job never waits for one. loky
starts clean processes without importing the caller's script again, so a user's script or notebook needs no
`if __name__ == "__main__"`.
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
from concurrent.futures.process import BrokenProcessPool
from pickle import PicklingError
from typing import Any, Generic, TypeVar

import cloudpickle
import loky
import psutil
from threadpoolctl import ThreadpoolController

from calibrate.core.startup import postpone_garbage_collection, resume_garbage_collection
from calibrate.core.timing import check_cancelled, get_deadline, time_limit, wait_for

T = TypeVar("T")
# A notebook's next cell finds the helpers ready, and a forgotten notebook does not hold them for long.
_IDLE_SECONDS = 300
# A helper works on one thread, and the others that OpenBLAS would start spin for a while on the busy cores.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}


@functools.cache
def _find_thread_pools() -> ThreadpoolController:
    """Return the controller of the numerical libraries' thread pools in this process."""
    return ThreadpoolController()


def call_on_one_thread(function: Callable[..., T], *arguments: Any) -> T:
    """Return `function(*arguments)` with linear algebra on one thread, and each Parcel as its content.

    The matrices are small, and one thread makes their rounding the same on every number of cores.
    """
    resume_garbage_collection()
    with _find_thread_pools().limit(limits=1):
        return function(*(item.content if isinstance(item, Parcel) else item for item in arguments))


def _call_until(end: float, function: Callable[..., T], *arguments: Any) -> T:
    """Call a function in a helper, under the time limit `end` that is in force in its parent."""
    with time_limit(end):
        return call_on_one_thread(function, *arguments)


def serve_parent(pid: int) -> None:
    """Set up a helper so that it leaves Ctrl-C to its parent `pid`, and ends if that parent is killed.

    The parent is given, since on Windows `os.getppid` never changes, and in a virtual environment it is that
    of a launcher.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    postpone_garbage_collection()

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            parent = psutil.Process(pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _import_modules(modules: Sequence[str]) -> None:
    for module in modules:
        importlib.import_module(module)


def count_cores(asked: int | None, tasks: int) -> int:
    """Return how many cores to use: those `asked` for or else all, but no more than there are tasks."""
    return max(min(asked or int(loky.cpu_count()), tasks), 1)


class Parcel(Generic[T]):
    """A parcel is an argument of many tasks. It is packed once, and unpacked once in each process."""

    def __init__(self, content: T) -> None:
        self.content = content

    @functools.cached_property
    def _packed(self) -> bytes:
        return bytes(cloudpickle.dumps(self.content))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self._packed,)


@functools.lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Parcel[Any]:
    """Return the Parcel whose content was pickled into these bytes."""
    return Parcel(cloudpickle.loads(packed))


def can_be_sent(content: object) -> bool:
    """Return whether an object can be pickled for a helper process."""
    try:
        cloudpickle.dumps(content)
    except (PicklingError, TypeError, ValueError):
        return False
    return True


class ProcessPool:
    """A pool has `helpers` processes beside this one, each of which starts by importing `modules`."""

    #: A task ends with this exception when its process has died.
    lost_worker: type[Exception] = BrokenProcessPool

    def __init__(self, helpers: int = 0, modules: Sequence[str] = ()) -> None:
        self.helpers = helpers
        self._executor: Any = None
        # loky takes a process's memory after its first task as normal, so that is no empty task for `submit`.
        self._started = self._start(modules) if modules else []

    def _start(self, modules: Sequence[str]) -> list[Future[None]]:
        return [self.submit(_import_modules, modules) for _ in range(self.helpers)]

    def __enter__(self) -> "ProcessPool":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """Keep idle helpers for the next run, and stop any that are busy or still starting."""
        if error is not None or not all(start.done() for start in self._started):
            self.close()

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """Give a task to a helper. loky is asked each time, since it replaces an executor that broke."""
        self._executor = loky.get_reusable_executor(
            self.helpers,
            timeout=_IDLE_SECONDS,
            initializer=serve_parent,
            initargs=(os.getpid(),),
            env=_ONE_THREAD,
        )
        future: Future[T] = self._executor.submit(function, *arguments)
        return future

    def capacity(self) -> int:
        """Return how many tasks keep every process busy: one each in `map`, or one spare with `submit`."""
        return self.helpers + 1

    def close(self) -> None:
        """Kill the helpers, whether or not they are busy."""
        if self._executor is not None:
            self._executor.shutdown(wait=True, kill_workers=True)
            # loky's feeder frees its semaphores as it ends. If an exit cuts that short, loky warns of a leak.
            for thread in threading.enumerate():
                if thread.name == "QueueFeederThread":
                    thread.join(timeout=0.2)

    def map(self, function: Callable[..., T], inputs: Sequence[tuple[Any, ...]]) -> list[T]:
        """Return `function(*arguments)` for each of `inputs`, in order. A Parcel arrives as its content."""
        self._started = self._started or self._start(())
        waiting = deque(enumerate(inputs))
        outcomes: list[Future[T]] = [Future() for _ in inputs]
        lock, end = threading.Lock(), get_deadline()

        def take() -> tuple[int, tuple[Any, ...]] | None:
            with lock:
                return waiting.popleft() if waiting else None

        def feed(started: Future[None]) -> None:
            while started.exception() is None and (task := take()):
                try:
                    submitted = self._executor.submit(_call_until, end, function, *task[1])
                    outcomes[task[0]].set_result(submitted.result())
                except BaseException as error:  # noqa: BLE001 (it is raised again in the caller's thread)
                    outcomes[task[0]].set_exception(error)
                    return

        for started in self._started:
            threading.Thread(target=feed, args=(started,), daemon=True).start()
        try:
            while task := take():
                check_cancelled()
                outcomes[task[0]].set_result(call_on_one_thread(function, *task[1]))
        finally:
            with lock:
                waiting.clear()
        return [wait_for(outcome) for outcome in outcomes]
