"""The examples in the manual of 8bd9d0f still run, word for word. Only the sampling is made smaller."""

import pytest

from tests.support.cases import ROOT
from tests.support.manual import run_examples
from tests.support.small_sampling import shrink_sampling

PAGES = sorted((ROOT / "tests/stored/manual-8bd9d0f").glob("*.md"))


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_released_examples_run(page, command, tmp_path, monkeypatch, undrawn):
    shrink_sampling(monkeypatch)
    run_examples(page, command, tmp_path)
