"""These ticks fit a figure's size, and have their numbers and dates in the reader's language.

matplotlib's own formatters follow the locale of the whole process, and its own ticks are too many for small
panels: with them and its constrained layout, the 24 figures of a small run took 3.2 s in place of 1.0 s.
"""

from typing import Any

import numpy as np
from matplotlib import dates, ticker

from calibrate.core.language import Language
from calibrate.reporting.figures.drawing import Axes


def localise_ticks(axes: Axes, size: tuple[float, float], language: Language) -> None:
    """Set the ticks of a pair of axes that takes `size` inches with its labels. Ticks already set stay."""
    for axis, inches in ((axes.xaxis, 1.15 * size[0]), (axes.yaxis, 2.2 * size[1])):
        _set_ticks(axis, language, max(int(inches / 0.95), 3))


def _set_ticks(axis: Any, language: Language, ticks: int) -> None:
    """Replace matplotlib's automatic ticks of an axis by about `ticks` of ours."""
    locator = axis.get_major_locator()
    if isinstance(locator, dates.AutoDateLocator):
        _set_date_ticks(axis, language, ticks)
    elif isinstance(locator, ticker.LogLocator | ticker.AutoLocator):
        low, high = sorted(axis.get_view_interval())
        if isinstance(locator, ticker.AutoLocator) or high < 4 * low:
            axis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10], min_n_ticks=2))
        else:
            axis.set_major_locator(
                ticker.LogLocator(subs=(1, 2, 5) if high < 40 * low else (1,), numticks=ticks + 2)
            )
        axis.set_minor_locator(ticker.NullLocator())
        axis.set_major_formatter(
            ticker.FuncFormatter(lambda value, _: _format_tick(value, high - low, language, axis.get_scale()))
        )


def _format_tick(value: float, width: float, language: Language, scale: str) -> str:
    """Return the label of a tick on an axis that spans `width`. Round millions get a power of ten."""
    if scale == "linear" and abs(value) < 1e-9 * width:
        return "0"
    rounded = float(f"{value:.7g}")
    short = f"{rounded:.2e}".replace(".00e", "e").replace("0e", "e")
    return (
        language.typeset_number(short)
        if abs(rounded) >= 1e6 and float(short) == rounded
        else language.format_number(rounded, 7)
    )


def _set_date_ticks(axis: Any, language: Language, ticks: int) -> None:
    """Put about `ticks` ticks on an axis of dates: at years, months or days, whichever suits its span."""
    low, high = axis.get_view_interval()
    gap = (high - low) / (ticks + 1)  # in days
    if gap > 150 or high - low > 1400:
        locator, form = dates.YearLocator(int(np.ceil(gap / 366))), "{year}"
    elif gap > 15:
        every = next(months for months in (1, 2, 3, 4, 6) if 31 * months >= gap)
        locator, form = dates.MonthLocator(range(1, 13, every)), "{month}\n{year}"
    else:
        locator, form = ticker.MultipleLocator(max(np.ceil(gap), 1)), "{day} {month}\n{year}"

    def format_date(value: float, _: Any) -> str:
        day = dates.num2date(value)
        return form.format(year=day.year, month=language.format_month(day.month), day=day.day)

    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.FuncFormatter(format_date))
