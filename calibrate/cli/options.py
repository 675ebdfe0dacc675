"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.errors import InputError, at

Config = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A config file, or a name from `calibrate list`.")
]
ModelOrConfig = Annotated[
    str, typer.Argument(metavar="MODEL|CONFIG", help="A file, or a name from `calibrate list`.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Folder for the results. Default: a new one in reports/.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace an earlier result in that folder.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Random seed, in place of the config's.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A parameter's value. Can be repeated."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def pairs(given: list[str] | None, flag: str) -> dict[str, str]:
    found = {}
    for entry in given or []:
        name, equals, value = entry.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} {entry}: write it as {flag} NAME=VALUE.")
        if name.strip() in found:
            raise InputError(f'{flag} {entry}: "{name.strip()}" is given twice. Keep one.')
        found[name.strip()] = value.strip()
    return found


def set_values(given: list[str] | None) -> dict[str, float]:
    from calibrate.modeling.expressions import constant

    values = {}
    for name, text in pairs(given, "--set").items():
        with at(f"--set {name}"):
            values[name] = constant(text)
    return values
