"""These functions print checks, sweeps, comparisons of fits and of integrators, and the papers' figures."""

from collections.abc import Sequence

from calibrate.operations.check import Checked
from calibrate.operations.compare_fits import FitComparison
from calibrate.operations.compare_integrators import IntegratorComparison
from calibrate.operations.sweep import Sweep
from calibrate.papers.reproduce import Reproduction
from calibrate.reporting.tables import comparison as comparison_tables
from calibrate.reporting.tables import papers, studies
from calibrate.reporting.terminal.printing import show_table
from calibrate.reporting.terminal.streams import language, note, print_warnings, say, say_counted, translated
from calibrate.reporting.wording.outcomes import describe_ranking, describe_unconverged
from calibrate.series.series import label


def print_check(checked: Checked) -> None:
    """Print a valid config's series, what its priors imply, and any recovery of simulated values."""
    print(say("{title}: the config is valid.", title=language().translate_term(checked.study.config.title)))
    for observed in checked.study.problem.observed:
        line = say_counted(
            "“{name}” has {count} observation, from {first} to {last}.",
            "“{name}” has {count} observations, from {first} to {last}.",
            name=observed.series.name,
            count=len(observed.data),
            first=label(observed.series.start[0]),
            last=label(observed.series.end[-1]),
        )
        print(line)
    show_table(studies.tabulate_priors(checked, language()))
    if checked.simulated_fits:
        show_table(studies.tabulate_recovery(checked, language()), say("Recovery of known values"))
    if unconverged := describe_unconverged(checked, language()):
        print(unconverged)
    print_warnings(checked.warnings)


def print_sweep(sweep: Sweep) -> None:
    """Print every point of a sweep as CSV. Its notes and warnings go to standard error."""
    print(sweep.to_csv(), end="")
    for sentence in sweep.notes:
        note(sentence)
    print_warnings(sweep.warnings)


def print_integrators(comparison: IntegratorComparison) -> None:
    """Print each integration method's answer, error and cost, and its effect on any fit."""
    for sentence in comparison.notes:
        note(sentence)
    print_warnings(comparison.warnings)
    print(studies.tabulate_trials(comparison, language()).to_text())
    if comparison.refits:
        show_table(
            studies.tabulate_refits(comparison, language()),
            say("Change in the least-squares fit with each method"),
        )


def print_comparison(comparison: FitComparison) -> None:
    """Print the reproduction numbers, errors and scores of several runs, and which predicts best."""
    entries = comparison.entries
    print(comparison_tables.tabulate_reproduction_numbers(entries, language()).to_text())
    show_table(comparison_tables.tabulate_curve_errors(entries, language()))
    show_table(comparison_tables.tabulate_model_scores(entries, language()))
    print()
    for ranking in comparison.rankings:
        print(describe_ranking(ranking, language()))
    for entry in entries:
        if not entry.run.summary.is_usable:
            print(say("Do not use the numbers of {name}: its report says why.", name=entry.name))
    for name, reason in comparison.unranked.items():
        print(say("{name} is not ranked. {reason}", name=name, reason=translated(reason)))


def print_reproductions(reproductions: Sequence[Reproduction]) -> None:
    """Print each paper's figures beside the computed ones, and its errors before and after calibration."""
    for reproduction in reproductions:
        show_table(
            papers.tabulate_printed(reproduction, language()),
            language().translate_term(reproduction.paper.title),
        )
        show_table(papers.tabulate_unprinted(reproduction, language()))
        if calibrations := papers.tabulate_calibrations(reproduction, language()):
            show_table(calibrations)
