"""Learning a mixture that covers the posterior, narrow modes included.

A mixture fitted to the walkers alone neglects a mode that few of them have reached, so the few stay
stuck and no others arrive. Here each peak gets a component, and importance sampling then gives every
component the weight and shape that the posterior has there (Cappé et al. 2008).
"""

import numpy as np

from calibrate.arrays import Floats
from calibrate.inference.curvature import Surface, climb
from calibrate.inference.mixture import Mixture, fit_mixture
from calibrate.inference.target import Target

_CLOUD = 2560
_ROUNDS = 3
_STUCK = 6
_MOST_PEAKS = 6
# A peak whose Laplace mass is this far below the best, in logs, holds nothing.
_NEGLIGIBLE = 12.0


def learn_proposal(target: Target, cloud: Floats, scouts: Floats, rng: np.random.Generator) -> Mixture:
    """`cloud` is roughly a posterior sample. `scouts` are points from which to look for other peaks."""
    cloud = rng.permutation(cloud)[:_CLOUD]
    mixture = fit_mixture(cloud, rng).widened()
    neglect = target(cloud) - mixture.shares(cloud)[1]
    stuck = cloud[np.argsort(-neglect)[: 4 * _STUCK : 4]]
    peaks = _peaks(target, np.concatenate([stuck, scouts]))
    mixture = mixture.joined(peaks, 0.1) if peaks else mixture
    for _ in range(_ROUNDS):
        # Every component is drawn from, however little it weighs so far.
        even = mixture.reweighted(mixture.weights + 1 / len(mixture.weights))
        fresh = even.draw(len(cloud) + len(cloud) // 2, rng)
        log_weights = target(fresh) - even.shares(fresh)[1]
        if not np.isfinite(log_weights).any():
            break
        weights = np.exp(log_weights - log_weights.max())
        weights = np.minimum(weights, weights.mean() * np.sqrt(len(fresh)))  # Ionides 2008
        weights *= weights.sum() / np.sum(weights**2)  # now in effective draws, to be pooled with the cloud
        mixture = mixture.refitted(
            np.concatenate([cloud, fresh]), np.concatenate([np.full(len(cloud), 0.3), weights])
        )
    return mixture.reweighted(mixture.weights + 0.1 / len(mixture.weights)).widened()


def _peaks(target: Target, starts: Floats) -> Mixture | None:
    """The Laplace approximation at each distinct peak that a climb from `starts` reaches."""
    space, surface = target.problem.space, Surface(target.problem, target.first_step)
    smooth = surface.space
    ends, heights = climb(surface, smooth.points(space.values(starts)))
    ends, heights = ends[np.isfinite(heights)], heights[np.isfinite(heights)]
    if not len(ends):
        return None
    curvatures = surface.shape(ends, np.arange(len(ends))).curvature
    masses = heights - 0.5 * np.linalg.slogdet(curvatures)[1]
    chosen: list[int] = []
    for index in np.argsort(-masses):
        apart = all(
            (gap := ends[index] - ends[other]) @ curvatures[other] @ gap > len(space) for other in chosen
        )
        if apart and masses[index] > masses.max() - _NEGLIGIBLE and len(chosen) < _MOST_PEAKS:
            chosen.append(index)
    means = space.points(smooth.values(ends[chosen]))
    stretch = np.exp(smooth.log_slopes(ends[chosen]) - space.log_slopes(means))
    covariances = np.linalg.inv(curvatures[chosen]) * stretch[:, :, None] * stretch[:, None, :]
    return Mixture(np.ones(len(chosen)), means, np.asarray(covariances))
