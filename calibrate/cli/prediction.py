"""The commands that look ahead, and those that run many fits."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.cli import options
from calibrate.cli.printing import number, print_table, progress

Run = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of this machine's cores.")
]
Cores = Annotated[
    int | None, typer.Option(metavar="N", help="How many of this machine's cores. Default: all.")
]


def _interval(quantiles: dict[str, Any], scale: float = 1.0) -> str:
    middle, low, high = (
        own if isinstance(own, str) else number(own and scale * own, 3)
        for own in (quantiles[key] for key in ("q50", "q2.5", "q97.5"))
    )
    return f"{middle} ({low} to {high})"


def _print_series(entries: list[dict[str, Any]]) -> None:
    columns = {"R0 per generation (95%)": ("posterior", "R0")}
    if any(entry["transmission_changes"] for entry in entries):
        columns = {
            "effective number in the rise (95%)": ("rise", "R_effective_host"),
            "R0 in the rise (95%)": ("rise", "R0_host"),
        }

    def cell(entry: dict[str, Any], part: str, name: str) -> str:
        return _interval(entry[part][name]) if entry["usable"] and name in (entry[part] or {}) else "-"

    rows = [
        [
            entry["name"],
            entry["status"],
            " ".join(entry["warnings"]),
            *(cell(entry, *keys) for keys in columns.values()),
        ]
        for entry in entries
    ]
    print_table(["series", "status", "warnings", *columns], rows, 3)


def _end(summary: dict[str, Any]) -> None:
    """An outlook is no better than its run."""
    sys.stdout.flush()
    if codes := dict.fromkeys(warning["code"] for warning in summary["warnings"]):
        print(f"warning: the run has the warnings {', '.join(codes)}. They apply here too.", file=sys.stderr)
    if summary["draws_lost"]:
        print(
            f"warning: {summary['draws_lost']:.1%} of the draws could not be solved, and are left out.",
            file=sys.stderr,
        )
    print(f"Report: {summary['report']}")
    if not summary["converged"]:
        raise typer.Exit(3)


def forecast(
    run: Run,
    weeks: Annotated[int | None, typer.Option(metavar="N", help="How far ahead. Default: 4.")] = None,
    reference_date: Annotated[
        str | None, typer.Option(metavar="DATE", help="Of hubverse.csv. Default: the last day of the data.")
    ] = None,
    out: options.Out = None,
    force: options.Force = False,
    lang: options.Lang = None,
) -> None:
    """Forecast from a run's posterior: a fan chart, the peak, the season's total, and hub files."""
    from calibrate.api import predictions

    summary = predictions.forecast(run, weeks, out, reference_date=reference_date, force=force, lang=lang)
    print(f"{summary['title']}\nMedians, with 95% intervals.")
    for own in summary["series"]:
        print(f"\n{own['name']}, after {own['last_observed']} and up to {own['until']}")
        if "season_total" in own:
            print(f"  New cases:    {_interval(own['forecast_total'])}")
            print(f"  Season total: {_interval(own['season_total'])}, since {own['season_start']}")
        peak = own["peak"]
        print(f"  Peak:         {_interval(peak)}; already past with probability {peak['has_passed']:.0%}")
        if peak["has_passed"] >= 0.01:
            print(f"  Only periods up to {own['until']} count, so more weeks could lower that probability.")
        if peak["in_last_period"] >= 0.1:
            print(
                f"  With probability {peak['in_last_period']:.0%} the last period is the highest: the "
                f"peak may be later."
            )
    print(f"\nFiles: {', '.join(summary['files'])}")
    _print_cautions(summary, lang)
    _end(summary)


def _needed(factor: float | None) -> str:
    if factor is None or factor == 1:
        return "no change will do" if factor is None else "no change needed"
    return f"cut by {number(100 * (1 - factor), 3)}%" if factor < 1 else f"multiply by {number(factor, 3)}"


def print_scenarios(summary: dict[str, Any], lang: str | None = None) -> None:
    if summary["scenarios"]:
        print(f"Cases averted from {summary['from']} to {summary['until']}: medians, with 95% intervals")
        rows = [
            [own["scenario"], own["series"], _interval(own["averted"]), _interval(own["share_averted"], 100)]
            for own in summary["scenarios"]
        ]
        print_table(["scenario", "series", "averted", "percent"], rows, 2)
    for cut in summary["cuts"]:
        throughout = (
            f" at the start; {_needed(cut['throughout'])} for the whole fit" if "throughout" in cut else ""
        )
        print(
            f"For R0 < 1 with probability {summary['probability']:g}, {cut['parameter']}: "
            f"{_needed(cut['at_start'])}{throughout}"
        )
    _print_cautions(summary, lang)


def _print_cautions(summary: dict[str, Any], lang: str | None) -> None:
    from calibrate.core.language import Language

    sys.stdout.flush()
    for caution in summary["cautions"]:
        print(
            f"warning [{caution['code']}]: {Language(lang or summary['lang']).stored(caution)}",
            file=sys.stderr,
        )


def scenarios(
    run: Run,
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
    out: options.Out = None,
    force: options.Force = False,
    lang: options.Lang = None,
) -> None:
    """Cases averted by each scenario, and the cut in a parameter that brings R0 below 1."""
    from calibrate.api import predictions

    summary = predictions.scenarios(
        run, config, out, weeks=weeks, probability=probability, force=force, lang=lang
    )
    print_scenarios(summary, lang)
    _end(summary)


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

    with progress() as show:
        summary = batches.batch(
            config, out, scheduler=scheduler, cores=cores, seed=seed, force=force, lang=lang, progress=show
        )
    _print_series(summary["series"])
    print(
        "\n" + ", ".join(f"{count} {status}" for status, count in summary["counts"].items() if count),
        flush=True,
    )
    for own in summary["series"]:
        if own["reason"]:
            print(f"warning: {own['name']} failed: {own['reason']}", file=sys.stderr)
    for own in [own for own in summary["series"] if own["status"] == "not-converged"][:1]:
        folder = Path(summary["report"]).parent / own["folder"]
        print(
            "warning: go on with each unconverged series, and then run the batch again. For the first: "
            f'calibrate run "{folder / "config.toml"}" --resume --max-seconds 1800 --out "{folder}"',
            file=sys.stderr,
        )
    print(f"Report: {summary['report']}")
    if summary["counts"]["not-converged"] or summary["counts"]["failed"]:
        raise typer.Exit(3)


def backtest(
    config: options.Config,
    out: options.Out = None,
    scheduler: Scheduler = None,
    cores: Cores = None,
    seed: options.Seed = None,
    force: options.Force = False,
    lang: options.Lang = None,
) -> None:
    """Refit at past dates, and score the forecasts against two baselines."""
    from calibrate.api import batches

    with progress() as show:
        summary = batches.backtest(
            config, out, scheduler=scheduler, cores=cores, seed=seed, force=force, lang=lang, progress=show
        )
    rows = [
        [
            *map(number, (own["horizon"], model["forecasts"], model["wis"], model["crps"])),
            *(f"{model[key]:.0%}" for key in ("coverage_50", "coverage_90")),
            *(number(ratio, 3) for ratio in own["relative_wis"].values()),
        ]
        for own in summary["horizons"]
        for model in [own["methods"]["model"]]
    ]
    print_table(
        ["horizon", "forecasts", "WIS", "CRPS", "in 50%", "in 90%", "WIS / persistence", "WIS / seasonal"],
        rows,
        0,
    )
    print(
        f"\n{summary['fits']} fits, of which {summary['not_converged']} did not converge. All are scored.",
        flush=True,
    )
    if lost := summary["most_draws_lost"]:
        print(f"warning: up to {lost:.1%} of a forecast's draws could not be solved.", file=sys.stderr)
    for warning in summary["warnings"]:
        print(f"warning [{warning['code']}]: {warning['message']}", file=sys.stderr)
    for own in summary["failures"]:
        print(f"warning: {own['series']} {own['origin'] or ''} failed: {own['reason']}", file=sys.stderr)
    print(f"Report: {summary['report']}")
    if summary["not_converged"] or summary["failures"]:
        raise typer.Exit(3)
