"""The command still calls this, until it calls `import_model`."""

from types import SimpleNamespace
from typing import Any

from calibrate.core.errors import at
from calibrate.exchange.importer import _convert

MODEL, CONFIG = "model.toml", "config.toml"


def converted(path: Any, infected: Any) -> Any:
    with at(path):
        files, notes = _convert(path, infected, None)
    return SimpleNamespace(files=files, notes=notes.all())
