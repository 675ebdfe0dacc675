"""A nowcast estimates the final counts of periods whose cases are still being reported."""

from calibrate.forecasting.nowcasts.assumed import (
    assume_usual_delays,
    can_assume_delays,
    drop_periods_to_come,
    is_fresh,
)
from calibrate.forecasting.nowcasts.estimate import (
    check_has_source,
    from_reports,
    nowcasted,
    read_for_nowcast,
)
from calibrate.forecasting.nowcasts.published import published_columns

__all__ = [
    "assume_usual_delays",
    "can_assume_delays",
    "check_has_source",
    "drop_periods_to_come",
    "from_reports",
    "is_fresh",
    "nowcasted",
    "published_columns",
    "read_for_nowcast",
]
