"""Time labels: a day, an epidemiological week, a month or a year."""

import datetime as dt
import re

from epiweeks import Week

from calibrate.errors import InputError


def period(text: str) -> tuple[dt.date, dt.date]:
    """The first and last day that a label covers."""
    try:
        if re.fullmatch(r"\d{4}", text):
            return dt.date(int(text), 1, 1), dt.date(int(text), 12, 31)
        if match := re.fullmatch(r"(\d{4})(?:-?W)?(\d\d)", text):
            week = Week(int(match[1]), int(match[2]))
            return week.startdate(), week.enddate()
        if re.fullmatch(r"\d{4}-\d\d", text):
            first = dt.date.fromisoformat(f"{text}-01")
            return first, (first + dt.timedelta(31)).replace(day=1) - dt.timedelta(1)
        return dt.date.fromisoformat(text), dt.date.fromisoformat(text)
    except ValueError:
        raise InputError(f'"{text}" is not a time. Write 2024-03-31, 2024-W14, 2024-03 or 2024.') from None
