"""The reader asks a question wherever a guess could change a number, and offers answers to it."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from typing import Any

from calibrate.core.errors import InputError
from calibrate.core.messages import Message, join_messages, name_option, name_options, say, spell_for_config

# A question shows only this many answers, and this many values of a column, so that it stays short.
_SHOWN_ANSWERS, _SHOWN_VALUES = 6, 3


@dataclass(frozen=True)
class Answer:
    """An answer is one way to settle a `Question`. `str(answer)` shows it as keyword arguments.

    Attributes:
        options: The reader's options to add, such as `{"time": "onset"}` or `{"where": {"uf": "RS"}}`. They
            are keyword arguments of `read_series`, and keys of a config's `[[observe]]` table.
        about: What the answer means, or the first values that it would give. It may be empty.
    """

    options: Mapping[str, Any]
    about: str = ""

    def __str__(self) -> str:
        options = name_options(self.options)
        return join_messages(options, " (", self.about, ")", separator="") if self.about else options


class Question(InputError):
    """The reader raises a question where a file can be read in several ways that give different numbers.

    Its code is "ambiguous-data". To settle it, read the file again with the options of the right answer added
    to your own. Another question may follow.

        try:
            series = calibrate.read_series("cases.csv")
        except calibrate.Question as question:
            for answer in question.answers:
                print(answer.options, answer.about)

    Attributes:
        problem: What the file leaves open, without the answers.
        answers: Every `Answer` that the reader can offer, the likeliest first. That order is a guess. There
            are none if the reader cannot suggest a value, as for a year that the table does not state.
        typed: The name of an option, such as "column", to which you can give a value of your own if no answer
            fits. It is None if the answers are the only choices.
    """

    problem: str = ""
    answers: tuple[Answer, ...] = ()
    typed: str | None = None


def _word_question(problem: str, answers: tuple[Answer, ...], typed: str | None, in_config: bool) -> Message:
    """Return the problem and its answers. The first answer is repeated for the other place of use."""
    if not answers:
        way = say("Give it with {name}.", name=name_option(typed or ""))
        return join_messages(problem, spell_for_config(way) if in_config else way)
    choices = [str(answer) for answer in answers[:_SHOWN_ANSWERS]]
    if typed and len(answers) > _SHOWN_ANSWERS:
        choices.append(say("another {name}", name=name_option(typed)))
    offered = reduce(lambda first, second: say("{first}, or {second}", first=first, second=second), choices)
    first = name_options(answers[0].options)
    if in_config:
        way = say(
            "In the config, write {offered}. With {command:data}, say {first}.",
            offered=spell_for_config(offered),
            first=first,
        )
    else:
        way = say(
            "Say {offered}. In a config, write {first}.", offered=offered, first=spell_for_config(first)
        )
    return join_messages(problem, way)


def ask(problem: str, *answers: Answer, typed: str | None = None) -> Question:
    """Return the Question to raise. `typed` names an option whose value may be none of the answers."""
    question = Question(_word_question(problem, answers, typed, in_config=False), "ambiguous-data")
    question.problem, question.answers, question.typed = problem, answers, typed
    return question


@contextmanager
def spell_errors_for_config(in_config: bool = True) -> Iterator[None]:
    """Make an error inside the block name options as a config's keys, unless `in_config` is false."""
    try:
        yield
    except InputError as error:
        if not in_config:
            raise
        error.location = tuple(map(spell_for_config, error.location))
        if isinstance(error, Question):
            error.problem = spell_for_config(error.problem)
            error.message = _word_question(error.problem, error.answers, error.typed, in_config)
        else:
            error.message = spell_for_config(error.message)
        raise


def preview_cells(cells: Iterable[str]) -> str:
    """Return the first few cells as "5; 12; 30; …", by which a user can recognise a column or a row."""
    return "; ".join(cell[:24] for cell in islice(cells, _SHOWN_VALUES)) + "; …"
