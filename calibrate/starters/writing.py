"""The command still calls these, until it calls `make_starter`."""

from collections import namedtuple
from typing import Any

from calibrate.starters.cases import read_cases, read_stated_population
from calibrate.starters.starter import make_starter

Ahead = Any
Request = namedtuple("Request", "path options population folder model disease lang ahead")


def stated_population(path: Any, options: Any) -> Any:
    return read_stated_population(read_cases(path, options, None))


def starter_config(request: Any, series: Any, notes: Any) -> str:
    keys = {key: getattr(request, key) for key in ("population", "model", "disease", "lang")}
    keys |= {"forecast": request.ahead == "weeks", "next_season": request.ahead == "season"}
    starter = make_starter(request.path, request.options, out=(out := request.folder / ".starter"), **keys)
    out.unlink()
    notes += [note for note in starter.notes if note not in (*notes, *series.notes)]
    return starter.text
