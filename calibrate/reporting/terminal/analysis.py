"""The analysis of a model is printed here for the terminal."""

import math

from calibrate.reporting.terminal.listings import print_notes
from calibrate.reporting.terminal.printing import format_number, print_table
from calibrate.reporting.terminal.streams import get_language, say, say_counted, translate_text
from calibrate.results.summaries.analysis import (
    AnalysisSummary,
    Eigenvalue,
    EpidemicSummary,
    EquilibriumSummary,
)

_MOST_EIGENVALUES, _MOST_PEAKS = 16, 10


def _print_reproduction_numbers(analysis: AnalysisSummary) -> None:
    """Print the reproduction numbers that are defined, each with its convention, and their formulas."""
    rows = [
        [name, format_number(value, 6), translate_text(convention)]
        for name, convention in analysis.conventions.items()
        if not math.isnan(value := getattr(analysis, name))
    ]
    if rows:
        print()
        print_table(["", say("value"), say("convention")], rows, 3)
    for name, formula in analysis.formulas.items():
        if formula:
            print(f"\n{name} = {formula}")


def _print_thresholds(analysis: AnalysisSummary) -> None:
    """Print, for each parameter, the value at which R0 is 1 and the elasticities of R0."""
    rows = []
    for name, value in analysis.thresholds.items():
        elasticity = analysis.elasticities.get(name)
        slopes = (elasticity.R0, elasticity.R0_host) if elasticity else (None, None)
        rows.append([name, format_number(value, 6), *(format_number(slope, 3) for slope in slopes)])
    print()
    print_table(["", say("R0 is 1 at"), say("elasticity of R0"), say("of R0_host")], rows)


def _format_eigenvalues(eigenvalues: list[Eigenvalue]) -> str:
    """Return the first few eigenvalues as a list, with each conjugate pair written once."""
    texts = [
        get_language().localize_marks(f"{value.real:.5g}" + (f" ± {value.imag:.5g}i" if value.imag else ""))
        for value in eigenvalues
        if value.imag >= 0
    ]
    more = say("; … (all are in {option:json})") if len(texts) > _MOST_EIGENVALUES else ""
    return "; ".join(texts[:_MOST_EIGENVALUES]) + more


def _print_equilibrium(equilibrium: EquilibriumSummary, unit: str) -> None:
    """Print an equilibrium's kind, stability, state and eigenvalues. `unit` is the model's time unit."""
    kinds = {"disease-free": say("Disease-free equilibrium"), "endemic": say("Endemic equilibrium")}
    verdicts = {"stable": say("stable"), "unstable": say("unstable"), "neutral": say("neutral")}
    criteria = {True: say(" (Routh-Hurwitz holds)"), False: say(" (Routh-Hurwitz fails)"), None: ""}
    kind = kinds.get(equilibrium.kind, say("Equilibrium"))
    print(f"\n{kind}: {verdicts[equilibrium.verdict]}{criteria[equilibrium.routh_hurwitz]}")
    print(
        "  " + "; ".join(f"{name} = {format_number(value, 6)}" for name, value in equilibrium.state.items())
    )
    print(say("  Eigenvalues: {values}", values=_format_eigenvalues(equilibrium.eigenvalues)))
    if period := equilibrium.period:
        print(
            say(
                "  Damped oscillation with a period of {period} {unit:term}s",
                period=format_number(period),
                unit=unit,
            )
        )


def _print_epidemic(epidemic: EpidemicSummary, unit: str) -> None:
    """Print an epidemic's span, its first few peaks and its size. `unit` is the model's time unit."""
    heading = say(
        "Up to {unit:term} {until:g}, with the epidemic line at {line} ({percent:g}% of the population):",
        unit=unit,
        until=epidemic.until,
        line=format_number(epidemic.line),
        percent=100 * epidemic.threshold,
    )
    print(f"\n{heading}")
    if math.isnan(epidemic.start):
        print(say("  The line is never reached"))
    else:
        span = say_counted(
            "  From {unit:term} {start:g} to {end:g}: {count:g} {unit:term}",
            "  From {unit:term} {start:g} to {end:g}: {count:g} {unit:term}s",
            unit=unit,
            start=epidemic.start,
            end=epidemic.end,
            count=epidemic.duration,
        )
        print(span)
    for peak in epidemic.peaks[:_MOST_PEAKS]:
        height = format_number(peak.height, 5)
        print(say("  Peak of {height} on {unit:term} {time:g}", height=height, unit=unit, time=peak.time))
    size, attack_rate = format_number(epidemic.final_size, 5), format_number(epidemic.attack_rate, 3)
    print(
        say("  New infections in hosts: {size} ({attack_rate} per head)", size=size, attack_rate=attack_rate)
    )


def print_analysis(analysis: AnalysisSummary) -> None:
    """Print each part that the analysis has, and then its notes."""
    print(get_language().translate_term(analysis.title))
    _print_reproduction_numbers(analysis)
    if analysis.thresholds:
        _print_thresholds(analysis)
    for equilibrium in analysis.equilibria:
        _print_equilibrium(equilibrium, analysis.time_unit)
    if analysis.network:
        eigenvalues = _format_eigenvalues(analysis.network.eigenvalues)
        print("\n" + say("Eigenvalues of the network's C: {values}", values=eigenvalues))
    if analysis.epidemic:
        _print_epidemic(analysis.epidemic, analysis.time_unit)
    print_notes(analysis.notes)
