"""A starter corrects for late reports by what the file says of them, or else by the usual delays."""

from dataclasses import dataclass
from typing import Literal

from calibrate.core.errors import InputError
from calibrate.core.messages import Message, say
from calibrate.forecasting.nowcasts import attach_nowcast, can_assume_delays, is_fresh, read_for_nowcast
from calibrate.ingest.counts import round_to_counts
from calibrate.series.clock import today
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import Series
from calibrate.starters.cases import CaseTable


@dataclass(frozen=True)
class LatePlan:
    """A starter may add a `correction` of the last counts to the user's options, and a `note` says so.

    `is_current` says that the file's last counts are still coming in.
    """

    is_current: bool
    correction: Literal["report times", "file's nowcast", "usual delays"] | None = None
    note: Message | None = None


def _plan_from_table(table: CaseTable, is_recent: bool) -> LatePlan | None:
    """Return the plan for a table with dates of entry or a nowcast of its own, and None for any other."""
    has_reports = table.series.reports is not None  # then a config nowcasts without being told to
    if not (has_reports or table.report_column or table.has_nowcast):
        return None
    is_read = has_reports and (table.options.report_time is not None or table.report_column is None)
    try:
        series = round_to_counts(table.series if is_read else read_for_nowcast(table.source, table.options))
        nowcast = get_nowcast(attach_nowcast(series))
    except InputError:
        return None
    if nowcast is None:
        return None
    is_current = bool(nowcast.is_incomplete[series.is_known][-1])
    if is_read or table.options.report_time is not None:
        return LatePlan(is_current or is_recent)
    if series.reports is not None:
        note = say(
            'The config corrects for late reports, by the dates in "{name}".', name=table.report_column
        )
        return LatePlan(is_current or is_recent, "report times", note)
    # InfoDengue repeats the known counts where it makes no estimate, which corrects nothing.
    if is_current or (nowcast.is_incomplete.any() and not is_recent):
        note = say("The config corrects for late reports, by the file's own nowcast.")
        return LatePlan(is_current, "file's nowcast", note)
    return None


def plan_late_reports(table: CaseTable, counts: Series) -> LatePlan:
    """Return the plan that uses what the table says of its delays, or else the usual ones if it is recent."""
    is_recent = table.options.as_of is None and is_fresh(counts, today())
    if (plan := _plan_from_table(table, is_recent)) is not None:
        return plan
    if not is_recent or not can_assume_delays(counts):
        return LatePlan(is_recent)
    note = say(
        "The file is recent, so its last counts are probably incomplete. The config assumes the usual delays "
        "of entry, and corrects for them. If the counts are final, set nowcast = false in it."
    )
    return LatePlan(True, "usual delays", note)
