"""One ensemble's Metropolis-within-Gibbs sweep over a pooled posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.inference.samplers.hamiltonian.move import HamiltonianMove, Leapfrog
from calibrate.inference.samplers.hamiltonian.target import Chart, WhitePosterior
from calibrate.inference.samplers.pooled.density import PooledDensity
from calibrate.inference.samplers.pooled.transport import Frame, Transport
from calibrate.inference.samplers.stats import EvaluationStats

# In each sweep: the share of the shared parameters in each move that carries the places along, and so solves
# them all. A part may move where the whole cannot, if the places follow some parameter badly.
_CARRYING = (1.0, 0.5, 1.0, 0.5)
# The moves of single hyperparameters for each of them. These solve nothing.
_CENTRED = 2
_FRESH_SHARE = 0.5
# Of the Student's t from which fresh points are drawn: its tails reach past those of a posterior.
_DEGREES = 6.0
_LOG10_STEP_SIZES = -1.3, 0.0, 0.2  # of a random walk, as a triangular distribution


@dataclass(frozen=True)
class Proposals:
    """All that is learnt from earlier draws. The shared parameters have a `mean` and a covariance `root`."""

    charts: tuple[Chart, ...]
    transport: Transport
    mean: Floats
    root: Floats


class _Point(NamedTuple):
    """Of every chain. `of_pooled[place, chain]` is the pooled log prior, and `of_places` the rest."""

    shared: Floats
    own: Floats
    of_places: Floats
    of_pooled: Floats


def _student(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    return rng.standard_normal(shape) * np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (*shape[:-1], 1)))


def _log_student(points: Floats, dimensions: Floats | int) -> Floats:
    return np.asarray(-0.5 * (_DEGREES + dimensions) * np.log1p(np.sum(points**2, axis=-1) / _DEGREES))


class Sweep:
    """`shared[chain, coordinate]` and `plain[place][chain, coordinate]` are the points to start from."""

    def __init__(
        self,
        density: PooledDensity,
        proposals: Proposals,
        leapfrogs: Sequence[Leapfrog],
        shared: Floats,
        plain: Sequence[Floats],
        rng: np.random.Generator,
    ) -> None:
        self._density, self._proposals, self._transport, self._rng = (
            density,
            proposals,
            proposals.transport,
            rng,
        )
        self._targets = list(map(WhitePosterior, density.places, proposals.charts))
        self._n_common = len(density.layout.common)
        self.stats = EvaluationStats()
        self.moves = [
            HamiltonianMove(rng, EvaluationStats(), partial(self._gradient, place), leapfrog)
            for place, leapfrog in enumerate(leapfrogs)
        ]
        own = np.zeros((len(plain), len(shared), density.size))
        for place, (target, points) in enumerate(zip(self._targets, plain, strict=True)):
            own[place, :, density.columns(place)] = target.whitened(points)[:, self._n_common :]
        self.point = self._evaluated(shared, own)
        self._frame = self._frame_at(shared)

    def _whole(self, place: int, shared: Floats, own: Floats) -> Floats:
        return np.concatenate([shared[:, : self._n_common], own[:, self._density.columns(place)]], axis=1)

    def plain(self) -> list[Floats]:
        """Each place's points, in the coordinates of its prior."""
        shared, own = self.point[:2]
        return [
            target.plain(self._whole(place, shared, own[place])) for place, target in enumerate(self._targets)
        ]

    @np.errstate(all="ignore")
    def _evaluated(self, shared: Floats, own: Floats) -> _Point:
        density = self._density
        values, log_priors = zip(
            *(
                target.values_and_log_prior(self._whole(place, shared, own[place]))
                for place, target in enumerate(self._targets)
            ),
            strict=True,
        )
        of_places = np.array(log_priors)
        if self._n_common:
            of_places -= density.common.log_prior(shared[:, : self._n_common])
        of_places += density.log_likelihoods(values, [chart.tuning for chart in self._proposals.charts])
        self.stats.evaluations += of_places.size
        of_places[~np.isfinite(of_places)] = -np.inf
        return _Point(shared, own, of_places, density.log_prior_of_pooled(shared, own))

    def _frame_at(self, shared: Floats) -> Frame:
        return self._transport.frame(shared[:, : self._n_common], *self._density.normal_priors(shared))

    def _gradient(self, place: int, white: Floats) -> Floats:
        padded, columns = np.zeros((len(white), self._density.size)), self._density.columns(place)
        padded[:, columns] = white
        own = self._transport.own(self._frame, padded, place)
        gradient = self._targets[place].gradient(self._whole(place, self.point.shared, own))
        padded[:, columns] = gradient[:, self._n_common :]
        return self._transport.pulled_back(self._frame, own, padded, place)[:, columns]

    def _accepts(self, move: str, log_ratio: Floats) -> Mask:
        accepted = -self._rng.exponential(size=log_ratio.shape) < log_ratio
        self.stats.proposed[move] += accepted.size
        self.stats.accepted[move] += int(accepted.sum())
        return np.asarray(accepted)

    def _judge_places(self, move: str, white: Floats, log_hastings: Floats) -> Floats:
        """Each place of each chain accepts or rejects for itself."""
        now = self.point
        new = self._evaluated(now.shared, self._transport.own(self._frame, white))
        log_ratio = new.of_places + new.of_pooled - now.of_places - now.of_pooled + log_hastings
        accepted = self._accepts(move, log_ratio)
        for kept, proposed in zip(now[1:], new[1:], strict=True):
            kept[accepted] = proposed[accepted]
        return np.asarray(log_ratio)

    def _follow_gradients(self) -> None:
        white = self._transport.white(self._frame, self.point.own)
        log_hastings = np.zeros(white.shape[:2])
        for place, move in enumerate(self.moves):
            columns = self._density.columns(place)
            white[place, :, columns], log_hastings[place] = move.launch(white[place, :, columns])
        for move, log_ratio in zip(
            self.moves, self._judge_places("hamiltonian", white, log_hastings), strict=True
        ):
            move.learn(log_ratio)

    def _draw_places_afresh(self) -> None:
        """It also brings back a place that is stranded at a lesser peak."""
        is_real, white = self._density.is_real, self._transport.white(self._frame, self.point.own)
        fresh, dimensions = _student(white.shape, self._rng) * is_real, is_real.sum(axis=-1)
        self._judge_places("fresh", fresh, _log_student(white, dimensions) - _log_student(fresh, dimensions))

    def _proposed(self, first: int, share: float) -> tuple[Floats, Floats]:
        """New shared points and their Hastings terms. Of those from `first` on, this `share` move, or one."""
        rng, mean, root = self._rng, self._proposals.mean, self._proposals.root
        before: Floats = np.asarray(np.linalg.solve(root.T, (self.point.shared - mean).T).T[:, first:])
        count, size = len(before), max(round(share * before.shape[1]), 1)
        moves = rng.random(before.shape).argsort(axis=1) < size
        before, is_fresh = before * moves, rng.random((count, 1)) < _FRESH_SHARE
        steps = 2.38 / np.sqrt(size) * 10 ** rng.triangular(*_LOG10_STEP_SIZES, (count, 1))
        stepped = before + steps * rng.standard_normal(before.shape)
        after = np.where(is_fresh, _student(before.shape, rng), stepped) * moves
        log_hastings = is_fresh[:, 0] * (_log_student(before, size) - _log_student(after, size))
        return self.point.shared + (after - before) @ root[first:], log_hastings

    def _judge_shared(self, move: str, new: _Point, log_hastings: Floats) -> None:
        now, log_prior = self.point, self._density.shared.log_prior
        by_place = new.of_places + new.of_pooled - now.of_places - now.of_pooled
        log_ratio = by_place.sum(axis=0) + log_prior(new.shared) - log_prior(now.shared) + log_hastings
        accepted = self._accepts(move, log_ratio)
        now.shared[accepted] = new.shared[accepted]
        for kept, proposed in zip(now[1:], new[1:], strict=True):
            kept[:, accepted] = proposed[:, accepted]

    @np.errstate(all="ignore")
    def move_hyperparameters(self, times: int) -> None:
        for _ in range(times * len(self._density.layout.hyper)):
            shared, log_hastings = self._proposed(self._n_common, 0.0)
            of_pooled = self._density.log_prior_of_pooled(shared, self.point.own)
            self._judge_shared(
                "centred", self.point._replace(shared=shared, of_pooled=of_pooled), log_hastings
            )
        self._frame = self._frame_at(self.point.shared)

    def _carry_places(self) -> None:
        white = self._transport.white(self._frame, self.point.own)
        for share in _CARRYING:
            shared, log_hastings = self._proposed(0, share)
            frame = self._frame_at(shared)
            log_hastings += np.sum(frame.log_jacobian - self._frame.log_jacobian, axis=0)
            self._judge_shared(
                "carrying", self._evaluated(shared, self._transport.own(frame, white)), log_hastings
            )
            self._frame = self._frame_at(self.point.shared)

    @np.errstate(all="ignore")
    def __call__(self) -> None:
        if self._density.size:
            self._follow_gradients()
            self._draw_places_afresh()
        self._carry_places()
        self.move_hyperparameters(_CENTRED)

    @np.errstate(all="ignore")
    def recall_stragglers(self) -> None:
        """For the warm-up alone. Points far below those of the other chains become copies of the median."""
        shared, own, of_places, of_pooled = self.point
        white = self._transport.white(self._frame, own)
        for place, heights in enumerate(of_places + of_pooled):
            is_low, median = _stragglers(heights, len(self._density.own_names[place]))
            white[place, is_low] = white[place, median]
        new = self._evaluated(shared, self._transport.own(self._frame, white))
        is_better = new.of_places + new.of_pooled > of_places + of_pooled
        for kept, proposed in zip(self.point[1:], new[1:], strict=True):
            kept[is_better] = proposed[is_better]
        is_low, median = _stragglers(np.sum(of_places + of_pooled, axis=0), int(self._density.is_real.sum()))
        shared[is_low] = shared[median]
        for part in self.point[1:]:
            part[:, is_low] = part[:, median, None]
        self._frame = self._frame_at(shared)


def _stragglers(log_densities: Floats, dimensions: int) -> tuple[Mask, int]:
    """The log density of a normal's draws has the standard deviation √(dimensions / 2)."""
    median = int(np.argsort(log_densities)[len(log_densities) // 2])
    reach = 15 + 8 * np.sqrt(dimensions / 2) + 2 * (np.quantile(log_densities, 0.85) - log_densities[median])
    return log_densities < log_densities[median] - reach, median
