"""A config reads its data once and only on request, and packs them so that they can be read again."""

import numpy as np
import pytest

from calibrate.core.errors import InputError
from calibrate.storage.stored_inputs import pack_run_inputs
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.loading import read_config, read_model_or_config
from calibrate.study.study import make_study

WEEKS = np.datetime64("2024-01-07") + 7 * np.arange(8)
NORTH, SOUTH = [3, 9, 20, 41, 30, 18, 7, 2], [1, 2, 7, 12, 25, 14, 9, 4]


@pytest.fixture
def make_keys(tmp_path):
    """Return a function that gives the keys of a config of eight weeks, with more keys for its series."""
    rows = "".join(
        f"{week},{north},{south}\n" for week, north, south in zip(WEEKS, NORTH, SOUTH, strict=True)
    )
    (tmp_path / "towns.csv").write_text(f"date,north,south\n{rows}")
    series = {
        "file": str(tmp_path / "towns.csv"),
        "column": "north",
        "total": "infection",
        "noise": "poisson",
    }
    keys = {"model": "sir", "set": {"N": 1000}, "estimate": {"beta": "uniform(0.1, 1)"}}
    return lambda **more: keys | {"observe": [series | more]}


def test_a_model_needs_its_data_only_for_their_calendar(make_keys):
    keys = make_keys(file="absent.csv")
    assert read_model_or_config(keys).model.defaults["N"] == 1000
    with pytest.raises(InputError, match=r"absent\.csv"):
        read_model_or_config(keys | {"change": [{"parameter": "beta", "factor": 0.5, "from": "2024-02-01"}]})


def test_once_the_data_are_read_no_file_is_needed(make_keys, tmp_path):
    config = read_config(make_keys()).read_data()
    (tmp_path / "towns.csv").unlink()
    assert make_study(config).problem.observations.data.tolist() == NORTH


def test_each_view_of_a_series_has_its_own_periods(make_keys):
    inputs = (
        read_config(make_keys(**{"from": "2024-01-14", "to": "2024-02-11", "latest": 3})).read_data().inputs
    )
    assert inputs.as_read[0].value.tolist() == NORTH and inputs.eligible[0].value.tolist() == NORTH[1:6]
    assert inputs.series[0].value.tolist() == NORTH[3:6] and inputs.history.value.tolist() == NORTH[:6]
    assert (inputs.clock.origin, inputs.end) == (WEEKS[3], 21)
    assert inputs.find_file_extent(0) == (WEEKS[0], WEEKS[-1] + 6)


def test_the_start_may_not_follow_the_first_observation(make_keys):
    assert read_config(make_keys(), start="2024-01-01").read_data().inputs.end == 6 + 8 * 7
    with pytest.raises(InputError, match="start: 2024-01-08 is after the first observation"):
        read_config(make_keys(), start="2024-01-08").read_data()


def test_packed_inputs_stand_alone(make_keys, tmp_path):
    config = read_config(make_keys(to="2024-02-11", latest=3, delay=2, dates="dmy")).read_data()
    (tmp_path / "towns.csv").unlink()
    for name, text in pack_run_inputs(config, seed=5).format_files().items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    stored = read_config(tmp_path / "config.toml").read_data()
    assert stored.inputs.series[0].value.tolist() == NORTH[3:6]
    assert stored.inputs.originals[0].series.value.tolist() == NORTH
    (section,) = stored.spec.observe
    assert (stored.spec.seed, section.name, section.delay, section.dates) == (5, "north", 2, None)


def test_the_series_of_a_batch_have_their_own_configs_and_learn_from_each_other(make_keys):
    keys = make_keys() | {"title": "In {series}", "batch": {"columns": "all"}, "outlook": {"combine": True}}
    batch = BatchSeriesList(read_config(keys))
    south = batch.read_member_config(batch.all[1])
    assert (south.title, south.spec.outlook.location, south.spec.batch) == ("In south", "south", None)
    assert south.inputs.series[0].value.tolist() == SOUTH
    assert [other.value.tolist() for other in south.inputs.others] == [NORTH]
