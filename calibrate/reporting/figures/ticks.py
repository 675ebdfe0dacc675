"""Ticks that fit a figure's size, with numbers and dates in the reader's language."""

from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from calibrate.core.language import Language


def localise(figure: Figure, size: tuple[float, float], language: Language) -> None:
    """`size` is that of each of the figure's axes, in inches."""
    for axes in figure.axes:
        for axis, inches in ((axes.xaxis, 1.15 * size[0]), (axes.yaxis, 2.2 * size[1])):
            _localise(axis, language, max(int(inches / 0.95), 3))


def _localise(axis: Any, language: Language, ticks: int) -> None:
    """Ticks that fit the figure's size, in the reader's language. Those that a figure set itself stay."""
    locator = axis.get_major_locator()
    if isinstance(locator, dates.AutoDateLocator):
        _calendar(axis, language, ticks)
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
            ticker.FuncFormatter(lambda value, _: _tick(value, high - low, language, axis.get_scale()))
        )


def _tick(value: float, width: float, language: Language, scale: str) -> str:
    if scale == "linear" and abs(value) < 1e-9 * width:
        return "0"
    rounded = float(f"{value:.7g}")
    short = f"{rounded:.2e}".replace(".00e", "e").replace("0e", "e")
    return (
        language.typeset_number(short)
        if abs(rounded) >= 1e6 and float(short) == rounded
        else language.format_number(rounded, 7)
    )


def _calendar(axis: Any, language: Language, ticks: int) -> None:
    low, high = axis.get_view_interval()
    gap = (high - low) / (ticks + 1)
    if gap > 150 or high - low > 1400:
        locator, form = dates.YearLocator(int(np.ceil(gap / 366))), "{year}"
    elif gap > 15:
        every = next(months for months in (1, 2, 3, 4, 6) if 31 * months >= gap)
        locator, form = dates.MonthLocator(range(1, 13, every)), "{month}\n{year}"
    else:
        locator, form = ticker.MultipleLocator(max(np.ceil(gap), 1)), "{day} {month}\n{year}"

    def text(value: float, _: Any) -> str:
        day = dates.num2date(value)
        return form.format(year=day.year, month=language.format_month(day.month), day=day.day)

    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.FuncFormatter(text))
