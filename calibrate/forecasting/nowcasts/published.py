"""A file may come with a nowcast of its own, as InfoDengue's do."""

from dataclasses import replace

import numpy as np

from calibrate.core.errors import InputError
from calibrate.core.messages import say_counted
from calibrate.series.incomplete import HIGH, KNOWN, LOW, Nowcast, insert_nowcast
from calibrate.series.series import Series, format_moment

# A layout names the columns of the known counts, the median and the ends of the 95% interval. The series'
# values stand for a column that is not there. InfoDengue's ends are the 2.5% and 97.5% quantiles of
# `bayesnowcasting` in its package AlertTools.
_LAYOUTS = (("casos", "casos_est", "casos_est_min", "casos_est_max"), (KNOWN, "nowcast", LOW, HIGH))
COLUMNS = tuple(name for layout in _LAYOUTS for name in layout)
INTERVAL_COLUMNS = tuple(name for layout in _LAYOUTS for name in layout[2:])


def list_nowcast_columns(chosen: str | None) -> dict[str, bool]:
    """Return the nowcast columns to read with the `chosen` column of counts, each marked as addable.

    The reader may sum them over rows, which treats their errors as perfectly correlated.
    """
    return {name: True for name in COLUMNS if name != "casos" or chosen is not None}


def _find_layout(series: Series) -> tuple[str, str, str, str] | None:
    """Return the names of the columns of the series' own nowcast, or None if it has no interval."""
    return next((layout for layout in _LAYOUTS if set(layout[2:]) <= set(series.columns)), None)


def has_published(series: Series) -> bool:
    """Return whether the series was read with the interval of its file's own nowcast."""
    return _find_layout(series) is not None


def adopt_published(series: Series) -> Series:
    """Return the series with its file's nowcast in the form of any other. Raise if that is inconsistent.

    A row without an estimate is taken as complete.
    """
    layout = _find_layout(series)
    assert layout is not None
    known, median, low, high = (series.columns.get(name, series.value) for name in layout)
    is_given = ~np.isnan(series.value)
    if (is_other := is_given & (series.value != known) & ~(np.abs(series.value - median) <= 0.5)).any():
        raise InputError(
            'the file\'s nowcast is of "{name}", and the series differs from that at {when}. Choose that '
            "column.",
            "conflict",
            name=layout[0],
            when=format_moment(series.start[np.argmax(is_other)]),
        )
    median = np.where(np.isnan(median), known, median)
    if (wrong := is_given & ((low > median + 0.5) | (high < median - 0.5) | (low < 0) | (median < 0))).any():
        raise InputError(
            'at {when} the nowcast is {value:g}, which is not between "{low}" and "{high}", from 0 up. '
            "Correct the row.",
            "invalid-data",
            when=format_moment(series.start[np.argmax(wrong)]),
            value=median[np.argmax(wrong)],
            low=layout[2],
            high=layout[3],
        )
    to_come, lacks_low, lacks_high = np.abs(median - known), np.isnan(low), np.isnan(high)
    # The cases still to come are about log-normal. With neither end, they may be up to three times as many.
    with np.errstate(all="ignore"):
        ratio = np.where(lacks_low, (high - known) / (median - known), (median - known) / (low - known))
    ratio = np.where((ratio >= 1) & (ratio < 10), ratio, 3.0)
    low = np.where(lacks_low, np.maximum(median - to_come * (1 - 1 / ratio), 0), low)
    high = np.where(lacks_high, median + to_come * (ratio - 1), high)
    notes = series.notes
    if lacking := int(np.sum(is_given & (lacks_low | lacks_high) & (to_come > 0))):
        note = say_counted(
            "The file's interval lacks an end in {count} period. It was filled in by taking the cases still "
            "to come as log-normal.",
            "The file's interval lacks an end in {count} periods. It was filled in by taking the cases still "
            "to come as log-normal.",
            count=lacking,
        )
        notes = (*notes, note)
    is_open = is_given & ((to_come > 0) | (high > low))
    median, low, high = (
        np.where(is_open, column.round(), series.value)
        for column in (median, np.minimum(low, median), np.maximum(high, median))
    )
    others = {name: column for name, column in series.columns.items() if name not in COLUMNS}
    nowcast = Nowcast(np.where(is_given, known, np.nan), median, low, high)
    return insert_nowcast(replace(series, columns=others, notes=notes), nowcast)
