"""Each ensemble runs SMC from the prior, and then emcee with a Gaussian mixture as its proposal."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.messages import say
from calibrate.inference.diagnostics.convergence import thin_to_draws
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.mixture import ensembles, smc
from calibrate.inference.samplers.mixture.ensembles import Ensemble
from calibrate.inference.samplers.mixture.proposal import estimate_log_evidence
from calibrate.inference.samplers.mixture.shear import FEWEST_DIMENSIONS
from calibrate.inference.samplers.mixture.smc import SMCState
from calibrate.inference.samplers.mixture.tails import estimate_share_out_of_reach
from calibrate.inference.samplers.moves import FRESH_SHARE, MixtureMove
from calibrate.inference.samplers.posterior_samples import ChainSegment, PosteriorSamples
from calibrate.inference.samplers.rounds import RoundsSampler, RoundsState, SamplingJob

_SHARING_THINNING = 64  # This makes a round of 2,048 steps, which few posteriors need.
_CLOUD = 2048  # The search for neglected mass sets out from so many draws.
_SMC_SECONDS = 5.0  # SMC runs for about this long between two checkpoints.
# Importance sampling errs low. So if it is this far above every SMC run, in logs, those have missed a mode.
_MISSED = 0.3
# This share of the mass may lie out of the walkers' reach. It moves a 2.5% point to no more than 2.8%.
_MOST_OUT_OF_REACH = 0.003


@dataclass(frozen=True, kw_only=True)
class MixtureState(RoundsState):
    """The mixture sampler's state has `particles` that SMC moves from the prior to the posterior."""

    method = "mixture"
    particles: tuple[SMCState, ...]
    ensembles: tuple[Ensemble, ...] = ()


def _choose_training_samples(current: tuple[Ensemble, ...], last: ChainSegment) -> list[Floats]:
    """Return the samples from which each ensemble learns its next proposal: as a rule, its own alone.

    In many dimensions an ensemble can miss the end of a ridge for ever, since it proposes only where it has
    been. So after a long round has failed, each ensemble gets half the samples of all.
    """
    if last.thin < _SHARING_THINNING or not any(ensemble.shear for ensemble in current):
        return list(last.samples)
    return [last.samples[:, number % 2 :: 2] for number in range(len(current))]


def _estimate_evidence(density: LogDensity, ensemble: Ensemble) -> float:
    """Return the log evidence by importance sampling from one ensemble's mixture."""
    return estimate_log_evidence(ensemble.make_target(density), ensemble.mixture, copy.deepcopy(ensemble.rng))


def _estimate_unreached(density: LogDensity, ensemble: Ensemble, samples: Floats, steps: int) -> float:
    """Return the share of the mass that one ensemble's walkers would hardly reach in so many steps."""
    rng = copy.deepcopy(ensemble.rng)
    cloud = rng.permutation(thin_to_draws(samples[None])[0])[:_CLOUD]
    tries = steps * MixtureMove.weight * FRESH_SHARE
    return estimate_share_out_of_reach(ensemble.make_target(density), ensemble.mixture, cloud, tries, rng)


class MixtureSampler(RoundsSampler[MixtureState]):
    """This sampler needs no gradient, and gives separate modes their right weights."""

    first_thinning = 2  # An easy posterior then converges in its first round.
    advance = staticmethod(ensembles.advance)

    def __init__(self, job: SamplingJob) -> None:
        super().__init__(job, replace(job.settings, method=MixtureState.method))

    def initialise(self) -> MixtureState:
        return MixtureState(particles=tuple(map(smc.begin, self.draw_from_prior())))

    def adapt(self, state: MixtureState) -> MixtureState:
        """Return the state after more stages of SMC, or else at the start of a round with new proposals."""
        reached = np.array([particles.inverse_temperature for particles in state.particles])
        if reached.min() < 1:
            # The inverse temperature grows about geometrically, so its root makes a steadier bar.
            self.job.progress(say("Tempering from the prior"), int(100 * np.mean(reached**0.25)), 100)
            tempered = self.workers.map(smc.temper, [(each, _SMC_SECONDS) for each in state.particles])
            return replace(state, particles=tempered)
        if state.last is None:
            inputs = [(particles, self.settings.walkers, self.job.hints) for particles in state.particles]
            return self.begin_round(state, self.workers.map(ensembles.start, inputs))
        training = zip(state.ensembles, _choose_training_samples(state.ensembles, state.last), strict=True)
        return self.begin_round(state, self.workers.map(ensembles.adapt, training))

    def add_own_findings(self, state: MixtureState, posterior: PosteriorSamples) -> PosteriorSamples:
        """Return the posterior with SMC's evidence, and with a check for mass beyond the walkers' reach."""
        log_evidences, method = self._choose_evidence(state)
        out_of_reach = self._search_beyond_samples(state) if posterior.converged else 0.0
        # Each stage of SMC after the first adds about 1 / particles to the variance of the log evidence.
        variances = [max(run.stages - 1, 0) / len(run.points) for run in state.particles]
        return replace(
            posterior,
            converged=posterior.converged and out_of_reach <= _MOST_OUT_OF_REACH,
            share_out_of_reach=out_of_reach,
            log_evidences=log_evidences,
            evidence_method=method,
            least_evidence_variance=float(np.mean(variances)),
            evaluations=state.evaluations + sum(run.stats.evaluations for run in state.particles),
        )

    def _search_beyond_samples(self, state: MixtureState) -> float:
        """Return the share of the mass that was out of the walkers' reach in the last round.

        It is taken as 0 in many dimensions, where importance weights are uneven however well the walkers mix.
        """
        if (last := state.last) is None or last.samples.shape[-1] >= FEWEST_DIMENSIONS:
            return 0.0
        inputs = [(*pair, len(last) * last.thin) for pair in zip(state.ensembles, last.samples, strict=True)]
        return float(np.mean(self.workers.map(_estimate_unreached, inputs)))

    def _choose_evidence(self, state: MixtureState) -> tuple[tuple[float, ...], str]:
        """Return the ensembles' log evidences and their method, which is tempering unless SMC lost a mode."""
        by_tempering = tuple(run.log_evidence for run in state.particles if run.inverse_temperature == 1)
        by_importance = self.workers.map(_estimate_evidence, [(ensemble,) for ensemble in state.ensembles])
        if by_importance and np.median(by_importance) > max(by_tempering) + _MISSED:
            return by_importance, "importance sampling"
        return by_tempering, "tempering"
