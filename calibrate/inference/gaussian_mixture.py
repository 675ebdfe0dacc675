"""A mixture of Gaussians is fitted to a cloud of points, as a map of the posterior for proposals to use."""

import numpy as np

from calibrate.codegen.compiler import pad_columns
from calibrate.core.arrays import Floats, Mask
from calibrate.inference.gaussian_mixture_kernels import compile_crank_nicolson, compile_responsibilities

# A proposal need only be near the posterior, and its cost grows with both of these.
_MOST_COMPONENTS, _ITERATIONS = 12, 10
# Defensive components (Hesterberg 1995) have these multiples of the variance and shares of the weight. The
# wide one covers the whole mixture, and the tails are a copy of each component.
_WIDE_VARIANCE, _WIDE_SHARE = 3, 0.03
_TAIL_VARIANCE, _TAIL_SHARE = 2.0, 0.25


def _cholesky(covariances: Floats) -> Floats:
    """Return the Cholesky factors, after lifting any eigenvalue that rounding has made zero or negative."""
    scales = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 1e-24))
    values, vectors = np.linalg.eigh(covariances / scales[:, :, None] / scales[:, None, :])
    lifted = (vectors * np.maximum(values, 1e-11)[:, None, :]) @ vectors.mT
    return np.ascontiguousarray(scales[:, :, None] * np.linalg.cholesky(lifted))


class Mixture:
    """A mixture has `weights[component]`, `means[component, coordinate]` and covariances, all fixed."""

    def __init__(self, weights: Floats, means: Floats, covariances: Floats) -> None:
        self.weights, self.means, self.covariances = weights, np.ascontiguousarray(means), covariances
        # Weights that sum to 1 are left alone, so that a checkpoint restores them to the last bit.
        if abs(weights.sum() - 1) > 1e-12:
            self.weights = weights / weights.sum()
        self._cholesky = _cholesky(covariances)
        self._whitening = np.ascontiguousarray(np.linalg.inv(self._cholesky))
        diagonals = np.diagonal(self._cholesky, axis1=1, axis2=2)
        self._log_scales = np.log(self.weights) - np.log(diagonals).sum(axis=1)

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the responsibilities `[component, point]`, and the log density as `log_density` gives it."""
        columns, count = pad_columns(points), len(points)
        size, padded = columns.shape
        responsibilities, log_density = np.empty((len(self.weights), padded)), np.empty(padded)
        components = self.means, self._whitening, self._log_scales, len(self.weights)
        compile_responsibilities(size)(columns, padded, *components, responsibilities, log_density)
        return responsibilities[:, :count], log_density[:count]

    def log_density(self, points: Floats) -> Floats:
        """Return the log density at each point, without the constant -log(2π) / 2 for each coordinate."""
        return self.evaluate(points)[1]

    def crank_nicolson(
        self,
        points: Floats,
        responsibilities: Floats,
        fresh: Mask,
        step_size: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Return each point pulled towards one component's mean, with noise that keeps the mixture unchanged.

        The component is chosen by its weight where `fresh`, and elsewhere by the point's `responsibilities`.
        A `step_size` of 1 forgets the point.
        """
        chances = np.where(fresh, self.weights[:, None], responsibilities)
        dice, normals = rng.random(len(points)), rng.standard_normal(points.shape)
        moved = np.empty(points.shape)
        components = self.means, self._cholesky, len(self.weights)
        compile_crank_nicolson(points.shape[1])(
            np.ascontiguousarray(points), len(points), *components, chances, dice, step_size, normals, moved
        )
        return moved

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return `count` independent draws, as `[draw, coordinate]`."""
        nowhere, everyone = np.zeros((count, self.means.shape[1])), np.ones(count)
        return self.crank_nicolson(nowhere, everyone, everyone > 0, everyone, rng)

    def reweight(self, weights: Floats) -> "Mixture":
        """Return the same components with other weights, which need not sum to 1."""
        return Mixture(weights, self.means, self.covariances)

    def join(self, other: "Mixture", share: float) -> "Mixture":
        """Return a mixture of both sets of components, in which those of `other` weigh `share` in all."""
        return Mixture(
            np.concatenate([(1 - share) * self.weights, share * other.weights]),
            np.concatenate([self.means, other.means]),
            np.concatenate([self.covariances, other.covariances]),
        )

    def widen(self) -> "Mixture":
        """Return the mixture with one more component, wider than the whole, so that no walker is stranded."""
        mean = self.weights @ self.means
        spreads = self.covariances + (self.means - mean)[:, :, None] * (self.means - mean)[:, None, :]
        covariance = _WIDE_VARIANCE * np.tensordot(self.weights, spreads, 1)
        return self.join(Mixture(np.ones(1), mean[None], covariance[None]), _WIDE_SHARE)

    def add_heavy_tails(self) -> "Mixture":
        """Return the mixture with a wider copy of each component.

        In many dimensions, the single wide component of `widen` covers nothing.
        """
        return self.join(Mixture(self.weights, self.means, _TAIL_VARIANCE * self.covariances), _TAIL_SHARE)

    def refit(self, points: Floats, weights: Floats, iterations: int = 3) -> "Mixture":
        """Return the mixture after a few steps of expectation-maximisation on weighted points.

        A component with few effective points stays near what it was.
        """
        mixture = self
        for _ in range(iterations):
            responsibilities = mixture.evaluate(points)[0] * weights + 1e-100
            sizes, means, covariances = _moments(points, responsibilities)
            effective = sizes**2 / np.sum(responsibilities**2, axis=1) * (sizes > 1e-6)
            trust = (effective / (effective + 2 * points.shape[1]))[:, None]
            means = trust * means + (1 - trust) * mixture.means
            covariances = trust[:, None] * covariances + (1 - trust[:, None]) * mixture.covariances
            mixture = Mixture(sizes + 0.1, means, covariances)
        return mixture


def _moments(points: Floats, responsibilities: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each component's total responsibility, and the mean and covariance of the points under it."""
    centre = points.mean(axis=0)
    centred = np.ascontiguousarray((points - centre).T)
    sizes = responsibilities.sum(axis=1)
    means = responsibilities @ centred.T / sizes[:, None]
    squares = np.array([(centred * share) @ centred.T for share in responsibilities]) / sizes[:, None, None]
    return sizes, centre + means, squares - means[:, :, None] * means[:, None, :]


