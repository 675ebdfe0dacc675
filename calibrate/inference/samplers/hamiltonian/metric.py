"""HMC's metric is applied as a change of coordinates, after which the posterior is near a standard normal."""

from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats, Integers

# Each pass shrinks the covariances towards the one before, by this many draws for each dimension. The first
# starts from a diagonal, so that a direction which too few draws have spanned keeps a moderate scale.
_PASSES, _SHRINKAGE = 2, 0.1


@dataclass(frozen=True)
class Metric:
    """A metric maps white points linearly to centred ones, and then scales the innovations of the knots.

    `mean + white @ root` is the centred point, so `root.T @ root` is the dense inverse mass matrix. Partial
    centring (Papaspiliopoulos, Roberts & Sköld 2007) then multiplies each coordinate by exp(`log_scales` ·
    (centred point - `origin`)). Only a knot's innovation is scaled, and only by the size of its walk: where
    the data fix a step, the knot must shrink as the size grows, which would make a funnel.
    """

    mean: Floats
    root: Floats
    origin: Floats
    sizing: Integers  # The walks' sizes depend on these coordinates.
    log_scales: Floats  # [sizing coordinate, coordinate]

    def _compute_log_factors(self, points: Floats) -> Floats:
        """Return the logarithm of the factor by which partial centring scales each `[point, coordinate]`."""
        return (points[:, self.sizing] - self.origin) @ self.log_scales

    def to_centred(self, white: Floats) -> Floats:
        """Return the centred points of white ones, which is the linear part of `unwhiten`."""
        return self.mean + white @ self.root

    def from_centred(self, centred: Floats) -> Floats:
        """Return the white points of centred ones."""
        return np.asarray(np.linalg.solve(self.root.T, (centred - self.mean).T).T)

    def whiten(self, points: Floats) -> Floats:
        """Return the white points that `unwhiten` maps to `points`."""
        return self.from_centred(points * np.exp(-self._compute_log_factors(points)))

    def unwhiten(self, white: Floats) -> tuple[Floats, Floats]:
        """Return the points of white ones, and the log factors of their coordinates.

        A point's log factors add up to its log Jacobian, apart from a constant.
        """
        centred = self.to_centred(white)
        log_factors = self._compute_log_factors(centred)
        return centred * np.exp(log_factors), log_factors

    def pull_back(self, points: Floats, log_factors: Floats, gradient: Floats) -> Floats:
        """Return the gradient of the white points' log density, given that of the log density of `points`."""
        pulled = gradient * np.exp(log_factors)
        pulled[:, self.sizing] += (gradient * points + 1.0) @ self.log_scales.T
        return np.asarray(pulled @ self.root.T)


def matrix_power(matrix: Floats, exponent: float) -> Floats:
    """Return a power of a symmetric matrix, whose eigenvalues are first kept above its rounding error."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T)


def covariance_root(curvature: Floats) -> Floats:
    """Return a matrix that turns rows of standard normals into offsets with the precision `curvature`."""
    scales = np.sqrt(np.diag(curvature))
    return np.asarray(matrix_power(curvature / np.outer(scales, scales), -0.5) / scales)


def fit_metric(metric: Metric, white: Floats, gradients: Floats) -> Metric:
    """Return `metric` with a mean and a mass matrix fitted to draws and gradients in its coordinates.

    The covariance of the draws and the inverse of that of the gradients agree for a Gaussian, and their
    sampling errors cancel in their geometric mean. That mean minimises the Fisher divergence from a standard
    normal.
    """
    spread, stiffness = (np.atleast_2d(np.cov(rows.T)) + 1e-100 for rows in (white, gradients))
    root = np.diag((np.diag(spread) / np.diag(stiffness)) ** 0.25)
    ridge = _SHRINKAGE * len(root) / len(white) * np.eye(len(root))
    for _ in range(_PASSES):
        inverse = np.linalg.inv(root)
        half = matrix_power(root @ stiffness @ root.T + ridge, 0.5)
        quarter = matrix_power(half @ (inverse.T @ spread @ inverse + ridge) @ half, 0.25)
        root = quarter @ np.linalg.solve(half, root)
    return replace(metric, mean=metric.mean + white.mean(axis=0) @ metric.root, root=root @ metric.root)
