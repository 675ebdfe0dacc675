"""A forecast starts where the fit ends, which is compared here with where the user's file ends."""

import math
import re

import numpy as np

from calibrate.core.documents import read_document
from calibrate.core.errors import InputError
from calibrate.operations.projection import drop_trailing_missing
from calibrate.series.series import format_moment
from calibrate.storage.stored_run import AS_WRITTEN, StoredRun
from calibrate.study.loading import Config

# Counts are incomplete for up to so many days. A `to` that leaves out no more is still about the present.
_INCOMPLETE_DAYS = 56
# A config of `init` that has no key `past_season` declares its season in this comment alone.
_SEASON_COMMENT = re.compile(r"# The file runs from \S+ to (\d{4}-\d\d-\d\d)\. This is its largest outbreak")


def find_later_end(config: Config, number: int) -> str | None:
    """Return the end of the file's values for the series at index `number`, or None if the fit reaches it."""
    file_end = config.inputs.find_file_extent(number)[1]
    return (
        format_moment(file_end)
        if file_end > drop_trailing_missing(config.inputs.series[number]).end[-1]
        else None
    )


def count_weeks_left_out(config: Config) -> int:
    """Return the weeks from the fit's end to the file's, if `to` only drops incomplete ones, or else 0."""
    fitted = drop_trailing_missing(config.inputs.series[0])
    if not fitted.dated or config.spec.outlook.season_start is not None:
        return 0
    days = int((config.inputs.find_file_extent(0)[1] - fitted.end[-1]).astype(int))
    return math.ceil(days / 7) if 0 < days <= _INCOMPLETE_DAYS else 0


def _find_end_after_past_season(run: StoredRun) -> str | None:
    """Return the end of the user's file, if the config declares that it fits a season before that."""
    config, written = run.study.config, run.folder / AS_WRITTEN
    if config.spec.outlook.past_season is not None:
        return find_later_end(config, 0) if config.spec.outlook.past_season else None
    fitted = drop_trailing_missing(config.inputs.series[0])
    if not (fitted.dated and written.is_file() and (match := _SEASON_COMMENT.search(read_document(written)))):
        return None
    file_end = max(config.inputs.find_file_extent(0)[1], np.datetime64(match[1]))
    return format_moment(file_end) if (file_end - fitted.end[-1]).astype(int) > _INCOMPLETE_DAYS else None


def check_is_not_past_season(run: StoredRun) -> None:
    """Refuse to forecast from a season that `init` chose out of a longer file."""
    if file_end := _find_end_after_past_season(run):
        fitted = drop_trailing_missing(run.study.config.inputs.series[0])
        raise InputError(
            "{folder} fits a past season, {first} to {last}, and its file goes on to {end}. To forecast from "
            "the file's end, write a config by {command:init} with {option:forecast=true}, and run that. To "
            "forecast from {last} on purpose, set past_season = false in [outlook], and run it again.",
            "conflict",
            folder=run.folder,
            first=format_moment(fitted.start[0]),
            last=format_moment(fitted.end[-1]),
            end=file_end,
        )
