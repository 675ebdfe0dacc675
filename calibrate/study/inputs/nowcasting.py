"""The key `nowcast` of an [[observe]] table replaces incomplete counts by estimates of the final counts."""

from typing import Any
from weakref import WeakKeyDictionary

from calibrate.core.errors import at
from calibrate.forecasting.nowcasts import assume_usual_delays, attach_nowcast, check_can_nowcast
from calibrate.series.series import Series, find_stops
from calibrate.spec.series import USUAL, ObserveSection
from calibrate.study.inputs.inputs import parse_config_time

_NOWCASTS: WeakKeyDictionary[Series, Series] = WeakKeyDictionary()


def nowcast_once(series: Series) -> Series:
    """Return a series with its nowcast, which is remembered, since each series of a batch uses all others."""
    if series in _NOWCASTS:
        return _NOWCASTS[series]
    if (
        completed := attach_nowcast(series)
    ) is not series:  # a value that is its own key would never be freed
        _NOWCASTS[series] = completed
    return completed


def wants_nowcast(section: ObserveSection, as_read: Series) -> bool:
    """Return whether a table's series is to be nowcast. By default it is if its file has times of report."""
    return as_read.reports is not None if section.nowcast is None else bool(section.nowcast)


def find_export_day(section: ObserveSection, series: Series, place: str) -> Any:
    """Return the key `exported_by` as a day. Its default is the day after the last period with a value."""
    if section.exported_by is None:
        return find_stops(series)[series.is_known][-1]
    with at(f"{place} exported_by"):
        return parse_config_time(section.exported_by, dated=True)[1]


def add_nowcast(section: ObserveSection, series: Series, place: str) -> Series:
    """Return a series with the kind of nowcast that its table asks for. Errors name `place`."""
    exported_by = find_export_day(section, series, place)
    with at(f"{place} nowcast"):
        if section.nowcast == USUAL:
            return assume_usual_delays(series, exported_by)
        check_can_nowcast(series)
        return nowcast_once(series)
