"""Arguments that several commands share."""

import json
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calibrate.core.errors import InputError, at
from calibrate.core.language import Language
from calibrate.core.lookup import search
from calibrate.reporting.terminal.streams import LANGUAGES

if TYPE_CHECKING:
    from calibrate.study.loading import Config as Setting


def _take_language(code: str | None) -> str | None:
    if code is not None:
        LANGUAGES["flag"] = Language(code)
    return code


def unchecked_config(name: str) -> dict[str, Any]:
    """A config file's keys, without the libraries that validate them. Empty if there is no such file."""
    path = search(name, "configs")
    return tomllib.loads(path.read_text(encoding="utf-8-sig", errors="replace")) if path else {}


def _take_language_of(names: Any) -> Any:
    """From a config or a run folder, before it is checked, so that its own errors are in its language."""
    name = names[0] if isinstance(names, list | tuple) and names else names
    with suppress(OSError, ValueError, TypeError, KeyError):
        if (summary := Path(name) / "summary.json").is_file():
            LANGUAGES["file"] = Language(json.loads(summary.read_bytes())["lang"])
        else:
            LANGUAGES["file"] = Language(unchecked_config(name)["lang"])
    return names


def argument(metavar: str, about: str) -> Any:
    """For a config or a run folder."""
    return typer.Argument(metavar=metavar, help=about, callback=_take_language_of)


Config = Annotated[str, argument("CONFIG", "A config file, or a name from `calibrate list`.")]
ModelOrConfig = Annotated[
    str,
    argument(
        "MODEL|CONFIG|RUN", "A file, a name from `calibrate list`, or a run folder for its fitted values."
    ),
]
Run = Annotated[Path, argument("RUN", "A run folder.")]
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
Lang = Annotated[
    str | None,
    typer.Option(
        metavar="en|pt", help="The language of messages and of the report.", callback=_take_language
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def pairs(given: list[str] | None, flag: str) -> dict[str, str]:
    by_name = {}
    for entry in given or []:
        name, equals, value = entry.partition("=")
        if not equals or not name.strip():
            raise InputError(
                "{flag} {entry}: write it as {flag} NAME=VALUE.", "syntax", flag=flag, entry=entry
            )
        if name.strip() in by_name:
            raise InputError(
                '{flag} {entry}: "{name}" is given twice. Keep one.',
                "conflict",
                flag=flag,
                entry=entry,
                name=name.strip(),
            )
        by_name[name.strip()] = value.strip()
    return by_name


def set_values(given: list[str] | None) -> dict[str, float]:
    from calibrate.model.symbolic.expressions import constant

    values = {}
    for name, text in pairs(given, "--set").items():
        with at(f"--set {name}"):
            values[name] = constant(text)
    return values


def read_setting(
    model: str, values: list[str] | None, until: float | None, threshold: float | None = None
) -> "Setting":
    """A model or a config, with the flags that replace parts of it."""
    from calibrate.operations.estimates import read_with_estimates

    config = read_with_estimates(model)
    changes = set_values(values)
    definition = config.freeing(changes).model
    with at("--set"):
        definition.check_parameters(changes)
    return config.with_values(changes).with_epidemic(until, threshold)
