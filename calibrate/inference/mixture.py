"""A mixture of Gaussians fitted to a cloud of points: a map of the posterior for proposals to use."""

import numpy as np

from calibrate.arrays import Floats, Integers

_MOST_COMPONENTS = 12
_ITERATIONS = 10


def _roots(covariances: Floats) -> Floats:
    """Cholesky factors, after lifting whatever rounding has made flat or negative."""
    scales = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 1e-24))
    values, vectors = np.linalg.eigh(covariances / scales[:, :, None] / scales[:, None, :])
    lifted = (vectors * np.maximum(values, 1e-11)[:, None, :]) @ vectors.mT
    return np.asarray(scales[:, :, None] * np.linalg.cholesky(lifted))


class Mixture:
    def __init__(self, weights: Floats, means: Floats, covariances: Floats) -> None:
        self.weights, self.means, self.covariances = weights, means, covariances
        # Weights that sum to 1 are left alone, so that a checkpoint restores them to the last bit.
        if abs(weights.sum() - 1) > 1e-12:
            self.weights = weights / weights.sum()
        self._roots = _roots(covariances)
        inverses = np.linalg.inv(self._roots)
        self._whitening = inverses.reshape(-1, means.shape[1])
        self._centres = np.einsum("kij,kj->ki", inverses, means).reshape(-1, 1)
        self._log_heights = np.log(self.weights) - np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(
            axis=1
        )

    def shares(self, points: Floats) -> tuple[Floats, Floats]:
        """Each component's share of each point, `[component, point]`, and the log density less a constant."""
        whitened = self._whitening @ points.T
        whitened -= self._centres
        whitened = whitened.reshape(*self.means.shape, -1)
        logs = self._log_heights[:, None] - 0.5 * np.einsum("kdn,kdn->kn", whitened, whitened)
        top = logs.max(axis=0)
        shares = np.exp(np.maximum(logs - top, -60.0))
        total = shares.sum(axis=0)
        return shares / total, top + np.log(total)

    def deviations(self, components: Integers, rng: np.random.Generator) -> Floats:
        normals = rng.standard_normal((len(components), self.means.shape[1]))
        return np.asarray(np.einsum("nij,nj->ni", self._roots[components], normals))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        components = rng.choice(len(self.weights), count, p=self.weights)
        return self.means[components] + self.deviations(components, rng)

    def reweighted(self, weights: Floats) -> "Mixture":
        return Mixture(weights, self.means, self.covariances)

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        return Mixture(
            np.concatenate([(1 - share) * self.weights, share * other.weights]),
            np.concatenate([self.means, other.means]),
            np.concatenate([self.covariances, other.covariances]),
        )

    def widened(self) -> "Mixture":
        """With one more component, wider than the whole, so that no walker is stranded in a tail."""
        mean = self.weights @ self.means
        spreads = self.covariances + (self.means - mean)[:, :, None] * (self.means - mean)[:, None, :]
        return self.joined(
            Mixture(np.ones(1), mean[None], 3 * np.tensordot(self.weights, spreads, 1)[None]), 0.03
        )

    def refitted(self, points: Floats, weights: Floats, iterations: int = 3) -> "Mixture":
        """Expectation-maximisation. A component with few effective points stays near what it was."""
        mixture = self
        for _ in range(iterations):
            shares = mixture.shares(points)[0] * weights + 1e-100
            sizes, means, covariances = _moments(points, shares)
            effective = sizes**2 / np.sum(shares**2, axis=1) * (sizes > 1e-6)
            trust = (effective / (effective + 2 * points.shape[1]))[:, None]
            means = trust * means + (1 - trust) * mixture.means
            covariances = trust[:, None] * covariances + (1 - trust[:, None]) * mixture.covariances
            mixture = Mixture(sizes + 0.1, means, covariances)
        return mixture


def _moments(points: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """Each component's size, mean and covariance, from one product of matrices."""
    centre = points.mean(axis=0)
    centred = np.ascontiguousarray((points - centre).T)
    sizes = shares.sum(axis=1)
    means = shares @ centred.T / sizes[:, None]
    squares = shares @ (centred[:, None] * centred).reshape(-1, len(points)).T / sizes[:, None]
    return (
        sizes,
        centre + means,
        squares.reshape(len(sizes), len(centre), -1) - means[:, :, None] * means[:, None, :],
    )


def fit_mixture(points: Floats, rng: np.random.Generator) -> Mixture:
    """Expectation-maximisation from k-means++ centres."""
    count, dimensions = points.shape
    components = int(np.clip(count // (8 * dimensions + 40), 1, _MOST_COMPONENTS))
    shares = _nearest_centre((points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300), components, rng)
    for _ in range(_ITERATIONS):
        enough = shares.sum(axis=1) >= min(2 * dimensions + 3, shares.sum(axis=1).max())
        sizes, means, covariances = _moments(points, shares[enough])
        # Few points understate a spread, most of all in its narrowest direction.
        mixture = Mixture(sizes, means, covariances * (1 + 2 * (dimensions + 1) / sizes)[:, None, None])
        shares = mixture.shares(points)[0]
    return mixture


def _nearest_centre(points: Floats, components: int, rng: np.random.Generator) -> Floats:
    distances = [np.sum((points - points[rng.integers(len(points))]) ** 2, axis=1)]
    while len(distances) < components:
        nearest = np.min(distances, axis=0) + 1e-300
        distances.append(
            np.sum((points - points[rng.choice(len(points), p=nearest / nearest.sum())]) ** 2, axis=1)
        )
    return np.asarray(np.argmin(distances, axis=0) == np.arange(components)[:, None], dtype=float)
