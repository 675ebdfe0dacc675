"""HMC searches for peaks, warms up its chains from each peak, and then samples in rounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.messages import say
from calibrate.inference.diagnostics.convergence import thin_to_draws
from calibrate.inference.diagnostics.modes import label_modes
from calibrate.inference.samplers.driver import Unsuited
from calibrate.inference.samplers.hamiltonian import chains, evidence, peaks
from calibrate.inference.samplers.hamiltonian.adaptation import median_leapfrog
from calibrate.inference.samplers.hamiltonian.chains import Chains
from calibrate.inference.samplers.hamiltonian.target import WhitePosterior
from calibrate.inference.samplers.posterior_samples import PosteriorSamples
from calibrate.inference.samplers.rounds import RoundsSampler, RoundsState, SamplingJob
from calibrate.inference.samplers.settings import SamplerSettings

# So many chains in an ensemble fill the lanes of a compiled gradient. More would only multiply the warm-up.
_CHAINS = 16
# Each ensemble's draws from the prior only give the starts of the search, and the count of failures.
_PRIOR_DRAWS = 128
# With so many from each chain in a round, four ensembles give the 2,000 that the predictive checks need.
_FEWEST_DRAWS = 32
# These are the iterations in each window of the warm-up. A new chart follows each window but the last.
_WINDOWS = (15, 20, 35, 20)
# This share of the chains must visit two modes in a round, for HMC to be left to weigh them.
_FEWEST_CROSSING = 0.25
# At least so many chains start at one peak, so that their draws would be seen as a mode.
_CHAINS_PER_PEAK = 4
# Hard posteriors take 50 steps in a mean trajectory, and past this many the mixture is the faster.
_MOST_STEPS = 200


@dataclass(frozen=True, kw_only=True)
class HamiltonianState(RoundsState):
    """HMC's state has a set of chains for each ensemble. Its `particles` are draws from the prior."""

    method = "hmc"
    ensembles: tuple[Chains, ...] = ()


def adjust_settings(settings: SamplerSettings) -> SamplerSettings:
    """Return the settings with HMC's own numbers of chains, of draws from the prior and of draws a round."""
    return replace(
        settings,
        method=HamiltonianState.method,
        walkers=_CHAINS,
        particles=_PRIOR_DRAWS,
        fewest_draws=_FEWEST_DRAWS,
    )


def has_weighed_modes(modes: Integers, chain_count: int) -> bool:
    """Return whether the modes' shares of `modes[ensemble, draw]` can estimate their masses.

    They can if there is one mode, or if enough chains pass between modes. Other chains only show their start.
    """
    has_crossed = np.ptp(modes.reshape(len(modes), chain_count, -1), axis=2) > 0
    return not modes.any() or bool(np.mean(has_crossed) >= _FEWEST_CROSSING)


