"""A front end needs these before the numerical libraries are imported, so they import none of them."""

import json
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.core.documents import peek_at_config
from calibrate.core.language import CODES
from calibrate.core.limits import MOST_ENSEMBLES
from calibrate.ingest.options import DECLARATIONS

if TYPE_CHECKING:
    from calibrate.core.processes import ProcessPool

#: The reader's options by name, each with its help text and the kind of value that it takes.
READER_OPTIONS = DECLARATIONS
HELPER_IMPORTS = ["calibrate.api.helper_imports"]
_DEFAULT_ENSEMBLES = 4


class UnfittedWarning(UserWarning):
    """Parameters that are to be estimated were used unfitted. A command prints that as a note instead."""


@dataclass(frozen=True)
class Preview:
    """A preview has the keys of a config or of a run's summary as they were written, before any check."""

    keys: dict[str, Any]

    @property
    def lang(self) -> str | None:
        """Return the code of the language that is asked for, or None if no valid one is."""
        return self.keys["lang"] if self.keys.get("lang") in CODES else None

    def count_helpers(self) -> int:
        """Return the helper processes that a run will use, or 0 if its [sampler] keys will be refused."""
        from calibrate.core.processes import count_cores

        if not self.keys or not isinstance(sampler := self.keys.get("sampler", {}), dict):
            return 0
        cores, ensembles = sampler.get("cores"), sampler.get("ensembles", _DEFAULT_ENSEMBLES)
        is_valid = (
            isinstance(cores, int | None) and isinstance(ensembles, int) and ensembles <= MOST_ENSEMBLES
        )
        return count_cores(cores, ensembles) - 1 if is_valid else 0

    def start_helpers(self) -> "closing[ProcessPool]":
        """Start a run's helper processes, so that they import the libraries while this process does.

        The run's own pool finds them ready, since loky reuses processes. They end with the returned context.
        """
        from calibrate.core.processes import ProcessPool

        return closing(ProcessPool(self.count_helpers(), HELPER_IMPORTS))


def preview_input(name: str | Path) -> Preview:
    """Return the preview of a config or a run folder. It is empty if that cannot be read."""
    with suppress(OSError, ValueError, TypeError):
        if (summary := Path(name) / "summary.json").is_file():
            return Preview(dict(json.loads(summary.read_bytes())))
    return Preview(peek_at_config(name))
