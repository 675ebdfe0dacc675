"""The pages of the manual, and their code blocks."""

import re

from tests.support.cases import ROOT

DOCS = ROOT / "docs"
TUTORIAL, GUIDE = DOCS / "tutorial.md", DOCS / "contributing.md"  # each has tests of its own


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(toml|xml|console|python)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
