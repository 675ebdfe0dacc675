"""A starter's text comes from a Jinja template, whose comments are translated."""

import textwrap
from collections.abc import Mapping
from typing import Any

import jinja2
import tomlkit

from calibrate.core.language import Language
from calibrate.series.series import format_moment

_SUFFIX = ".toml.jinja"
_WIDTH = 110


def _write_value(value: Any) -> str:
    """Return a value as TOML on one line. A mapping becomes an inline table."""
    if not isinstance(value, Mapping):
        return tomlkit.item(value).as_string()
    table = tomlkit.inline_table()
    table.update(value)
    return table.as_string()


def _write_comment(text: str) -> str:
    """Return text as lines of comment. Neither a path nor an option is broken."""
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent="# ",
        subsequent_indent="# ",
        break_long_words=False,
        break_on_hyphens=False,
    )


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("calibrate.starters"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters |= {
    "toml": _write_value,
    "key": lambda name: tomlkit.key(name).as_string(),
    "comment": _write_comment,
    "digits": lambda number, count: f"{number:.{count}g}",
    "time": format_moment,
}


def has_template(model_name: str) -> bool:
    """Return whether the built-in model of this name has a starter of its own."""
    return f"{model_name}{_SUFFIX}" in _TEMPLATES.list_templates()


def render_starter(template: str, language: Language, **values: Any) -> str:
    """Return the text of the starter whose template has this name, without its suffix."""
    return _TEMPLATES.get_template(f"{template}{_SUFFIX}").render(
        say=language.say, translate=language.translate, **values
    )
