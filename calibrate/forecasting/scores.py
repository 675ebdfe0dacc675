"""Proper scores judge a forecast that is given as draws. They are in the data's units; lower is better."""

from collections.abc import Sequence

import numpy as np

from calibrate.core.arrays import Floats

#: The weighted interval score has the central intervals of Mosqlimate, here in percent.
INTERVALS = (50, 80, 90, 95)
#: These are the ends of those intervals and the median, in percent and as probabilities.
PERCENTS = (2.5, 5, 10, 25, 50, 75, 90, 95, 97.5)
LEVELS = tuple(percent / 100 for percent in PERCENTS)


def quantile(draws: Floats, level: float | Sequence[float]) -> Floats:
    """Return quantiles over the last axis. Each is one of the draws, so that counts stay whole."""
    return np.asarray(np.quantile(draws, level, axis=-1, method="inverted_cdf"))


def interval(draws: Floats, percent: float) -> tuple[Floats, Floats]:
    """Return the lower and the upper end of the central interval that holds `percent` of the draws."""
    return quantile(draws, (100 - percent) / 200), quantile(draws, (100 + percent) / 200)


def quantile_score(observed: Floats | float, quantiles: Floats) -> Floats:
    """Return the weighted interval score of quantiles at `LEVELS`, on the last axis (Bracher et al. 2021)."""
    misses = np.asarray(observed)[..., None] - quantiles
    return np.asarray(2 * np.mean(misses * (np.array(LEVELS) - (misses < 0)), axis=-1))


def weighted_interval_score(observed: Floats | float, draws: Floats) -> Floats:
    """Return the weighted interval score (WIS) of the draws, which are on the last axis."""
    return quantile_score(observed, np.moveaxis(quantile(draws, LEVELS), 0, -1))


def ranked_probability_score(observed: Floats | float, draws: Floats) -> Floats:
    """Return the CRPS of the draws on the last axis: E|X - y| - E|X - X'| / 2 (Gneiting & Raftery 2007).

    Draws that are NaN are left out.
    """
    count = np.sum(~np.isnan(draws), axis=-1)
    half_spread = np.nansum(np.sort(draws) * (2 * np.arange(draws.shape[-1]) + 1 - count[..., None]), axis=-1)
    distance = np.nansum(np.abs(draws - np.asarray(observed)[..., None]), axis=-1)
    return np.asarray(distance / count - half_spread / count**2)


def pad_rows(rows: Sequence[Floats] | Floats) -> Floats:
    """Return rows of different lengths as one array, with NaN after the end of the shorter rows."""
    if isinstance(rows, np.ndarray):
        return rows
    table = np.full((len(rows), max(1, *map(len, rows))), np.nan)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table


def score_draws(observed: Floats, draws: Floats) -> dict[str, Floats]:
    """Return the quantiles and the scores of each forecast, as the columns of a table.

    `observed` is `[forecast, replicate]` and `draws` is `[forecast, draw]`, and both may be padded with NaN.
    A score is the mean over the replicates, and NaN without any. `wis_log` is the WIS of log(1 + count), and
    is NaN for a negative value.
    """
    ordered, count = np.sort(draws), np.sum(~np.isnan(draws), axis=1, keepdims=True)
    quantiles = np.take_along_axis(ordered, np.ceil(count * np.array(LEVELS) - 1).astype(int), axis=1)
    at = dict(zip(PERCENTS, quantiles.T[:, :, None], strict=True))
    logs = np.log1p(np.where(observed < 0, np.nan, observed))
    by_replicate = {
        "wis": quantile_score(observed, quantiles[:, None]),
        "crps": ranked_probability_score(observed, ordered[:, None]),
        "coverage_50": (at[25] <= observed) & (observed <= at[75]),
        "coverage_90": (at[5] <= observed) & (observed <= at[95]),
        "wis_log": quantile_score(logs, np.log1p(np.maximum(quantiles, 0))[:, None]),
        "below_90": observed < at[5],
        "above_90": observed > at[95],
    }
    known = ~np.isnan(observed)
    replicates = np.where(known.any(axis=1), known.sum(axis=1), np.nan)
    return {f"q{percent:g}": values[:, 0] for percent, values in at.items()} | {
        name: np.where(known, score, 0).sum(axis=1) / replicates for name, score in by_replicate.items()
    }
