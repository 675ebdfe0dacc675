"""A config is tried here without fitting it to its data."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from calibrate.core.messages import say
from calibrate.core.progress import Progress
from calibrate.operations.simulation_based_calibration import SimulatedFit, fit_simulated_data
from calibrate.results import bands
from calibrate.results.assessment import PriorPredictive, simulate_from_priors
from calibrate.results.warnings import collect
from calibrate.study.study import Study


@dataclass(frozen=True)
class Checked:
    """A checked study has its prior predictive draws, and any fits to data simulated from its priors."""

    study: Study
    prior: PriorPredictive
    warnings: list[collect.RunWarning]
    simulated_fits: list[SimulatedFit]

    @property
    def prior_table(self) -> pd.DataFrame:
        """Return prior quantiles of each parameter, and of each series' total and peak beside the data's."""
        rows = {name: (np.nan, draws) for name, draws in self.prior.draws.items()}
        for observed, replicates in zip(self.study.problem.observed, self.prior.replicates, strict=False):
            name, simulated = observed.series.name, replicates[observed.present]
            rows[say("{name}, total", name=name)] = observed.data.sum(), simulated.sum(axis=0)
            rows[say("{name}, peak", name=name)] = observed.data.max(), simulated.max(axis=0)
        cells = [
            [value, *np.nanquantile(draws, [0.025, 0.5, 0.975], method="inverted_cdf")]
            for value, draws in rows.values()
        ]
        return pd.DataFrame(cells, pd.Index(rows, dtype=object), ["observed", "q2.5", "q50", "q97.5"])

    @property
    def fits_table(self) -> pd.DataFrame:
        """Return a row for each quantity of each simulated fit, with its true value and its posterior."""
        rows = [
            {"replicate": number, "name": name, **asdict(truth), "converged": fit.converged}
            for number, fit in enumerate(self.simulated_fits, 1)
            for name, truth in fit.by_name.items()
        ]
        return pd.DataFrame(rows)

    @property
    def bands(self) -> pd.DataFrame:
        """Return each series with its prior predictive quantiles, laid out as `fit.csv` is."""
        columns = [bands.compute_quantiles(simulated, "prior_") for simulated in self.prior.replicates]
        return bands.build_fit_table(self.study.problem, columns or [{} for _ in self.study.problem.observed])


def check_study(study: Study, replicates: int, progress: Progress) -> Checked:
    """Draw from the prior predictive distribution, and fit `replicates` series simulated from the priors."""
    for_prior, *seeds = np.random.SeedSequence(study.seed, spawn_key=(3,)).spawn(1 + replicates)
    progress(say("Simulating from the priors"), 0, 1)
    prior = simulate_from_priors(study.problem, np.random.default_rng(for_prior))
    simulated_fits = []
    for done, seed in enumerate(seeds):
        progress(say("Fitting simulated data"), done, replicates)
        simulated_fits.append(fit_simulated_data(study.problem, study.settings, seed))
    return Checked(study, prior, collect.collect_prior_warnings(study, prior), simulated_fits)
