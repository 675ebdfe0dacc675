"""Trying a config without fitting it to its data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.config.study import Study
from calibrate.inference.samplers.sampler import Progress
from calibrate.runs import bands
from calibrate.runs.assessment import PriorPredictive, prior_predictive
from calibrate.runs.warnings import collect
from calibrate.workflows.simulation_based_calibration import SimulatedFit, fit_simulated_data


@dataclass(frozen=True)
class Checked:
    study: Study
    prior: PriorPredictive
    warnings: list[collect.RunWarning]
    simulated_fits: list[SimulatedFit]

    @property
    def bands(self) -> pd.DataFrame:
        columns = [bands.quantiles(own, "prior_") for own in self.prior.replicates]
        return bands.fit_table(self.study.problem, columns or [{} for _ in self.study.problem.observed])


def check(study: Study, replicates: int, progress: Progress) -> Checked:
    """The prior predictive, and a fit to each of `replicates` series simulated from the priors."""
    for_prior, *seeds = np.random.SeedSequence(study.seed, spawn_key=(3,)).spawn(1 + replicates)
    progress("Simulating from the priors", 0, 1)
    prior = prior_predictive(study.problem, np.random.default_rng(for_prior))
    simulated_fits = []
    for done, seed in enumerate(seeds):
        progress("Fitting simulated data", done, replicates)
        simulated_fits.append(fit_simulated_data(study.problem, study.settings, seed))
    return Checked(study, prior, collect.of_priors(study, prior), simulated_fits)
