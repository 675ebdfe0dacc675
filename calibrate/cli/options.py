"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calibrate.core.errors import InputError, at

if TYPE_CHECKING:
    from calibrate.config.loading import Config as Setting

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
Until = Annotated[
    float | None, typer.Option(metavar="T", help="How far to simulate, in the model's time unit.")
]
Threshold = Annotated[
    float | None,
    typer.Option(metavar="SHARE", help="The share of hosts ill that makes an epidemic. Default: 0.01."),
]
Lang = Annotated[str | None, typer.Option(metavar="en|pt", help="The language of the report.")]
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
    from calibrate.model.expressions import constant

    values = {}
    for name, text in pairs(given, "--set").items():
        with at(f"--set {name}"):
            values[name] = constant(text)
    return values


def read_setting(
    model: str, values: list[str] | None, until: float | None, threshold: float | None = None
) -> "Setting":
    """A model or a config, with the flags that replace parts of it."""
    from calibrate.config.loading import read_model_or_config

    if until is not None and not 0 < until < float("inf"):
        raise InputError(f"--until is {until:g}. Give a number above 0.")
    if threshold is not None and not 0 < threshold < 1:
        raise InputError(f"--threshold is {threshold:g}. Give a share between 0 and 1, such as 0.01 for 1%.")
    config = read_model_or_config(model)
    changes = set_values(values)
    own = config.model
    with at("--set"):
        own.check_parameters(changes)
    return config.with_values(changes).with_epidemic(until=until, threshold=threshold)
