"""Refusals of inputs that can be read, but perhaps not as their author meant.

A new fit is refused, so that the author says which reading is meant. A stored run has been made with one
reading, perhaps by a release that did not ask, and must still open.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from calibrate.core.errors import InputError

_ARE_SETTLED = ContextVar("doubts are settled", default=False)


def raise_doubt(error: InputError) -> None:
    """Raise `error`, unless a stored run is being read. The caller then goes on with the literal reading."""
    if not _ARE_SETTLED.get():
        raise error


@contextmanager
def without_doubts() -> Iterator[None]:
    """Read the inputs of a stored run, on which `raise_doubt` raises nothing."""
    token = _ARE_SETTLED.set(True)
    try:
        yield
    finally:
        _ARE_SETTLED.reset(token)