def fit_mixture(
    points: Floats, rng: np.random.Generator, most: int = _MOST_COMPONENTS, pooling: float = 0.0
) -> Mixture:
    """Return a mixture of up to `most` components, by expectation-maximisation from k-means++ centres.

    Each covariance is shrunk towards the components' mean covariance, which counts as the share `pooling` of
    the points.
    """
    count, dimensions = points.shape
    components = int(np.clip(count // (8 * dimensions + 40), 1, most))
    responsibilities = _assign_to_centres(standardise(points), components, rng)
    for _ in range(_ITERATIONS if components > 1 else 1):
        enough = responsibilities.sum(axis=1) >= min(2 * dimensions + 3, responsibilities.sum(axis=1).max())
        sizes, means, covariances = _moments(points, responsibilities[enough])
        if pooling:
            trust = (sizes / (sizes + pooling * count))[:, None, None]
            covariances = trust * covariances + (1 - trust) * np.average(covariances, axis=0, weights=sizes)
        # Few points understate a spread, most of all in its narrowest direction.
        mixture = Mixture(sizes, means, covariances * (1 + 2 * (dimensions + 1) / sizes)[:, None, None])
        responsibilities = mixture.evaluate(points)[0]
    return mixture


def standardise(points: Floats) -> Floats:
    """Return `points[point, coordinate]` with mean 0 and standard deviation 1 in each coordinate."""
    return np.asarray((points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300))


def _assign_to_centres(points: Floats, components: int, rng: np.random.Generator) -> Floats:
    """Choose centres by k-means++, and return `[component, point]`: 1 for a point's nearest centre, or 0."""
    columns, nearest = np.ascontiguousarray(points.T), np.ones(len(points))
    distances: list[Floats] = []
    while len(distances) < components:
        cumulative = np.cumsum(nearest + 1e-300)
        centre = min(int(np.searchsorted(cumulative, rng.random() * cumulative[-1])), len(points) - 1)
        distances.append(np.sum((columns - columns[:, centre, None]) ** 2, axis=0))
        nearest = np.minimum(nearest, distances[-1]) if len(distances) > 1 else distances[0]
    return np.asarray(np.argmin(distances, axis=0) == np.arange(components)[:, None], dtype=float)
