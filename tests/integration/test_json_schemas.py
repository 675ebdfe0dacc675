"""The published schemas, by a validator that is not ours."""

import json
import tomllib

import jsonschema
import pytest

from calibrate.core.lookup import list_bundled_files
from tests.support.cases import ROOT


def validator(kind):
    schema = json.loads((ROOT / f"docs/schemas/{kind}.json").read_text(encoding="utf-8"))
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def as_an_editor_sees(path):
    return json.loads(json.dumps(tomllib.loads(path.read_text(encoding="utf-8")), default=str))


@pytest.mark.parametrize("kind", ["config", "model", "summary"])
def test_the_published_schema_is_current(command, kind):
    assert json.loads(command("schema", kind).out) == validator(kind).schema, "Run `make schemas`."


def test_bundled_and_stored_files_and_a_new_summary_are_valid(sir_run):
    stored = ROOT / "tests/stored"
    for path in [
        *list_bundled_files("configs").values(),
        *stored.glob("study-*/*.toml"),
        *stored.rglob("config.toml"),
    ]:
        validator("config").validate(as_an_editor_sees(path))
    for path in list_bundled_files("models").values():
        validator("model").validate(as_an_editor_sees(path))
    for path in [sir_run / "summary.json", *stored.rglob("summary.json")]:
        validator("summary").validate(json.loads(path.read_bytes()))


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("config", {"model": "sir", "estimat": {}}),
        ("config", {"model": "sir", "observe": [{"file": "cases.csv"}]}),
        ("config", {"model": "sir", "sampler": {"walkers": 2}}),
        ("model", {"states": {"S": 1}, "flows": {"birth": {"to": "S"}}}),
        ("summary", {"format": 1}),
    ],
)
def test_a_faulty_file_is_not(kind, content):
    assert not validator(kind).is_valid(content)
