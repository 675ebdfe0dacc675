"""What a segment of the chains comes to: its draws, their diagnostics, and the evidence."""

import copy
from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.processes import Parcel, ProcessPool
from calibrate.inference.diagnostics.convergence import Diagnosis, diagnose, shares_agree, thinned_draws
from calibrate.inference.diagnostics.modes import modes_of
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.ensembles import ChainSegment, Ensemble
from calibrate.inference.samplers.proposal import evidence_by_importance
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.inference.samplers.state import SamplerState
from calibrate.inference.samplers.stats import EvaluationStats

# Importance sampling errs low. So if it is this far above every SMC run, in logs, those have missed a mode.
_MISSED = 0.3
Diagnoses = dict[str, Diagnosis | None]


@dataclass(frozen=True)
class PosteriorSamples:
    """`draws[name][ensemble, draw]`, for the estimated parameters and all that follows from them."""

    draws: dict[str, Floats]
    modes: Integers
    diagnoses: dict[str, Diagnosis | None]
    shares_agree: bool
    converged: bool
    log_evidences: tuple[float, ...]  # one for each ensemble that finished its SMC run
    evidence_method: str
    least_evidence_variance: float  # of one SMC run: each stage adds about 1 / particles
    walkers: int  # of each ensemble, that the draws are from
    steps: int
    evaluations: int
    at_prior: EvaluationStats
    at_posterior: EvaluationStats
    seconds: float


def _importance_evidence(density: LogDensity, ensemble: Ensemble) -> float:
    return evidence_by_importance(ensemble.target(density), ensemble.mixture, copy.deepcopy(ensemble.rng))


def _shaped_like(samples: Floats, columns: dict[str, Floats]) -> dict[str, Floats]:
    return {name: column.reshape(samples.shape[:-1]) for name, column in columns.items()}


def _derived_quantities(density: LogDensity, samples: Floats) -> dict[str, Floats]:
    values = density.prior.values(samples.reshape(-1, samples.shape[-1]))
    return _shaped_like(samples, density.derived_quantities(values))


@dataclass(frozen=True)
class ConvergenceCheck:
    density: Parcel[LogDensity]
    settings: SamplerSettings
    pool: ProcessPool

    def if_converged(self, state: SamplerState) -> PosteriorSamples | None:
        """Between two rounds only. It gives up at the first few parameters that fall short."""
        if state.last is None or state.current is not None:
            return None
        values, together = list(self._values(state.last).items()), 2 * self.pool.capacity()
        diagnoses: Diagnoses = {}
        for first in range(0, len(values), together):
            diagnoses |= self._diagnose(dict(values[first : first + together]))
            if not all(entry is not None and self.settings.accepts(entry) for entry in diagnoses.values()):
                return None
        posterior = self.posterior(state, state.last, diagnoses)
        return posterior if posterior.converged else None

    def posterior(
        self, state: SamplerState, segment: ChainSegment, known: Diagnoses | None = None
    ) -> PosteriorSamples:
        """`known` has the diagnoses of the parameters, if they are made already."""
        settings, values = self.settings, self._values(segment)
        parts = self.pool.map(_derived_quantities, [(self.density, samples) for samples in segment.samples])
        derived = {name: np.array([part[name] for part in parts]) for name in parts[0] if name not in values}
        diagnoses = (known or self._diagnose(values)) | self._diagnose(derived)
        modes = modes_of(thinned_draws(segment.samples))
        agree = shares_agree(modes, max(settings.needed_within_walker_ess, settings.ess) / settings.ensembles)
        log_evidences, method = self._log_evidences(state)
        has_moved = all(diagnoses[name] is not None for name in values)
        is_accepted = all(map(settings.accepts, diagnoses.values()))
        return PosteriorSamples(
            draws={name: thinned_draws(samples) for name, samples in (values | derived).items()},
            modes=modes,
            diagnoses=diagnoses,
            shares_agree=agree,
            converged=segment is state.last and has_moved and agree and is_accepted,
            log_evidences=tuple(log_evidences),
            evidence_method=method,
            least_evidence_variance=float(
                np.mean([(smc.stages - 1) / len(smc.points) for smc in state.smc_states])
            ),
            walkers=segment.samples.shape[2],
            steps=len(segment) * segment.thin,
            evaluations=state.evaluations + sum(smc.stats.evaluations for smc in state.smc_states),
            at_prior=sum((smc.at_prior for smc in state.smc_states), EvaluationStats()),
            at_posterior=segment.stats,
            seconds=state.seconds,
        )

    def _values(self, segment: ChainSegment) -> dict[str, Floats]:
        points = segment.samples.reshape(-1, segment.samples.shape[-1])
        return _shaped_like(segment.samples, self.density.content.prior.values(points))

    def _diagnose(self, quantities: dict[str, Floats]) -> Diagnoses:
        diagnoses = self.pool.map(diagnose, [(samples,) for samples in quantities.values()])
        return dict(zip(quantities, diagnoses, strict=True))

    def _log_evidences(self, state: SamplerState) -> tuple[list[float], str]:
        by_tempering = [smc.log_evidence for smc in state.smc_states if smc.inverse_temperature == 1]
        inputs = [(self.density, ensemble) for ensemble in state.ensembles]
        by_importance = self.pool.map(_importance_evidence, inputs)
        if by_importance and np.median(by_importance) > max(by_tempering) + _MISSED:
            return by_importance, "importance sampling"
        return by_tempering, "tempering"
