"""The commands that exchange models with other tools."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli import options
from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.reporting.terminal.streams import note, say, tell

Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]


def _write(texts: dict[Path, str], source: Path, force: bool) -> None:
    """Nothing is written unless all can be."""
    for path in texts:
        is_blocked = path.is_dir() or any(folder.is_file() for folder in path.parents)
        if is_blocked or path.resolve() == source.resolve():
            raise InputError(
                "{target} cannot be written. Choose another --out.", "folder-unavailable", target=path
            )
        if path.exists() and not force:
            raise InputError(
                "{target} exists already. Choose another name with --out, or add --force to replace it.",
                "folder-unavailable",
                target=path,
            )
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, text)


def import_file(
    file: Annotated[Path, options.argument("FILE", "An SBML file, or the .yaml file of a PEtab problem.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the new files. Default: the file's name.")
    ] = None,
    infected: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="The infected compartments, for R0, as in E,I. Can be repeated."),
    ] = None,
    force: Force = False,
    lang: options.Lang = None,
) -> None:
    """Convert SBML to a model file, or a PEtab problem to a config too. It prints their paths."""
    from calibrate.exchange.converting import CONFIG, MODEL, converted

    names = [name for text in infected or [] for name in text.replace(",", " ").split()]
    result, folder = converted(file, names), out or Path(file.stem)
    _write({folder / name: text for name, text in result.files.items()}, file, force)
    for assumption in result.notes:
        note(assumption)
    print(*(folder / name for name in (MODEL, CONFIG) if name in result.files), sep="\n")
    if CONFIG in result.files:
        tell(say('Next: read its priors, then calibrate run "{path}"', path=folder / CONFIG))


def export(
    model: options.ModelOrConfig,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The SBML file. Default: the model's name with .xml.")
    ] = None,
    force: Force = False,
    lang: options.Lang = None,
) -> None:
    """Write a model as SBML, with its strata, stages and patches written out. It prints the path."""
    from calibrate.exchange.exporter import exported
    from calibrate.operations.estimates import describe_estimates, read_with_estimates

    config = read_with_estimates(model)
    notes = describe_estimates(config)
    target = out or Path(f"{config.path.stem}.xml")
    _write({target: exported(config, notes)}, config.path, force)
    for assumption in notes:
        note(assumption)
    print(target)
