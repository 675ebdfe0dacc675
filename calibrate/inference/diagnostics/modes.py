"""The modes of a sample are found by cutting it at valleys of low density.

Valleys are looked for along each axis and principal axis, and along the directions that best separate the
components of a mixture. A mode with under about 2% of the draws is too small to be told from a tail.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.inference.gaussian_mixture import fit_mixture

#: More would not fit a table, and would more likely be noise.
MOST_MODES = 6
# A valley's density is below this share of that of the lower peak beside it.
_DEPTH = 0.25
# A density is judged over this share of the points, and over enough of them for chance to make no valley.
_WINDOW, _SMALLEST_WINDOW = 0.015, 60


@dataclass(frozen=True)
class _Split:
    """The points of mode `part` that lie beyond `level` along `direction` make a new mode."""

    part: int
    direction: Floats
    level: float


def _find_valley(positions: Floats, window: int) -> tuple[float, float]:
    """Return the deepest valley's density as a share of the lower peak beside it, and the valley's position.

    Density is judged by the room that `window` neighbouring positions take.
    """
    ordered = np.sort(positions)
    room = ordered[window:] - ordered[:-window] + 1e-300
    peaks = np.maximum(np.minimum.accumulate(room), np.minimum.accumulate(room[::-1])[::-1])
    deepest = int(np.argmin(peaks / room))
    inside = ordered[deepest : deepest + window + 1]
    widest = int(np.argmax(inside[3:] - inside[:-3]))
    return float(peaks[deepest] / room[deepest]), float(inside[widest : widest + 4].mean())


def _list_directions(points: Floats) -> list[Floats]:
    """Return the directions in which to look for a valley among `points[point, coordinate]`."""
    # Without whitening, the mixture would cut across two parallel ridges instead of parting them.
    spreads = points.std(axis=0) + 1e-300
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((points / spreads).T)))
    whitening = axes / spreads[:, None] / np.sqrt(np.maximum(variances, 1e-14))
    mixture = fit_mixture(points[:: max(len(points) // 2000, 1)] @ whitening, np.random.default_rng(0))
    means, covariances = mixture.means, mixture.covariances
    pairs = combinations(range(len(means)), 2)
    between = [np.linalg.lstsq(covariances[a] + covariances[b], means[a] - means[b])[0] for a, b in pairs]
    return [*np.eye(points.shape[1]), *whitening.T, *(whitening @ direction for direction in between)]


def _find_splits(points: Floats) -> list[_Split]:
    """Return the cuts that divide the points into modes, in the order in which they apply."""
    # A walker that stays put repeats its point, which would look like a peak.
    points = np.unique(points, axis=0)
    points = points[np.random.default_rng(0).permutation(len(points))]
    window = max(int(_WINDOW * len(points)), _SMALLEST_WINDOW)
    splits: list[_Split] = []
    waiting = [0]
    while waiting and len(splits) + 1 < MOST_MODES:
        part = waiting.pop()
        inside = points[_apply_splits(points, splits) == part]
        if len(inside) < 4 * window:
            continue
        directions = _list_directions(inside)
        valleys = [_find_valley(inside @ direction, window) for direction in directions]
        deepest = min(range(len(valleys)), key=lambda index: valleys[index][0])
        if valleys[deepest][0] < _DEPTH:
            splits.append(_Split(part, directions[deepest], valleys[deepest][1]))
            waiting += [part, len(splits)]
    return splits


def _apply_splits(points: Floats, splits: list[_Split]) -> Integers:
    """Return the mode of each point, where mode i is the one that the i-th split cuts off."""
    labels = np.zeros(points.shape[:-1], dtype=np.int64)
    for new, split in enumerate(splits, 1):
        labels[(labels == split.part) & (points @ split.direction > split.level)] = new
    return labels


def label_modes(points: Floats) -> Integers:
    """Return the mode of each of `points[ensemble, draw, coordinate]`. Mode 0 is the largest."""
    labels = _apply_splits(points, _find_splits(points.reshape(-1, points.shape[-1])))
    return np.asarray(np.argsort(np.argsort(-np.bincount(labels.ravel()), kind="stable"))[labels])
