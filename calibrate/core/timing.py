"""Time limits on long work, and word to the user while it lasts."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LOG = logging.getLogger("calibrate")
_FIRST_WORD, _LATER_WORDS = 3.0, 15.0  # seconds
_DEADLINE = ContextVar("deadline", default=math.inf)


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


def check_time() -> None:
    """The solvers and the next-generation matrix call it, and all long work goes through those."""
    if time.time() > _DEADLINE.get():
        raise OutOfTime


@contextmanager
def announced(activity: str) -> Iterator[None]:
    """Logs `activity` if it turns out slow, and at intervals after that. The command prints the log."""
    began, is_over = time.time(), threading.Event()

    def watch() -> None:
        pause = _FIRST_WORD
        while not is_over.wait(pause):
            LOG.info("%s (%.0f s so far)", activity, time.time() - began)
            pause = _LATER_WORDS

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
