"""Bring the gettext catalogues up to date with the code, and compile them. `make translations` runs this.

A new sentence gets an empty translation in `calibrate/core/translations/pt.po`. Fill it in, and run
this again.
"""

import ast
import io
import tomllib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from babel.messages import Catalog, extract, mofile, pofile

import calibrate
from calibrate.core.language import CODES, TRANSLATIONS
from calibrate.core.lookup import list_bundled_files
from calibrate.ingest.known import load_known_sources
from calibrate.model.parsing import read_model
from calibrate.operations.scenarios import effects
from calibrate.papers import reproduce
from calibrate.papers.catalogue import read_papers

#: A sentence, or its singular and its plural.
MessageId = str | tuple[str, str]
PACKAGE = Path(calibrate.__file__).parent
# The calls whose first argument is a template, or whose first two are a singular and a plural.
_KEYWORDS = {
    **dict.fromkeys(("say", "InputError", "DownloadError", "Cycle", "PastTheEnd"), (1,)),
    "say_counted": (1, 2),
}


def extract_literals(
    file: BinaryIO, keywords: Collection[str], *_: object, **__: object
) -> Iterator[tuple[Any, ...]]:
    """Yield the calls in a Python file whose templates are literals, in the form that Babel's extractors use.

    Babel's own extractor would also take the strings of a call that stands in place of a template.
    """
    for call in ast.walk(ast.parse(file.read())):
        name = isinstance(call, ast.Call) and getattr(call.func, "attr", getattr(call.func, "id", ""))
        if name in keywords and call.args and isinstance(call.args[0], ast.Constant):
            literals = [
                argument.value if isinstance(argument, ast.Constant) else None for argument in call.args
            ]
            yield call.lineno, name, tuple(literals), []


def find_messages_in_code() -> Iterator[MessageId]:
    """Yield each template of the Python source and of the Jinja templates."""
    extractors = {".py": extract_literals, ".html": "jinja2", ".md": "jinja2", ".jinja": "jinja2"}
    for path in sorted(PACKAGE.rglob("*")):
        if method := extractors.get(path.suffix):
            for _, message, _, _ in extract.extract_from_file(
                method, path, _KEYWORDS, options={"silent": "false"}
            ):
                yield message


def find_terms_in_data() -> Iterator[str | None]:
    """Yield the text of the bundled models, configs, sources and papers that reports translate."""
    yield from ("day", "week", "month", "year", "models", "configs", "observations")
    yield from (
        reproduce.REPRODUCED,
        reproduce.CORRECTED,
        reproduce.NOT_REPRODUCIBLE,
        reproduce.NEEDS_DOWNLOAD,
        reproduce.NO_SERIES,
        reproduce.DIFFERS,
    )
    yield from (source.note for source in load_known_sources())
    yield from ("cases", effects.NEW_INFECTIONS)
    for model in map(read_model, list_bundled_files("models")):
        members = model.strata.index_members()
        for name in model.definitions:
            if len(name) > 4 and "_h" not in name and "_v" not in name and name not in members:
                yield "death" if name.startswith("death_") else name
        yield from (model.title, model.source, *model.about.values())
        for parameter in model.parameters.values():
            yield from (parameter.about, parameter.unit)
    for path in list_bundled_files("configs").values():
        yield tomllib.loads(path.read_text(encoding="utf-8"))["title"]
    for paper in read_papers():
        yield from (paper.title, paper.finding)
        for plot in paper.plots:
            yield from (plot.title, plot.label)
        for figure in paper.figures:
            yield from (figure.name, figure.reason, figure.correction and figure.correction.text)


def find_messages() -> list[MessageId]:
    """Return every sentence that can reach a user, each once."""
    return list(dict.fromkeys(filter(None, (*find_messages_in_code(), *find_terms_in_data()))))


def read_catalogue(code: str) -> Catalog:
    """Return the catalogue that translators edit."""
    with (TRANSLATIONS / f"{code}.po").open("rb") as file:
        return pofile.read_po(file, locale=code)


def compile_catalogue(catalogue: Catalog) -> bytes:
    """Return the content of the `.mo` file that the package reads."""
    compiled = io.BytesIO()
    mofile.write_mo(compiled, catalogue)
    return compiled.getvalue()


def write_catalogue(catalogue: Catalog, code: str) -> None:
    """Write a catalogue in alphabetical order, so that a change to the code makes a small change to it."""
    for message in catalogue:
        message.flags.clear()  # Babel would take the "% a" of "95% and" for one of printf's formats
    with (TRANSLATIONS / f"{code}.po").open("wb") as file:
        pofile.write_po(file, catalogue, width=0, sort_output=True, ignore_obsolete=True)
    (TRANSLATIONS / f"{code}.mo").write_bytes(compile_catalogue(read_catalogue(code)))


def update_catalogue(code: str) -> Catalog:
    """Return a language's catalogue with the sentences that the code has now."""
    catalogue = read_catalogue(code)
    template = Catalog(creation_date=catalogue.creation_date)
    for message in find_messages():
        template.add(message)
    catalogue.update(template, no_fuzzy_matching=True)
    return catalogue


if __name__ == "__main__":
    for language in CODES[1:]:
        write_catalogue(update_catalogue(language), language)
