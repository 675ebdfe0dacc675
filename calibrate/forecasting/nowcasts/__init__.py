"""Nowcasts: the final counts of periods whose cases are still being reported."""

from calibrate.forecasting.nowcasts.estimate import check_has_source, from_reports, nowcasted
from calibrate.forecasting.nowcasts.files import read_for_nowcast
from calibrate.forecasting.nowcasts.published import published_columns

__all__ = ["check_has_source", "from_reports", "nowcasted", "published_columns", "read_for_nowcast"]
