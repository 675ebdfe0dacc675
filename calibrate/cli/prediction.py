"""The commands that look ahead, and those that run many fits."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli import options
from calibrate.reporting.terminal.printing import print_report, progress
from calibrate.reporting.terminal.projections import (
    print_backtest,
    print_batch,
    print_forecast,
    print_inherited,
    print_scenarios,
)

Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of this machine's cores.")
]
Cores = Annotated[
    int | None, typer.Option(metavar="N", help="How many of this machine's cores. Default: all.")
]
Pooled = Annotated[bool, typer.Option("--pooled", help="For a series of a batch: use the pooled posterior.")]


def _end(report: str, is_complete: bool) -> None:
    print_report(report)
    if not is_complete:
        raise typer.Exit(3)


def forecast(
    run: options.Run,
    weeks: Annotated[int | None, typer.Option(metavar="N", help="How far ahead. Default: 4.")] = None,
    reference_date: Annotated[
        str | None, typer.Option(metavar="DATE", help="Of hubverse.csv. Default: the last day of the data.")
    ] = None,
    origins: Annotated[
        int | None,
        typer.Option(metavar="N", help="Test it from N earlier dates. Default: 26 with combine, or 0."),
    ] = None,
    pooled: Pooled = False,
    cores: Cores = None,
    out: options.Out = None,
    force: options.Force = False,
    lang: options.Lang = None,
) -> None:
    """Forecast from a run's posterior: a fan chart, the peak, the season's total, and hub files."""
    from calibrate.api import predictions
    from calibrate.results.summaries.projections import ForecastSummary

    with progress() as show:
        content = predictions.forecast(
            run,
            weeks,
            out,
            reference_date=reference_date,
            origins=origins,
            pooled=pooled,
            cores=cores,
            force=force,
            lang=lang,
            progress=show,
        )
    print_forecast(summary := ForecastSummary.model_validate(content))
    print_inherited(summary)
    _end(content["report"], summary.converged)


def scenarios(
    run: options.Run,
    config: Annotated[
        str | None,
        typer.Option("--config", metavar="FILE", help="Take [scenarios] from this file, without a new fit."),
    ] = None,
    weeks: Annotated[
        int | None, typer.Option(metavar="N", help="How far past the data to count cases.")
    ] = None,
    probability: Annotated[
        float | None, typer.Option(metavar="P", help="Of R0 < 1 after a cut. Default: 0.9.")
    ] = None,
    origins: Annotated[
        int | None,
        typer.Option(metavar="N", help="With combine: learn the weights from N earlier dates. Default: 26."),
    ] = None,
    pooled: Pooled = False,
    cores: Cores = None,
    out: options.Out = None,
    force: options.Force = False,
    lang: options.Lang = None,
) -> None:
    """Cases averted by each scenario, and the cut in a parameter that brings R0 below 1."""
    from calibrate.api import predictions
    from calibrate.results.summaries.projections import ScenariosSummary

    with progress() as show:
        content = predictions.scenarios(
            run,
            config,
            out,
            weeks=weeks,
            probability=probability,
            origins=origins,
            pooled=pooled,
            cores=cores,
            force=force,
            lang=lang,
            progress=show,
        )
    print_scenarios(summary := ScenariosSummary.model_validate(content))
    print_inherited(summary)
    _end(content["report"], summary.converged)


def batch(
    config: options.Config,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the results. Default: reports/CONFIG.")
    ] = None,
    scheduler: Scheduler = None,
    cores: Cores = None,
    seed: options.Seed = None,
    force: Annotated[
        bool, typer.Option("--force", help="Redo the series whose data, settings or version have changed.")
    ] = False,
    lang: options.Lang = None,
) -> None:
    """One config over many series, with one index. Run it again to go on: finished series are kept."""
    from calibrate.api import batches
    from calibrate.results.summaries.many_fits import BatchSummary

    with progress() as show:
        content = batches.batch(
            config, out, scheduler=scheduler, cores=cores, seed=seed, force=force, lang=lang, progress=show
        )
    print_batch(summary := BatchSummary.model_validate(content), Path(content["report"]).parent)
    has_converged = summary.pooled.converged if summary.pooled else not summary.counts["not-converged"]
    _end(content["report"], has_converged and not summary.counts["failed"])


def backtest(
    config: options.Config,
    first: Annotated[
        str | None, typer.Option("--from", metavar="T", help="The first origin, in place of the config's.")
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="T", help="The last origin, in place of the config's.")
    ] = None,
    every: Annotated[
        int | None, typer.Option(metavar="N", help="Periods between origins. Default: the config's, or 4.")
    ] = None,
    out: options.Out = None,
    scheduler: Scheduler = None,
    cores: Cores = None,
    seed: options.Seed = None,
    force: options.Force = False,
    lang: options.Lang = None,
) -> None:
    """Refit at past dates, and score the forecasts against two baselines."""
    from calibrate.api import batches
    from calibrate.results.summaries.many_fits import BacktestSummary

    with progress() as show:
        content = batches.backtest(
            config,
            out,
            first=first,
            to=to,
            every=every,
            scheduler=scheduler,
            cores=cores,
            seed=seed,
            force=force,
            lang=lang,
            progress=show,
        )
    print_backtest(summary := BacktestSummary.model_validate(content))
    _end(content["report"], not (summary.not_converged or summary.failures))
