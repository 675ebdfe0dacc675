"""A segment of the chains is turned into draws with their diagnostics, and judged for convergence."""

from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.processes import ProcessPool
from calibrate.inference.diagnostics.convergence import Diagnosis, diagnose, shares_agree, thin_to_draws
from calibrate.inference.diagnostics.modes import label_modes
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.driver import Workers
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.inference.samplers.stats import EvaluationStats

#: A round in which a larger share of the trajectories diverge has left a part of the posterior unexplored.
MOST_DIVERGENT = 0.05
# So many quantities go into one task, since diagnosing one takes about as long as sending it.
_DIAGNOSED_TOGETHER = 16
Diagnoses = dict[str, Diagnosis | None]


@dataclass(frozen=True)
class ChainSegment:
    """A segment has `samples[ensemble, sample, walker, coordinate]`, which lie `thin` steps apart.

    The proposals were fixed throughout, and the coordinates are those of the density's prior.
    """

    samples: Floats
    thin: int
    stats: EvaluationStats

    def __len__(self) -> int:
        return self.samples.shape[1]

    def extend(self, samples: Floats, stats: EvaluationStats) -> "ChainSegment":
        """Return a longer segment, with later samples of the same walkers at its end."""
        return ChainSegment(np.concatenate([self.samples, samples], axis=1), self.thin, self.stats + stats)


@dataclass(frozen=True)
class PosteriorSamples:
    """This is what a sampler of one posterior returns.

    Attributes:
        draws: The estimated parameters and all that follows from them, each as `[ensemble, draw]`.
        settings: The settings as the sampler used them, with the method that was chosen.
        modes: The mode of each draw, `[ensemble, draw]`. Mode 0 is the largest.
        diagnoses: R-hat and ESS by name. A quantity that is constant or undefined has None.
        shares_agree: Whether the ensembles agree on the share of each mode.
        walkers: The walkers of each ensemble that the draws come from.
        steps: The steps of each walker in the round that was kept.
        at_posterior, at_prior: The counts of that round, and of the first draws from the prior.
        has_weighed_modes: Whether the modes' shares estimate their masses, or only show where chains began.
        share_out_of_reach: The mass that the walkers would hardly reach. It is 0 if another check failed.
        log_evidences: The estimate of each ensemble that has one, by `evidence_method`.
        least_evidence_variance: The least variance of one SMC run's log evidence.
        step_size: The step of HMC, or None for the mixture.
    """

    draws: dict[str, Floats]
    settings: SamplerSettings
    modes: Integers
    diagnoses: Diagnoses
    shares_agree: bool
    converged: bool
    walkers: int
    steps: int
    at_posterior: EvaluationStats
    at_prior: EvaluationStats = field(default_factory=EvaluationStats)
    has_weighed_modes: bool = True
    share_out_of_reach: float = 0.0
    log_evidences: tuple[float, ...] = ()
    evidence_method: str = ""
    least_evidence_variance: float = 0.0
    evaluations: int = 0
    seconds: float = 0.0
    step_size: float | None = None


def _convert_to_values(density: LogDensity, samples: Floats) -> dict[str, Floats]:
    """Return each parameter's values at `samples[..., coordinate]`, in the shape of the leading axes."""
    values = density.prior.values(samples.reshape(-1, samples.shape[-1]))
    return {name: column.reshape(samples.shape[:-1]) for name, column in values.items()}


def _derive_quantities(density: LogDensity, samples: Floats) -> dict[str, Floats]:
    """Return each derived quantity at `samples[..., coordinate]`, in the shape of the leading axes."""
    derived = density.derived_quantities(density.prior.values(samples.reshape(-1, samples.shape[-1])))
    return {name: column.reshape(samples.shape[:-1]) for name, column in derived.items()}


def _diagnose_each(quantities: list[Floats]) -> list[Diagnosis | None]:
    return list(map(diagnose, quantities))


def _diagnose_in_parallel(pool: ProcessPool, quantities: dict[str, Floats]) -> Diagnoses:
    """Return the diagnosis of each quantity's `[ensemble, sample, walker]`, sharing out the work."""
    samples, size = list(quantities.values()), _DIAGNOSED_TOGETHER
    tasks = [(samples[first : first + size],) for first in range(0, len(samples), size)]
    return dict(zip(quantities, chain(*pool.map(_diagnose_each, tasks)), strict=True))


def check_segment(
    workers: Workers[LogDensity],
    settings: SamplerSettings,
    segment: ChainSegment,
    known: Diagnoses | None = None,
) -> PosteriorSamples:
    """Return a segment's draws, modes and diagnostics, and whether they pass the checks of every sampler.

    `known` has the diagnoses of the parameters, if they have been made already.
    """
    values = _convert_to_values(workers.density, segment.samples)
    parts = workers.map(_derive_quantities, [(samples,) for samples in segment.samples])
    derived = {name: np.array([part[name] for part in parts]) for name in parts[0] if name not in values}
    diagnoses = known or _diagnose_in_parallel(workers.pool, values)
    has_moved = None not in diagnoses.values()
    diagnoses = diagnoses | _diagnose_in_parallel(workers.pool, derived)
    modes = label_modes(thin_to_draws(segment.samples))
    agree = shares_agree(modes, max(settings.needed_within_walker_ess, settings.ess) / settings.ensembles)
    has_mixed = has_moved and agree and all(map(settings.accepts, diagnoses.values()))
    return PosteriorSamples(
        draws={name: thin_to_draws(samples) for name, samples in (values | derived).items()},
        settings=settings,
        modes=modes,
        diagnoses=diagnoses,
        shares_agree=agree,
        converged=has_mixed and segment.stats.divergent_share <= MOST_DIVERGENT,
        walkers=segment.samples.shape[2],
        steps=len(segment) * segment.thin,
        at_posterior=segment.stats,
    )


def check_if_converged(
    workers: Workers[LogDensity], settings: SamplerSettings, segment: ChainSegment
) -> PosteriorSamples | None:
    """Return the posterior samples of a segment of the chains if they have converged, and else None.

    It saves time by giving up at the first few parameters whose R-hat or effective sample size falls short.
    """
    values = list(_convert_to_values(workers.density, segment.samples).items())
    together = _DIAGNOSED_TOGETHER * workers.pool.capacity()
    diagnoses: Diagnoses = {}
    for first in range(0, len(values), together):
        diagnoses |= _diagnose_in_parallel(workers.pool, dict(values[first : first + together]))
        if not all(entry is not None and settings.accepts(entry) for entry in diagnoses.values()):
            return None
    posterior = check_segment(workers, settings, segment, diagnoses)
    return posterior if posterior.converged else None
