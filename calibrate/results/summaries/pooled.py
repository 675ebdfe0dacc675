"""The key `pooled` of `batch.json` describes one posterior for all the series of a batch."""

from calibrate.results.summaries.records import Box, Number, Record, RunWarning, can_be_used
from calibrate.results.summaries.rise import RiseSummary


class PooledMarginal(Box):
    """This record summarises the pooled posterior of one quantity, with its convergence diagnostics."""

    mean: Number
    sd: Number
    ess: Number
    r_hat: Number


class PooledSeries(Record):
    """This record has what the pooled posterior says of one series."""

    name: str
    converged: bool
    posterior: dict[str, PooledMarginal]
    """These are the series' own parameters, and the quantities derived from them."""
    rise: RiseSummary | None
    coverage_90: Number
    log_likelihood_loss: Number
    """This says how far the series' mean log likelihood is below that of its fit alone."""

    def find_estimate(self, key: str, of_rise: bool) -> Box | None:
        """Return the estimate `key` from the rise if `of_rise`, else from the posterior, or None."""
        return getattr(self.rise, key, None) if of_rise else self.posterior.get(key)


class PooledSummary(Record):
    """This record is the result of pooling. If no round of sampling finished, it has only its warning."""

    converged: bool
    warnings: list[RunWarning]
    shared: dict[str, PooledMarginal] = {}
    new_series: dict[str, Box] = {}
    """This is the common distribution: what one more series would have, before its data are seen."""
    pooled_parameters: list[str] = []
    """These are the parameters that each series draws from the common distribution."""
    series: list[PooledSeries] = []
    sweeps: int = 0
    acceptance_rates: dict[str, float] = {}
    seconds: float = 0.0

    @property
    def is_usable(self) -> bool:
        """Return False if the verdict is "do not use"."""
        return can_be_used(self.warnings, self.converged)
