"""A nowcast estimates the final counts of periods whose cases are still being reported."""

from calibrate.forecasting.nowcasts.assumed import (
    assume_usual_delays,
    can_assume_delays,
    drop_periods_to_come,
    is_fresh,
)
from calibrate.forecasting.nowcasts.estimate import (
    attach_nowcast,
    check_can_nowcast,
    nowcast_from_reports,
    read_for_nowcast,
)
from calibrate.forecasting.nowcasts.published import list_nowcast_columns

__all__ = [
    "assume_usual_delays",
    "attach_nowcast",
    "can_assume_delays",
    "check_can_nowcast",
    "drop_periods_to_come",
    "is_fresh",
    "list_nowcast_columns",
    "nowcast_from_reports",
    "read_for_nowcast",
]
