"""A transport is a normal approximation to how a place's own parameters follow the shared ones.

In its *white* coordinates each place is near a standard normal, whatever the shared parameters are. So the
shared parameters can move with the white points held, and every place follows. A pooled parameter follows its
prior as far as that outweighs the place's data: it is non-centred in a small place, and centred in a large
one (Kleppe 2019).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.samplers.hamiltonian.metric import Metric, fit_metric

Places = int | slice
_ALL = slice(None)
# The regressions leave out this share of the draws, those with the steepest gradients.
_OUTLIERS = 0.02


class Frame(NamedTuple):
    """A frame is a Transport at each chain's shared parameters. Every field is `[place, chain, …]`.

    `shift` moves the rest. The pooled coordinates have the conditional mean `centre`, and `root` is a root of
    their covariance.
    """

    shift: Floats
    centre: Floats
    root: Floats
    prior_mean: Floats
    prior_precision: Floats

    @property
    def log_jacobian(self) -> Floats:
        """Return the part of the log Jacobian that depends on the shared parameters, as `[place, chain]`."""
        return np.asarray(np.log(np.diagonal(self.root, axis1=-2, axis2=-1)).sum(axis=-1))


@dataclass(frozen=True)
class Transport:
    """A place's local coordinates are the *rest*, and then the pooled ones. Every field is `[place, …]`.

    Attributes:
        rest_by_common, rest_by_pooled: The slopes by which the rest follow the common and the pooled
            coordinates.
        precision: The precision of the pooled coordinates from the data alone.
        pull, pull_by_common: The slope of their log likelihood at zero, and its change with the common
            coordinates.
        mean, root: The linear map from white points to the residuals of the rest and the standardised pooled
            coordinates.
    """

    rest_by_common: Floats
    rest_by_pooled: Floats
    precision: Floats
    pull: Floats
    pull_by_common: Floats
    mean: Floats
    root: Floats

    def make_frame(self, common: Floats, prior_mean: Floats, prior_precision: Floats) -> Frame:
        """Return the frame for each chain's common coordinates and its normal approximation to the priors."""
        precision = self.precision[:, None] + prior_precision[..., None] * np.eye(prior_mean.shape[-1])
        root = precision**-0.5 if precision.shape[-1] == 1 else np.linalg.inv(np.linalg.cholesky(precision))
        pull = self.pull[:, None] + common @ self.pull_by_common + prior_precision * prior_mean
        centre = _multiply(_multiply(pull, root.mT), root)
        return Frame(common @ self.rest_by_common, centre, root, prior_mean, prior_precision)

    def unwhiten(self, frame: Frame, white: Floats, at: Places = _ALL) -> Floats:
        """Return the local coordinates of white points, of all places or of the place `at`."""
        local, rest = self.mean[at] + white @ self.root[at], frame.shift.shape[-1]
        local[..., rest:] = frame.centre[at] + _multiply(local[..., rest:], frame.root[at])
        local[..., :rest] += frame.shift[at] + local[..., rest:] @ self.rest_by_pooled[at]
        return np.asarray(local)

    def whiten(self, frame: Frame, local: Floats) -> Floats:
        """Return the white points of all places' local coordinates."""
        rest, pooled = np.split(local, [frame.shift.shape[-1]], axis=-1)
        residuals = rest - frame.shift - pooled @ self.rest_by_pooled
        standardised = _multiply(pooled - frame.centre, np.asarray(np.linalg.inv(frame.root)))
        return np.asarray(
            (np.concatenate([residuals, standardised], -1) - self.mean) @ np.linalg.inv(self.root)
        )

    def pull_back(self, frame: Frame, local: Floats, gradient: Floats, at: Places = _ALL) -> Floats:
        """Return the gradient by the white points, from a local `gradient` that lacks the pooled priors.

        The array `gradient` is used as working space.
        """
        rest = frame.shift.shape[-1]
        prior_slope = (frame.prior_mean[at] - local[..., rest:]) * frame.prior_precision[at]
        along = gradient[..., rest:] + gradient[..., :rest] @ self.rest_by_pooled[at].mT + prior_slope
        gradient[..., rest:] = _multiply(along, frame.root[at].mT)
        return np.asarray(gradient @ self.root[at].mT)


