"""A finished run or fit, as the terminal shows it."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

from calibrate.reporting.terminal.printing import interval_headings, number, print_report, print_table
from calibrate.reporting.terminal.projections import print_scenarios
from calibrate.reporting.terminal.streams import language, note, print_warnings, say, tell

if TYPE_CHECKING:
    from calibrate.results.summaries.run import Optimum, PointFit, Summary


def _errors(fit: "PointFit") -> str:
    text = f"MSE = {number(fit.mse)}, RMSE = {number(fit.rmse)}"
    text += "" if fit.E is None else f", E = {number(fit.E)}"
    printed = getattr(fit, "printed_E", None)
    return text + ("" if printed is None else say(" (printed: {value})", value=str(printed)))


def _print_rows(summary: "Summary", headings: list[str], rows: dict[str, list[str]]) -> None:
    """Print the estimates, and apart from them the reproduction numbers that are not the headline's."""
    from calibrate.reporting.names import name_numbers

    left_out = {*summary.knots, *summary.conventions} - {summary.headline_r0}
    print_table(["", *headings], [[name, *row] for name, row in rows.items() if name not in left_out])
    if summary.other_numbers:
        names = name_numbers(summary, language())
        print("\n" + say("Details: other reproduction numbers"))
        print_table(["", *headings], [[names[key].symbol, *rows[key]] for key in summary.other_numbers])
        if summary.has_vector:
            print(say("Those marked (host) are from host to host, and the others per generation."))


def _best_values(summary: "Summary") -> dict[str, float]:
    return summary.best_fit.parameters | summary.best_fit.derived


def _print_maximum(summary: "Summary", maximum: "Optimum") -> None:
    rows = {}
    for name, value in _best_values(summary).items():
        interval = maximum.intervals.get(name)
        ends = [interval.lower, interval.upper] if interval else []
        texts = [say("open") if math.isnan(end) else number(end) for end in ends] or ["-", "-"]
        rows[name] = [number(value), *texts]
    _print_rows(summary, [_objective_name(summary).lower(), say("lower"), say("upper")], rows)
    if maximum.intervals:
        print(
            "\n"
            + say("The intervals are 95% profile intervals. An end is open if the data set no limit there.")
        )


def _objective_name(summary: "Summary") -> str:
    from calibrate.reporting.names import objective_name

    return objective_name(summary.objective, language())


def _print_estimates(summary: "Summary") -> None:
    if summary.maximum:
        _print_maximum(summary, summary.maximum)
        return
    fit = summary.least_squares
    best = {name: value for name, value in _best_values(summary).items() if name not in fit.undetermined}
    if summary.posterior is None:
        headings = [say("least squares"), say("standard error")]
        rows = {
            name: [number(best.get(name)), number(fit.standard_errors.get(name), 2)]
            for name in _best_values(summary)
        }
    else:
        headings, rows = [say("mean"), say("sd"), *interval_headings(), "ESS", "R-hat"], {}
        for name, marginal in summary.posterior.items():
            moments, diagnostics = (marginal.mean, marginal.sd), (marginal.ess, marginal.r_hat)
            values = (*moments, marginal.lower, marginal.median, marginal.upper, *diagnostics)
            rows[name] = list(map(number, values))
        if summary.shows_least_squares:
            headings = [say("least squares"), *headings]
            rows = {name: [number(best.get(name)), *row] for name, row in rows.items()}
    _print_rows(summary, headings, rows)
    if summary.shows_least_squares and fit.undetermined:
        print("\n" + say("Least squares gives no value where very different ones fit about as well."))


def _print_meanings(summary: "Summary") -> None:
    for name, sentences in summary.meanings.items():
        print(f"{name}:", *map(language().stored, sentences))
    if summary.introduction:
        from calibrate.reporting.changes import introduction

        print(*introduction(summary, language()))


def _print_errors(summary: "Summary") -> None:
    if maximum := summary.maximum:
        print(f"\n{_objective_name(summary)}: {_errors(maximum)}")
        value = number(maximum.value, 6)
        print(
            say("Log likelihood: {value}", value=value)
            if maximum.objective == "likelihood"
            else say("Log likelihood plus log prior: {value}", value=value)
        )
    else:
        print("\n" + say("Least squares:    {errors}", errors=_errors(summary.least_squares)))
    if summary.published:
        print(say("Published values: {errors}", errors=_errors(summary.published)))


def _print_modes(summary: "Summary") -> None:
    modes = summary.modes
    left_out = {*summary.knots, *summary.conventions} - {summary.headline_r0}
    names = [name for name in modes[0].posterior if name not in left_out]
    print("\n" + say("Medians in each mode:"))
    rows = [[say("share"), *(f"{mode.share:.0%}" for mode in modes)]]
    rows += [[name, *(number(mode.posterior[name].median) for mode in modes)] for name in names]
    print_table(["", *(say("mode {number}", number=index + 1) for index in range(len(modes)))], rows)


def _print_headlines(summary: "Summary") -> None:
    from calibrate.reporting.first_screen import describe_season, make_headlines
    from calibrate.reporting.headlines import verdict_of

    if season := describe_season(summary, language()):
        print(season)
    print(f"\n{verdict_of(summary, language())[1]}\n")
    headlines = make_headlines(summary, language())
    for card in headlines.cards:
        interval = f" ({card.interval})" if card.interval else ""
        print(f"  {card.name}: {card.value}{interval}. {card.note}".rstrip())
    if headlines.cards:
        print()
    if sentences := [*headlines.basis, *headlines.remarks]:
        print(*sentences, "", sep="\n")


def print_run(folder: Path) -> None:
    from calibrate.results.summaries.projections import ScenariosSummary
    from calibrate.storage.stored_run import read_run

    summary = read_run(folder).summary
    print(language().translate_term(summary.title))
    _print_headlines(summary)
    _print_estimates(summary)
    if len(summary.modes) > 1:
        _print_modes(summary)
    _print_meanings(summary)
    _print_errors(summary)
    if summary.log_evidence == summary.log_evidence:
        print(
            say(
                "Log evidence: {value:.2f} ± {error:.2f}",
                value=summary.log_evidence,
                error=summary.log_evidence_se,
            )
        )
    elif summary.converged:
        print(say("Log evidence: could not be estimated"))
    if (sampler := summary.sampler) and sampler.method == "hmc":
        count = sampler.steps * sampler.ensembles * sampler.walkers
        print(
            say(
                "Sampler: Hamiltonian Monte Carlo; {divergences:,} of {count:,} trajectories diverged",
                divergences=sampler.divergences,
                count=count,
            )
        )
    elif sampler:
        print(say("Sampler: SMC, then MCMC with mixture proposals"))
    if (scenarios := folder / "scenarios" / "scenarios.json").exists():
        print()
        print_scenarios(ScenariosSummary.model_validate_json(scenarios.read_bytes()))
        print()
    if summary.converged is not None:
        print(say("Converged: yes") if summary.converged else say("Converged: NO"))
    for series in summary.data:
        for assumption in series.notes:
            note(f"{series.file}: {language().stored(assumption)}")
    print_warnings(summary.warnings)
    for assumption in summary.assumptions:
        tell(say("assumption: {text}", text=language().stored(assumption)))
    print_report(folder / "report.html")
