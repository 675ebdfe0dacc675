"""The pages of the manual, and their code blocks."""

import re
import shlex

from tests.support.cases import ROOT

DOCS = ROOT / "docs"
TUTORIAL, GUIDE = DOCS / "tutorial.md", DOCS / "contributing.md"  # each has tests of its own


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(toml|xml|console|python)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def run_examples(page, command, folder):
    """Run a page's commands and Python, and return what the commands print.

    A block that starts with a comment such as `# name.toml` is saved under that name first.
    """
    printed = ""
    for kind, text in blocks(page):
        if named := re.match(r"(?:#|<!--) (\S+\.(?:toml|xml))(?: -->)?\n", text):
            (folder / named[1]).write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(text, {})
        elif kind == "console":
            for line in text.splitlines():
                ended = command(*shlex.split(line.removeprefix("$ calibrate ")))
                assert ended.status == 0, f"{line}\n{ended.err}"
                printed += ended.out
    return printed
