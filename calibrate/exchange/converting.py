"""From an SBML file or a PEtab problem to the text of each new file, checked as a user's would be."""

import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError, at
from calibrate.core.messages import Message, say
from calibrate.exchange.annotation import annotated, as_annotated
from calibrate.exchange.infections import with_disease_free, with_infections
from calibrate.exchange.petab import PetabProblem
from calibrate.exchange.petab_tables import read_petab
from calibrate.exchange.sbml import Conversion, Tables
from calibrate.exchange.sbml_file import open_sbml
from calibrate.model.model import OdeModel
from calibrate.model.parsing import parse_model
from calibrate.model.symbolic.formula import Formula
from calibrate.spec.toml_text import document
from calibrate.study.loading import read_config
from calibrate.study.study import make_study

MODEL, CONFIG = "model.toml", "config.toml"
_MODEL_COMMENT = "Converted from SBML. docs/reference/model-file.md describes every key."
_CONFIG_COMMENT = (
    "Converted from PEtab. `calibrate run` samples its posterior, and "
    "`calibrate fit --objective {objective}` finds PEtab's optimum."
)


@dataclass(frozen=True)
class Converted:
    """`notes` say what was assumed, renamed or left out."""

    files: dict[str, str]
    notes: list[Message]


def _check_can_start(model: OdeModel) -> None:
    starts = Formula(list(model.initial.values()))(model.defaults)
    values = {**model.defaults, **dict(zip(model.states, starts, strict=True)), "t": 0.0}
    for state, start, slope in zip(
        model.states, starts, Formula(list(model.derivatives.values()))(values), strict=True
    ):
        if not np.isfinite(start + slope):
            warnings.warn(
                say(
                    'with its default values, "{state}" or its rate is not a number at t = 0. Look for a '
                    "division by zero, or a piecewise in which no piece applies.",
                    state=state,
                ),
                stacklevel=2,
            )
            return


def _model_text(tables: Tables) -> tuple[str, OdeModel]:
    text = document(_MODEL_COMMENT, tables)
    return text, parse_model(text, say("the converted model"))


def _check_config(files: dict[str, str]) -> None:
    with tempfile.TemporaryDirectory(prefix="calibrate-") as folder:
        for name, text in files.items():
            write_text(Path(folder) / name, text)
        try:
            make_study(read_config(Path(folder) / CONFIG))
        except InputError as error:
            raise error.rename_path(Path(folder) / CONFIG, say("the converted config")).rename_path(
                f"{folder}/", ""
            ) from None


def _converted(path: Path, infected: Sequence[str]) -> Converted:
    notes: list[Message] = []
    petab = read_petab(path, notes) if path.suffix.lower() in (".yaml", ".yml") else None
    with at(*([petab.model.name] if petab else [])):
        sbml = open_sbml(petab.model if petab else path, notes)
        conversion = Conversion(sbml.getModel(), notes)
    files, annotation = {}, annotated(sbml.getModel())
    if petab:
        tables, config = (problem := PetabProblem(petab, conversion, notes)).tables()
        comment = _CONFIG_COMMENT.format(objective=problem.objective)
        files = {CONFIG: document(comment, config), **problem.data}
    else:
        tables = conversion.tables()
    tables |= {key: annotation[key] for key in ("source", "disease") if key in annotation}
    is_annotated = set(annotation.get("infections", "").split()) <= set(tables["flows"])
    if infected and not (is_annotated and set(infected) == set(annotation.get("infected", "").split())):
        tables = with_infections(tables, _model_text(tables)[1], conversion, infected, notes)
        tables = with_disease_free(tables, _model_text(tables)[1], notes)
    elif annotation:
        tables = as_annotated(tables, annotation)
    if "infected" not in tables:
        notes.append(
            say("It has no R0 yet. For that, name the infected compartments with {option:infected}.")
        )
    text, model = _model_text(tables)
    files = {MODEL: text, **files}
    if petab:
        _check_config(files)
    else:
        _check_can_start(model)
    return Converted(files, notes)


def converted(path: Path, infected: Sequence[str] = ()) -> Converted:
    """A file that ends in .yaml is a PEtab problem, and any other is SBML."""
    with at(path):
        try:
            return _converted(path, infected)
        except RecursionError:
            raise InputError("the formula is nested too deeply. Give its parts rules.", "too-large") from None
