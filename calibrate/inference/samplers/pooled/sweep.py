"""One ensemble moves through a pooled posterior by sweeps of Metropolis-within-Gibbs."""

import copy
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.core.timing import check_time
from calibrate.inference.samplers.hamiltonian.move import HamiltonianMove, Leapfrog
from calibrate.inference.samplers.hamiltonian.target import Chart, WhitePosterior
from calibrate.inference.samplers.moves import OPTIMAL_SCALE
from calibrate.inference.samplers.pooled.density import PooledDensity
from calibrate.inference.samplers.pooled.transport import Frame, Transport
from calibrate.inference.samplers.stats import EvaluationStats

# A sweep has these moves that carry the places along, and so solve them all. Each moves this share of the
# shared parameters: a part may move where the whole cannot, if the places follow some parameter badly.
_CARRYING = (1.0, 0.5, 1.0, 0.5)
_CENTRED = 2  # A sweep has so many moves of one hyperparameter, for each hyperparameter. They solve nothing.
_FRESH_SHARE = 0.5
# Fresh points come from Student's t with these degrees of freedom, whose tails reach past a posterior's.
_DEGREES = 6.0
_LOG10_STEP_SIZES = -1.3, 0.0, 0.2  # A random walk's steps have this triangular distribution.


@dataclass(frozen=True)
class Proposals:
    """This is all that is learnt from earlier draws. `root.T @ root` is the shared points' covariance."""

    charts: tuple[Chart, ...]
    transport: Transport
    mean: Floats
    root: Floats


class SweepPoint(NamedTuple):
    """A sweep keeps each chain's position with the terms of its log posterior.

    Attributes:
        shared: The shared points, `[chain, coordinate]`.
        local: Each place's own coordinates in its chart, `[place, chain, coordinate]`.
        place_terms: Each place's log posterior without its pooled priors, `[place, chain]`.
        pooled_terms: The log density of those pooled priors, `[place, chain]`.
    """

    shared: Floats
    local: Floats
    place_terms: Floats
    pooled_terms: Floats


@dataclass(frozen=True)
class PooledChains:
    """One ensemble's chains are at `shared` and at each place's points `by_place`, all `[chain, coordinate]`.

    `point` is the same position in the present charts, or None if the proposals may have changed. Going on
    from it avoids the rounding of a change of coordinates, so a pause within a round changes no draw.
    """

    shared: Floats
    by_place: tuple[Floats, ...]
    leapfrogs: tuple[Leapfrog, ...]
    rng: np.random.Generator
    point: SweepPoint | None = None


def _draw_student(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Return standard multivariate Student's t points, whose coordinates lie along the last axis."""
    return rng.standard_normal(shape) * np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (*shape[:-1], 1)))


def _log_student(points: Floats, dimensions: Floats | int) -> Floats:
    """Return the log density, less a constant, of a standard Student t with `dimensions` dimensions.

    `_draw_student` draws from that distribution. The last axis of `points` has the coordinates.
    """
    return np.asarray(-0.5 * (_DEGREES + dimensions) * np.log1p(np.sum(points**2, axis=-1) / _DEGREES))


