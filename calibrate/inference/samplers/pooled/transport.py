"""How a place's own parameters follow the shared ones: a normal approximation to their conditional posterior.

In its *white* coordinates each place is near a standard normal, whatever the shared parameters are. So these
can move with the white points held, and every place follows. A pooled parameter follows its prior as far as
that outweighs the place's data: it is non-centred in a small place, and centred in a large one (Kleppe 2019).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.samplers.hamiltonian.metric import Metric, fitted

Places = int | slice
_ALL = slice(None)
# The share of the draws, those with the steepest gradients, that the regressions leave out.
_OUTLIERS = 0.02


class Frame(NamedTuple):
    """What the shared parameters of each chain make of a Transport. All are `[place, chain, …]`."""

    shift: Floats  # of the rest
    centre: Floats  # of the pooled coordinates
    root: Floats  # of their covariance
    prior_mean: Floats
    prior_precision: Floats

    @property
    def log_jacobian(self) -> Floats:
        return np.asarray(np.log(np.diagonal(self.root, axis1=-2, axis2=-1)).sum(axis=-1))


@dataclass(frozen=True)
class Transport:
    """Each field is `[place, …]`. A place's coordinates are the *rest*, and then the pooled ones.

    Attributes:
        rest_by_common, rest_by_pooled: How the rest follow.
        precision: Of the pooled coordinates, from the data alone.
        pull, pull_by_common: The slope of their log likelihood at zero.
        mean, root: From white points to the residuals of the rest and the standardised pooled coordinates.
    """

    rest_by_common: Floats
    rest_by_pooled: Floats
    precision: Floats
    pull: Floats
    pull_by_common: Floats
    mean: Floats
    root: Floats

    def frame(self, common: Floats, prior_mean: Floats, prior_precision: Floats) -> Frame:
        precision = self.precision[:, None] + prior_precision[..., None] * np.eye(prior_mean.shape[-1])
        root = precision**-0.5 if precision.shape[-1] == 1 else np.linalg.inv(np.linalg.cholesky(precision))
        pull = self.pull[:, None] + common @ self.pull_by_common + prior_precision * prior_mean
        centre = _times(_times(pull, root.mT), root)
        return Frame(common @ self.rest_by_common, centre, root, prior_mean, prior_precision)

    def own(self, frame: Frame, white: Floats, at: Places = _ALL) -> Floats:
        own, rest = self.mean[at] + white @ self.root[at], frame.shift.shape[-1]
        own[..., rest:] = frame.centre[at] + _times(own[..., rest:], frame.root[at])
        own[..., :rest] += frame.shift[at] + own[..., rest:] @ self.rest_by_pooled[at]
        return np.asarray(own)

    def white(self, frame: Frame, own: Floats) -> Floats:
        rest, pooled = np.split(own, [frame.shift.shape[-1]], axis=-1)
        residuals = rest - frame.shift - pooled @ self.rest_by_pooled
        standardised = _times(pooled - frame.centre, np.asarray(np.linalg.inv(frame.root)))
        return np.asarray(
            (np.concatenate([residuals, standardised], -1) - self.mean) @ np.linalg.inv(self.root)
        )

    def pulled_back(self, frame: Frame, own: Floats, gradient: Floats, at: Places = _ALL) -> Floats:
        """To white coordinates, from a gradient that lacks the pooled priors. It is overwritten."""
        rest = frame.shift.shape[-1]
        of_prior = (frame.prior_mean[at] - own[..., rest:]) * frame.prior_precision[at]
        along = gradient[..., rest:] + gradient[..., :rest] @ self.rest_by_pooled[at].mT + of_prior
        gradient[..., rest:] = _times(along, frame.root[at].mT)
        return np.asarray(gradient @ self.root[at].mT)


def _times(vectors: Floats, matrices: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...ij->...j", vectors, matrices))


def _slopes(inputs: Floats, outputs: Floats) -> Floats:
    """Of a linear regression with an intercept."""
    scales = inputs.std(axis=0) + 1e-300
    standard = (inputs - inputs.mean(axis=0)) / scales
    products = standard.T @ standard + 1e-9 * len(inputs) * np.eye(len(scales))
    return np.asarray(np.linalg.solve(products, standard.T @ outputs) / scales[:, None])


def _without_negative_curvature(matrix: Floats, scales: Floats) -> Floats:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 * np.outer(scales, scales))
    return np.asarray((vectors * np.maximum(values, 0.0)) @ vectors.T / np.outer(scales, scales))


def fit_transport(
    points: Floats, gradients: Floats, n_common: int, prior_mean: Floats, prior_precision: Floats
) -> Transport:
    """For one place, from draws of its common and own coordinates. The gradients lack the pooled priors.

    The rest follow along the directions in which the gradient varies least. That takes no spread of the
    common parameters to learn, and among many places they have hardly any.
    """
    steepness = np.nan_to_num(np.abs(gradients * points.std(axis=0)).max(axis=1), nan=np.inf)
    kept = (steepness <= np.quantile(steepness, 1 - _OUTLIERS, method="lower")) & (steepness < 1e100)
    points, gradients, edges = (
        points[kept],
        gradients[kept],
        [n_common, points.shape[1] - prior_mean.shape[1]],
    )
    (common, _, pooled), (of_common, of_rest, of_pooled) = (
        np.split(a, edges, 1) for a in (points, gradients)
    )
    rest_by_common, rest_by_pooled = (-_slopes(of_rest, of_other).T for of_other in (of_common, of_pooled))
    along = of_pooled + of_rest @ rest_by_pooled.T
    pull_by_common, bend = np.split(_slopes(np.hstack([common, pooled]), along), [n_common])
    precision = _without_negative_curvature(-bend, pooled.std(axis=0) + 1e-100)
    pull = np.mean(along - common @ pull_by_common + pooled @ precision, axis=0)
    size = points.shape[1] - n_common
    parts = rest_by_common, rest_by_pooled, precision, pull, pull_by_common, np.zeros((1, size)), np.eye(size)
    transport, own = Transport(*(part[None] for part in parts)), points[None, :, n_common:]
    frame = transport.frame(common, prior_mean[None, kept], prior_precision[None, kept])
    if not size:
        return transport
    unit = Metric(np.zeros(size), np.eye(size), np.zeros(0), np.zeros(0, np.int64), np.zeros((0, size)))
    pulled = transport.pulled_back(frame, own, gradients[None, :, n_common:])
    metric = fitted(unit, transport.white(frame, own)[0], pulled[0])
    return replace(transport, mean=metric.mean[None, None], root=metric.root[None])


def stacked(transports: Sequence[Transport]) -> Transport:
    """Those of single places as one, with leading coordinates that stay at zero where a place has fewer."""
    size = max(transport.root.shape[-1] for transport in transports)

    def padded(transport: Transport) -> tuple[Floats, ...]:
        front, none = (size - transport.root.shape[-1], 0), (0, 0)
        by_common, by_pooled, mean = (
            np.pad(part, (none, none, front))
            for part in (transport.rest_by_common, transport.rest_by_pooled, transport.mean)
        )
        root = np.pad(transport.root, (none, front, front)) + np.diag(np.arange(size) < front[0])
        return by_common, by_pooled, transport.precision, transport.pull, transport.pull_by_common, mean, root

    return Transport(*map(np.concatenate, zip(*map(padded, transports), strict=True)))
