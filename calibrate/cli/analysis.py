"""The `analyze` command."""

import json
from typing import Any

from calibrate.cli import options
from calibrate.reporting.terminal.printing import number, print_table
from calibrate.reporting.terminal.streams import language, note, print_warnings, say, translated

Json = dict[str, Any]


def analyze(
    model: options.ModelOrConfig,
    values: options.Set = None,
    until: options.Until = None,
    threshold: options.Threshold = None,
    as_json: options.Json = False,
    lang: options.Lang = None,
) -> None:
    """R0, equilibria and their stability, thresholds, and the course of the epidemic."""
    from calibrate.operations import analyze
    from calibrate.results.summaries.records import RunWarning

    analysis = analyze.analyze(options.read_setting(model, values, until, threshold))
    print_warnings(map(RunWarning.model_validate, analysis["warnings"]))
    if as_json:
        print(json.dumps(analysis, indent=2))
        return
    print(language().translate_term(analysis["title"]))
    _print_numbers(analysis)
    for equilibrium in analysis["equilibria"]:
        _print_equilibrium(equilibrium, analysis["time_unit"])
    if "network" in analysis:
        print(
            "\n" + say("Eigenvalues of the network's C: {values}", values=_eigenvalues(analysis["network"]))
        )
    if "epidemic" in analysis:
        _print_epidemic(analysis["epidemic"], analysis["time_unit"])
    for remark in analysis["notes"]:
        note(remark)


def _print_numbers(analysis: Json) -> None:
    rows = [
        [name, number(analysis[name], 6), translated(text)]
        for name, text in analysis.get("conventions", {}).items()
        if analysis[name] is not None
    ]
    if rows:
        print()
        print_table(["", say("value"), say("convention")], rows, 3)
    for name, formula in analysis.get("formulas", {}).items():
        if formula:
            print(f"\n{name} = {formula}")
    if analysis.get("thresholds"):
        print()
        slopes = analysis["elasticities"]
        rows = [
            [name, number(value, 6), *(number(slopes.get(name, {}).get(key), 3) for key in ("R0", "R0_host"))]
            for name, value in analysis["thresholds"].items()
        ]
        print_table(["", say("R0 is 1 at"), say("elasticity of R0"), say("of R0_host")], rows)


def _eigenvalues(system: Json) -> str:
    texts = [
        language().localize_marks(
            f"{value['real']:.5g}" + (f" ± {value['imag']:.5g}i" if value["imag"] else "")
        )
        for value in system["eigenvalues"]
        if value["imag"] >= 0
    ]
    return "; ".join(texts[:16]) + (say("; … (all are in --json)") if len(texts) > 16 else "")


def _print_equilibrium(equilibrium: Json, unit: str) -> None:
    kinds = {"disease-free": say("Disease-free equilibrium"), "endemic": say("Endemic equilibrium")}
    verdicts = {"stable": say("stable"), "unstable": say("unstable")}
    criteria = {True: say(" (Routh-Hurwitz holds)"), False: say(" (Routh-Hurwitz fails)"), None: ""}
    verdict = verdicts.get(equilibrium["verdict"]) or say("neutral")
    print(
        f"\n{kinds.get(equilibrium['kind'], say('Equilibrium'))}: "
        f"{verdict}{criteria[equilibrium['routh_hurwitz']]}"
    )
    print("  " + "; ".join(f"{name} = {number(value, 6)}" for name, value in equilibrium["state"].items()))
    print(say("  Eigenvalues: {values}", values=_eigenvalues(equilibrium)))
    if period := equilibrium["period"]:
        print(
            say(
                "  Damped oscillation with a period of {period} {unit:term}s",
                period=number(period),
                unit=unit,
            )
        )


def _print_epidemic(epidemic: Json, unit: str) -> None:
    line, percent = number(epidemic["line"]), 100 * epidemic["threshold"]
    print()
    print(
        say(
            "Up to {unit:term} {until:g}, with the epidemic line at {line} ({percent:g}% of the population):",
            unit=unit,
            until=epidemic["until"],
            line=line,
            percent=percent,
        )
    )
    if epidemic["start"] is None:
        print(say("  The line is never reached"))
    else:
        print(
            say("  From {unit:term} {start:g} to {end:g}: {duration:g} {unit:term}s", unit=unit, **epidemic)
        )
    for peak in epidemic["peaks"][:10]:
        print(
            say(
                "  Peak of {height} on {unit:term} {time:g}",
                height=number(peak["height"], 5),
                unit=unit,
                time=peak["time"],
            )
        )
    size, attack_rate = number(epidemic["final_size"], 5), number(epidemic["attack_rate"], 3)
    print(
        say("  New infections in hosts: {size} ({attack_rate} per head)", size=size, attack_rate=attack_rate)
    )
