"""Sampling with gradients: a search for peaks, a warm-up from each, and then rounds of HMC."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.messages import say
from calibrate.core.progress import Progress
from calibrate.core.timing import check_time
from calibrate.inference.diagnostics.convergence import thinned_draws
from calibrate.inference.diagnostics.modes import modes_of
from calibrate.inference.samplers.hamiltonian import chains, evidence, peaks
from calibrate.inference.samplers.hamiltonian.adaptation import median_leapfrog
from calibrate.inference.samplers.hamiltonian.chains import WINDOWS, Chains
from calibrate.inference.samplers.hamiltonian.target import WhitePosterior
from calibrate.inference.samplers.rounds import Method, Progression
from calibrate.inference.samplers.settings import SamplerSettings

# In each ensemble. They fill the lanes of a compiled gradient, and more would only multiply the warm-up.
_CHAINS = 16
# Draws from the prior in each ensemble. They only give the starts of the search, and the count of failures.
_PRIOR_DRAWS = 128
# From each chain in a round, so that four ensembles give the 2,000 that the predictive checks need.
_FEWEST_DRAWS = 32
# The share of the chains that must visit two modes in a round, for HMC to be left to weigh them.
_FEWEST_CROSSING = 0.25
# The fewest chains that start at one peak, so that their draws would be seen as a mode.
_GROUP = 4
# In a mean trajectory. Hard posteriors take 50, and past this the mixture is the faster.
_MOST_STEPS = 200


class HamiltonianMethod(Method):
    name = "hmc"
    first_thinning = 1
    advance = staticmethod(chains.advance)

    def __init__(self, run: Progression, settings: SamplerSettings) -> None:
        super().__init__(run, settings)
        self.settings = replace(settings, walkers=_CHAINS, particles=_PRIOR_DRAWS, fewest_draws=_FEWEST_DRAWS)

    def search(self, hints: Floats) -> list[peaks.Peak]:
        """The modes that hold any mass, from the searches of all ensembles together."""
        first, *others = self.run.state.smc_states
        by_ensemble = self.run.map(
            peaks.find_peaks, [(first, hints), *((state, hints[:0]) for state in others)]
        )
        return peaks.distinct([peak for ends in by_ensemble for peak in ends])

    def start(self, modes: list[peaks.Peak]) -> None:
        """The modes are dealt out to the ensembles, and where there are more, to groups of their chains."""
        inputs, ensembles = [], self.settings.ensembles
        for number, state in enumerate(self.run.state.smc_states):
            dealt = modes[number::ensembles][: _CHAINS // _GROUP] or [modes[number % len(modes)]]
            inputs.append(([dealt[chain % len(dealt)] for chain in range(_CHAINS)], state.rng))
        self.run.record(ensembles=self.run.map(chains.start, inputs))

    @property
    def step_size(self) -> float | None:
        return next((each.leapfrog.step_size for each in self.run.state.ensembles), None)

    def has_weighed(self, modes: Integers) -> bool:
        """Only chains that pass between modes can. The others show where they were started."""
        return not modes.any() or bool(np.mean(np.ptp(modes, axis=2) > 0) >= _FEWEST_CROSSING)

    def is_unsuited(self) -> bool:
        """Whether the steps are too fine to finish, or the last round had modes that it could not weigh."""
        state = self.run.state
        if state.current is not None or state.ensembles[0].windows < len(WINDOWS):
            return False
        leapfrog = state.ensembles[0].leapfrog
        if leapfrog.length > _MOST_STEPS * leapfrog.step_size:
            return True
        if state.last is None:
            return False
        modes = modes_of(thinned_draws(state.last.samples))
        return not self.has_weighed(modes.reshape(len(modes), _CHAINS, -1))

    def _recharted(self, ensembles: tuple[Chains, ...], clouds: Sequence[Floats]) -> tuple[Chains, ...]:
        """Each learns from the points of all. A chart sets how fast chains move, and not where to."""
        pooled = np.concatenate(clouds)
        return self.run.map(chains.rechart, [(each, pooled) for each in ensembles])

    def _adapted(self, ensembles: tuple[Chains, ...], window: int) -> tuple[tuple[Chains, ...], list[Floats]]:
        """All take the median leapfrog: one chain in a stiff corner can make its ensemble's far too fine."""
        moved, clouds = zip(*self.run.map(chains.adapt, [(each, window) for each in ensembles]), strict=True)
        leapfrog = median_leapfrog([each.leapfrog for each in moved])
        return tuple(replace(each, leapfrog=leapfrog) for each in moved), list(clouds)

    def prepare(self, progress: Progress) -> None:
        while (done := self.run.state.ensembles[0].windows) < len(WINDOWS):
            progress(say("Warming up"), sum(WINDOWS[:done]), sum(WINDOWS))
            check_time()
            ensembles, clouds = self._adapted(self.run.state.ensembles, WINDOWS[done])
            if done < len(WINDOWS) - 1:
                ensembles = self._recharted(ensembles, clouds)
            self.run.record(ensembles=tuple(replace(each, windows=done + 1) for each in ensembles))

    def ready_for_round(self, hints: Floats) -> tuple[Chains, ...]:
        state = self.run.state
        if state.last is None:
            return state.ensembles
        clouds = list(thinned_draws(state.last.samples))
        return self._adapted(self._recharted(state.ensembles, clouds), WINDOWS[-1])[0]

    def latest_points(self) -> list[Floats]:
        density, ensembles = self.run.density.content, self.run.state.ensembles
        started = [
            WhitePosterior(density, ensemble.chart).in_prior(ensemble.points) for ensemble in ensembles
        ]
        return started or super().latest_points()

    def log_evidences(self) -> tuple[list[float], str]:
        state = self.run.state
        inputs = [] if state.last is None else zip(state.ensembles, state.last.samples, strict=True)
        estimates = self.run.map(evidence.by_bridge_sampling, inputs)
        return [estimate for estimate in estimates if np.isfinite(estimate)], "bridge sampling"
