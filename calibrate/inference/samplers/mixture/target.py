"""SMC and the mixture's walkers sample this function of points in the prior's coordinates."""

from collections.abc import Iterator, Sequence

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.gaussian_mixture import Mixture
from calibrate.inference.log_density import LogDensity, Tuning
from calibrate.inference.samplers.emcee_adapter import run_emcee
from calibrate.inference.samplers.mixture.shear import Shear
from calibrate.inference.samplers.moves import MOVES, NonCentredMove
from calibrate.inference.samplers.particles import find_tuning, log_posterior
from calibrate.inference.samplers.stats import EvaluationStats


class TemperedLogPosterior:
    """This function is the log prior plus `inverse_temperature` times the log likelihood.

    With a `shear`, it is a density of straightened points. It counts its evaluations in `stats`.
    """

    def __init__(self, density: LogDensity, tuning: Tuning = None, shear: Shear | None = None) -> None:
        self.density, self.tuning, self.shear = density.apply_tuning(tuning), tuning, shear
        self.inverse_temperature = 1.0
        self.stats = EvaluationStats()

    def tune(self, cloud: Floats) -> None:
        """Make the density as cheap as it can be at points like `cloud`, which are not straightened."""
        self.tuning = find_tuning(self.density, cloud)
        self.density = self.density.apply_tuning(self.tuning)

    def straighten(self, points: Floats) -> Floats:
        """Return points of the prior's coordinates in those of this function."""
        return points if self.shear is None else self.shear.straighten(points)

    def unstraighten(self, points: Floats) -> Floats:
        """Return points of this function in the prior's coordinates."""
        return points if self.shear is None else self.shear.unstraighten(points)

    def log_prior(self, points: Floats) -> Floats:
        return self.density.prior.log_prior(self.unstraighten(points))

    def __call__(self, points: Floats) -> Floats:
        points = self.unstraighten(points)
        return log_posterior(self.density, self.density.prior, points, self.stats, self.inverse_temperature)

    def walk(self, start: Floats, mixtures: Sequence[Mixture], rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the walkers' points after each MCMC step from `start`, by the moves that need no gradient."""
        moves = [move(rng, self.stats, mixtures) for move in MOVES]
        if (prior := self.density.prior).hierarchy:
            moves.append(NonCentredMove(rng, self.stats, prior, self.unstraighten, self.straighten))
        weighted = [(move, move.weight_with_shear if self.shear else move.weight) for move in moves]
        return run_emcee(self, start, weighted, rng)
