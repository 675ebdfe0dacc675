"""These functions print forecasts, scenarios and backtests."""

from collections.abc import Sequence

from calibrate.reporting.tables import scores
from calibrate.reporting.tables.projections import tabulate_control_thresholds, tabulate_effects
from calibrate.reporting.terminal.printing import print_cards, show_table
from calibrate.reporting.terminal.streams import (
    get_language,
    print_warnings,
    say,
    say_counted,
    translate_text,
    warn,
)
from calibrate.reporting.wording import track_record
from calibrate.reporting.wording.estimates import format_day, join_interval
from calibrate.reporting.wording.forecast_headlines import (
    describe_baselines,
    describe_early_start,
    list_headlines,
)
from calibrate.reporting.wording.verdicts import judge_warnings
from calibrate.results.failures import reveal_cells
from calibrate.results.summaries.many_fits import ENSEMBLE, BacktestSummary, HorizonScores
from calibrate.results.summaries.projections import ForecastSummary, ProjectionSummary, ScenariosSummary


def _print_inherited(summary: ProjectionSummary) -> None:
    """Print the doubts that a projection inherits from its run, since it is no better than that run."""
    if (verdict := judge_warnings(summary.warnings, summary.converged, get_language())).grade == "bad":
        print(verdict.text)
    print_warnings([warning for warning in summary.warnings if warning.code == "incomplete"])
    if codes := list(dict.fromkeys(warning.code for warning in summary.warnings)):
        warn(
            say_counted(
                "the run has the warning {codes}, which applies here too.",
                "the run has the warnings {codes}, which apply here too.",
                codes=codes,
                count=len(codes),
            )
        )
    if summary.draws_lost:
        warn(say("{share:.1%} of the draws could not be solved, and are left out.", share=summary.draws_lost))


def _print_scores(horizons: Sequence[HorizonScores], method: str) -> None:
    """Print the scores of the method whose forecast is given, and for an ensemble those of its parts too."""
    show_table(scores.tabulate_mean_scores(horizons, [method], get_language()))
    show_table(
        scores.tabulate_baselines(horizons, method, get_language()), say("WIS divided by each baseline's")
    )
    if method == ENSEMBLE:
        show_table(scores.tabulate_methods(horizons, get_language()), say("Each method against persistence"))
    print()


def _print_track_record(summary: ForecastSummary) -> None:
    """Print how a forecast was combined, and how such forecasts have done from earlier origins."""
    print("", *track_record.describe_ensemble(summary, get_language()), sep="\n")
    if (alone := summary.model_alone) and alone.forecast_total and alone.peak.status != "unknown":
        median, low, high = map(get_language().format_number, alone.forecast_total.centre_first)
        print(
            say(
                "The model alone gives {cases} new cases.",
                cases=join_interval(median, low, high, get_language()),
            )
        )
    if summary.track_record.horizons:
        print(track_record.describe_origins(summary, get_language()))
        _print_scores(summary.track_record.horizons, summary.default_method)
    print(track_record.judge_track_record(summary, get_language()).text)


def print_forecast(summary: ForecastSummary) -> None:
    """Print the headlines of each series' forecast, its track record, its files and its warnings."""
    print(get_language().translate_term(summary.title))
    for series in summary.series:
        print()
        if early_start := describe_early_start(series, get_language()):
            print(early_start)
        last, until = (
            format_day(series.last_observed, get_language()),
            format_day(series.until, get_language()),
        )
        name = get_language().translate_term(series.name)
        print(say("Forecast of “{name}” after {last}, up to {until}", name=name, last=last, until=until))
        if series.assumes_usual_delays:
            print("  " + say("The file does not show its reporting delays, so the usual ones are assumed."))
        print_cards(list_headlines(series, get_language()))
    _print_track_record(summary)
    print("\n" + say("Files: {names}", names=", ".join(summary.files)))
    print_warnings(summary.cautions)
    _print_inherited(summary)


def print_effects(summary: ScenariosSummary) -> None:
    """Print the cases that each scenario averts, and the changes that would bring R0 below 1."""
    if summary.scenarios:
        first, last = format_day(summary.first, get_language()), format_day(summary.until, get_language())
        title = say(
            "Cases averted from {first} to {last}: medians, with 95% intervals", first=first, last=last
        )
        show_table(tabulate_effects(summary.scenarios, get_language()), title)
        print(say("Avertable cases are those from the period in which a scenario begins."))
        for sentence in describe_baselines(summary, get_language()):
            print(sentence)
    title = say(
        "What would bring R₀ below 1, with a probability of {share}%", share=100 * summary.probability
    )
    show_table(tabulate_control_thresholds(summary.control_thresholds, get_language()), title)
    print_warnings(summary.cautions)


def print_scenarios(summary: ScenariosSummary) -> None:
    """Print the effects of scenarios, with the doubts that they inherit from their run."""
    print(get_language().translate_term(summary.title))
    print_effects(summary)
    _print_inherited(summary)


def print_backtest(summary: BacktestSummary) -> None:
    """Print the scores of a backtest, the verdict on them, and the fits that failed."""
    print(track_record.describe_backtest_fits(summary, get_language()))
    _print_scores(summary.horizons, summary.default_method)
    print(track_record.judge_scores(summary.horizons, summary.default_method, get_language()).text)
    if lost := summary.most_draws_lost:
        warn(say("up to {share:.1%} of a forecast's draws could not be solved.", share=lost))
    print_warnings(summary.warnings)
    for failure in summary.failures:
        name = f"{failure.series} {failure.origin or ''}"
        warn(say("{name} failed: {reason}", name=name, reason=translate_text(reveal_cells(failure.reason))))
