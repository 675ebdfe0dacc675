"""A fit of version 0.1.0 could store scenarios that mix the keys of different kinds of change.

A fit uses no scenarios, so that version never looked at them. Today they are refused as a config is read.
"""

from pathlib import Path

from calibrate.core.documents import parse_toml, read_document
from calibrate.core.errors import InputError
from calibrate.core.specs import format_toml
from calibrate.spec.document import ConfigDocument


def read_fit_config(path: Path) -> ConfigDocument:
    """Return the config that a fit stored, without its scenarios if those alone make it invalid."""
    text = read_document(path)
    try:
        return ConfigDocument.parse(text, path)
    except InputError:
        tables = {key: value for key, value in parse_toml(text, str(path)).items() if key != "scenarios"}
        return ConfigDocument.parse(format_toml(tables), path)
