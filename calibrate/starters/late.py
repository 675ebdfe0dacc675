"""What a starter config does about late reports."""

from dataclasses import dataclass
from pathlib import Path

from calibrate.core.errors import InputError
from calibrate.core.messages import Message, say
from calibrate.forecasting.nowcasts import can_assume_delays, is_fresh, nowcasted, read_for_nowcast
from calibrate.ingest.counts import as_counts
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.reader import opened, with_report_time
from calibrate.series.clock import today
from calibrate.series.incomplete import nowcast_of
from calibrate.series.series import Series, label
from calibrate.spec.series import USUAL
from calibrate.spec.toml_text import line

_ASSUMPTION = """\
# The file is recent, and does not say when its cases were entered. So its last counts are taken to be
# incomplete, by the usual delays of dengue in Brazil's towns, which the series itself revises.
# If the counts are final, turn this off with nowcast = false.
{nowcast}
exported_by = {day}  # the day on which this config was written"""


@dataclass(frozen=True)
class LatePlan:
    """The lines of [[observe]] that correct the last counts, and a note that tells the user of them.

    `is_current` says that the file's last counts are still coming in.
    """

    lines: str = ""
    note: Message | None = None
    is_current: bool = False


def _plan_from_file(path: Path, options: Options, is_recent: bool) -> LatePlan | None:
    """Return the plan for a file with dates of entry or a nowcast of its own, and None for any other."""
    try:
        series = as_counts(read_for_nowcast(path, options))
        nowcast = nowcast_of(nowcasted(series))
    except InputError:
        return None
    if nowcast is None:
        return None
    is_current = bool(nowcast.is_incomplete[series.is_known][-1])
    if options.report_time is not None:
        return LatePlan(is_current=is_current or is_recent)
    if series.reports is not None:
        with opened(path, options, Notes()) as table:
            name = with_report_time(table, options, Notes(), is_wanted=True).report_time
        return LatePlan(
            f"{line('report_time', name)}  # when each case was entered, from which late reports are nowcast",
            say('The config corrects for late reports, by the dates in "{name}".', name=name),
            is_current or is_recent,
        )
    # InfoDengue repeats the known counts where it makes no estimate, which corrects nothing.
    if is_current or (nowcast.is_incomplete.any() and not is_recent):
        return LatePlan(
            f"{line('nowcast', True)}  # the last counts are incomplete, so the file's own nowcast is fitted",
            say("The config corrects for late reports, by the file's own nowcast."),
            is_current,
        )
    return None


def plan_late_reports(path: Path, options: Options, counts: Series) -> LatePlan:
    """Use what the file says of its delays, or else assume the usual ones if the file is recent."""
    is_recent = options.as_of is None and is_fresh(counts, today())
    if (plan := _plan_from_file(path, options, is_recent)) is not None:
        return plan
    if not is_recent or not can_assume_delays(counts):
        return LatePlan(is_current=is_recent)
    note = say(
        "The file is recent, so its last counts are probably incomplete. The config assumes the usual delays "
        "of entry, and corrects for them. If the counts are final, set nowcast = false in it."
    )
    return LatePlan(_ASSUMPTION.format(nowcast=line("nowcast", USUAL), day=label(today())), note, True)
