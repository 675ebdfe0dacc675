"""The `analyze` command."""

import json
import sys
from typing import Any

from calibrate.cli import options
from calibrate.cli.printing import number, print_table

Json = dict[str, Any]


def analyze(
    model: options.ModelOrConfig,
    values: options.Set = None,
    until: options.Until = None,
    threshold: options.Threshold = None,
    as_json: options.Json = False,
) -> None:
    """R0, equilibria and their stability, thresholds, and the course of the epidemic."""
    from calibrate.workflows import analyze

    found = analyze.analyze(options.read_setting(model, values, until, threshold))
    for warning in found["warnings"]:
        print(f"warning [{warning['code']}]: {warning['message']}", file=sys.stderr)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    print(found["title"])
    _print_numbers(found)
    for equilibrium in found["equilibria"]:
        _print_equilibrium(equilibrium, found["time_unit"])
    if "network" in found:
        print(f"\nEigenvalues of the network's C: {_eigenvalues(found['network'])}")
    if "epidemic" in found:
        _print_epidemic(found["epidemic"], found["time_unit"])
    for note in found["notes"]:
        print(f"note: {note}", file=sys.stderr)


def _print_numbers(found: Json) -> None:
    rows = [
        [name, number(found[name], 6), text]
        for name, text in found.get("conventions", {}).items()
        if found[name] is not None
    ]
    if rows:
        print()
        print_table(["", "value", "convention"], rows, 3)
    for name, formula in found.get("formulas", {}).items():
        if formula:
            print(f"\n{name} = {formula}")
    if found.get("thresholds"):
        print()
        slopes = found["elasticities"]
        rows = [
            [name, number(value, 6), *(number(slopes.get(name, {}).get(key), 3) for key in ("R0", "R0_host"))]
            for name, value in found["thresholds"].items()
        ]
        print_table(["", "R0 is 1 at", "elasticity of R0", "of R0_host"], rows)


def _eigenvalues(found: Json) -> str:
    texts = [
        f"{v['real']:.5g}" + (f" ± {v['imag']:.5g}i" if v["imag"] else "")
        for v in found["eigenvalues"]
        if v["imag"] >= 0
    ]
    return "; ".join(texts[:16]) + ("; … (all are in --json)" if len(texts) > 16 else "")


def _print_equilibrium(found: Json, unit: str) -> None:
    kind = "Equilibrium" if found["kind"] == "equilibrium" else f"{found['kind'].capitalize()} equilibrium"
    table = {True: " (Routh-Hurwitz holds)", False: " (Routh-Hurwitz fails)", None: ""}[
        found["routh_hurwitz"]
    ]
    print(f"\n{kind}: {found['verdict']}{table}")
    print("  " + "; ".join(f"{name} = {number(value, 6)}" for name, value in found["state"].items()))
    print(f"  Eigenvalues: {_eigenvalues(found)}")
    if found["period"]:
        print(f"  Damped oscillation with a period of {number(found['period'])} {unit}s")


def _print_epidemic(found: Json, unit: str) -> None:
    print(
        f"\nUp to {unit} {found['until']:g}, with the epidemic line at {number(found['line'])} "
        f"({100 * found['threshold']:g}% of the population):"
    )
    if found["start"] is None:
        print("  The line is never reached")
    else:
        print(f"  From {unit} {found['start']:g} to {found['end']:g}: {found['duration']:g} {unit}s")
    for peak in found["peaks"][:10]:
        print(f"  Peak of {number(peak['height'], 5)} on {unit} {peak['time']:g}")
    print(
        f"  New infections in hosts: {number(found['final_size'], 5)} "
        f"({number(found['attack_rate'], 3)} per head)"
    )
