"""Word to the user while long work lasts."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from calibrate.core.messages import say

#: Told what is going on, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]
LOG = logging.getLogger("calibrate")
# Seconds. Quick work stays silent, and slow work does not fill the screen.
_FIRST_WORD, _LATER_WORDS = 3.0, 15.0


def silent(stage: str, done: int, total: int) -> None:
    """The progress report that shows nothing."""


@contextmanager
def announced(activity: str) -> Iterator[None]:
    """Logs `activity` if it turns out slow, and at intervals after that. The command prints the log."""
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
