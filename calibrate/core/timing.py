"""Stopping long work: time limits, and Ctrl-C."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_DEADLINE = ContextVar("deadline", default=math.inf)
_INTERRUPTS: list[int] = []  # no Event: a signal handler must take no lock


class OutOfTime(Exception):
    """The innermost `time_limit`, or one around it, has passed."""


def deadline() -> float:
    return _DEADLINE.get()


@contextmanager
def time_limit(end: float) -> Iterator[None]:
    """Inside, `check_time` raises from `end` on, by `time.time`. An earlier limit stays in force."""
    token = _DEADLINE.set(min(end, deadline()))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


@contextmanager
def lasting_interrupt() -> Iterator[None]:
    """Inside, `check_time` repeats a Ctrl-C. Python drops one that arrives in a finaliser or a C callback."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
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


def check_time() -> None:
    """The solvers and the next-generation matrix call it, and all long work goes through those."""
    if _INTERRUPTS:
        raise KeyboardInterrupt
    if time.time() > _DEADLINE.get():
        raise OutOfTime
