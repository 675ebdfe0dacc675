"""The commands that read a data file."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.cli.options import Lang
from calibrate.cli.reading import read, with_reader_flags
from calibrate.core.errors import InputError
from calibrate.core.messages import Message
from calibrate.ingest.options import Options
from calibrate.reporting.terminal.streams import note, say, tell, warn


def _text(metavar: str, about: str) -> Any:
    return typer.Option(metavar=metavar, help=about)


File = Annotated[
    str,
    typer.Argument(metavar="FILE", help="CSV, a workbook, DBC, DBF, Parquet or JSON; also in gzip or zip."),
]


@with_reader_flags
def data(file: File, lang: Lang = None, *, options: Options) -> None:
    """Print a series as it is read, as CSV. What was assumed goes to standard error."""
    from calibrate.ingest.sources.download import locate

    print(read(locate(file), options)[0].to_csv(), end="")


def _population(text: str | None) -> int:
    if text is None and sys.stdin.isatty():
        text = typer.prompt(say("Population of the place"), err=True)
    if text is None:
        raise InputError("the model needs the population of the place. Add --population N.", "missing")
    if re.fullmatch(r"[0-9]+|[0-9]{1,3}([., _][0-9]{3})+", text.strip()):
        return int(re.sub(r"\D", "", text))
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?[eE]\+?[0-9]", text.strip()):
        return round(float(text))
    raise InputError(
        'the population "{text}" is not a whole number. Write it in full, such as 1332845.',
        "invalid-value",
        text=text,
    )


@with_reader_flags
def init(
    file: File,
    population: Annotated[str | None, _text("N", "The people who live there. Asked for if left out.")] = None,
    out: Annotated[
        Path | None, _text("CONFIG", "The config to write. Default: the file's name with .toml, here.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace that config if it exists.")] = False,
    disease: Annotated[
        str | None, _text("dengue|chikungunya|zika", "The priors to start from. Default: dengue.")
    ] = None,
    model: Annotated[
        str | None, _text("NAME", "A built-in model or a model file. Default: host-vector-seir.")
    ] = None,
    forecast: Annotated[
        bool,
        typer.Option("--forecast", help="Forecast the next weeks, and learn from earlier years."),
    ] = False,
    next_season: Annotated[
        bool, typer.Option("--next-season", help="Forecast the whole next season, from the earlier ones.")
    ] = False,
    lang: Lang = None,
    *,
    options: Options,
) -> None:
    """Write a starter config for a file of cases, and print its path. On a terminal it asks what it must."""
    from calibrate.core.atomic import write_text
    from calibrate.ingest.counts import as_counts
    from calibrate.ingest.sources.download import locate
    from calibrate.starters import writing
    from calibrate.starters.season import choose_challenge_cases

    path = locate(file)
    series, options = read(path, options, may_ask=True)
    target = out or Path(f"{Path(path.name.removesuffix('.gz')).stem}.toml")
    if target.is_dir() or not target.parent.is_dir() or target.resolve() == path.resolve():
        raise InputError(
            "{target} cannot be the config. Give --out a new file in a folder that exists.",
            "folder-unavailable",
            target=target,
        )
    if target.exists() and not force:
        raise InputError(
            "{target} exists already. Choose another name with --out, or add --force to replace it.",
            "folder-unavailable",
            target=target,
        )
    stated = writing.stated_population(path, options)
    people = stated if stated and population is None else _population(population)
    ahead: writing.Ahead = "season" if next_season else "weeks" if forecast else None
    notes: list[Message] = []
    if next_season:
        series, options, notes = choose_challenge_cases(path, options, series)
    request = writing.Request(path, options, people, target.parent, model, disease, lang, ahead)
    notes += as_counts(series).notes[len(series.notes) :]
    write_text(target, writing.starter_config(request, series, notes))
    if stated and population is None:
        note(say('The population, {people:,}, is the last in the column "pop".', people=stated))
    elif stated and not stated / 2 < people < 2 * stated:
        warn(say('the column "pop" has {stated:,} people, and not {people:,}.', stated=stated, people=people))
    for assumption in notes:
        note(assumption)
    print(target)
    tell(say('Next: read its priors, then calibrate run "{path}"', path=target))
