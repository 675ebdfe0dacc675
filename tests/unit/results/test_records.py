"""Numbers, quantiles and messages survive the trip through a JSON file."""

import json
import math

import numpy as np
import pytest

from calibrate.core.language import Language
from calibrate.core.messages import say, say_counted
from calibrate.core.spelling import PYTHON
from calibrate.results.run_summary import summarise_marginal
from calibrate.results.summaries.records import Interval, StoredMessage
from calibrate.results.warnings.reliability import check_piling


def store(record):
    return type(record).model_validate(json.loads(json.dumps(record.to_json(), allow_nan=False)))


def test_a_stored_message_keeps_its_nested_messages_lists_and_numbers():
    reasons = [say("there are no cases"), say("the prior of {name}", name="{b}"), 1234.5]
    stored = store(StoredMessage.from_message(say("Use with care: {reasons}.", reasons=reasons)))
    assert stored.translate(Language()) == "Use with care: there are no cases, the prior of {b} and 1,234."
    assert stored.translate(Language("pt")) == "Use com cautela: não há casos, a priori de {b} e 1.234."


@pytest.mark.parametrize(
    ("names", "english", "portuguese"),
    [
        (["a"], "The posterior of a is piled", "A posteriori de a se acumula "),
        (["a", "b"], "The posteriors of a and b are piled", "As posterioris de a e b se acumulam "),
    ],
)
def test_a_stored_warning_keeps_its_plural(names, english, portuguese):
    (stored,) = map(store, check_piling(names))
    assert stored.message.startswith(english) and stored.translate(Language("pt")).startswith(portuguese)
    assert (stored.id, stored.arguments["names"]) == ("at-bound.posterior", names)


def test_a_stored_message_does_not_depend_on_the_codes_wording():
    stored = StoredMessage(message="Old.", translations={"pt": "Velha."}, template="Old.", arguments={})
    assert [stored.translate(Language(code)) for code in ("en", "pt")] == ["Old.", "Velha."]
    assert stored.model_copy(update={"translations": {}}).translate(Language("pt")) == "Old."


def test_a_stored_message_spells_options_for_each_front_end():
    stored = store(StoredMessage.from_message(say_counted("{count} try: {option:force=true}", "", count=1)))
    assert stored.message == stored.translate(Language()) == "1 try: --force"
    assert (
        stored.spell_for_python().message == stored.translate(Language("en", PYTHON)) == "1 try: force=True"
    )


def test_quantiles_are_stored_under_their_levels_and_what_is_not_finite_as_null():
    assert Interval.from_draws(np.arange(1.0, 1001)).to_json() == {"q2.5": 25, "q50": 500, "q97.5": 975}
    interval = Interval.from_draws(np.array([1, 2, math.inf]))
    assert interval.to_json() == {"q2.5": 1, "q50": 2, "q97.5": None} and math.isnan(store(interval).upper)


def test_a_marginal_leaves_out_undefined_draws_and_gives_their_share():
    marginal = summarise_marginal(np.array([[1, 2], [3, np.nan]]), None).to_json()
    assert [marginal[key] for key in ("mean", "sd", "undefined_share", "ess")] == [2, 1, 0.25, None]
    assert "undefined_share" not in summarise_marginal(np.ones((2, 2)), None).to_json()
    assert summarise_marginal(np.array([[1, np.nan]]), None).to_json()["q50"] is None
