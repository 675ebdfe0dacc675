"""What earlier releases stored is brought to today's form, and today's form is left alone."""

import json
import shutil
import string
from pathlib import Path

import pytest

from calibrate.core.messages import say
from calibrate.results.warnings.registry import FAULTS, make_warning
from calibrate.storage import migrations
from calibrate.storage.fingerprint import describe_differences
from calibrate.storage.migrations.file_lists import add_file_list
from calibrate.storage.migrations.fingerprints import upgrade_fingerprint
from calibrate.storage.migrations.messages import upgrade_messages
from calibrate.storage.written_files import list_written_files
from tests.support.cases import ROOT

STORED = ROOT / "tests/stored"
RELEASED = json.loads(Path(migrations.__file__).with_name("messages-0.1.0.json").read_bytes())


def find_messages(content):
    if isinstance(content, dict) and "template" in content:
        yield content
    elif isinstance(content, dict | list):
        for item in content.values() if isinstance(content, dict) else content:
            yield from find_messages(item)


def test_every_stored_sample_of_a_message_gets_its_portuguese():
    documents = [json.loads(path.read_bytes()) for path in STORED.rglob("*.json")]
    upgraded = list(find_messages(upgrade_messages(documents)))
    assert len(upgraded) > 40 and all(each["translations"]["pt"] != each["message"] for each in upgraded)


def test_each_released_template_can_be_translated_and_has_a_registered_id():
    for template in RELEASED["pt"]:
        arguments = {name: 2 for _, name, _, _ in string.Formatter().parse(template) if name}
        assert upgrade_messages({"message": "", "template": template, "arguments": arguments})["translations"]
    for warning_id in set(RELEASED["ids"].values()) - {"{code}.fitted-alone"}:
        code, _, check = warning_id.partition(".")
        assert check in FAULTS[code].checks


def test_a_released_warning_has_its_phrases_translated():
    (template,) = [each for each in RELEASED["pt"] if each.startswith("{names} act only through")]
    arguments = {"names": ["a", "b"], "core": ["a", "b"], "combinations": "one combination"}
    old = {"code": "non-identifiable", "message": "Text", "template": template, "arguments": arguments}
    upgraded = upgrade_messages(old)
    assert upgraded.items() >= old.items() and upgraded["id"] == "non-identifiable.structural"
    assert upgraded["translations"]["pt"].startswith("a e b agem apenas por meio de uma combinação,")


@pytest.mark.parametrize(
    "template",
    [
        "Unknown {x}",
        next(iter(RELEASED["ids"])),
    ],
)
def test_a_message_that_cannot_be_translated_keeps_its_english(template):
    upgraded = upgrade_messages({"message": "Text", "template": template, "arguments": {}})
    assert (upgraded["message"], upgraded["translations"]) == ("Text", {})


def test_todays_messages_and_fingerprints_are_left_alone():
    content = {"warnings": [make_warning("no-cases", say("there are no cases")).to_json()], "seed": 1}
    assert upgrade_messages(content) == content
    fingerprint = {"prior:beta": "uniform(0, 1) [0, 1]", "seed": "1"}
    assert upgrade_fingerprint(fingerprint) == fingerprint


def test_an_english_fingerprint_is_compared_by_ids():
    before = upgrade_fingerprint(
        {
            "the prior of b": "gamma(2, 1) from 0 to inf",
            "the data of series 1": "#1",
            "the seed": "1",
            "[[change]] 1": "#",
        }
    )
    now = {"prior:b": "gamma(2, 1) [0, inf]", "data:1": "#2", "seed": "2", "covariate:rain": "#"}
    assert describe_differences(before, before) is None
    assert describe_differences(before, now) == (
        "the content of series 1 changed; the seed was 1 and is now 2; [[change]] 1 was removed; "
        "the covariate rain was added"
    )


def test_an_old_folder_gets_its_list_of_files_once(tmp_path):
    folder = shutil.copytree(STORED / "run-format-1", tmp_path / "run")
    ours = {path.name for path in folder.iterdir()} - {"checkpoint.npz"} | {".written.json"}
    (folder / "methods.md").write_text("mine")
    add_file_list(folder)
    assert list_written_files(folder) == ours
    (folder / "inputs.sha256").write_text("mine, though a result could have this name")
    add_file_list(folder)
    assert list_written_files(folder) == ours


def test_a_folder_without_a_result_gets_no_list(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    add_file_list(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
