"""The `start` of a config: a time, or an expression that makes it an estimated time of introduction."""

import contextlib
import re

from calibrate.core.errors import InputError
from calibrate.ingest.cells.labels import period
from calibrate.model.symbolic.expressions import mentioned

_DATE_AND_SHIFT = re.compile(r"\s*(\d{4}-(?:\d\d-\d\d|W\d\d|\d\d(?=\s)))\s*([-+].*)", re.DOTALL)
# As arithmetic, such a date would be read in silence as a quotient or a difference.
_OTHER_DATE = re.compile(r"\d+/\d+/\d+|\d+-\d+-\d+|\d{4}-\d")


def split_start(text: str | None) -> tuple[str | None, str | None]:
    """The time of t = 0 and the expression, as far as it has them. "2024-01-07 - tau" has both."""
    if text is None:
        return None, None
    for read in (float, period):
        with contextlib.suppress(ValueError, InputError):
            read(text)
            return text, None
    if both := _DATE_AND_SHIFT.fullmatch(text):
        return both[1], both[2]
    try:
        is_expression = bool(mentioned(text))
    except InputError:  # no date begins so, and the fault in it is then named where it is read
        is_expression = text.startswith(("-", "+", "("))
    return (None, text) if is_expression and not _OTHER_DATE.search(text) else (text, None)
