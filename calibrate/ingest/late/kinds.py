"""A table's rows are either the cases added at each time of report, or the whole count as it stood then.

Adding up downloads multiplies the cases, and the last of the increments is a sliver of them. So it takes
clear evidence, or else the reader asks.
"""

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.messages import say
from calibrate.ingest.cells import words
from calibrate.ingest.late.rows import ReportedRows
from calibrate.ingest.questions import Answer, ask
from calibrate.series.series import format_exactly

# Only a count this large shows a pattern. Small ones read 1, 1, 1 as increments and as downloads alike.
_TELLING_COUNT = 5
# As a share of a period's largest row, its last row stays above the first of these in downloads, and falls
# below the second in increments. Two downloads of a settled period differ by less than the third.
_HOLDS, _FADES, _SETTLED = 0.8, 0.5, 0.05
# A pattern must hold in one of these shares of the periods, or of the steps.
_NEARLY_ALL, _MOST = 0.8, 0.5
_FEWEST_PERIODS, _FEWEST_STEPS = 4, 12


def _judge_by_values(periods: Integers, times: Integers, values: Floats, is_named: bool) -> str | None:
    """Return "increments" or "downloads" if the values clearly show which they are, or else None.

    The arrays have an item for each cell of the triangle, in order of period and then of time. `is_named`
    says that the heading of the times of report is a word for downloads.
    """
    opens = np.flatnonzero(np.append(True, np.diff(periods) > 0))
    closes, is_step = np.append(opens[1:], len(periods)) - 1, np.diff(periods) == 0
    steps, skips = np.diff(values)[is_step], np.diff(times)[is_step] > 1
    largest, last = np.maximum.reduceat(values, opens), values[closes]
    is_telling = (closes > opens) & (largest >= _TELLING_COUNT)
    goes_on = np.mean(times[closes] == times.max()) >= _NEARLY_ALL  # old periods are listed to the end
    if is_telling.sum() >= (1 if is_named else _FEWEST_PERIODS):
        if np.mean((last <= _FADES * largest)[is_telling]) > _MOST:
            return "increments"
        if np.mean((last >= _HOLDS * largest)[is_telling]) >= _NEARLY_ALL:
            is_settled = (np.abs(last - values[closes - 1]) <= _SETTLED * last)[is_telling]
            is_long = np.median((closes - opens)[is_telling]) >= 3
            if is_named or (is_settled.mean() >= _MOST and (goes_on or is_long)):
                return "downloads"
        return None
    if len(steps) >= _FEWEST_STEPS and skips.mean() >= _MOST and np.mean(steps <= 0) >= _MOST:
        return "increments"
    never_falls = np.sum(steps < 0) <= _SETTLED * np.sum(steps > 0) and np.any(last > 0)
    is_steady = len(steps) >= _FEWEST_STEPS and goes_on and not skips.any() and largest.max() > 1
    return "downloads" if never_falls and (is_named or is_steady) else None


def detect_report_kind(rows: ReportedRows) -> str:
    """Return whether the rows are "increments" or "downloads", or ask if the values do not show it."""
    if not (usable := rows.is_dated & rows.has_value & ~rows.is_early).any():
        return "downloads"
    name, lines = rows.times.name, rows.lines[usable]
    periods, times = (np.unique(x[usable], return_inverse=True)[1] for x in (rows.start, rows.times.known_by))
    key = periods * (times.max() + 1) + times
    cells, firsts, row_cells = np.unique(key, return_index=True, return_inverse=True)
    periods, times = periods[firsts], times[firsts]
    values = np.bincount(row_cells, rows.values[usable]).astype(float)
    if len(np.unique(periods)) == len(cells):  # nothing to add up, and no reason to take absent periods for 0
        return "downloads"
    is_named = words.names_download(name)
    kind = _judge_by_values(periods, times, values, is_named)
    if kind == "downloads" or (kind and not is_named):
        return kind
    example = np.flatnonzero(periods == np.bincount(periods).argmax())
    total, last = format_exactly(values[example].sum()), format_exactly(values[example[-1]])
    answers = [
        Answer({"reports": "increments"}, say("each row adds cases, {count} in all", count=total)),
        Answer(
            {"reports": "downloads"},
            say("each row is the count as it stood, and the last is {count}", count=last),
        ),
    ]
    problem = say(
        'the period of line {line:d} has {count} times in "{name}" ({values}), and the values do not show '
        "whether to add them up.",
        line=lines[firsts[example[0]]],
        count=len(example),
        name=name,
        values="; ".join(map(format_exactly, values[example[:6]])) + ("; …" if len(example) > 6 else ""),
    )
    raise ask(problem, *(reversed(answers) if is_named else answers))
