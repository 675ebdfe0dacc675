"""Finding the modes of a sample, by cutting it at valleys of low density.

Valleys are looked for along each axis and principal axis, and along the directions that best separate
the components of a mixture. A mode with under about 2% of the draws is too small to be told from a tail.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.inference.samplers.mixture import fit_mixture

#: More would not fit a table, and would more likely be noise.
MOST_MODES = 6
# A valley's density is below this share of that of the lower peak beside it.
_DEPTH = 0.25
# The points over which a density is judged: a share of all, and enough for chance to make no valley.
_WINDOW, _SMALLEST_WINDOW = 0.015, 60


@dataclass(frozen=True)
class Split:
    """The points of mode `part` that lie beyond `level` along `direction` make a new mode."""

    part: int
    direction: Floats
    level: float


def _valley(positions: Floats, window: int) -> tuple[float, float]:
    """The depth and place of the deepest valley, judging density by the room that `window` points take."""
    ordered = np.sort(positions)
    room = ordered[window:] - ordered[:-window] + 1e-300
    peaks = np.maximum(np.minimum.accumulate(room), np.minimum.accumulate(room[::-1])[::-1])
    deepest = int(np.argmin(peaks / room))
    inside = ordered[deepest : deepest + window + 1]
    widest = int(np.argmax(inside[3:] - inside[:-3]))
    return float(peaks[deepest] / room[deepest]), float(inside[widest : widest + 4].mean())


def _directions(points: Floats) -> list[Floats]:
    # Whitened, or the mixture would cut across two ridges that lie side by side instead of parting them.
    spreads = points.std(axis=0) + 1e-300
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((points / spreads).T)))
    whitening = axes / spreads[:, None] / np.sqrt(np.maximum(variances, 1e-14))
    mixture = fit_mixture(points[:: max(len(points) // 2000, 1)] @ whitening, np.random.default_rng(0))
    between = [
        np.linalg.lstsq(mixture.covariances[a] + mixture.covariances[b], mixture.means[a] - mixture.means[b])[
            0
        ]
        for a, b in combinations(range(len(mixture.weights)), 2)
    ]
    return [*np.eye(points.shape[1]), *whitening.T, *(whitening @ direction for direction in between)]


def find_splits(points: Floats) -> list[Split]:
    # A walker that stays put repeats its point, which would look like a peak.
    points = np.unique(points, axis=0)
    points = points[np.random.default_rng(0).permutation(len(points))]
    window = max(int(_WINDOW * len(points)), _SMALLEST_WINDOW)
    splits: list[Split] = []
    waiting = [0]
    while waiting and len(splits) + 1 < MOST_MODES:
        part = waiting.pop()
        inside = points[label(points, splits) == part]
        if len(inside) < 4 * window:
            continue
        directions = _directions(inside)
        valleys = [_valley(inside @ direction, window) for direction in directions]
        deepest = min(range(len(valleys)), key=lambda index: valleys[index][0])
        if valleys[deepest][0] < _DEPTH:
            splits.append(Split(part, directions[deepest], valleys[deepest][1]))
            waiting += [part, len(splits)]
    return splits


def label(points: Floats, splits: list[Split]) -> Integers:
    labels = np.zeros(points.shape[:-1], dtype=np.int64)
    for new, split in enumerate(splits, 1):
        labels[(labels == split.part) & (points @ split.direction > split.level)] = new
    return labels


def modes_of(points: Floats) -> Integers:
    """For `[ensemble, draw, parameter]`, the mode of each draw. Mode 0 is the largest."""
    labels = label(points, find_splits(points.reshape(-1, points.shape[-1])))
    return np.asarray(np.argsort(np.argsort(-np.bincount(labels.ravel()), kind="stable"))[labels])
