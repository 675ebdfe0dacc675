"""These tables set several runs side by side."""

from collections.abc import Sequence

from calibrate.core.language import Language
from calibrate.operations.compare_fits import ComparedRun, Ranking
from calibrate.reporting.tables.run import make_error_columns, name_fitted_curves
from calibrate.reporting.tables.table import Column, Medium, Table
from calibrate.reporting.wording.names import name_objective
from calibrate.reporting.wording.verdicts import judge_run_briefly


def tabulate_runs(entries: Sequence[ComparedRun], language: Language) -> Table:
    """Return each run's title, model and verdict."""
    say, summaries = language.say, [entry.run.summary for entry in entries]
    columns = [
        Column(say("Run"), [entry.name for entry in entries]),
        Column(say("Title"), [language.translate_term(summary.title) for summary in summaries]),
        Column(say("Model"), [language.translate_term(summary.model.title) for summary in summaries]),
        Column(say("Checks"), [judge_run_briefly(summary, language).text for summary in summaries]),
    ]
    return Table("runs", columns)


def tabulate_reproduction_numbers(entries: Sequence[ComparedRun], language: Language) -> Table:
    """Return each run's reproduction numbers: the posterior medians, or for a fit the best values."""
    say, sources, numbers = language.say, [], []
    for entry in entries:
        summary = entry.run.summary
        sources.append(
            say("Posterior median") if entry.run.sampled else name_objective(summary.objective, language)
        )
        numbers.append(
            {key: marginal.median for key, marginal in summary.marginals.items()} or entry.best_derived
        )
    in_rise = [rise.R0_host.median if (rise := entry.run.summary.rise) else None for entry in entries]
    columns = [
        Column(say("Run"), [entry.name for entry in entries]),
        Column(say("Fit"), sources),
        Column.from_numbers(say("R₀ per generation"), [each.get("R0") for each in numbers], language, 4),
        Column.from_numbers(
            say("R₀ from host to host"), [each.get("R0_host") for each in numbers], language, 4
        ),
        Column.from_numbers(say("R₀ during the rise"), in_rise, language, 4),
    ]
    return Table("reproduction-numbers", columns)


def tabulate_curve_errors(entries: Sequence[ComparedRun], language: Language) -> Table:
    """Return the errors of each fitted curve of each run."""
    rows = [
        (entry.name, curve, errors)
        for entry in entries
        for curve, errors in name_fitted_curves(entry.run.summary, language).items()
    ]
    runs, curves, errors = zip(*rows, strict=True)
    columns = [Column(language.say("Run"), runs), Column(language.say("Curve"), curves)]
    return Table("errors", columns + make_error_columns(errors, language))


def tabulate_model_scores(entries: Sequence[ComparedRun], language: Language) -> Table:
    """Return the AICc, LOO and log evidence of the runs that have a posterior or a maximum likelihood."""
    say = language.say
    scored = [entry for entry in entries if entry.run.sampled or entry.run.summary.objective == "likelihood"]
    summaries = [entry.run.summary for entry in scored]
    pareto = [entry.high_pareto if entry.run.sampled else None for entry in scored]
    evidence_errors = [summary.log_evidence_se for summary in summaries]
    columns = [
        Column(say("Run"), [entry.name for entry in scored]),
        Column.from_decimals("AICc", [entry.aicc for entry in scored], language, 1),
        Column.from_decimals("LOO", [entry.elpd for entry in scored], language, 1),
        Column.from_decimals(say("Error of LOO"), [entry.elpd_se for entry in scored], language, 1),
        Column.from_numbers(say("Pareto warnings"), pareto, language),
        Column.from_decimals(
            say("Log evidence"), [summary.log_evidence for summary in summaries], language, 1
        ),
        Column.from_decimals(say("Error of the evidence"), evidence_errors, language, 2).limit_to(
            Medium.REPORT
        ),
    ]
    return Table("scores", columns)


def tabulate_ranking(number: int, ranking: Ranking, language: Language) -> Table:
    """Return each run's difference in LOO from the best of the ranking `number`, and whether it is real."""
    say, places = language.say, ranking.places
    verdicts = [say("within noise of the first") if place.tied else say("worse") for place in places[1:]]
    columns = [
        Column(say("Run"), [place.entry.name for place in places]),
        Column.from_decimals(say("Difference in LOO"), [place.difference for place in places], language, 1),
        Column.from_decimals(say("Standard error"), [place.se for place in places], language, 1),
        Column(say("Verdict"), [say("first"), *verdicts]),
    ]
    return Table(f"ranking-{number}", columns)