def _multiply(vectors: Floats, matrices: Floats) -> Floats:
    """Return each row vector times its own matrix."""
    return np.asarray(np.einsum("...i,...ij->...j", vectors, matrices))


def _regress(inputs: Floats, outputs: Floats) -> Floats:
    """Return the slopes `[input, output]` of a linear regression with an intercept."""
    scales = inputs.std(axis=0) + 1e-300
    standard = (inputs - inputs.mean(axis=0)) / scales
    products = standard.T @ standard + 1e-9 * len(inputs) * np.eye(len(scales))
    return np.asarray(np.linalg.solve(products, standard.T @ outputs) / scales[:, None])


def _drop_negative_curvature(matrix: Floats, scales: Floats) -> Floats:
    """Return the symmetric part of a matrix, with no negative eigenvalue in units of `scales`."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 * np.outer(scales, scales))
    return np.asarray((vectors * np.maximum(values, 0.0)) @ vectors.T / np.outer(scales, scales))


def fit_transport(
    points: Floats, gradients: Floats, n_common: int, prior_mean: Floats, prior_precision: Floats
) -> Transport:
    """Return one place's transport, from draws of its common and own coordinates and the gradients there.

    The gradients lack the pooled priors. The rest follow along the directions in which the gradient varies
    least. Learning that needs no spread of the common parameters, which among many places have hardly any.
    """
    steepness = np.nan_to_num(np.abs(gradients * points.std(axis=0)).max(axis=1), nan=np.inf)
    kept = (steepness <= np.quantile(steepness, 1 - _OUTLIERS, method="lower")) & (steepness < 1e100)
    points, gradients = points[kept], gradients[kept]
    edges = [n_common, points.shape[1] - prior_mean.shape[1]]
    common, _, pooled = np.split(points, edges, 1)
    common_slopes, rest_slopes, pooled_slopes = np.split(gradients, edges, 1)
    rest_by_common, rest_by_pooled = (
        -_regress(rest_slopes, each).T for each in (common_slopes, pooled_slopes)
    )
    along = pooled_slopes + rest_slopes @ rest_by_pooled.T
    pull_by_common, bend = np.split(_regress(np.hstack([common, pooled]), along), [n_common])
    precision = _drop_negative_curvature(-bend, pooled.std(axis=0) + 1e-100)
    pull = np.mean(along - common @ pull_by_common + pooled @ precision, axis=0)
    size = points.shape[1] - n_common
    parts = rest_by_common, rest_by_pooled, precision, pull, pull_by_common, np.zeros((1, size)), np.eye(size)
    transport, local = Transport(*(part[None] for part in parts)), points[None, :, n_common:]
    frame = transport.make_frame(common, prior_mean[None, kept], prior_precision[None, kept])
    if not size:
        return transport
    unit = Metric(np.zeros(size), np.eye(size), np.zeros(0), np.zeros(0, np.int64), np.zeros((0, size)))
    pulled = transport.pull_back(frame, local, gradients[None, :, n_common:])
    metric = fit_metric(unit, transport.whiten(frame, local)[0], pulled[0])
    return replace(transport, mean=metric.mean[None, None], root=metric.root[None])


def stack_transports(transports: Sequence[Transport]) -> Transport:
    """Return the transports of single places as one. A smaller place gains coordinates that stay 0."""
    size = max(transport.root.shape[-1] for transport in transports)

    def pad(transport: Transport) -> tuple[Floats, ...]:
        front, none = (size - transport.root.shape[-1], 0), (0, 0)
        by_common, by_pooled, mean = (
            np.pad(part, (none, none, front))
            for part in (transport.rest_by_common, transport.rest_by_pooled, transport.mean)
        )
        root = np.pad(transport.root, (none, front, front)) + np.diag(np.arange(size) < front[0])
        return by_common, by_pooled, transport.precision, transport.pull, transport.pull_by_common, mean, root

    return Transport(*map(np.concatenate, zip(*map(pad, transports), strict=True)))
