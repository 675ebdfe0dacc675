"""Postponing the garbage collector shortens the start and the end of our own processes."""

import atexit
import functools
import gc
import threading

# This is more objects than all the imports make.
_OBJECTS_PER_COLLECTION = 1_000_000
_USUAL_THRESHOLD = gc.get_threshold()
_POSTPONED = threading.Event()


@functools.cache
def postpone_garbage_collection() -> None:
    """Suspend the collector during the imports. Call it only in a process of our own, never in a user's.

    Walking the libraries' objects as they are imported, and once more on exit, would take a second in all.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    _POSTPONED.set()
    atexit.register(gc.freeze)


def resume_garbage_collection() -> None:
    """Restart the garbage collector if it was postponed. It then skips the objects that imports created."""
    if _POSTPONED.is_set():
        _POSTPONED.clear()
        gc.freeze()
        gc.set_threshold(*_USUAL_THRESHOLD)
