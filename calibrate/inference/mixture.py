"""A mixture of Gaussians fitted to a cloud of points: a map of the posterior for proposals to use."""

import numpy as np

from calibrate.arrays import Floats, Integers

_MOST_COMPONENTS = 16
_ITERATIONS = 12


class Mixture:
    def __init__(self, weights: Floats, means: Floats, covariances: Floats) -> None:
        self.weights, self.means = weights / weights.sum(), means
        self.roots = np.linalg.cholesky(covariances)
        inverses = np.linalg.inv(self.roots)
        self._whitening = inverses.reshape(-1, means.shape[1])
        self._centres = np.einsum("kij,kj->ki", inverses, means).reshape(-1, 1)
        self._log_heights = np.log(self.weights) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(
            axis=1
        )

    def shares(self, points: Floats) -> tuple[Floats, Floats]:
        """Each component's share of each point, `[component, point]`, and the log density up to a
        constant.
        """
        whitened = (self._whitening @ points.T - self._centres).reshape(*self.means.shape, -1)
        logs = self._log_heights[:, None] - 0.5 * np.einsum("kdn,kdn->kn", whitened, whitened)
        top = logs.max(axis=0)
        shares = np.exp(np.maximum(logs - top, -60.0))
        total = shares.sum(axis=0)
        return shares / total, top + np.log(total)

    def deviations(self, components: Integers, normals: Floats) -> Floats:
        return np.asarray(np.einsum("nij,nj->ni", self.roots[components], normals))


def fit_mixture(points: Floats, rng: np.random.Generator) -> Mixture:
    """Expectation-maximisation from k-means++ centres, plus one wide component for the tails."""
    count, dimensions = points.shape
    spread = points.std(axis=0) + 1e-12 * (1 + np.abs(points.mean(axis=0)))
    jitter = np.diag(1e-10 * spread**2)
    overall = np.atleast_2d(np.cov(points.T)) + jitter
    components = int(np.clip(count // (8 * dimensions + 40), 1, _MOST_COMPONENTS))
    shares = _nearest_centre((points - points.mean(axis=0)) / spread, components, rng)
    for _ in range(_ITERATIONS):
        shares = shares[shares.sum(axis=1) >= min(dimensions + 3, shares.sum(axis=1).max())]
        sizes = shares.sum(axis=1)
        means = shares @ points / sizes[:, None]
        centred = points.T - means[:, :, None]
        covariances = (centred * shares[:, None]) @ centred.mT / sizes[:, None, None] + jitter
        # Few points understate a spread, most of all in its narrowest direction.
        covariances *= (1 + 2 * (dimensions + 1) / sizes)[:, None, None]
        shares = Mixture(sizes, means, covariances).shares(points)[0]
    return Mixture(
        np.append(sizes, 0.03 * count),
        np.vstack([means, points.mean(axis=0)]),
        np.concatenate([covariances, [3 * overall]]),
    )


def _nearest_centre(points: Floats, components: int, rng: np.random.Generator) -> Floats:
    distances = [np.sum((points - points[rng.integers(len(points))]) ** 2, axis=1)]
    while len(distances) < components:
        nearest = np.min(distances, axis=0) + 1e-300
        distances.append(
            np.sum((points - points[rng.choice(len(points), p=nearest / nearest.sum())]) ** 2, axis=1)
        )
    return np.asarray(np.argmin(distances, axis=0) == np.arange(components)[:, None], dtype=float)