class HamiltonianSampler(RoundsSampler[HamiltonianState]):
    """This sampler follows gradients. If it `may_give_up`, it raises Unsuited if the mixture is better."""

    first_thinning = 1
    advance = staticmethod(chains.advance)

    def __init__(self, job: SamplingJob, may_give_up: bool) -> None:
        super().__init__(job, adjust_settings(job.settings))
        self._may_give_up = may_give_up

    def initialise(self) -> HamiltonianState:
        return HamiltonianState(particles=self.draw_from_prior())

    def adapt(self, state: HamiltonianState) -> HamiltonianState:
        """Return the state after the search for modes, one window of warm-up, or the start of a round."""
        if not (ensembles := state.ensembles):
            return replace(state, ensembles=self._start_at_peaks(state))
        if ensembles[0].windows < len(_WINDOWS):
            return replace(state, ensembles=self._warm_up(ensembles))
        if self._may_give_up and self._is_unsuited(state):
            raise Unsuited(state.evaluations)
        if state.last is not None:
            ensembles = self._rechart(ensembles, list(thin_to_draws(state.last.samples)))
            ensembles, _ = self._adapt_leapfrog(ensembles, _WINDOWS[-1])
        return self.begin_round(state, ensembles)

    def _start_at_peaks(self, state: HamiltonianState) -> tuple[Chains, ...]:
        """Search for the modes, and return ensembles whose chains start at them.

        The modes are dealt out to the ensembles, and where there are more modes, to groups of their chains.
        """
        self.job.progress(say("Searching for modes"), 0, 1)
        (first, *others), hints = state.particles, self.job.hints
        ends = self.workers.map(peaks.find_peaks, [(first, hints), *((each, hints[:0]) for each in others)])
        modes = peaks.keep_distinct([peak for by_ensemble in ends for peak in by_ensemble])
        if self._may_give_up and not modes[0].has_guide:  # The model is stiff, so its gradient is slow.
            raise Unsuited
        inputs = []
        for number, particles in enumerate(state.particles):
            dealt = modes[number :: len(state.particles)][: _CHAINS // _CHAINS_PER_PEAK]
            dealt = dealt or [modes[number % len(modes)]]
            inputs.append(([dealt[chain % len(dealt)] for chain in range(_CHAINS)], particles.rng))
        return self.workers.map(chains.start, inputs)

    def _warm_up(self, ensembles: tuple[Chains, ...]) -> tuple[Chains, ...]:
        """Return the ensembles after the next window of their warm-up."""
        done = ensembles[0].windows
        self.job.progress(say("Warming up"), sum(_WINDOWS[:done]), sum(_WINDOWS))
        ensembles, clouds = self._adapt_leapfrog(ensembles, _WINDOWS[done])
        if done < len(_WINDOWS) - 1:
            ensembles = self._rechart(ensembles, clouds)
        return tuple(replace(each, windows=done + 1) for each in ensembles)

    def _rechart(self, ensembles: tuple[Chains, ...], clouds: Sequence[Floats]) -> tuple[Chains, ...]:
        """Return the ensembles with new charts, each learnt from the points of all ensembles.

        The ensembles may share these points, since a chart sets how fast chains move and not where to.
        """
        cloud = np.concatenate(clouds)
        return self.workers.map(chains.rechart, [(each, cloud) for each in ensembles])

    def _adapt_leapfrog(
        self, ensembles: tuple[Chains, ...], iterations: int
    ) -> tuple[tuple[Chains, ...], Sequence[Floats]]:
        """Return the ensembles after so many iterations of adaptation, and the points that each visited.

        All take the median leapfrog, since one chain in a stiff corner can make its ensemble's far too fine.
        """
        inputs = [(each, iterations) for each in ensembles]
        moved, clouds = zip(*self.workers.map(chains.adapt, inputs), strict=True)
        leapfrog = median_leapfrog([each.leapfrog for each in moved])
        return tuple(replace(each, leapfrog=leapfrog) for each in moved), clouds

    @staticmethod
    def _is_unsuited(state: HamiltonianState) -> bool:
        """Return whether the steps are too fine to finish, or the last round had modes it could not weigh."""
        leapfrog = state.ensembles[0].leapfrog
        if leapfrog.length > _MOST_STEPS * leapfrog.step_size:
            return True
        if state.last is None:
            return False
        return not has_weighed_modes(label_modes(thin_to_draws(state.last.samples)), _CHAINS)

    def list_latest_points(self, state: HamiltonianState) -> list[Floats]:
        """Return where each ensemble's chains are, or its draws from the prior if they have not started."""
        density = self.workers.density
        started = [WhitePosterior(density, each.chart).to_samples(each.points) for each in state.ensembles]
        return started or super().list_latest_points(state)

    def add_own_findings(self, state: HamiltonianState, posterior: PosteriorSamples) -> PosteriorSamples:
        """Return the posterior with HMC's step, its check of the modes, and the bridge sampling evidence."""
        has_weighed = has_weighed_modes(posterior.modes, posterior.walkers)
        inputs = zip(state.ensembles, state.last.samples, strict=True) if state.last and has_weighed else ()
        estimates = self.workers.map(evidence.estimate_log_evidence, inputs)
        return replace(
            posterior,
            converged=posterior.converged and has_weighed,
            has_weighed_modes=has_weighed,
            log_evidences=tuple(estimate for estimate in estimates if np.isfinite(estimate)),
            evidence_method="bridge sampling",
            step_size=state.ensembles[0].leapfrog.step_size if state.ensembles else None,
        )
