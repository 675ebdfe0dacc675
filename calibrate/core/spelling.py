"""How each front end spells the options and the operations that a message names.

A message writes `{option:force=true}`, which is `--force` on the command line and `force=True` in Python. An
option has the name of its Python argument. It may stand alone, as in `{option:out}`, or have a value, as in
`{option:objective=posterior}`. An operation has the name of its command, as in `{command:compare fits}`.
"""

import re
from typing import Protocol

# The options whose flag is not their Python name with hyphens.
_FLAGS = {"parameters": "--set", "steps": "--step"}
# The commands whose function is not their name with underscores.
_FUNCTIONS = {
    "data": "read_series",
    "export": "export_model",
    "import": "import_model",
    "list": "list_bundled",
    "report": "Result.write_report",
    "simulate": "Model.simulate",
}


class Spelling(Protocol):
    """The way in which one front end writes options and operations."""

    def write_option(self, name: str, value: str) -> str:
        """Return the option as a user would type it. `value` is empty if the message gives none."""

    def write_command(self, name: str) -> str:
        """Return the name by which a user calls the operation."""


class CommandLineSpelling:
    """Options are flags. The terminal and the reports use this spelling."""

    def write_option(self, name: str, value: str) -> str:
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        if value == "false":
            return f"--no-{flag.removeprefix('--')}"
        return flag if value in ("", "true") else f"{flag} {value}"

    def write_command(self, name: str) -> str:
        return f"calibrate {name}"


class PythonSpelling:
    """Options are keyword arguments. Exceptions and Python warnings use this spelling."""

    def write_option(self, name: str, value: str) -> str:
        if not value:
            return f"`{name}`"
        if value in ("true", "false"):
            return f"{name}={value.capitalize()}"
        is_literal = re.fullmatch(r'".*"|-?[\d.]+(e[-+]?\d+)?|…|N', value)
        return f"{name}={value}" if is_literal else f'{name}="{value}"'

    def write_command(self, name: str) -> str:
        return f"calibrate.{_FUNCTIONS.get(name, name.replace(' ', '_'))}"


COMMAND_LINE: Spelling = CommandLineSpelling()
PYTHON: Spelling = PythonSpelling()
