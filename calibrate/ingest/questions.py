"""What the reader asks where a guess could change a number, with the answers that it can offer."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from typing import Any

from calibrate.core.errors import InputError
from calibrate.core.messages import join_messages, say

# A question stays a few lines long.
_SHOWN_ANSWERS, _SHOWN_VALUES = 6, 3


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"\w[\w.-]*", text) else f'"{text}"'


def _flags(name: str, value: Any) -> list[str]:
    flag = f"--{name.replace('_', '-')}"
    if isinstance(value, bool):
        return [flag if value else f"--no-{name}"]
    if isinstance(value, Mapping):
        return [f'{flag} "{column}={wanted}"' for column, wanted in value.items()]
    return [f"{flag} {_quoted(str(item))}" for item in (value if isinstance(value, list) else [value])]


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_toml(column)} = {_toml(wanted)}' for column, wanted in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)


@dataclass(frozen=True)
class Answer:
    """Options to add, and what they mean or would give."""

    options: Mapping[str, Any]
    about: str = ""

    def __str__(self) -> str:
        flags = " ".join(flag for name, value in self.options.items() for flag in _flags(name, value))
        return join_messages(flags, " (", self.about, ")", separator="") if self.about else flags

    @property
    def in_config(self) -> str:
        return ", ".join(f"{name} = {_toml(value)}" for name, value in self.options.items())


class Question(InputError):
    """`answers` has the likeliest first. `typed` is an option for an answer that is not among them."""

    answers: tuple[Answer, ...] = ()
    typed: str | None = None
    problem = ""


def ask(problem: str, *answers: Answer, typed: str | None = None) -> Question:
    if answers:
        offered = reduce(
            lambda first, second: say("{first}, or {second}", first=first, second=second),
            map(str, answers[:_SHOWN_ANSWERS]),
        )
        more = say(", or another --{typed}", typed=typed) if typed and len(answers) > _SHOWN_ANSWERS else ""
        way = say(
            "Say {offered}{more}. In a config, write {in_config}.",
            offered=offered,
            more=more,
            in_config=answers[0].in_config,
        )
    else:
        way = say("Give it with --{typed} (in a config, {typed} = …).", typed=typed)
    question = Question(join_messages(problem, way), "ambiguous-data")
    question.answers, question.typed, question.problem = answers, typed, problem
    return question


def first_values(cells: Iterable[str]) -> str:
    return "; ".join(cell[:24] for cell in islice(cells, _SHOWN_VALUES)) + "; …"
