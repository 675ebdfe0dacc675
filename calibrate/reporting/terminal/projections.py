"""Forecasts, scenarios, batches and backtests, as the terminal shows them."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

from calibrate.reporting.terminal.batch import headline_columns
from calibrate.reporting.terminal.printing import number, print_table
from calibrate.reporting.terminal.streams import language, print_warnings, say, translated, warn

if TYPE_CHECKING:
    from calibrate.results.summaries.many_fits import (
        BacktestSummary,
        BatchSummary,
        HorizonScores,
        MethodScores,
    )
    from calibrate.results.summaries.pooled import PooledSummary
    from calibrate.results.summaries.projections import ForecastSummary, ProjectionSummary, ScenariosSummary
    from calibrate.results.summaries.records import Interval


def _range(median: object, low: object, high: object) -> str:
    return say("{median} ({low} to {high})", median=median, low=low, high=high)


def _interval(interval: "Interval | None", scale: float = 1.0) -> str:
    return _range(*(number(scale * value, 3) for value in interval.centre_first)) if interval else "-"


def print_inherited(summary: "ProjectionSummary") -> None:
    """Print what a projection inherits from its run, since it is no better than that."""
    from calibrate.reporting.headlines import verdict

    grade, text = verdict(summary.warnings, summary.converged, language())
    if grade == "bad":
        print(text)
    print_warnings([warning for warning in summary.warnings if warning.code == "incomplete"])
    if codes := dict.fromkeys(warning.code for warning in summary.warnings):
        warn(say("the run has the warnings {codes}. They apply here too.", codes=", ".join(codes)))
    if summary.draws_lost:
        warn(say("{share:.1%} of the draws could not be solved, and are left out.", share=summary.draws_lost))


def _print_track_record(summary: "ForecastSummary") -> None:
    from calibrate.reporting.track_record import forecast_verdict, how_combined, origins_tested

    print("", *how_combined(summary, language()), sep="\n")
    if (alone := summary.model_alone) and alone.forecast_total and alone.peak.status != "unknown":
        print(say("The model alone gives {cases} new cases.", cases=_interval(alone.forecast_total)))
    if summary.track_record.horizons:
        print(origins_tested(summary, language()) + "\n")
        _print_scores(summary.track_record.horizons, summary.default_method)
        print()
    print(forecast_verdict(summary, language())[1])


def print_forecast(summary: "ForecastSummary") -> None:
    from calibrate.reporting.forecast_headlines import describe_early_start, list_headlines

    print(language().translate_term(summary.title))
    for series in summary.series:
        print()
        if early_start := describe_early_start(series, language()):
            print(early_start)
        heading = say(
            "{name}, after {last} and up to {until:.4n}",
            name=series.name,
            last=series.last_observed,
            until=series.until,
        )
        print(heading)
        if series.assumes_usual_delays:
            print("  " + say("The file does not show its reporting delays, so the usual ones are assumed."))
        for headline in list_headlines(series, language()):
            interval = f" ({headline.interval})" if headline.interval else ""
            print(f"  {headline.name}: {headline.value}{interval}. {headline.note}")
    _print_track_record(summary)
    print("\n" + say("Files: {names}", names=", ".join(summary.files)))
    print_warnings(summary.cautions)


def _needed(factor: float) -> str:
    if math.isnan(factor) or factor == 1:
        return say("no change needed") if factor == 1 else say("no change will do")
    if factor < 1:
        return say("cut by {share}%", share=100 * (1 - factor))
    return say("multiply by {factor}", factor=factor)


def print_scenarios(summary: "ScenariosSummary") -> None:
    from calibrate.reporting.forecast_headlines import describe_baselines

    if summary.scenarios:
        print(
            say(
                "Cases averted from {first} to {last}: medians, with 95% intervals",
                first=summary.first,
                last=summary.until,
            )
        )
        rows = [
            [
                *(effect.scenario, effect.series, _interval(effect.averted)),
                *(_interval(share, 100) for share in (effect.share_of_avertable, effect.share_averted)),
            ]
            for effect in summary.scenarios
        ]
        header = [say("scenario"), say("series"), say("averted"), say("% of avertable"), say("% of all")]
        print_table(header, rows, 2)
        print(say("Avertable cases are those from the period in which a scenario begins."))
        for sentence in describe_baselines(summary, language()):
            print(sentence)
    for threshold in summary.control_thresholds:
        change = _needed(threshold.at_start)
        if threshold.throughout is not None:
            change = say(
                "{first} at the start; {second} for the whole fit",
                first=change,
                second=_needed(threshold.throughout),
            )
        print(
            say(
                "For R0 < 1 with probability {chance}, {name}: {change}",
                chance=summary.probability,
                name=threshold.parameter,
                change=change,
            )
        )
    print_warnings(summary.cautions)


def _print_pooled(pooled: "PooledSummary", has_rise: bool) -> None:
    print("\n" + say("All series in one posterior"))
    if pooled.is_usable:
        rows = [[name, say("shared"), _interval(marginal)] for name, marginal in pooled.shared.items()]
        rows += [[name, say("in one more series"), _interval(box)] for name, box in pooled.new_series.items()]
        print_table(["", "", say("median (95%)")], rows, 2)
        key = "R_effective_host" if has_rise else "R0"
        rows = [[series.name, _interval(series.number(key, has_rise))] for series in pooled.series]
        heading = say("effective number in the rise (95%)") if has_rise else say("R0 per generation (95%)")
        if any(series.number(key, has_rise) for series in pooled.series):
            print()
            print_table([say("series"), heading], rows)
    print_warnings(pooled.warnings)


def print_batch(summary: "BatchSummary", folder: Path) -> None:
    from calibrate.results.failures import full_text

    has_rise = any(series.transmission_changes for series in summary.series)

    statuses = {
        "converged": say("converged"),
        "not-converged": say("not-converged"),
        "no-outbreak": say("no-outbreak"),
        "failed": say("failed"),
    }
    columns = headline_columns(summary.series)
    rows = [
        [series.name, statuses[series.status], " ".join(series.warnings), *numbers]
        for series, *numbers in zip(summary.series, *columns.values(), strict=True)
    ]
    print_table([say("series"), say("status"), say("warnings"), *columns], rows, 3)
    print(
        "\n" + ", ".join(f"{count} {statuses[status]}" for status, count in summary.counts.items() if count)
    )
    if any(series.assumes_usual_delays for series in summary.series):
        print(say("The file does not show its reporting delays, so the usual ones are assumed."))
    if summary.pooled:
        _print_pooled(summary.pooled, has_rise)
    for series in summary.series:
        if series.reason:
            warn(
                say("{name} failed: {reason}", name=series.name, reason=translated(full_text(series.reason)))
            )
    for run in [folder / str(series.folder) for series in summary.series if series.status == "not-converged"][
        :1
    ]:
        command = f'calibrate run "{run / "config.toml"}" --resume --max-seconds 1800 --out "{run}"'
        warn(
            say(
                "go on with each unconverged series, and then run the batch again. For the first: {command}",
                command=command,
            )
        )


def _print_scores(horizons: "list[HorizonScores]", method: str) -> None:
    """Of the method whose forecast is given. Beside an ensemble, its parts against persistence."""
    from calibrate.reporting.track_record import method_names, shown

    names, on_screen = method_names(language()), shown([row.horizon for row in horizons])
    horizons = [row for row in horizons if row.horizon in on_screen]
    rows = [
        [
            *map(number, (row.horizon, scores.forecasts, scores.wis, scores.crps)),
            *(f"{share:.0%}" for share in (scores.coverage_50, scores.coverage_90)),
            *(number(ratio, 3) for ratio in scores.relative_wis.values()),
        ]
        for row in horizons
        for scores in [row.methods[method]]
    ]
    header = [
        say("horizon"),
        say("forecasts"),
        "WIS",
        "CRPS",
        say("in 50%"),
        say("in 90%"),
        say("WIS / persistence"),
        say("WIS / seasonal"),
    ]
    if method != "ensemble":
        print_table(header, rows, 0)
        return
    print(names[method])
    print_table(header, rows, 0)
    print("\n" + say("WIS / persistence, on counts and (on logs). Model is the ODE alone."))
    rows = [
        [names[part], *(_ratios(row.methods.get(part)) for row in horizons)]
        for part in ("ensemble", "model", "regression")
    ]
    print_table([say("horizon"), *(str(row.horizon) for row in horizons)], rows)


def _ratios(scores: "MethodScores | None") -> str:
    if scores is None:
        return "-"
    counts, logs = (by["persistence"] for by in (scores.relative_wis, scores.relative_wis_log))
    return f"{language().format_fixed(counts, 2)} ({language().format_fixed(logs, 2)})"


def print_backtest(summary: "BacktestSummary") -> None:
    from calibrate.reporting.track_record import verdict
    from calibrate.results.failures import full_text

    _print_scores(summary.horizons, summary.default_method)
    print("\n" + verdict(summary.horizons, summary.default_method, language())[1])
    print(
        say(
            "{fits} fits, of which {count} did not converge. All are scored.",
            fits=summary.fits,
            count=summary.not_converged,
        )
    )
    if lost := summary.most_draws_lost:
        warn(say("up to {share:.1%} of a forecast's draws could not be solved.", share=lost))
    print_warnings(summary.warnings)
    for failure in summary.failures:
        name = f"{failure.series} {failure.origin or ''}"
        warn(say("{name} failed: {reason}", name=name, reason=translated(full_text(failure.reason))))
