"""This module does arithmetic with months, which differ in length."""

import datetime as dt


def add_months(day: dt.date, months: int) -> dt.date:
    """Return the first day of the month that lies `months` after the month of `day`."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return dt.date(year, month + 1, 1)
