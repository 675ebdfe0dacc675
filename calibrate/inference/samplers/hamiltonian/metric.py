"""The metric of HMC, as a change of coordinates after which the posterior is near a standard normal."""

from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats, Integers

# Each pass shrinks the covariances towards the one before, by this many draws for each dimension. The first
# starts from a diagonal, so that a direction which too few draws have spanned keeps a moderate scale.
_PASSES, _SHRINKAGE = 2, 0.1


@dataclass(frozen=True)
class Metric:
    """`mean + white @ root` is a centred point, so `root.T @ root` is the dense inverse mass matrix.

    Partial centring (Papaspiliopoulos, Roberts & Sköld 2007) then multiplies each coordinate by
    exp(`log_scales` · (centred point - `origin`)). Only a knot's innovation is scaled, and only by the size
    of its walk: where the data fix a step, the knot must shrink as the size grows, which would make a funnel.
    """

    mean: Floats
    root: Floats
    origin: Floats
    sizing: Integers  # the coordinates that the sizes depend on
    log_scales: Floats  # [sizing coordinate, coordinate]

    def _log_factors(self, points: Floats) -> Floats:
        return (points[:, self.sizing] - self.origin) @ self.log_scales

    def centred(self, white: Floats) -> Floats:
        return self.mean + white @ self.root

    def from_centred(self, centred: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self.root.T, (centred - self.mean).T).T)

    def whitened(self, points: Floats) -> Floats:
        return self.from_centred(points * np.exp(-self._log_factors(points)))

    def unwhitened(self, white: Floats) -> tuple[Floats, Floats]:
        """The points, and the logarithms of their factors, which add up to that of the Jacobian."""
        centred = self.centred(white)
        log_factors = self._log_factors(centred)
        return centred * np.exp(log_factors), log_factors

    def pulled_back(self, points: Floats, log_factors: Floats, gradient: Floats) -> Floats:
        """From the gradient of a log density of `points` to that of the white points' log density."""
        pulled = gradient * np.exp(log_factors)
        pulled[:, self.sizing] += (gradient * points + 1.0) @ self.log_scales.T
        return np.asarray(pulled @ self.root.T)


def matrix_power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T)


def fitted(metric: Metric, white: Floats, gradients: Floats) -> Metric:
    """From draws and their gradients in the coordinates of `metric`, whose centring is kept.

    The covariance of the draws and the inverse of that of the gradients agree for a Gaussian, and their
    sampling errors cancel in their geometric mean. It minimises the Fisher divergence from a standard normal.
    """
    spread, stiffness = (np.atleast_2d(np.cov(rows.T)) + 1e-100 for rows in (white, gradients))
    root = np.diag((np.diag(spread) / np.diag(stiffness)) ** 0.25)
    ridge = _SHRINKAGE * len(root) / len(white) * np.eye(len(root))
    for _ in range(_PASSES):
        inverse = np.linalg.inv(root)
        half = matrix_power(root @ stiffness @ root.T + ridge, 0.5)
        root = matrix_power(half @ (inverse.T @ spread @ inverse + ridge) @ half, 0.25) @ np.linalg.solve(
            half, root
        )
    return replace(metric, mean=metric.mean + white.mean(axis=0) @ metric.root, root=root @ metric.root)
