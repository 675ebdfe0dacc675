"""The source and the tests keep the shape that docs/contributing.md describes."""

import ast
import graphlib
import re
from collections import Counter

import pytest

import calibrate
from tests.support.cases import ROOT

# A docstring that begins with one of these continues a sentence, and cannot be read alone.
CONTINUATIONS = re.compile(
    r"(Of|With|Without|For|From|It|Its|Those|That|As|By|At|Whether|What|How|Where|When|Also)\b"
)


def parse_modules(folder):
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
            path.read_bytes()
        )
        for path in (ROOT / folder).rglob("*.py")
    }


def find_imports(tree, modules):
    """Yield the modules that a file imports anywhere, even inside a function or only for type checking."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield inner if (inner := f"{node.module}.{alias.name}") in modules else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.fixture(scope="module")
def source():
    return parse_modules("calibrate")


def test_no_folder_has_more_than_sixteen_source_files():
    sizes = Counter(path.parent.relative_to(ROOT) for path in (ROOT / "calibrate").rglob("*.py"))
    assert {folder: size for folder, size in sizes.items() if size > 16} == {}


def test_no_files_import_each_other_in_a_circle(source):
    imports = {name: set(find_imports(tree, source)) & source.keys() for name, tree in source.items()}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(source)


def test_no_test_module_imports_another():
    tests = parse_modules("tests")
    imports = [(name, other) for name, tree in tests.items() for other in find_imports(tree, tests)]
    assert [(name, other) for name, other in imports if ".test_" in other] == []


def test_no_functions_docstring_continues_its_name(source):
    fragments = [
        f"{name}.{node.name}"
        for name, tree in source.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef) and CONTINUATIONS.match(ast.get_docstring(node) or "")
    ]
    assert fragments == []


def test_the_changelog_and_the_citation_have_the_packages_version():
    assert f"\n## {calibrate.__version__}" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert f"\nversion: {calibrate.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
