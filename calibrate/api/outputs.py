"""These are the typed results of the operations, other than a run's `Result`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

if TYPE_CHECKING:
    import pandas as pd

    from calibrate.operations.compare_fits import FitComparison
    from calibrate.papers import reproduce
    from calibrate.results.summaries import analysis, comparison, many_fits, projections
    from calibrate.results.summaries.pooled import PooledSummary
    from calibrate.results.summaries.records import Record, RunWarning

Details = TypeVar("Details")


class OperationResult(dict[str, Any]):
    """The result of an operation is a dict of its documented keys, with typed attributes beside them.

    A result that has a `summary` also has each field of that record as an attribute. A number that is None in
    the dict is NaN in a record.
    """

    def __init__(self, content: Mapping[str, Any], /, **attributes: Any) -> None:
        super().__init__(content)
        vars(self).update(attributes)

    @classmethod
    def from_summary(cls, summary: Record, report: Path | None = None, **attributes: Any) -> Self:
        """Return the result whose keys are those of the summary's JSON, and "report" if there is one."""
        content = summary.to_json()
        if report is not None:
            content["report"] = str(report)
        return cls(content, **dict(summary), summary=summary, report=report, **attributes)


class ForecastResult(OperationResult):
    """A forecast has the keys of `forecast.json`. `tables` has each of its CSV files, by the file's stem."""

    summary: projections.ForecastSummary
    series: list[projections.SeriesForecast]
    track_record: projections.TrackRecord
    converged: bool
    warnings: list[RunWarning]
    cautions: list[RunWarning]
    tables: dict[str, pd.DataFrame]
    report: Path


class ScenariosResult(OperationResult):
    """The effects of scenarios have the keys of `scenarios.json`. `tables` has its CSV file, "scenarios"."""

    summary: projections.ScenariosSummary
    scenarios: list[projections.Effect]
    control_thresholds: list[projections.ControlThreshold]
    converged: bool
    warnings: list[RunWarning]
    cautions: list[RunWarning]
    tables: dict[str, pd.DataFrame]
    report: Path


class BatchResult(OperationResult):
    """A batch has the keys of `batch.json`."""

    summary: many_fits.BatchSummary
    series: list[many_fits.SeriesOutcome]
    counts: dict[str, int]
    pooled: PooledSummary | None
    report: Path

    @property
    def converged(self) -> bool:
        """Return whether no series failed, and the pooled posterior or else every fit has converged."""
        has_converged = self.pooled.converged if self.pooled else not self.counts["not-converged"]
        return has_converged and not self.counts["failed"]


class BacktestResult(OperationResult):
    """A backtest has the keys of `backtest.json`. `tables` has its CSV file, "forecasts"."""

    summary: many_fits.BacktestSummary
    horizons: list[many_fits.HorizonScores]
    failures: list[many_fits.FailedFit]
    warnings: list[RunWarning]
    tables: dict[str, pd.DataFrame]
    report: Path

    @property
    def converged(self) -> bool:
        """Return whether the fit at every origin was made and has converged."""
        return not (self.summary.not_converged or self.failures)


class ComparisonResult(OperationResult):
    """A comparison of fits has the keys of `comparison.json`. `details` is what its report was made from."""

    summary: comparison.ComparisonSummary
    runs: list[comparison.RunScores]
    rankings: list[comparison.RankingSummary]
    unranked: dict[str, str]
    details: FitComparison
    report: Path


class AnalysisResult(OperationResult):
    """The analysis of a model has the keys that `calibrate analyze --json` prints."""

    summary: analysis.AnalysisSummary
    R0: float
    R0_host: float
    R0_periodic: float
    equilibria: list[analysis.EquilibriumSummary]
    elasticities: dict[str, analysis.Elasticities]
    thresholds: dict[str, float]
    epidemic: analysis.EpidemicSummary | None
    warnings: list[RunWarning]
    notes: list[str]


class Tables(OperationResult, Generic[Details]):
    """A study of a model gives DataFrames by name, as in `result["sweep"]`.

    Attributes:
        warnings: Each has a `code` and a `message`.
        report: The path of the HTML report, or None if `out` was not given.
        details: What the report was made from. Its fields are not part of the public API.
    """

    warnings: list[dict[str, Any]]
    report: Path | None
    details: Details

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the DataFrames by name."""
        return dict(self)


class PaperTables(Tables["list[reproduce.Reproduction]"]):
    """The reproduction of the papers also has a `summary`, which `calibrate reproduce --json` prints."""

    summary: reproduce.ReproductionSummary
