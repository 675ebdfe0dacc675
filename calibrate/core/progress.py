"""Long work reports its progress to a callback, or to the log if it cannot count its steps."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from calibrate.core.messages import say

#: A function that is given the name of the current stage, the steps of it that are done, and their total.
Progress = Callable[[str, int, int], None]
LOG = logging.getLogger("calibrate")
# The seconds before the first log line and between later ones, so that quick work stays silent.
_FIRST_WORD, _LATER_WORDS = 3.0, 15.0


def ignore_progress(stage: str, done: int, total: int) -> None:
    """Ignore a report of progress."""


@contextmanager
def announce(activity: str) -> Iterator[None]:
    """Log `activity` if the block turns out slow, and at intervals after that. Commands print the log."""
    began, is_over = time.time(), threading.Event()

    def watch() -> None:
        pause = _FIRST_WORD
        while not is_over.wait(pause):
            LOG.info(
                say("{activity} ({seconds:.0f} s so far)", activity=activity, seconds=time.time() - began)
            )
            pause = _LATER_WORDS

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
