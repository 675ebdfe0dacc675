"""`pooled` in `batch.json`: one posterior for all the series of a batch."""

from calibrate.results.summaries.records import Box, Number, Record, RunWarning, can_be_used
from calibrate.results.summaries.rise import RiseSummary


class PooledMarginal(Box):
    mean: Number
    sd: Number
    ess: Number
    r_hat: Number


class PooledSeries(Record):
    name: str
    converged: bool
    posterior: dict[str, PooledMarginal]
    """Its own parameters, and what follows from them."""
    rise: RiseSummary | None
    coverage_90: Number
    log_likelihood_loss: Number
    """How far its mean log likelihood is below that of its fit alone."""

    def number(self, key: str, of_rise: bool) -> Box | None:
        return getattr(self.rise, key, None) if of_rise else self.posterior.get(key)


class PooledSummary(Record):
    converged: bool
    warnings: list[RunWarning]
    shared: dict[str, PooledMarginal] = {}
    new_series: dict[str, Box] = {}
    """The common distribution: what one more series would have, before its data are seen."""
    pooled_parameters: list[str] = []
    """Those that each series draws from the common distribution."""
    series: list[PooledSeries] = []
    sweeps: int = 0
    acceptance_rates: dict[str, float] = {}
    seconds: float = 0.0

    @property
    def is_usable(self) -> bool:
        return can_be_used(self.warnings, self.converged)
