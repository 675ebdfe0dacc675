"""A shear is a quadratic transport map that straightens the thin, curved ridges of a posterior.

A smooth curve of transmission acts through its integral, so the data fix a few curved combinations of many
parameters tightly. In dozens of dimensions no mixture of Gaussians can tile such a ridge. A shear (as in
Haario et al. 1999) has an exact inverse, and keeps volumes.
"""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats

# With fewer dimensions, a mixture's components can follow a ridge by themselves.
FEWEST_DIMENSIONS = 12
# On real seasons, straightening more directions fitted noise in the cloud, and slowed the mixing.
_THIN_DIRECTIONS = 2
# Each quadratic term has this ridge penalty, since a cloud's points are far from independent.
_PENALTY = 50.0
# A central difference of a quadratic is exact, so any step would do but for rounding.
_DIFFERENCE = 1e-4


@dataclass(frozen=True)
class Shear:
    """A shear moves a point along the `thin` directions, by quadratic `forms` of its other coordinates.

    `(point - centre) @ whitening` are those other coordinates, which no move along `thin[direction, axis]`
    changes.
    """

    centre: Floats
    whitening: Floats
    forms: Floats  # [coordinate, direction, coordinate]
    thin: Floats

    def _compute_offsets(self, points: Floats) -> Floats:
        """Return how far the ridge has curved away at each point, as `[point, axis]`."""
        wide = (points - self.centre) @ self.whitening
        halves = (wide @ self.forms.reshape(len(self.forms), -1)).reshape(len(wide), *self.forms.shape[1:])
        return np.asarray(np.einsum("pdc,pc->pd", halves, wide) @ self.thin)

    def straighten(self, points: Floats) -> Floats:
        """Return the points in the coordinates in which the ridge is straight."""
        return points - self._compute_offsets(points)

    def unstraighten(self, points: Floats) -> Floats:
        """Return straightened points in their original coordinates."""
        return points + self._compute_offsets(points)

    def jacobian(self, point: Floats) -> Floats:
        """Return the Jacobian matrix of `straighten` at one point."""
        steps = _DIFFERENCE * np.eye(len(point))
        return (self.straighten(point + steps) - self.straighten(point - steps)).T / (2 * _DIFFERENCE)


def fit_shear(cloud: Floats) -> Shear | None:
    """Return the shear that regresses a cloud's thinnest principal components on the others.

    Return None if the cloud has too few dimensions to need a shear, or is too degenerate to fit one.
    """
    centre, scales = cloud.mean(axis=0), cloud.std(axis=0)
    if len(centre) < FEWEST_DIMENSIONS or not scales.all():
        return None
    variances, axes = np.linalg.eigh(np.corrcoef(cloud.T))
    if variances[_THIN_DIRECTIONS] < 1e-9:
        return None
    thin_axes, wide_axes = np.split(axes, [_THIN_DIRECTIONS], axis=1)
    whitening = wide_axes / scales[:, None] / np.sqrt(variances[_THIN_DIRECTIONS:])
    wide = (cloud - centre) @ whitening
    rows, columns = np.triu_indices(wide.shape[1])
    terms = np.column_stack([wide[:, rows] * wide[:, columns], wide, np.ones(len(wide))])
    penalty = np.diag(_PENALTY * (np.arange(terms.shape[1]) < len(rows)))
    coefficients = np.linalg.solve(
        terms.T @ terms + penalty, terms.T @ ((cloud - centre) / scales @ thin_axes)
    )
    forms = np.zeros((wide.shape[1], _THIN_DIRECTIONS, wide.shape[1]))
    forms[rows, :, columns] = coefficients[: len(rows)]
    return Shear(centre, whitening, forms, np.ascontiguousarray(thin_axes.T * scales))
