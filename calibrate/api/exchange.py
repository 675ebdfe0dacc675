"""These functions exchange models with other tools, through SBML and PEtab."""

from collections.abc import Sequence
from pathlib import Path

from calibrate.exchange import exporter, importer
from calibrate.model.schema import ModelSpec
from calibrate.study.loading import ConfigSource


def import_model(
    file: str | Path,
    out: str | Path | None = None,
    *,
    infected: str | Sequence[str] = (),
    force: bool = False,
    lang: str | None = None,
) -> importer.ImportedModel:
    """Convert an SBML file to a model file, or a PEtab problem to a model file and a config.

    Args:
        file: An SBML file, or the .yaml file of a PEtab problem.
        out: The folder for the new files. Default: one with the file's name, in the working directory.
        infected: The infected compartments, which R0 needs, as in `["E", "I"]`.
        force: Replace files that exist.
        lang: "en" or "pt", for the comments in the new files.

    Returns:
        The paths of the `model` and of any `config`, with `notes` on what was assumed, renamed or left out.
    """
    names = [infected] if isinstance(infected, str) else infected
    return importer.import_model(
        Path(file), Path(out) if out else None, infected=names, force=force, lang=lang
    )


def export_model(
    model: ConfigSource | ModelSpec, out: str | Path | None = None, *, force: bool = False
) -> exporter.ExportedModel:
    """Write a model as SBML, with its strata, stages and patches written out.

    Args:
        model: A model, a config or a run folder: a name, a path, a dict or a spec.
        out: The SBML file. Default: the model's name with .xml, in the working directory.
        force: Replace that file if it exists.

    Returns:
        The `path` of the file, with `notes` on what was assumed or left out.
    """
    return exporter.export_model(model, Path(out) if out else None, force=force)
