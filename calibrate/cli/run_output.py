"""A finished run or fit, as the terminal shows it."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

from calibrate.cli.printing import interval_headings, number, print_report, print_table
from calibrate.cli.projection_output import print_scenarios
from calibrate.cli.terminal import language, note, print_warnings, say, tell

if TYPE_CHECKING:
    from calibrate.runs.summaries.run import Optimum, PointFit, Summary


def _errors(fit: "PointFit") -> str:
    text = f"MSE = {number(fit.mse)}, RMSE = {number(fit.rmse)}"
    text += "" if fit.E is None else f", E = {number(fit.E)}"
    printed = getattr(fit, "printed_E", None)
    return text + ("" if printed is None else say(" (printed: {value})", value=str(printed)))


def _best_values(summary: "Summary") -> dict[str, float]:
    fit = summary.best_fit
    return {
        name: value for name, value in (fit.parameters | fit.derived).items() if name not in summary.knots
    }


def _print_maximum(summary: "Summary", maximum: "Optimum") -> None:
    rows = []
    for name, value in _best_values(summary).items():
        interval = maximum.intervals.get(name)
        ends = [interval.lower, interval.upper] if interval else []
        texts = [say("open") if math.isnan(end) else number(end) for end in ends] or ["-", "-"]
        rows.append([name, number(value), *texts])
    print_table(["", _objective_name(summary).lower(), say("lower"), say("upper")], rows)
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
    best = _best_values(summary)
    if summary.posterior is None:
        errors = summary.least_squares.standard_errors
        rows = [[name, number(value), number(errors.get(name), 2)] for name, value in best.items()]
        print_table(["", say("least squares"), say("standard error")], rows)
        return
    # Beside a free curve the least-squares values are arbitrary.
    has_best = summary.identifiability.profiles_skipped != "free-curve"
    rows = []
    for name, marginal in summary.posterior.items():
        if name not in summary.knots:
            moments, diagnostics = (marginal.mean, marginal.sd), (marginal.ess, marginal.r_hat)
            values = (*moments, marginal.lower, marginal.median, marginal.upper, *diagnostics)
            rows.append([name, *[number(best.get(name))] * has_best, *map(number, values)])
    headings = [say("mean"), say("sd"), *interval_headings(), "ESS", "R-hat"]
    print_table(["", *[say("least squares")] * has_best, *headings], rows)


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
    names = [name for name in modes[0].posterior if name not in summary.knots]
    print("\n" + say("Medians in each mode:"))
    rows = [[say("share"), *(f"{mode.share:.0%}" for mode in modes)]]
    rows += [[name, *(number(mode.posterior[name].median) for mode in modes)] for name in names]
    print_table(["", *(say("mode {number}", number=index + 1) for index in range(len(modes)))], rows)


def _print_headlines(summary: "Summary") -> None:
    from calibrate.reporting import headlines

    print(f"\n{headlines.verdict_of(summary, language())[1]}")
    if basis := headlines.basis_of_r0(summary, language()):
        for card in headlines.cards(summary, True, language()):
            print(f"  {card.name}: {card.value}{f' ({card.interval})' * bool(card.interval)}. {card.note}")
        print(*basis, sep="\n")


def print_run(folder: Path) -> None:
    from calibrate.runs.folder.stored_run import read_run
    from calibrate.runs.summaries.projections import ScenariosSummary

    summary = read_run(folder).summary
    print(f"{language().word(summary.title)}\n")
    _print_estimates(summary)
    if len(summary.modes) > 1:
        _print_modes(summary)
    if summary.conventions:
        print(
            "\n"
            + say("R0 is per generation and R0_host from host to host. R_effective is at the initial state.")
        )
        if summary.transmission_changes:
            print(say("Transmission changes in time, and the table has its first day."))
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
    _print_headlines(summary)
    for series in summary.data:
        for assumption in series.notes:
            note(f"{series.file}: {language().stored(assumption)}")
    print_warnings(summary.warnings)
    for assumption in summary.assumptions:
        tell(say("assumption: {text}", text=language().stored(assumption)))
    print_report(folder / "report.html")