def _find_stragglers(log_densities: Floats, dimensions: int) -> tuple[Mask, int]:
    """Return which chains lie far below the median chain, and the number of that chain.

    The limit grows as √(dimensions / 2), which is the standard deviation of a normal's log density.
    """
    median = int(np.argsort(log_densities)[len(log_densities) // 2])
    reach = 15 + 8 * np.sqrt(dimensions / 2) + 2 * (np.quantile(log_densities, 0.85) - log_densities[median])
    return log_densities < log_densities[median] - reach, median


class Sweep:
    """A sweep moves a copy of `chains`, whose position it keeps in `point` and whose generator in `rng`."""

    def __init__(self, density: PooledDensity, proposals: Proposals, chains: PooledChains) -> None:
        self._density, self._proposals, self._transport = density, proposals, proposals.transport
        self._targets = list(map(WhitePosterior, density.places, proposals.charts))
        self._n_common = len(density.layout.common)
        self.rng, self.stats = copy.deepcopy(chains.rng), EvaluationStats()
        self.moves = [
            HamiltonianMove(self.rng, EvaluationStats(), partial(self._gradient, place), leapfrog)
            for place, leapfrog in enumerate(chains.leapfrogs)
        ]
        self.point = copy.deepcopy(chains.point) or self._enter_charts(chains)
        self._frame = self._make_frame(self.point.shared)

    def _enter_charts(self, chains: PooledChains) -> SweepPoint:
        """Return the position of the chains in the coordinates of each place's chart."""
        density = self._density
        local = np.zeros((len(density.places), len(chains.shared), density.size))
        for place, (target, points) in enumerate(zip(self._targets, chains.by_place, strict=True)):
            local[place, :, density.locate_columns(place)] = target.whiten(points)[:, self._n_common :]
        return self._evaluate(chains.shared.copy(), local)

    def _prepend_common(self, place: int, shared: Floats, local: Floats) -> Floats:
        """Return a place's whole points: the common coordinates, and then its own without their padding."""
        columns = self._density.locate_columns(place)
        return np.concatenate([shared[:, : self._n_common], local[:, columns]], axis=1)

    def take_sample(self) -> tuple[Floats, tuple[Floats, ...]]:
        """Return a copy of the shared points, and each place's points outside its chart."""
        shared, local = self.point[:2]
        return shared.copy(), tuple(
            target.unwhiten(self._prepend_common(place, shared, local[place]))
            for place, target in enumerate(self._targets)
        )

    @np.errstate(all="ignore")
    def _evaluate(self, shared: Floats, local: Floats) -> SweepPoint:
        """Return a position with the terms of its log posterior, which solves every place for every chain."""
        density = self._density
        evaluated = [
            target.evaluate_prior(self._prepend_common(place, shared, local[place]))
            for place, target in enumerate(self._targets)
        ]
        values, log_priors = zip(*evaluated, strict=True)
        terms = np.array(log_priors)
        if self._n_common:
            terms -= density.common.log_prior(shared[:, : self._n_common])
        terms += density.log_likelihoods(values, [chart.tuning for chart in self._proposals.charts])
        self.stats.evaluations += terms.size
        terms[~np.isfinite(terms)] = -np.inf
        return SweepPoint(shared, local, terms, density.pooled_log_prior(shared, local))

    def _make_frame(self, shared: Floats) -> Frame:
        priors = self._density.approximate_pooled_priors(shared)
        return self._transport.make_frame(shared[:, : self._n_common], *priors)

    def _gradient(self, place: int, white: Floats) -> Floats:
        """Return the gradient of one place's conditional log posterior, by the transport's white points."""
        padded, columns = np.zeros((len(white), self._density.size)), self._density.locate_columns(place)
        padded[:, columns] = white
        local = self._transport.unwhiten(self._frame, padded, place)
        gradient = self._targets[place].gradient(self._prepend_common(place, self.point.shared, local))
        padded[:, columns] = gradient[:, self._n_common :]
        return self._transport.pull_back(self._frame, local, padded, place)[:, columns]

    def _decide(self, move: str, log_ratio: Floats) -> Mask:
        """Return which proposals the Metropolis rule accepts, and count them under the name `move`."""
        accepted = -self.rng.exponential(size=log_ratio.shape) < log_ratio
        self.stats.proposed[move] += accepted.size
        self.stats.accepted[move] += int(accepted.sum())
        return np.asarray(accepted)

    def _judge_places(self, move: str, white: Floats, log_hastings: Floats) -> Floats:
        """Let each place of each chain accept or reject its proposal in `white`. Return the log ratios."""
        now = self.point
        new = self._evaluate(now.shared, self._transport.unwhiten(self._frame, white))
        log_ratio = new.place_terms + new.pooled_terms - now.place_terms - now.pooled_terms + log_hastings
        accepted = self._decide(move, log_ratio)
        for kept, proposed in zip(now[1:], new[1:], strict=True):
            kept[accepted] = proposed[accepted]
        return np.asarray(log_ratio)

    def _follow_gradients(self) -> None:
        """Move each place by one trajectory of HMC, with the shared parameters held."""
        white = self._transport.whiten(self._frame, self.point.local)
        log_hastings = np.zeros(white.shape[:2])
        for place, move in enumerate(self.moves):
            columns = self._density.locate_columns(place)
            white[place, :, columns], log_hastings[place] = move.launch(white[place, :, columns])
        log_ratios = self._judge_places("hamiltonian", white, log_hastings)
        for move, log_ratio in zip(self.moves, log_ratios, strict=True):
            move.learn(log_ratio)

    def _draw_places_afresh(self) -> None:
        """Propose an independent point for each place, which also frees one stuck at a lesser peak."""
        is_real, white = self._density.is_real, self._transport.whiten(self._frame, self.point.local)
        fresh, dimensions = _draw_student(white.shape, self.rng) * is_real, is_real.sum(axis=-1)
        self._judge_places("fresh", fresh, _log_student(white, dimensions) - _log_student(fresh, dimensions))

    def _propose_shared(self, first: int, share: float) -> tuple[Floats, Floats]:
        """Return new shared points and their Hastings terms.

        A random `share` of the coordinates from `first` on move, and at least one does.
        """
        rng, mean, root = self.rng, self._proposals.mean, self._proposals.root
        before: Floats = np.asarray(np.linalg.solve(root.T, (self.point.shared - mean).T).T[:, first:])
        count, size = len(before), max(round(share * before.shape[1]), 1)
        moves = rng.random(before.shape).argsort(axis=1) < size
        before, is_fresh = before * moves, rng.random((count, 1)) < _FRESH_SHARE
        steps = OPTIMAL_SCALE / np.sqrt(size) * 10 ** rng.triangular(*_LOG10_STEP_SIZES, (count, 1))
        stepped = before + steps * rng.standard_normal(before.shape)
        after = np.where(is_fresh, _draw_student(before.shape, rng), stepped) * moves
        log_hastings = is_fresh[:, 0] * (_log_student(before, size) - _log_student(after, size))
        return self.point.shared + (after - before) @ root[first:], log_hastings

    def _judge_shared(self, move: str, new: SweepPoint, log_hastings: Floats) -> None:
        """Let each chain accept or reject the position `new` as a whole."""
        now, log_prior = self.point, self._density.shared.log_prior
        by_place = new.place_terms + new.pooled_terms - now.place_terms - now.pooled_terms
        log_ratio = by_place.sum(axis=0) + log_prior(new.shared) - log_prior(now.shared) + log_hastings
        accepted = self._decide(move, log_ratio)
        now.shared[accepted] = new.shared[accepted]
        for kept, proposed in zip(now[1:], new[1:], strict=True):
            kept[:, accepted] = proposed[:, accepted]

    @np.errstate(all="ignore")
    def move_hyperparameters(self, times: int) -> None:
        """Move single hyperparameters with the places held, about so many `times` each."""
        for _ in range(times * len(self._density.layout.hyper)):
            shared, log_hastings = self._propose_shared(self._n_common, 0.0)
            terms = self._density.pooled_log_prior(shared, self.point.local)
            self._judge_shared(
                "centred", self.point._replace(shared=shared, pooled_terms=terms), log_hastings
            )
        self._frame = self._make_frame(self.point.shared)

    def _carry_places(self) -> None:
        """Move the shared parameters with the white points held, so that every place follows them."""
        white = self._transport.whiten(self._frame, self.point.local)
        for share in _CARRYING:
            shared, log_hastings = self._propose_shared(0, share)
            frame = self._make_frame(shared)
            log_hastings += np.sum(frame.log_jacobian - self._frame.log_jacobian, axis=0)
            new = self._evaluate(shared, self._transport.unwhiten(frame, white))
            self._judge_shared("carrying", new, log_hastings)
            self._frame = self._make_frame(self.point.shared)

    @np.errstate(all="ignore")
    def run(self) -> None:
        """Make one sweep, which moves the places, then all together, and then the hyperparameters."""
        check_time()
        if self._density.size:
            self._follow_gradients()
            self._draw_places_afresh()
        self._carry_places()
        self.move_hyperparameters(_CENTRED)

    @np.errstate(all="ignore")
    def recall_stragglers(self) -> None:
        """Replace points far below those of the other chains by copies of the median. Only a warm-up may."""
        shared, local, place_terms, pooled_terms = self.point
        white = self._transport.whiten(self._frame, local)
        for place, heights in enumerate(place_terms + pooled_terms):
            is_low, median = _find_stragglers(heights, len(self._density.own_names[place]))
            white[place, is_low] = white[place, median]
        new = self._evaluate(shared, self._transport.unwhiten(self._frame, white))
        is_better = new.place_terms + new.pooled_terms > place_terms + pooled_terms
        for kept, proposed in zip(self.point[1:], new[1:], strict=True):
            kept[is_better] = proposed[is_better]
        heights = np.sum(place_terms + pooled_terms, axis=0)
        is_low, median = _find_stragglers(heights, int(self._density.is_real.sum()))
        shared[is_low] = shared[median]
        for part in self.point[1:]:
            part[:, is_low] = part[:, median, None]
        self._frame = self._make_frame(shared)
