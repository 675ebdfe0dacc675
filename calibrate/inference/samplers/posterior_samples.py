"""What a segment of the chains comes to: its draws, their diagnostics, and the evidence."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.inference.diagnostics.convergence import Diagnosis, diagnose, shares_agree, thinned_draws
from calibrate.inference.diagnostics.modes import modes_of
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.ensembles import ChainSegment
from calibrate.inference.samplers.rounds import Method
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.inference.samplers.stats import EvaluationStats

# A round in which more of the trajectories diverge has left a part of the posterior unexplored.
MOST_DIVERGENT = 0.05
#: The share of the mass that may lie out of the walkers' reach. It moves a 2.5% point to no more than 2.8%.
MOST_OUT_OF_REACH = 0.003
# Quantities in one task: diagnosing one takes about as long as sending it.
_DIAGNOSED_TOGETHER = 16
Diagnoses = dict[str, Diagnosis | None]


@dataclass(frozen=True)
class PosteriorSamples:
    """`draws[name][ensemble, draw]`, for the estimated parameters and all that follows from them."""

    draws: dict[str, Floats]
    settings: SamplerSettings  # as they were used
    modes: Integers
    diagnoses: dict[str, Diagnosis | None]
    shares_agree: bool
    has_weighed_modes: bool  # or else their shares only show where the chains started
    share_out_of_reach: float  # 0 unless every other check has passed
    converged: bool
    log_evidences: tuple[float, ...]  # one for each ensemble that has one
    evidence_method: str
    least_evidence_variance: float  # of one SMC run: each stage adds about 1 / particles
    walkers: int  # of each ensemble, that the draws are from
    steps: int
    evaluations: int
    at_prior: EvaluationStats
    at_posterior: EvaluationStats
    seconds: float
    step_size: float | None = None  # of HMC


def _diagnose_each(quantities: list[Floats]) -> list[Diagnosis | None]:
    return list(map(diagnose, quantities))


def _shaped_like(samples: Floats, columns: dict[str, Floats]) -> dict[str, Floats]:
    return {name: column.reshape(samples.shape[:-1]) for name, column in columns.items()}


def _derived_quantities(density: LogDensity, samples: Floats) -> dict[str, Floats]:
    values = density.prior.values(samples.reshape(-1, samples.shape[-1]))
    return _shaped_like(samples, density.derived_quantities(values))


class ConvergenceCheck:
    def __init__(self, method: Method) -> None:
        self.method, self.run, self.settings = method, method.run, method.settings

    def if_converged(self) -> PosteriorSamples | None:
        """Between two rounds only. It gives up at the first few parameters that fall short."""
        if (state := self.run.state).last is None or state.current is not None:
            return None
        values, together = (
            list(self._values(state.last).items()),
            _DIAGNOSED_TOGETHER * self.run.pool.capacity(),
        )
        diagnoses: Diagnoses = {}
        for first in range(0, len(values), together):
            diagnoses |= self._diagnose(dict(values[first : first + together]))
            if not all(entry is not None and self.settings.accepts(entry) for entry in diagnoses.values()):
                return None
        posterior = self.posterior(state.last, diagnoses)
        return posterior if posterior.converged else None

    def posterior(self, segment: ChainSegment, known: Diagnoses | None = None) -> PosteriorSamples:
        """`known` has the diagnoses of the parameters, if they are made already."""
        state, settings, values = self.run.state, self.settings, self._values(segment)
        parts = self.run.map(_derived_quantities, [(samples,) for samples in segment.samples])
        derived = {name: np.array([part[name] for part in parts]) for name in parts[0] if name not in values}
        diagnoses = (known or self._diagnose(values)) | self._diagnose(derived)
        modes = modes_of(thinned_draws(segment.samples))
        agree = shares_agree(modes, max(settings.needed_within_walker_ess, settings.ess) / settings.ensembles)
        log_evidences, evidence_method = self.method.log_evidences()
        has_weighed = self.method.has_weighed(modes.reshape(len(modes), segment.samples.shape[2], -1))
        has_moved = all(diagnoses[name] is not None for name in values)
        is_accepted = (
            all(map(settings.accepts, diagnoses.values())) and segment.stats.divergent_share <= MOST_DIVERGENT
        )
        passes = segment is state.last and has_moved and has_weighed and agree and is_accepted
        out_of_reach = self.method.share_out_of_reach(segment) if passes else 0.0
        return PosteriorSamples(
            draws={name: thinned_draws(samples) for name, samples in (values | derived).items()},
            settings=replace(settings, method=self.method.name),
            modes=modes,
            diagnoses=diagnoses,
            shares_agree=agree,
            has_weighed_modes=has_weighed,
            share_out_of_reach=out_of_reach,
            converged=passes and out_of_reach <= MOST_OUT_OF_REACH,
            log_evidences=tuple(log_evidences) if has_weighed else (),
            evidence_method=evidence_method,
            least_evidence_variance=float(
                np.mean([max(smc.stages - 1, 0) / len(smc.points) for smc in state.smc_states] or [0.0])
            ),
            walkers=segment.samples.shape[2],
            steps=len(segment) * segment.thin,
            evaluations=state.evaluations + sum(smc.stats.evaluations for smc in state.smc_states),
            at_prior=sum((smc.at_prior for smc in state.smc_states), EvaluationStats()),
            at_posterior=segment.stats,
            seconds=state.seconds,
            step_size=self.method.step_size,
        )

    def _values(self, segment: ChainSegment) -> dict[str, Floats]:
        points = segment.samples.reshape(-1, segment.samples.shape[-1])
        return _shaped_like(segment.samples, self.run.density.content.prior.values(points))

    def _diagnose(self, quantities: dict[str, Floats]) -> Diagnoses:
        samples = list(quantities.values())
        tasks = [
            (samples[first : first + _DIAGNOSED_TOGETHER],)
            for first in range(0, len(samples), _DIAGNOSED_TOGETHER)
        ]
        return dict(zip(quantities, chain(*self.run.pool.map(_diagnose_each, tasks)), strict=True))
