"""Time limits on long work."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
