"""Incremental mixture importance sampling follows a posterior's thin ridges to their ends.

A proposal that is fitted to the walkers reaches only as far as they have been, so every ensemble can miss the
same stretch of a curved ridge, and R-hat cannot see it. Where the proposal falls short, importance weights
are large. A component with the posterior's local shape goes there, and its draws show where the next is
needed (Raftery & Bao 2010; Fasiolo, de Melo & Maskell 2018).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from calibrate.core.arrays import Floats
from calibrate.inference.gaussian_mixture import Mixture
from calibrate.inference.gradients.stencil import zero_non_finite
from calibrate.inference.log_density import differentiate_likelihood
from calibrate.inference.samplers.mixture.target import TemperedLogPosterior

# A round makes so many draws, and adds at most so many components. The limit also bounds a proposal's cost.
_DRAWS, _ADDED, _MOST_ROUNDS = 1024, 16, 16
# A point is neglected if its importance weight exceeds this multiple of the mean.
_NEGLECTED = 10.0
# The search ends when neglected points have held less than this share of the mass, twice running.
_SETTLED = 0.003
# A component reaches this many standard deviations of the cloud where the likelihood is flat; and its
# variance is inflated, since a ridge bends away from it.
_REACH, _INFLATION = 0.5, 2.0
# A component's weight is this share of the mass under it, between these limits.
_WEIGHT_SHARE, _WEIGHTS = 0.3, (2e-4, 3e-3)
# This share of a round's draws comes from around the newest components.
_FRONTIER_SHARE = 0.7
_CHECKING_DRAWS = 4096


class _Points(NamedTuple):
    """These points carry their log posterior, so that they can be weighed against any mixture."""

    points: Floats
    log_posterior: Floats

    def log_weights(self, mixture: Mixture) -> Floats:
        """Return the points' log importance weights, less a constant, as if drawn from `mixture`."""
        return self.log_posterior - mixture.log_density(self.points)


def _draw_and_evaluate(
    target: TemperedLogPosterior, mixture: Mixture, count: int, rng: np.random.Generator
) -> _Points:
    """Return `count` draws from the mixture, with the target's log density at each."""
    return _Points(points := mixture.draw(count, rng), target(points))


def _log_mean(log_weights: Floats) -> float:
    """Return the logarithm of the mean weight."""
    return float(logsumexp(log_weights) - np.log(len(log_weights)))


def _place_components(target: TemperedLogPosterior, worst: _Points, floor: Floats) -> tuple[_Points, Floats]:
    """Return the centres and covariances of new components for the `worst` covered points.

    The centres lie apart, and each has taken a Newton step towards the crest of its ridge. `floor` is added
    to each curvature.
    """
    with np.errstate(all="ignore"):
        gradients, curvatures = differentiate_likelihood(target.density, target.density.prior, worst.points)
    curvatures, chosen = zero_non_finite(curvatures) * (1 + 1e-9 * np.eye(len(floor))) + floor, list[int]()
    for index, point in enumerate(worst.points):
        gaps = point - worst.points[chosen]
        distances = np.einsum("ca,cab,cb->c", gaps, curvatures[chosen], gaps)
        if len(chosen) < _ADDED and np.all(distances > len(point)):
            chosen.append(index)
    points, heights = worst.points[chosen], worst.log_posterior[chosen]
    covariances = np.linalg.inv(curvatures[chosen])
    moved = points + (covariances @ zero_non_finite(gradients[chosen])[..., None])[..., 0]
    is_higher = (reached := target(moved)) > heights
    centres = _Points(np.where(is_higher[:, None], moved, points), np.where(is_higher, reached, heights))
    return centres, _INFLATION * covariances


def cover_tails(
    target: TemperedLogPosterior, mixture: Mixture, cloud: Floats, rng: np.random.Generator
) -> Mixture:
    """Return the mixture with a component at each place that it neglects, or itself if it neglects none.

    `cloud` is roughly a posterior sample.
    """
    known, fresh = _Points(cloud, target(cloud)), _draw_and_evaluate(target, mixture, _DRAWS, rng)
    if not np.isfinite(log_evidence := _log_mean(log_weights := fresh.log_weights(mixture))):
        return mixture
    limit, floor = log_evidence + np.log(_NEGLECTED), np.diag((_REACH * cloud.std(axis=0) + 1e-12) ** -2)
    neglected_shares = [np.mean(known.log_weights(mixture) > limit)]
    for _ in range(_MOST_ROUNDS):
        weights = np.exp(np.minimum(log_weights - log_evidence, np.log(_DRAWS)))
        neglected_shares.append(np.mean(weights * (fresh.log_weights(mixture) > limit)))
        typical = rng.random(_DRAWS) < _NEGLECTED * weights
        known = _Points(*(np.concatenate([old, new[typical]]) for old, new in zip(known, fresh, strict=True)))
        neglect = known.log_weights(mixture)
        worst = np.argsort(-neglect)[: min(4 * _ADDED, np.sum(neglect > limit))]
        if max(neglected_shares[-2:]) < _SETTLED or not len(worst):
            break
        centres, covariances = _place_components(target, _Points(*(rows[worst] for rows in known)), floor)
        log_masses = centres.log_posterior - log_evidence + 0.5 * np.linalg.slogdet(covariances)[1]
        shares = np.clip(_WEIGHT_SHARE * np.exp(np.minimum(log_masses, 0.0)), *_WEIGHTS)
        mixture = mixture.join(Mixture(shares, centres.points, covariances), shares.sum())
        frontier = Mixture(np.ones(len(shares)), centres.points, _INFLATION * covariances)
        fresh = _draw_and_evaluate(target, searching := mixture.join(frontier, _FRONTIER_SHARE), _DRAWS, rng)
        log_weights = fresh.log_weights(searching)
    return mixture


def estimate_share_out_of_reach(
    target: TemperedLogPosterior, mixture: Mixture, cloud: Floats, tries: float, rng: np.random.Generator
) -> float:
    """Return the share of the mass that a walker hardly enters or leaves in `tries` draws of `mixture`."""
    if (wider := cover_tails(target, mixture, cloud, rng)) is mixture:
        return 0.0
    fresh = _draw_and_evaluate(target, wider, _CHECKING_DRAWS, rng)
    log_evidence = _log_mean(log_weights := fresh.log_weights(wider))
    is_far = fresh.log_weights(mixture) > log_evidence + np.log(tries)
    if target.density.prior.hierarchy:  # The non-centred move draws afresh from the prior too.
        # A mixture leaves this constant out of its density.
        log_prior = target.log_prior(fresh.points) + 0.5 * cloud.shape[1] * np.log(2 * np.pi)
        is_far &= fresh.log_posterior > log_prior + log_evidence + np.log(tries)
    return float(np.mean(np.exp(log_weights - log_evidence) * is_far))
