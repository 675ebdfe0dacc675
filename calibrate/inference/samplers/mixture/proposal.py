"""The proposal is a mixture that is learnt so as to cover the posterior, narrow modes included.

A mixture fitted to the walkers alone neglects a mode that few of them have reached, so the few stay stuck and
no others arrive. Here each peak gets a component, and importance sampling then gives every component the
weight and shape that the posterior has there (Cappé et al. 2008).
"""

import numpy as np
from scipy.special import logsumexp

from calibrate.core.arrays import Floats
from calibrate.inference.gaussian_mixture import Mixture, fit_mixture
from calibrate.inference.optimize.gauss_newton import Surface, gauss_newton
from calibrate.inference.samplers.mixture.shear import FEWEST_DIMENSIONS
from calibrate.inference.samplers.mixture.tails import cover_tails
from calibrate.inference.samplers.mixture.target import TemperedLogPosterior

_CLOUD = 2560  # A mixture is fitted to at most so many points, which bounds the cost of a fit.
_ROUNDS = 3  # Each round of importance sampling costs a batch of solutions.
# Points of the cloud are correlated, so each counts for less than an effective importance draw.
_CLOUD_WEIGHT = 0.3
# These draws are as many as SMC has particles by default, since they are a check on SMC.
_EVIDENCE_DRAWS = 2048
# A peak's real fall is probed at these distances, in units of its supposed width.
_SHRINKING = 0.2 ** np.arange(7)
_STUCK = 6  # A peak is looked for from so many neglected points.
# With a shear, a covariance has hundreds of entries, and the cloud only about as many independent points.
_SHEARED_COMPONENTS, _POOLING = 6, 0.2
_POINTS_PER_COMPONENT = 1300
# Peaks start with a small weight, which is enough for walkers to reach them.
_MOST_PEAKS, _PEAKS_SHARE = 6, 0.1
# A peak whose Laplace mass is this far below the best, in logs, holds nothing.
_NEGLIGIBLE = 12.0


def _find_neglected(target: TemperedLogPosterior, mixture: Mixture, cloud: Floats) -> Floats:
    """Return the points of `cloud` where the posterior most exceeds the mixture, which trap walkers."""
    neglect = target(cloud) - mixture.log_density(cloud)
    return cloud[np.argsort(-neglect)[: 4 * _STUCK : 4]]


