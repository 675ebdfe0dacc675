"""An SBML file is opened safely, and refused if it is invalid or has something that cannot be converted."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.exchange.files import import_library, read_bytes
from calibrate.exchange.trees import refuse_feature
from calibrate.ingest.notes import Notes

# libsbml reads nested elements by recursion, so their depth is limited.
_DEEPEST = 400
# These packages hold only drawings and groupings.
_HARMLESS_PACKAGES = ("layout", "render", "groups")
_IN_PACKAGE = re.compile(r"sbml\.org/sbml/level3/version\d+/(\w+)/version\d+ (\w+)")
# These errors change no number: a species in a rate that is not listed as a modifier, and undefined units.
_HARMLESS_ERRORS = (21121, 10313, *range(20216, 20222))


class _XmlScreen:
    """This first pass over the XML expands no entity and opens no other file.

    It finds the `encoding` and the SBML `packages` in use, before libsbml sees the text.
    """

    def __init__(self) -> None:
        self._depth, self.encoding, self.packages = 0, "utf-8", list[str]()

    def _note_encoding(self, version: str, encoding: str | None, standalone: int) -> None:
        self.encoding = encoding or self.encoding

    def _refuse_document_type(self, *_: object) -> None:
        """Raise for a document type, whose entities could read other files."""
        raise InputError(
            "it declares a document type, which can hold entities that read other files. SBML needs none: "
            "remove its <!DOCTYPE …>.",
            "unreadable-file",
        )

    def _enter_element(self, tag: str, attributes: dict[str, str]) -> None:
        """Note the packages that an element uses, and raise if it is nested too deeply."""
        for name in (tag, *attributes):  # a package that is only declared does not count
            if (used := _IN_PACKAGE.search(name)) and used[2] != "required":
                self.packages.append(used[1])
        self._depth += 1
        if self._depth > _DEEPEST:
            raise InputError("the formula is nested too deeply. Give its parts rules.", "too-large")

    def _leave_element(self, tag: str) -> None:
        self._depth -= 1

    def decode(self, content: bytes) -> str:
        """Return the XML as text that declares UTF-8, for libsbml. Raise if it is malformed or unsafe."""
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.XmlDeclHandler, parser.StartDoctypeDeclHandler = (
            self._note_encoding,
            self._refuse_document_type,
        )
        parser.StartElementHandler, parser.EndElementHandler = self._enter_element, self._leave_element
        try:
            parser.Parse(content, True)
            text = content.decode(self.encoding).removeprefix("\ufeff")
        except InputError:
            raise
        except (expat.ExpatError, LookupError, ValueError) as error:
            raise InputError(
                "it is not XML ({error}). Give an SBML file, or a PEtab problem's .yaml.",
                "unreadable-file",
                error=error,
            ) from None
        return '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^<\?xml.*?\?>", "", text, flags=re.DOTALL)


def list_errors(document: Any) -> list[Any]:
    """Return the errors that libsbml finds in a document.

    Units, ontology terms and style are not checked, since no number depends on them.
    """
    libsbml = import_library("libsbml")
    for category in ("UNITS_CONSISTENCY", "SBO_CONSISTENCY", "MODELING_PRACTICE"):
        document.setConsistencyChecks(getattr(libsbml, f"LIBSBML_CAT_{category}"), False)
    if not any(map(document.getNumErrors, (libsbml.LIBSBML_SEV_FATAL, libsbml.LIBSBML_SEV_ERROR))):
        document.checkConsistency()
    problems = map(document.getError, range(document.getNumErrors()))
    return [problem for problem in problems if problem.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]


def _refuse_features(model: Any) -> None:
    """Raise for the first event, algebraic rule or fast reaction of a libsbml model, and name its line."""
    for event in model.getListOfEvents():
        way_out = say("Remove it, and write it as a [[change]] in a config, or with piecewise.")
        with at(say("line {line:d}", line=event.getLine())):
            raise refuse_feature(say("an event"), way_out)
    for rule in (rule for rule in model.getListOfRules() if rule.isAlgebraic()):
        with at(say("line {line:d}", line=rule.getLine())):
            raise refuse_feature(
                say("an algebraic rule"), say("Solve it for its unknown, as an assignment rule.")
            )
    for reaction in (reaction for reaction in model.getListOfReactions() if reaction.getFast()):
        with at(say("line {line:d}", line=reaction.getLine())):
            raise refuse_feature(say("a fast reaction"), say("Give it a large, finite rate."))


def open_sbml(path: Path, notes: Notes) -> Any:
    """Return libsbml's document for a valid file. Keep the document for as long as any part of it is used."""
    libsbml, screen = import_library("libsbml"), _XmlScreen()
    text = screen.decode(read_bytes(path))
    for package in dict.fromkeys(screen.packages):
        if package not in _HARMLESS_PACKAGES:
            way_out = say("Save the model as core SBML; a hierarchical one can be flattened.")
            raise refuse_feature(say('the SBML package "{name}"', name=package), way_out)
        notes.say('The SBML package "{name}" changes no number, and was left out.', name=package)
    document = libsbml.readSBMLFromString(text)
    if (model := document.getModel()) is not None:
        _refuse_features(model)
    for error in (error for error in list_errors(document) if error.getErrorId() not in _HARMLESS_ERRORS):
        raise InputError(
            "it is not valid SBML. libsbml says of line {line:d}: {reason}",
            "invalid-data",
            line=error.getLine(),
            reason=" ".join(error.getMessage().split()),
        )
    if model is None:
        raise InputError("it holds no model. Give an SBML file that has one.", "missing")
    if count := model.getNumConstraints():
        notes.say_counted(
            "The model has {count} constraint, which a simulation does not check.",
            "The model has {count} constraints, which a simulation does not check.",
            count=count,
        )
    return document
