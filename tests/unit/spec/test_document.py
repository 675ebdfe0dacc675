"""Every change to a config's keys gives a new, validated document."""

import datetime as dt
from pathlib import Path

import pytest

from calibrate.core.documents import peek_at_config, read_document
from calibrate.core.errors import InputError
from calibrate.spec.document import REMOVE, ConfigDocument, Default

TEXT = """
model = "sir"
sampler = { ess = 50, cores = 2 }
outlook = { target = "{series}", weeks = 4 }
observe = [
    { file = "{series}.csv", total = "infection", noise = "poisson", from = 2024-01-07 },
    { file = "b.csv", level = "I", noise = "poisson" },
]
"""


@pytest.fixture
def document():
    return ConfigDocument.parse(TEXT, Path("study.toml"))


def test_a_revision_changes_the_keys_and_the_spec_together(document):
    revised = document.revise(seed=7, lang=None, sampler={"ess": 9, "cores": REMOVE, "walkers": None})
    assert (revised.spec.seed, revised.spec.sampler.ess, revised.spec.sampler.cores) == (7, 9, None)
    assert revised.to_dict()["sampler"] == {"ess": 9} and "lang" not in revised.to_dict()
    assert revised.to_dict()["observe"][0]["from"] == dt.date(2024, 1, 7)
    assert revised.text == TEXT and document.to_dict()["sampler"] == {"ess": 50, "cores": 2}


def test_options_that_were_not_given_add_no_table(document):
    assert document.revise(backtest={"every": None}).to_dict() == document.to_dict()


def test_a_list_of_tables_is_changed_by_place_or_throughout(document):
    assert [table.name for table in document.revise(observe={1: {"name": "x"}}).spec.observe] == [None, "x"]
    assert [table.name for table in document.revise(observe={"name": "x"}).spec.observe] == ["x", "x"]


def test_a_default_gives_way_to_the_authors_value(document):
    outlook = document.revise(outlook={"weeks": Default(9), "location": Default("here")}).spec.outlook
    assert (outlook.weeks, outlook.location) == (4, "here")


def test_a_placeholder_is_filled_only_in_the_named_tables(document):
    spec = document.substitute("{series}", "north", "observe", "covariates").spec
    assert (spec.observe[0].file, spec.outlook.target) == ("north.csv", "{series}")


def test_a_revision_is_refused_as_the_same_file_would_be(document):
    with pytest.raises(InputError, match=r"study.toml, \[sampler\] ess: 0 cannot be used"):
        document.revise(sampler={"ess": 0})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_early_look_decodes_a_config_as_the_reader_does(tmp_path, encoding):
    text = 'title = "São João, 1ª onda – ½"\nlang = "pt"\n'
    (path := tmp_path / "study.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_document(path) == text and peek_at_config(path)["lang"] == "pt"


def test_the_early_look_leaves_faults_to_the_reader(tmp_path):
    (tmp_path / "bad.toml").write_text("lang = pt")
    assert peek_at_config(tmp_path / "bad.toml") == peek_at_config(tmp_path / "absent.toml") == {}
