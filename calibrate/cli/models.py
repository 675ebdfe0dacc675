"""These commands study a model, and need no data."""

from pathlib import Path
from typing import Any

import calibrate
from calibrate.cli.commands import Option, call_with_progress, declare
from calibrate.cli.options import JSON, MODEL, PARAMETERS, RESULTS, parse_pairs
from calibrate.core.messages import say
from calibrate.reporting.terminal.listings import print_json, print_states, tell_report
from calibrate.reporting.terminal.streams import print_warnings

_UNTIL = Option(float, "T", say("How far to simulate, in the model's time unit."))
_THRESHOLD = Option(float, "SHARE", say("The share of hosts ill that makes an epidemic. Default: 0.01."))


@declare(
    say("Print the states over time, as CSV."),
    model=MODEL,
    until=Option(float, "T", say("How far to simulate, in the model's time unit."), is_required=True),
    every=Option(float, "D", say("The time between rows. Default: 1, or the step.")),
    parameters=PARAMETERS,
    method=Option(str, "M", say("euler, heun, rk4, abm4, rk45, lsoda or auto.")),
    step=Option(float, "H", say("A fixed step. Default: one that is chosen and checked.")),
    also=Option(list[str], "EXPRESSION", say("One more column, such as a definition. Can be repeated.")),
)
def simulate(**arguments: Any) -> None:
    print_states(calibrate.simulate(**arguments))


@declare(
    say("Find R0, the equilibria and the thresholds. It also describes the course of the epidemic."),
    model=MODEL,
    parameters=PARAMETERS,
    until=_UNTIL,
    threshold=_THRESHOLD,
    as_json=JSON,
)
def analyze(as_json: bool = False, **arguments: Any) -> None:
    """Run `calibrate analyze`, and print the analysis as text or as JSON."""
    from calibrate.reporting.terminal.analysis import print_analysis

    result = calibrate.analyze(**arguments)
    print_warnings(result.warnings)
    if as_json:
        print_json(result)
    else:
        print_analysis(result.summary)


@declare(
    say(
        "Vary one or two parameters over a grid. It prints R0, the epidemic and the error of the fit, as CSV."
    ),
    model=MODEL,
    vary=Option(
        list[str],
        "NAME=RANGE",
        say("Give it once or twice: FIRST:LAST:COUNT, the same with :log, or a list such as 1,2,5."),
        parse=lambda entries: parse_pairs("--vary", entries),
        is_required=True,
    ),
    parameters=PARAMETERS,
    until=_UNTIL,
    threshold=_THRESHOLD,
    **RESULTS,
)
def sweep(out: Path | bool = True, **arguments: Any) -> None:
    """Run `calibrate sweep`, which prints CSV and, unlike the function, always writes a report."""
    from calibrate.reporting.terminal.studies import print_sweep

    result = calibrate.sweep(**arguments, out=out)
    print_sweep(result.details)
    tell_report(result.report)


@declare(
    say(
        "Compare the integration methods. It gives each one's answer, error, order and cost, and its effect "
        "on the fit."
    ),
    model=MODEL,
    steps=Option(
        list[float], "H", say("A step to try. Can be repeated. Default: 1, 1/2, 1/4 and 1/8."), "--step"
    ),
    parameters=PARAMETERS,
    until=_UNTIL,
    **RESULTS,
)
def compare_integrators(out: Path | bool = True, **arguments: Any) -> None:
    """Run `calibrate compare integrators`, which prints its tables and always writes a report."""
    from calibrate.reporting.terminal.studies import print_integrators

    result = call_with_progress(calibrate.compare_integrators, **arguments, out=out)
    print_integrators(result.details)
    tell_report(result.report)


@declare(say("Compute every number that the five papers print."), as_json=JSON, **RESULTS)
def reproduce(as_json: bool = False, out: Path | bool = True, **arguments: Any) -> None:
    """Run `calibrate reproduce`, which prints tables or JSON and always writes a report."""
    from calibrate.reporting.terminal.studies import print_reproductions

    result = call_with_progress(calibrate.reproduce, **arguments, out=out)
    if as_json:
        print_json(result.summary.to_json())
    else:
        print_reproductions(result.details)
    tell_report(result.report)
