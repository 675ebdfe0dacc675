"""Long work is stopped here: by a time limit, by a caller who cancels it, or by Ctrl-C."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from calibrate.core.errors import InputError

T = TypeVar("T")
#: A process that waits for others checks this often, in seconds, whether its work has been cancelled.
POLLING_INTERVAL = 0.1
_DEADLINE = ContextVar("deadline", default=math.inf)
_CANCEL_EVENT: ContextVar[threading.Event | None] = ContextVar("cancel event", default=None)
# The signals that have arrived. This is a list and not an Event, since a signal handler must take no lock.
_INTERRUPTS: list[int] = []


class OutOfTime(Exception):
    """The innermost `time_limit`, or one around it, has passed."""


class Cancelled(Exception):
    """The work was stopped, because the event that was given as `cancel` was set.

    The exception's notes say what has been kept, and how to go on.
    """


def get_deadline() -> float:
    """Return the time limit that is in force, on the clock of `time.time`. It is infinite if none is."""
    return _DEADLINE.get()


@contextmanager
def time_limit(end: float) -> Iterator[None]:
    """Make `check_time` raise once `time.time()` has passed `end`. An earlier limit stays in force."""
    token = _DEADLINE.set(min(end, get_deadline()))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


@contextmanager
def cancel_on(event: threading.Event | None) -> Iterator[None]:
    """Make this thread's checks raise Cancelled once `event` is set. None keeps an outer event in force."""
    if event is not None and not hasattr(event, "is_set"):
        raise InputError(
            "cancel is {given}. Give a threading.Event, and set it to stop the work.",
            given=repr(event),
        )
    token = _CANCEL_EVENT.set(_CANCEL_EVENT.get() if event is None else event)
    try:
        check_cancelled()
        yield
    finally:
        _CANCEL_EVENT.reset(token)


@contextmanager
def repeat_interrupts() -> Iterator[None]:
    """Make the checks repeat a Ctrl-C, since Python drops one that arrives in a finaliser or a C callback.

    Nothing changes outside the main thread, or if the program has a signal handler of its own.
    """
    has_default_handler = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not has_default_handler or threading.current_thread() is not threading.main_thread():
        yield
        return
    report_dropped = sys.unraisablehook

    def interrupt(number: int, _: object) -> None:
        _INTERRUPTS.append(number)
        raise KeyboardInterrupt

    def report_others(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is not KeyboardInterrupt:
            report_dropped(dropped)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = report_others
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = report_dropped
        _INTERRUPTS.clear()


def check_cancelled() -> None:
    """Raise KeyboardInterrupt after a Ctrl-C, or Cancelled if the event of `cancel_on` is set."""
    if _INTERRUPTS:
        raise KeyboardInterrupt
    if (event := _CANCEL_EVENT.get()) is not None and event.is_set():
        raise Cancelled("the work was cancelled")


def check_time() -> None:
    """Raise if the work has been cancelled or interrupted, or OutOfTime if its time limit has passed.

    The solvers and the next-generation matrix call this, and all long work goes through those.
    """
    check_cancelled()
    if time.time() > _DEADLINE.get():
        raise OutOfTime


def wait_for(future: futures.Future[T]) -> T:
    """Return the result of a future once it has one, or raise as soon as the work is cancelled."""
    while not futures.wait([future], POLLING_INTERVAL).done:
        check_cancelled()
    return future.result()