def learn_sheared_proposal(
    target: TemperedLogPosterior, cloud: Floats, scouts: Floats, rng: np.random.Generator
) -> Mixture:
    """Return a proposal for straightened points, as `learn_proposal` does but without importance sampling.

    In the many dimensions that need a shear, importance weights fall on too few draws to be of use.
    """
    components = max(_SHEARED_COMPONENTS, len(cloud) // _POINTS_PER_COMPONENT)
    mixture = fit_mixture(cloud, rng, min(components, 2 * _SHEARED_COMPONENTS), _POOLING)
    mixture = mixture.add_heavy_tails().widen()
    remote = scouts[mixture.log_density(scouts) < np.quantile(mixture.log_density(cloud), 0.01)]
    peaks = _approximate_peaks(target, np.concatenate([_find_neglected(target, mixture, cloud), remote]))
    return mixture.join(peaks, _PEAKS_SHARE) if peaks else mixture


def learn_proposal(
    target: TemperedLogPosterior, cloud: Floats, scouts: Floats, rng: np.random.Generator
) -> Mixture:
    """Return a mixture that covers the posterior, from a `cloud` that is roughly a sample of it.

    `scouts` are points from which to look for peaks that the cloud lacks.
    """
    cloud = rng.permutation(cloud)[:_CLOUD]
    mixture = fit_mixture(cloud, rng).widen()
    peaks = _approximate_peaks(target, np.concatenate([_find_neglected(target, mixture, cloud), scouts]))
    mixture = mixture.join(peaks, _PEAKS_SHARE) if peaks else mixture
    for _ in range(_ROUNDS):
        # Every component is drawn from, however little it weighs so far.
        even = mixture.reweight(mixture.weights + 1 / len(mixture.weights))
        fresh = even.draw(len(cloud) + len(cloud) // 2, rng)
        log_weights = target(fresh) - even.log_density(fresh)
        if not np.isfinite(log_weights).any():
            break
        weights = np.exp(log_weights - log_weights.max())
        weights = np.minimum(weights, weights.mean() * np.sqrt(len(fresh)))  # Truncation is by Ionides 2008.
        weights *= weights.sum() / np.sum(weights**2)  # They now count effective draws, as the cloud does.
        mixture = mixture.refit(
            np.concatenate([cloud, fresh]), np.concatenate([np.full(len(cloud), _CLOUD_WEIGHT), weights])
        )
    mixture = mixture.reweight(mixture.weights + 0.1 / len(mixture.weights)).widen()
    return cover_tails(target, mixture, cloud, rng) if cloud.shape[1] < FEWEST_DIMENSIONS else mixture


def _correct_curvatures(surface: Surface, peaks: Floats, log_posterior: Floats, curvatures: Floats) -> Floats:
    """Return the peaks' curvatures, raised along any axis on which the posterior really falls far faster.

    Fisher's information misses a peak at which the predictions themselves stand still.
    """
    strengths, axes = np.linalg.eigh(curvatures)
    strengths = np.maximum(strengths, 1e-13 * strengths[:, -1:])
    widths = axes.mT / np.sqrt(strengths)[:, :, None]
    distances = np.multiply.outer(_SHRINKING, [1, -1])[..., None]
    probes = peaks[:, None, None, None] + distances * widths[:, :, None, None]
    flat = probes.reshape(-1, peaks.shape[1])
    heights = surface.log_posterior(flat, np.arange(len(flat))).reshape(probes.shape[:-1])
    drops = log_posterior[:, None, None] - heights.max(axis=-1)
    within = np.where(drops < 2, _SHRINKING, _SHRINKING[-1])
    return np.asarray((axes * (strengths / within.max(axis=-1) ** 2)[:, None]) @ axes.mT)


def estimate_log_evidence(target: TemperedLogPosterior, mixture: Mixture, rng: np.random.Generator) -> float:
    """Return the log evidence by importance sampling. It errs low, but counts a peak that SMC missed."""
    fresh = mixture.draw(_EVIDENCE_DRAWS, rng)
    log_density = mixture.log_density(fresh) - fresh.shape[1] / 2 * np.log(2 * np.pi)
    return float(logsumexp(target(fresh) - log_density) - np.log(len(fresh)))


def _approximate_peaks(target: TemperedLogPosterior, starts: Floats) -> Mixture | None:
    """Return a Laplace approximation at each distinct peak that Gauss-Newton reaches from `starts`.

    The components have equal weights. None means that no search reached a point with a likelihood.
    """
    prior, surface = target.density.prior, Surface(target.density)
    unbounded = surface.coordinates
    ends, log_posterior = gauss_newton(surface, unbounded.points(prior.values(target.unstraighten(starts))))
    ends, log_posterior = ends[np.isfinite(log_posterior)], log_posterior[np.isfinite(log_posterior)]
    if not len(ends):
        return None
    curvatures = surface.derivatives(ends, np.arange(len(ends))).curvature
    curvatures = _correct_curvatures(surface, ends, log_posterior, curvatures)
    masses = log_posterior - 0.5 * np.linalg.slogdet(curvatures)[1]
    chosen: list[int] = []
    for index in np.argsort(-masses):
        apart = all(
            (gap := ends[index] - ends[other]) @ curvatures[other] @ gap > len(prior) for other in chosen
        )
        if apart and masses[index] > masses.max() - _NEGLIGIBLE and len(chosen) < _MOST_PEAKS:
            chosen.append(index)
    means = prior.points(unbounded.values(ends[chosen]))
    jacobian_ratio = np.exp(
        unbounded.log_abs_det_jacobians(ends[chosen]) - prior.log_abs_det_jacobians(means)
    )
    covariances = np.linalg.inv(curvatures[chosen]) * jacobian_ratio[:, :, None] * jacobian_ratio[:, None, :]
    if target.shear:
        jacobians = np.array([target.shear.jacobian(mean) for mean in means])
        covariances = jacobians @ covariances @ jacobians.mT
    return Mixture(np.ones(len(chosen)), target.straighten(means), np.asarray(covariances))
