"""A manuscript is prose with citations and code, which is written as Markdown or shown in a report.

Its paragraphs are plain text, and each format escapes all of it, so no text of a user can become markup.
"""

import functools
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

# This character stands on both sides of code in a paragraph.
_CODE_MARK = "\0"
# The characters that start markup within a line, in CommonMark and in the dialects of GitHub and Pandoc. An
# underscore within a word starts none, nor does a lone ampersand. The last two choices begin automatic links.
_MARKUP = re.compile(
    r"[\\`*\[\]<>|~$^#{}@]|&(?! )|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.", re.IGNORECASE
)


@functools.cache
def read_citations() -> dict[str, list[str]]:
    """Return each work that the methods can cite, by its key: its short form, and its full reference."""
    return tomllib.loads(Path(__file__).with_name("citations.toml").read_text(encoding="utf-8"))


def mark_code(text: object) -> str:
    """Return a name or an expression in the form that a paragraph sets as code."""
    return f"{_CODE_MARK}{str(text).replace(_CODE_MARK, '')}{_CODE_MARK}"


def split_code(text: str) -> list[str]:
    """Return the pieces of a paragraph, in which plain text and code alternate. The first is plain."""
    return text.split(_CODE_MARK)


def _write_markdown(text: str, is_code: bool) -> str:
    """Return text on one line, as a code span or with its markup escaped."""
    text = re.sub(r"[\s\x00-\x1f]+", " ", text)
    if not is_code:
        return _MARKUP.sub(r"\\\g<0>", text)
    if "`" not in text:
        return f"`{text or ' '}`"
    fence = "`" * (max(map(len, re.findall("`+", text))) + 1)
    return f"{fence} {text} {fence}"


@dataclass
class Manuscript:
    """A manuscript collects paragraphs, and remembers the works that they cite."""

    title: str
    references_heading: str
    paragraphs: list[str] = field(default_factory=list)
    _cited: set[str] = field(default_factory=set)

    def cite(self, *keys: str) -> str:
        """Return a citation such as "Neal 2011", and add its works to the references."""
        self._cited.update(keys)
        return "; ".join(read_citations()[key][0] for key in keys)

    def add_references_in(self, text: str) -> None:
        """Add to the references each known work that a text already cites, such as a model's source."""
        self._cited.update(key for key, (short, _) in read_citations().items() if short in text)

    def add_paragraph(self, text: str) -> None:
        """Add text as one paragraph, whatever its line breaks. Blank text adds nothing."""
        if words := text.split():
            self.paragraphs.append(" ".join(words))

    @property
    def references(self) -> list[str]:
        """Return the cited works in alphabetical order. Asterisks enclose the name of a journal or a book."""
        return sorted((read_citations()[key][1] for key in self._cited), key=str.casefold)

    def to_markdown(self) -> str:
        """Return the title, the paragraphs and the references as a Markdown document."""
        blocks = [f"# {_write_markdown(self.title, False)}"]
        for pieces in map(split_code, self.paragraphs):
            blocks.append(
                "".join(_write_markdown(piece, index % 2 == 1) for index, piece in enumerate(pieces))
            )
        if self._cited:
            blocks += [f"## {self.references_heading}", "\n".join(f"- {work}" for work in self.references)]
        return "\n\n".join(blocks) + "\n"
