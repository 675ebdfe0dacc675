"""A finished run or fit, as the terminal shows it."""

from pathlib import Path
from typing import TYPE_CHECKING

from calibrate.cli.printing import interval_headings, number, print_report, print_table
from calibrate.cli.projection_output import print_scenarios
from calibrate.cli.terminal import language, note, print_warnings, say, tell

if TYPE_CHECKING:
    from calibrate.runs.summaries.run import PointFit, Summary


def _errors(fit: "PointFit") -> str:
    text = f"MSE = {number(fit.mse)}, RMSE = {number(fit.rmse)}"
    text += "" if fit.E is None else f", E = {number(fit.E)}"
    printed = getattr(fit, "printed_E", None)
    return text + ("" if printed is None else say(" (printed: {value})", value=str(printed)))


def _print_estimates(summary: "Summary") -> None:
    fit = summary.least_squares
    best = {
        name: value for name, value in (fit.parameters | fit.derived).items() if name not in summary.knots
    }
    if summary.posterior is None:
        rows = [
            [name, number(value), number(fit.standard_errors.get(name), 2)] for name, value in best.items()
        ]
        print_table(["", say("least squares"), say("standard error")], rows)
        return
    if summary.identifiability.profiles_skipped == "free-curve":
        best = {}  # beside a free curve they are arbitrary
    rows = [
        [
            name,
            *map(
                number,
                (
                    best.get(name),
                    marginal.mean,
                    marginal.sd,
                    marginal.lower,
                    marginal.median,
                    marginal.upper,
                    marginal.ess,
                    marginal.r_hat,
                ),
            ),
        ]
        for name, marginal in summary.posterior.items()
        if name not in summary.knots
    ]
    print_table(
        ["", say("least squares"), say("mean"), say("sd"), *interval_headings(), "ESS", "R-hat"], rows
    )


def _print_modes(summary: "Summary") -> None:
    modes = summary.modes
    names = [name for name in modes[0].posterior if name not in summary.knots]
    print("\n" + say("Medians in each mode:"))
    rows = [[say("share"), *(f"{mode.share:.0%}" for mode in modes)]]
    rows += [[name, *(number(mode.posterior[name].median) for mode in modes)] for name in names]
    print_table(["", *(say("mode {number}", number=index + 1) for index in range(len(modes)))], rows)


def _print_headlines(summary: "Summary") -> None:
    from calibrate.reporting import headlines

    print(f"\n{headlines.verdict(summary.warnings, summary.converged, language())[1]}")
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
    print("\n" + say("Least squares:    {errors}", errors=_errors(summary.least_squares)))
    if summary.published:
        print(say("Published values: {errors}", errors=_errors(summary.published)))
    if summary.log_evidence == summary.log_evidence:
        print(
            say(
                "Log evidence: {value:.2f} ± {error:.2f}",
                value=summary.log_evidence,
                error=summary.log_evidence_se,
            )
        )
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
