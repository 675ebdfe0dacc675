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
from calibrate.reporting.terminal.streams import (
    get_language,
    print_note,
    print_warnings,
    say,
    say_counted,
    translate_text,
)
from calibrate.reporting.wording.outcomes import describe_ranking, describe_unconverged
from calibrate.series.series import format_moment


def print_check(checked: Checked) -> None:
    """Print a valid config's series, what its priors imply, and any recovery of simulated values."""
    print(
        say("{title}: the config is valid.", title=get_language().translate_term(checked.study.config.title))
    )
    for observed in checked.study.problem.observed:
        line = say_counted(
            "“{name}” has {count} observation, from {first} to {last}.",
            "“{name}” has {count} observations, from {first} to {last}.",
            name=observed.series.name,
            count=len(observed.data),
            first=format_moment(observed.series.start[0]),
            last=format_moment(observed.series.end[-1]),
        )
        print(line)
    show_table(studies.tabulate_priors(checked, get_language()))
    if checked.simulated_fits:
        show_table(studies.tabulate_recovery(checked, get_language()), say("Recovery of known values"))
    if unconverged := describe_unconverged(checked, get_language()):
        print(unconverged)
    print_warnings(checked.warnings)


def print_sweep(sweep: Sweep) -> None:
    """Print every point of a sweep as CSV. Its notes and warnings go to standard error."""
    print(sweep.to_csv(), end="")
    for sentence in sweep.notes:
        print_note(sentence)
    print_warnings(sweep.warnings)


def print_integrators(comparison: IntegratorComparison) -> None:
    """Print each integration method's answer, error and cost, and its effect on any fit."""
    for sentence in comparison.notes:
        print_note(sentence)
    print_warnings(comparison.warnings)
    print(studies.tabulate_trials(comparison, get_language()).to_text())
    if comparison.refits:
        show_table(
            studies.tabulate_refits(comparison, get_language()),
            say("Change in the least-squares fit with each method"),
        )


def print_comparison(comparison: FitComparison) -> None:
    """Print the reproduction numbers, errors and scores of several runs, and which predicts best."""
    entries = comparison.entries
    print(comparison_tables.tabulate_reproduction_numbers(entries, get_language()).to_text())
    show_table(comparison_tables.tabulate_curve_errors(entries, get_language()))
    show_table(comparison_tables.tabulate_model_scores(entries, get_language()))
    print()
    for ranking in comparison.rankings:
        print(describe_ranking(ranking, get_language()))
    for entry in entries:
        if not entry.run.summary.is_usable:
            print(say("Do not use the numbers of {name}: its report says why.", name=entry.name))
    for name, reason in comparison.unranked.items():
        print(say("{name} is not ranked. {reason}", name=name, reason=translate_text(reason)))


def print_reproductions(reproductions: Sequence[Reproduction]) -> None:
    """Print each paper's figures beside the computed ones, and its errors before and after calibration."""
    for reproduction in reproductions:
        show_table(
            papers.tabulate_printed(reproduction, get_language()),
            get_language().translate_term(reproduction.paper.title),
        )
        show_table(papers.tabulate_unprinted(reproduction, get_language()))
        if calibrations := papers.tabulate_calibrations(reproduction, get_language()):
            show_table(calibrations)
