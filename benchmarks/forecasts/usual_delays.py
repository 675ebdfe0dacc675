"""Learn the weights of the usual delays from two states, and score their nowcasts there and in three others.

Usage: python -m benchmarks.forecasts.usual_delays [--chosen-on]

With the flag, only the states on which the settings were chosen are scored.
"""

import sys
from dataclasses import replace

import numpy as np
import scipy

from benchmarks.forecasts.configs import print_rows
from benchmarks.forecasts.town_downloads import CHOSEN_ON, SCORED_ON, Download, list_downloads
from calibrate.core.arrays import Floats
from calibrate.forecasting.nowcasts.assumed import assume_usual_delays
from calibrate.forecasting.nowcasts.usual_delays import CONCENTRATION, MEDIAN_DELAYS, PAUSES, entered_share
from calibrate.series.incomplete import get_nowcast

_WEEKS, _ROUNDS, _LAGS = 16, 200, 5
_EVERY = 4  # downloads


def learn_weights(downloads: list[Download]) -> None:
    """Print the weights of greatest likelihood, found by the EM algorithm. Known counts are beta-binomial."""
    final = np.array([download.final[: -_WEEKS - 5 : -1][4:] for download in downloads])
    known = np.minimum([download.series.value[: -_WEEKS - 1 : -1] for download in downloads], final)
    days = np.arange(1, 7 * _WEEKS + 1).reshape(_WEEKS, 7)
    shares = np.array(
        [[entered_share(days - pause, median).mean(axis=1) for pause in PAUSES] for median in MEDIAN_DELAYS]
    ).clip(0.005, 0.998)
    sizes = CONCENTRATION * shares, CONCENTRATION * (1 - shares)
    logs = scipy.stats.betabinom.logpmf(known[:, None, None], final[:, None, None], *sizes).sum(axis=3)
    likelihoods = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
    medians, pauses = np.ones(len(MEDIAN_DELAYS)), np.ones(len(PAUSES))
    for _ in range(_ROUNDS):
        joint = likelihoods * np.outer(medians, pauses)
        joint = np.mean(joint / joint.sum(axis=(1, 2), keepdims=True), axis=0)
        medians, pauses = joint.sum(axis=1), joint.sum(axis=0)
    print(f"From {len(downloads):,} downloads of towns in {' and '.join(CHOSEN_ON)}:\n")
    print("MEDIAN_DELAYS =", dict(zip(MEDIAN_DELAYS, medians.round(2).tolist(), strict=True)))
    print("PAUSES =", dict(zip(PAUSES, pauses.round(2).tolist(), strict=True)), "\n")


def _score(downloads: list[Download], are_final: bool = False) -> dict[str, Floats]:
    """Return the scores at each lag. With `are_final`, final counts are passed off as a fresh export."""
    cells = []
    for download in downloads:
        final = download.final[:-4]
        series = replace(download.series, value=final) if are_final else download.series
        nowcast = get_nowcast(assume_usual_delays(series, series.end[-1] + 1))
        columns = np.column_stack([final, series.value, nowcast.quantiles([0.5, 0.05, 0.95])])
        cells.append(columns[: -_LAGS - 1 : -1])
    final, known, median, low, high = np.transpose(cells, (2, 0, 1))
    return {
        "as it stood, over the final count": np.exp(np.mean(np.log1p(known) - np.log1p(final), axis=0)),
        "nowcast, over the final count": np.exp(np.mean(np.log1p(median) - np.log1p(final), axis=0)),
        "final count in the 90% interval": np.mean((low <= final) & (final <= high), axis=0),
    }


def main() -> None:
    learn_weights(list(list_downloads(CHOSEN_ON)))
    states = CHOSEN_ON if "--chosen-on" in sys.argv else CHOSEN_ON + SCORED_ON
    groups = {state: _score(list(list_downloads([state]))[::_EVERY]) for state in states}
    groups["Final counts taken for fresh"] = _score(
        list(list_downloads(states))[:: 3 * _EVERY], are_final=True
    )
    rows = {f"{group}: {name}": row for group, scores in groups.items() for name, row in scores.items()}
    print_rows("Geometric means of 1 + count, and shares; the newest week is 1", rows)


if __name__ == "__main__":
    main()
