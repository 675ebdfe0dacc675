"""`import` converts an SBML file or a PEtab problem to our own files, and checks them like a user's."""

import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError, at
from calibrate.core.language import Language
from calibrate.core.messages import Message, say
from calibrate.exchange.annotation import apply_annotation, read_annotation
from calibrate.exchange.files import Tables, format_tables, write_files
from calibrate.exchange.infections import add_disease_free, mark_infections
from calibrate.exchange.petab import PetabProblem
from calibrate.exchange.petab_tables import read_petab
from calibrate.exchange.sbml import Conversion
from calibrate.exchange.sbml_file import open_sbml
from calibrate.ingest.notes import Notes
from calibrate.model.declared import DeclaredModel
from calibrate.model.model import OdeModel
from calibrate.model.parsing import parse_declared_model
from calibrate.model.symbolic.formula import Formula
from calibrate.study.loading import read_config
from calibrate.study.study import make_study

_MODEL, _CONFIG = "model.toml", "config.toml"


@dataclass(frozen=True)
class ImportedModel:
    """An import writes a model file, and for a PEtab problem also a config with its data files.

    Attributes:
        model: The path of the model file.
        config: The path of the config, or None for an SBML file.
        notes: What was assumed, renamed or left out.
    """

    model: Path
    config: Path | None
    notes: list[Message]


def _parse_tables(tables: Tables) -> DeclaredModel:
    """Return the model that a file with these tables describes."""
    return parse_declared_model(format_tables(tables, ""), say("the converted model"))


def _warn_if_undefined_at_start(model: OdeModel) -> None:
    """Warn of the first state whose initial value or initial rate is not finite."""
    starts = Formula(list(model.initial.values()))(model.defaults)
    values = {**model.defaults, **dict(zip(model.states, starts, strict=True)), "t": 0.0}
    slopes = Formula(list(model.derivatives.values()))(values)
    for state, start, slope in zip(model.states, starts, slopes, strict=True):
        if not np.isfinite(start + slope):
            problem = say(
                'with its default values, "{state}" or its rate is not a number at t = 0. Look for a '
                "division by zero, or a piecewise in which no piece applies.",
                state=state,
            )
            warnings.warn(problem, stacklevel=2)
            return


def _check_config(files: dict[str, str]) -> None:
    """Raise unless the files, which are texts by name, make a study. They are tried in a temporary folder."""
    with tempfile.TemporaryDirectory(prefix="calibrate-") as folder:
        for name, text in files.items():
            write_text(Path(folder) / name, text)
        try:
            make_study(read_config(Path(folder) / _CONFIG))
        except InputError as error:
            error.rename_path(Path(folder) / _CONFIG, say("the converted config"))
            raise error.rename_path(f"{folder}/", "") from None


def _add_epidemiology(
    tables: Tables, conversion: Conversion, annotation: dict[str, str], infected: Sequence[str], notes: Notes
) -> Tables:
    """Return the model's tables with what R0 needs, from the user's `infected` or else the `annotation`."""
    tables = tables | {key: annotation[key] for key in ("source", "disease") if key in annotation}
    has_its_flows = set(annotation.get("infections", "").split()) <= set(tables["flows"])
    if infected and not (has_its_flows and set(infected) == set(annotation.get("infected", "").split())):
        tables = mark_infections(tables, _parse_tables(tables), conversion, infected, notes)
        tables = add_disease_free(tables, _parse_tables(tables), notes)
    elif annotation:
        tables = apply_annotation(tables, annotation)
    if "infected" not in tables:
        notes.say(
            "The model has no R0 yet. To get one, name the infected compartments with {option:infected}."
        )
    return tables


def _convert(path: Path, infected: Sequence[str], lang: str | None) -> tuple[dict[str, str], Notes]:
    """Return the text of each new file by its name, and the notes on the conversion."""
    notes, language, files = Notes(), Language(lang or "en"), {}
    petab = read_petab(path, notes) if path.suffix.lower() in (".yaml", ".yml") else None
    with at(*([petab.model.name] if petab else [])):
        sbml = open_sbml(petab.model if petab else path, notes)
        conversion = Conversion(sbml.getModel(), notes, language)
    if petab:
        problem = PetabProblem(petab, conversion, notes)
        tables, config = problem.make_tables(language)
        comment = language.say(
            "Converted from PEtab. `{command:run}` samples its posterior, and `{command:fit} "
            "{option:objective={objective}}` finds PEtab's optimum.",
            objective=problem.objective,
        )
        files = {_CONFIG: format_tables(config | {"lang": lang or ""}, comment), **problem.data_files}
    else:
        tables = conversion.make_tables()
    tables = _add_epidemiology(tables, conversion, read_annotation(sbml.getModel()), infected, notes)
    model = _parse_tables(tables).ode_model
    comment = language.say("Converted from SBML. docs/reference/model-file.md describes every key.")
    files = {_MODEL: format_tables(tables, comment), **files}
    if petab:
        _check_config(files)
    else:
        _warn_if_undefined_at_start(model)
    return files, notes


def import_model(
    file: Path,
    out: Path | None = None,
    *,
    infected: Sequence[str] = (),
    force: bool = False,
    lang: str | None = None,
) -> ImportedModel:
    """Convert an SBML file to a model file, or a PEtab problem to a model file and a config, and write them.

    Args:
        file: A PEtab problem if it ends in `.yaml` or `.yml`, and otherwise an SBML file.
        out: The folder for the new files. The default is the file's name, in the working directory.
        infected: The infected compartments, which R0 needs. An entry may list several, as in "E,I".
        force: Whether to replace files that exist.
        lang: The language of the comments in the files, which also becomes the config's own.
    """
    names = [name for text in infected for name in text.replace(",", " ").split()]
    with at(file):
        try:
            files, notes = _convert(file, names, lang)
        except RecursionError:
            raise InputError("the formula is nested too deeply. Give its parts rules.", "too-large") from None
    folder = out or Path(file.stem)
    write_files({folder / name: text for name, text in files.items()}, file, force)
    return ImportedModel(folder / _MODEL, folder / _CONFIG if _CONFIG in files else None, list(notes.all()))
