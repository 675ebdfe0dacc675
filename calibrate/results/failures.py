"""A result file gives the reason for a failure without quoting the user's data.

An error quotes the cell that it could not read, and in a surveillance file that may be a patient's name.
Reports are passed on to others, so they give only the cell's line and column. The terminal gives the rest.
"""

import json
from numbers import Real
from typing import Any

from calibrate.core.errors import InputError
from calibrate.core.messages import OPTION_VALUES, Message, join_messages, say
from calibrate.ingest.questions import Question

_HIDDEN = "…"
# The arguments that name a file, a column, a period or a key of the config. All other text is hidden.
_PUBLIC_ARGUMENTS = frozenset(
    ("name", "column", "other_column", "key", "missing", "wanted", "lines", "time", "other_time")
) | {"path", "file", "file_name", "folder", "beside", "url", "strerror", "what", "unit"}
# No template has a field of this name, so its value is never a part of the text.
_FULL_TEXT = "full_text"


def _hide_argument(name: str, value: Any) -> Any:
    """Return a message's argument as a result file may show it: any text that could be a cell is hidden."""
    if name == "hint":  # a hint offers other cells of the table
        return ""
    if isinstance(value, Message):
        return _hide_cells(value)
    if isinstance(value, list):
        return [_hide_argument(name, item) for item in value]
    if name == OPTION_VALUES:  # the names of the options are ours, and only their values can be cells
        return json.dumps(dict.fromkeys(json.loads(value), _HIDDEN), ensure_ascii=False)
    is_public = name in _PUBLIC_ARGUMENTS or isinstance(value, Real) or value == ""
    return value if is_public else _HIDDEN


def _hide_cells(text: str) -> str:
    """Return a message without the text that it quotes from a table. Plain text is returned as it is."""
    if not isinstance(text, Message):
        return text
    return text.with_arguments({name: _hide_argument(name, item) for name, item in text.arguments.items()})


def make_reason(error: InputError) -> Message:
    """Return the text of an error without any cell of the user's tables. The whole text travels with it."""
    location = list(map(_hide_cells, error.location))
    if error.column is not None:
        location.append(say('column "{column}"', column=error.column))
    # The answers that a question offers are made of cells.
    problem = error.problem if isinstance(error, Question) else error.message
    message = _hide_cells(problem)
    if message != error.message:
        message = join_messages(message, say("The terminal shows the whole message."))
    reason = str(InputError(join_messages(message), error.code, *location))
    return Message("{reason}", {"reason": reason, _FULL_TEXT: str(error)})


def reveal_cells(reason: str) -> str:
    """Return a reason from `make_reason` with the cells that it hides, for the terminal."""
    return reason.arguments.get(_FULL_TEXT, reason) if isinstance(reason, Message) else reason
