"""These commands serve other tools: SBML and PEtab for modelling programs, and JSON Schemas for editors."""

import json
from pathlib import Path
from typing import Any

import calibrate
from calibrate.cli.commands import LANG, Argument, Option, declare
from calibrate.cli.options import MODEL
from calibrate.core.messages import say
from calibrate.reporting.terminal.listings import print_notes, tell_next_step

_FORCE = Option(bool, "", say("Replace files that exist."))


@declare(
    say("Convert SBML or PEtab to a model file. A PEtab problem gives a config too. It prints their paths."),
    file=Argument(Path, "FILE", say("An SBML file, or the .yaml file of a PEtab problem.")),
    infected=Option(
        list[str], "NAMES", say("The infected compartments, for R0, as in E,I. Can be repeated.")
    ),
    out=Option(Path, "DIR", say("The folder for the new files. Default: the file's name.")),
    force=_FORCE,
    lang=LANG,
)
def import_model(**arguments: Any) -> None:
    """Run `calibrate import`, which prints the paths of the new model and of any config."""
    imported = calibrate.import_model(**arguments)
    print_notes(imported.notes)
    print(imported.model)
    if imported.config:
        print(imported.config)
        tell_next_step(imported.config)


@declare(
    say("Write a model as SBML. Its strata, stages and patches are written out. It prints the path."),
    model=MODEL,
    out=Option(Path, "FILE", say("The SBML file. Default: the model's name with .xml.")),
    force=_FORCE,
)
def export_model(**arguments: Any) -> None:
    """Run `calibrate export`, which prints the path of the SBML file."""
    exported = calibrate.export_model(**arguments)
    print_notes(exported.notes)
    print(exported.path)


@declare(
    say("Print a JSON Schema. With it an editor can complete and check a file."),
    kind=Argument(str, "config|model|summary", say("The kind of file.")),
)
def schema(kind: str) -> None:
    print(json.dumps(calibrate.json_schema(kind), indent=1))
