"""These arguments and options are shared by several commands."""

from pathlib import Path
from typing import TypeVar

from calibrate.cli.commands import LANG, Argument, Option, adopt_language
from calibrate.core.errors import InputError
from calibrate.core.messages import say

Name = TypeVar("Name", str, Path)


def parse_pairs(flag: str, entries: list[str]) -> dict[str, str]:
    """Return the values of a repeated flag, each written as NAME=VALUE, by name."""
    by_name = {}
    for entry in entries:
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not equals or not name:
            raise InputError(
                "{flag} {entry}: write it as {flag} NAME=VALUE.", "syntax", flag=flag, entry=entry
            )
        if name in by_name:
            raise InputError(
                '{flag} {entry}: "{name}" is given twice. Keep one.',
                "conflict",
                flag=flag,
                entry=entry,
                name=name,
            )
        by_name[name] = value
    return by_name


def _parse_input(name: Name) -> Name:
    """Return a config's or a run folder's name unchanged, and print in that input's language from now on."""
    adopt_language(name)
    return name


CONFIG = Argument(str, "CONFIG", say("A config file, or a name from `calibrate list`."), parse=_parse_input)
MODEL = Argument(
    str,
    "MODEL|CONFIG|RUN",
    say("A file, a name from `calibrate list`, or a run folder for its fitted values."),
    parse=_parse_input,
)
RUN = Argument(Path, "RUN", say("A run folder."), parse=_parse_input)
SEED = Option(int, "N", say("The random seed, in place of the config's."))
PARAMETERS = Option(
    list[str],
    "NAME=VALUE",
    say("A parameter's value. Can be repeated."),
    "--set",
    lambda entries: parse_pairs("--set", entries),
)
CORES = Option(int, "N", say("How many of this machine's cores to use. Default: all."))
SCHEDULER = Option(str, "ADDRESS", say("A Dask scheduler, in place of this machine's cores."))
JSON = Option(bool, "", say("Print JSON."), "--json")
#: The options of every command that writes a folder of results.
RESULTS = {
    "out": Option(Path, "DIR", say("The folder for the results. Default: a new one in reports/.")),
    "force": Option(bool, "", say("Replace an earlier result in that folder.")),
    "lang": LANG,
}
