"""`make_starter` takes files and tables, and writes its comments in the user's language."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.core.errors import InputError
from calibrate.ingest.options import Options
from calibrate.starters.starter import make_starter
from calibrate.study.scaling import has_starter_opening
from calibrate.study.study import read_study

WEEKS = pd.date_range("2020-01-05", periods=120, freq="7D")
CASES = (60 + 50 * np.sin(np.arange(120) / 8.3)).round().astype(int)
TABLE = pd.DataFrame({"date": WEEKS, "cases": CASES})
ENGLISH = re.compile(r"\b(the|and|of|with|is|are|this|that|per|people|days)\b", re.IGNORECASE)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "choices",
    [
        {"disease": "dengue"},
        {"disease": "zika", "forecast": True},
        {"disease": "chikungunya", "next_season": True},
        {"model": "host-vector-sir"},
        {"model": "sir"},
        {"model": "sir", "forecast": True},
    ],
)
def test_portuguese_changes_every_comment_and_no_value(choices):
    english, portuguese = (
        make_starter(TABLE, Options(), population=10**6, lang=lang, **choices).text for lang in (None, "pt")
    )
    assert tomllib.loads(portuguese) == tomllib.loads(english) | {"lang": "pt"}
    assert ENGLISH.search(" ".join(re.findall("#.*", english)))
    assert [line for line in re.findall("#.*", portuguese) if ENGLISH.search(line)] == []
    assert has_starter_opening(english) and has_starter_opening(portuguese)


def test_a_users_names_stay_text(tmp_path):
    """The word "people" is also a comment that is translated."""
    TABLE.rename(columns={"cases": "people"}).assign(**{'a "town"': "{{ x }} # é"}).to_csv(
        file := tmp_path / "people.csv", index=False
    )
    options = Options(column="people", where={'a "town"': ["{{ x }} # é"]})
    config = tomllib.loads(make_starter(file, options, population=10**6, lang="pt").text)
    assert (config["title"], config["observe"][0]["column"]) == ("Dengue: people", "people")
    assert config["observe"][0]["where"] == {'a "town"': "{{ x }} # é"}


@pytest.mark.parametrize("kind", ["file", "DataFrame", "pandas Series", "Series"])
def test_the_spec_holds_its_cases_wherever_it_is_used(kind, tmp_path, monkeypatch):
    table = TABLE.head(30)
    table.to_csv("cases.csv", index=False)
    given = {
        "file": "cases.csv",
        "DataFrame": table,
        "pandas Series": table.set_index("date")["cases"],
        "Series": calibrate.read_series(table),
    }
    starter = make_starter(given[kind], Options(), population=1e6)
    assert starter.path is None and list(Path().glob("*.toml")) == []
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert list(read_study(starter.spec).problem.observed[0].series.value) == list(CASES[:30])


def test_a_table_in_python_cannot_be_named_in_a_file():
    with pytest.raises(InputError, match="exists only in Python"):
        make_starter(TABLE, Options(), population=10**6, out=Path("cases.toml"))
    assert not Path("cases.toml").exists()


@pytest.mark.parametrize("population", [1234.5, -5, float("nan"), "1.5", "many"])
def test_a_population_must_be_a_whole_number(population):
    with pytest.raises(InputError, match="not a whole number"):
        make_starter(TABLE, Options(), population=population)


def test_the_population_is_that_of_the_chosen_rows():
    towns = pd.concat([TABLE.assign(town="Vila", pop=80_000), TABLE.assign(town="Porto", pop=900_000)])
    options = Options(column="cases", where={"town": ["Porto"]})
    assert make_starter(towns, options).spec.set["N"] == 900_000


def test_a_population_that_strata_may_repeat_is_not_added_up():
    sexes = pd.concat([TABLE.assign(sex=sex, pop=80_000) for sex in "FM"])
    with pytest.raises(InputError, match="needs the population"):
        make_starter(sexes, Options(column="cases", add=["sex"]))


@pytest.mark.parametrize(("last", "is_used"), [(CASES[::-1], True), (CASES.cumsum(), False)])
def test_other_places_are_learned_from_only_if_each_can_be_read(last, is_used):
    places = pd.DataFrame(
        {"date": WEEKS, "Vila": CASES, "Porto": 2 * CASES, "Serra": CASES + 9, "Vale": last}
    )
    spec = make_starter(places, Options(column="Vila"), population=10**6, forecast=True).spec
    assert (spec.outlook.others is not None) == is_used
    if is_used:
        assert len(read_study(spec).config.inputs.others) == 3
