"""Opening an SBML file: safely, as valid SBML, and with nothing in it that cannot be converted."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from calibrate.core.errors import InputError, at
from calibrate.core.limits import MOST_EXCHANGE_BYTES
from calibrate.core.messages import Message, say
from calibrate.exchange.libraries import library
from calibrate.exchange.trees import unsupported

_DEEPEST = 400  # elements within each other. libsbml reads them by recursion
# They hold only drawings and groupings.
_HARMLESS_PACKAGES = ("layout", "render", "groups")
_IN_PACKAGE = re.compile(r"sbml\.org/sbml/level3/version\d+/(\w+)/version\d+ (\w+)")
# Errors that change no number: a species of a rate that is not listed as a modifier, and undefined units.
_HARMLESS_ERRORS = (21121, 10313, *range(20216, 20222))


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_EXCHANGE_BYTES + 1)
    except OSError as error:
        raise InputError(
            "cannot be read ({strerror}).",
            "file-not-found" if isinstance(error, FileNotFoundError) else "unreadable-file",
            strerror=error.strerror,
        ) from None
    if len(content) > MOST_EXCHANGE_BYTES:
        raise InputError(
            "it is over the limit of {limit:,} bytes. Give a smaller model.",
            "too-large",
            limit=MOST_EXCHANGE_BYTES,
        )
    return content


class _Guard:
    """A first pass over the XML, which expands no entity and opens no other file."""

    def __init__(self) -> None:
        self._depth, self.encoding, self.packages = 0, "utf-8", list[str]()

    def _declaration(self, version: str, encoding: str | None, standalone: int) -> None:
        self.encoding = encoding or self.encoding

    def _document_type(self, *_: object) -> None:
        raise InputError(
            "it declares a document type, which can hold entities that read other files. SBML needs none: "
            "remove its <!DOCTYPE …>.",
            "unreadable-file",
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        for name in (tag, *attributes):  # a package that is only declared does not count
            if (used := _IN_PACKAGE.search(name)) and used[2] != "required":
                self.packages.append(used[1])
        self._depth += 1
        if self._depth > _DEEPEST:
            raise InputError("the formula is nested too deeply. Give its parts rules.", "too-large")

    def _end(self, tag: str) -> None:
        self._depth -= 1

    def text_of(self, content: bytes) -> str:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.XmlDeclHandler, parser.StartDoctypeDeclHandler = self._declaration, self._document_type
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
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


def errors_in(document: Any) -> list[Any]:
    """Units, ontology terms and style are not checked, since no number depends on them."""
    libsbml = library("libsbml")
    for category in ("UNITS_CONSISTENCY", "SBO_CONSISTENCY", "MODELING_PRACTICE"):
        document.setConsistencyChecks(getattr(libsbml, f"LIBSBML_CAT_{category}"), False)
    if not document.getNumErrors(libsbml.LIBSBML_SEV_FATAL) + document.getNumErrors(
        libsbml.LIBSBML_SEV_ERROR
    ):
        document.checkConsistency()
    problems = map(document.getError, range(document.getNumErrors()))
    return [problem for problem in problems if problem.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]


def _refuse_features(model: Any) -> None:
    for event in model.getListOfEvents():
        way = say("Remove it, and write it as a [[change]] in a config, or with piecewise.")
        with at(say("line {line:d}", line=event.getLine())):
            raise unsupported(say("an event"), way)
    for rule in (rule for rule in model.getListOfRules() if rule.isAlgebraic()):
        with at(say("line {line:d}", line=rule.getLine())):
            raise unsupported(
                say("an algebraic rule"), say("Solve it for its unknown, as an assignment rule.")
            )
    for reaction in (reaction for reaction in model.getListOfReactions() if reaction.getFast()):
        with at(say("line {line:d}", line=reaction.getLine())):
            raise unsupported(say("a fast reaction"), say("Give it a large, finite rate."))


def open_sbml(path: Path, notes: list[Message]) -> Any:
    """libsbml's document. It has to be kept for as long as any part of it is used."""
    libsbml, guard = library("libsbml"), _Guard()
    text = guard.text_of(read_bytes(path))
    for package in dict.fromkeys(guard.packages):
        if package not in _HARMLESS_PACKAGES:
            way = say("Save the model as core SBML; a hierarchical one can be flattened.")
            raise unsupported(say('the SBML package "{name}"', name=package), way)
        notes.append(say('The SBML package "{name}" changes no number, and was left out.', name=package))
    document = libsbml.readSBMLFromString(text)
    if (model := document.getModel()) is not None:
        _refuse_features(model)
    for error in (error for error in errors_in(document) if error.getErrorId() not in _HARMLESS_ERRORS):
        raise InputError(
            "it is not valid SBML. libsbml says of line {line:d}: {reason}",
            "invalid-data",
            line=error.getLine(),
            reason=" ".join(error.getMessage().split()),
        )
    if model is None:
        raise InputError("it holds no model. Give an SBML file that has one.", "missing")
    if count := model.getNumConstraints():
        notes.append(say("Its constraints ({count}) are not checked in a simulation.", count=count))
    return document
