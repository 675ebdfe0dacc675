"""Each front end has its own spelling of the options and the operations that a message names.

A message writes `{option:force=true}`, which is `--force` on the command line and `force=True` in Python. An
option has the name of its Python argument. It may stand alone, as in `{option:out}`, or have a value, as in
`{option:objective=posterior}`. An operation has the name of its command, as in `{command:compare fits}`.
"""

import json
import re
import shlex
from collections.abc import Mapping
from typing import Any, Protocol

# The values that need no quotes: quoted text, numbers and placeholders.
_LITERAL = r'".*"|-?[\d.]+(e[-+]?\d+)?|…|N'
# The options whose flag is not their Python name with hyphens.
_FLAGS = {"first": "--from", "parameters": "--set", "steps": "--step"}
# The commands whose function is not their name with underscores.
_FUNCTIONS = {
    "data": "read_series",
    "export": "export_model",
    "import": "import_model",
    "list": "list_bundled",
    "report": "Result.write_report",
    "schema": "json_schema",
}


class Spelling(Protocol):
    """A Spelling is the way in which one front end writes options and operations."""

    def write_option(self, name: str, value: str) -> str:
        """Return the option as a user would type it. `value` is empty if the message gives none."""

    def write_options(self, values: Mapping[str, Any]) -> str:
        """Return options whose values come from a user's data, quoted so that they can be pasted."""

    def write_command(self, name: str) -> str:
        """Return the name by which a user calls the operation."""


def _quote_for_shell(text: str) -> str:
    """Return text as one word of a command. Double quotes are preferred, since Windows knows no others."""
    if re.fullmatch(r"\w[\w.-]*", text):
        return text
    return shlex.quote(text) if re.search(r'["$`!\\]', text) else f'"{text}"'


class CommandLineSpelling:
    """Options are flags. The terminal and the reports use this spelling."""

    def write_option(self, name: str, value: str) -> str:
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        if value == "false":
            return f"--no-{flag.removeprefix('--')}"
        return flag if value in ("", "true") else f"{flag} {value}"

    def write_options(self, values: Mapping[str, Any]) -> str:
        flags = []
        for name, value in values.items():
            if isinstance(value, bool):
                flags.append(self.write_option(name, str(value).lower()))
                continue
            if isinstance(value, Mapping):
                value = [f"{key}={item}" for key, items in value.items() for item in _to_list(items)]
            flag = self.write_option(name, "")
            flags += [f"{flag} {_quote_for_shell(str(item))}" for item in _to_list(value)]
        return " ".join(flags)

    def write_command(self, name: str) -> str:
        return f"calibrate {name}"


class PythonSpelling:
    """Options are keyword arguments. Exceptions and Python warnings use this spelling."""

    def write_option(self, name: str, value: str) -> str:
        if not value:
            return f"`{name}`"
        if value in ("true", "false"):
            return f"{name}={value.capitalize()}"
        return f"{name}={value}" if re.fullmatch(_LITERAL, value) else f'{name}="{value}"'

    def write_options(self, values: Mapping[str, Any]) -> str:
        # JSON writes text, numbers, lists and mappings as Python does.
        return ", ".join(
            f"{name}={value if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)}"
            for name, value in values.items()
        )

    def write_command(self, name: str) -> str:
        return f"calibrate.{_FUNCTIONS.get(name, name.replace(' ', '_'))}"


class ConfigSpelling(CommandLineSpelling):
    """Options are the keys of a config. A message about a config uses this spelling in every front end."""

    def write_option(self, name: str, value: str) -> str:
        if not value:
            return f"`{name}`"
        return f"{name} = {value}" if re.fullmatch(f"true|false|{_LITERAL}", value) else f'{name} = "{value}"'

    def write_options(self, values: Mapping[str, Any]) -> str:
        import tomlkit  # few commands need it

        keys = []
        for name, value in values.items():
            if isinstance(value, Mapping):
                table = tomlkit.inline_table()
                table.update(value)
                value = table
            keys.append(tomlkit.dumps({name: value}).strip())
        return ", ".join(keys)


def _to_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


CONFIG: Spelling = ConfigSpelling()
COMMAND_LINE: Spelling = CommandLineSpelling()
PYTHON: Spelling = PythonSpelling()
