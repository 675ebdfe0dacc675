"""These functions print a finished run or fit."""

import math
from dataclasses import replace
from pathlib import Path

from calibrate.reporting.tables import run as tables
from calibrate.reporting.terminal.printing import print_cards, print_report, show_table
from calibrate.reporting.terminal.projections import print_effects
from calibrate.reporting.terminal.streams import get_language, print_note, print_warnings, say, tell
from calibrate.reporting.wording.names import Name, name_estimated_numbers
from calibrate.reporting.wording.run_headlines import describe_introduction, describe_season, make_headlines
from calibrate.reporting.wording.verdicts import judge_run
from calibrate.results.summaries.projections import ScenariosSummary
from calibrate.results.summaries.run import Summary
from calibrate.storage.stored_run import read_run_folder
from calibrate.storage.written_files import REPORT, SCENARIOS


def _print_headlines(summary: Summary) -> None:
    """Print the title, the verdict, and the headline numbers with their remarks."""
    print(get_language().translate_term(summary.title))
    if season := describe_season(summary, get_language()):
        print(season)
    print("\n" + judge_run(summary, get_language()).text)
    headlines = make_headlines(summary, get_language())
    if headlines.cards:
        print()
        print_cards(headlines.cards)
    if sentences := [*headlines.basis, *headlines.remarks]:
        print("", *sentences, sep="\n")


def _print_estimates(summary: Summary) -> None:
    """Print the estimates, the other reproduction numbers, and the modes if there are several."""
    numbers = name_estimated_numbers(summary, get_language())
    copies = numbers.keys() - {summary.headline_r0, *summary.other_numbers}
    names = {key: numbers.get(key, Name(key)) for key in tables.list_estimates(summary) if key not in copies}
    estimates, other_numbers = tables.tabulate_estimates(summary, names, get_language())
    show_table(estimates)
    if summary.maximum and summary.maximum.intervals:
        print(say("The intervals are 95% profile intervals. An end is open if the data set no limit there."))
    if summary.shows_least_squares and summary.least_squares.undetermined:
        print(say("Least squares gives no value where very different ones fit about as well."))
    for name, sentences in summary.meanings.items():
        print(f"{name}:", *(sentence.translate(get_language()) for sentence in sentences))
    if introduction := describe_introduction(summary, get_language()):
        print(introduction)
    show_table(other_numbers, say("Details: other reproduction numbers"))
    if summary.other_numbers and summary.has_vector:
        print(say("Those marked (host) are from host to host, and the others per generation."))
    if len(summary.modes) > 1:
        names = {key: name for key, name in names.items() if key not in summary.other_numbers}
        show_table(tables.tabulate_modes(summary, names, get_language()), say("Modes of the posterior"))


def _print_fit(summary: Summary) -> None:
    """Print the errors of the fitted curves, and the height of any maximum."""
    errors = tables.tabulate_errors(summary, get_language())
    if (maximum := summary.maximum) is None:
        show_table(errors)
        return
    # Least squares was only the start of the search for the maximum.
    rows = [index for index, row in enumerate(errors.rows) if row[0] != say("Least squares")]
    show_table(replace(errors, shown_rows=rows))
    if maximum.objective == "likelihood":
        print(say("Log likelihood: {value}", value=get_language().format_number(maximum.value, 6)))
    else:
        print(
            say(
                "Log likelihood plus log prior: {value}", value=get_language().format_number(maximum.value, 6)
            )
        )


def _print_sampler(summary: Summary) -> None:
    """Print the evidence, the sampling method, and whether it converged. A fit has none of them."""
    if (sampler := summary.sampler) is None:
        return
    print()
    if not math.isnan(summary.log_evidence):
        print(
            say(
                "Log evidence: {value:.2f} ± {error:.2f}",
                value=summary.log_evidence,
                error=summary.log_evidence_se,
            )
        )
    elif summary.converged:
        print(say("Log evidence: could not be estimated"))
    if sampler.method == "hmc":
        line = get_language().say_counted(
            "Sampler: Hamiltonian Monte Carlo; {count} of {total} trajectories diverged",
            "Sampler: Hamiltonian Monte Carlo; {count} of {total} trajectories diverged",
            count=sampler.divergences,
            total=sampler.steps * sampler.ensembles * sampler.walkers,
        )
        print(line)
    else:
        print(say("Sampler: SMC, then MCMC with mixture proposals"))
    print(say("Converged: yes") if summary.converged else say("Converged: NO"))


def print_run(folder: Path) -> None:
    """Print the run or the fit in `folder`, with its scenarios, its warnings and the path of its report."""
    summary = read_run_folder(folder).summary
    _print_headlines(summary)
    _print_estimates(summary)
    if summary.data:
        _print_fit(summary)
    if (scenarios := folder / SCENARIOS / "scenarios.json").exists():
        print_effects(ScenariosSummary.model_validate_json(scenarios.read_bytes()))
    _print_sampler(summary)
    for series in summary.data:
        for assumption in series.notes:
            print_note(f"{series.file}: {assumption.translate(get_language())}")
    print_warnings(summary.warnings)
    for assumption in summary.assumptions:
        tell(say("assumption: {text}", text=assumption.translate(get_language())))
    print_report(folder / REPORT)
