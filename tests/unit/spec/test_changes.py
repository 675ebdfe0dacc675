"""A table of [[change]] or of a scenario is read as one of four records, or is refused with its place."""

import pytest

from calibrate.core.errors import InputError
from calibrate.spec.changes import FactorChange, MoveChange, SmoothChange, ValueChange
from calibrate.spec.config import ConfigSpec

MOVE = {"from": "S", "to": "R", "share": "p"}


@pytest.mark.parametrize(
    ("table", "record", "begins", "expressions"),
    [
        ({"parameter": "b", "factor": "f", "from": "5"}, FactorChange, "5", {"factor": "f"}),
        ({"parameter": "b", "value": 0, "delay": "d"}, ValueChange, None, {"value": 0, "delay": "d"}),
        ({"parameter": "b", "smooth": {"every": 7, "sd": "s"}}, SmoothChange, None, {"smooth.sd": "s"}),
        ({"move": [MOVE], "at": "3", "every": "year"}, MoveChange, "3", {"move.share": "p"}),
    ],
)
def test_the_keys_choose_the_record_and_are_written_back(table, record, begins, expressions):
    spec = ConfigSpec(change=[table], scenarios={"plan": table})
    for change in (spec.change[0], spec.scenarios["plan"][0]):
        assert (type(change), change.begins, change.expressions) == (record, begins, expressions)
    assert spec.to_dict()["change"] == [table]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"factor": 2}, "give parameter"),
        ({"parameter": "b"}, "exactly one of"),
        ({"parameter": "b", "factor": 2, "value": 1}, "exactly one of"),
        ({"parameter": "b", "facter": 2}, 'Did you mean "factor"'),
        ({"parameter": "b", "factor": 2, "every": 7}, "belong to a move"),
        ({"parameter": "b", "at": 7}, "belong to a move"),
        ({"parameter": "b", "smooth": {"every": 7}, "delay": 1}, "takes no delay"),
        ({"parameter": "b", "smooth": {"every": 7, "memry": 1}}, 'Did you mean "memory"'),
        ({"move": MOVE}, "happens at one moment"),
        ({"move": MOVE, "at": 3, "from": 3}, "happens at one moment"),
        ({"move": MOVE, "at": 3, "parameter": "b"}, "either moves a share or varies"),
        ({"move": {**MOVE, "shar": 1}, "at": 3}, 'Did you mean "share"'),
    ],
)
def test_keys_that_make_no_record_are_refused_with_their_place(table, words):
    valid = {"parameter": "b", "factor": 2}
    with pytest.raises(InputError, match=rf"\[\[change\]\] 2.*{words}"):
        ConfigSpec(change=[valid, table])
    with pytest.raises(InputError, match=rf"\[\[scenarios.plan\]\] 1.*{words}"):
        ConfigSpec(scenarios={"plan": table})
