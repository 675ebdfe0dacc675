"""The commands that fit a model to data."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calibrate.cli import options
from calibrate.cli.printing import number, print_table, progress

if TYPE_CHECKING:
    from calibrate.api.runs import Result


def run(
    config: options.Config,
    out: options.Out = None,
    seed: options.Seed = None,
    force: options.Force = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with a stopped run, or extend one to a higher --ess.")
    ] = False,
    ess: Annotated[int | None, typer.Option(metavar="N", help="The effective sample size to reach.")] = None,
    max_seconds: Annotated[
        float | None, typer.Option(metavar="S", help="The time limit for sampling.")
    ] = None,
) -> None:
    """Least squares, the posterior, its checks and a report."""
    from calibrate.api import runs

    with progress() as report:
        result = runs.run(
            config,
            out,
            seed=seed,
            force=force,
            resume=resume,
            ess=ess,
            max_seconds=max_seconds,
            progress=report,
        )
    print_result(result)
    if not result.converged:
        raise typer.Exit(3)


def fit(
    config: options.Config, out: options.Out = None, seed: options.Seed = None, force: options.Force = False
) -> None:
    """Least squares only, with its report."""
    from calibrate.api import runs

    with progress() as report:
        result = runs.fit(config, out, seed=seed, force=force, progress=report)
    print_result(result)


def _errors(fit: dict[str, Any]) -> str:
    text = f"MSE = {number(fit['mse'])}, RMSE = {number(fit['rmse'])}"
    text += f", E = {number(fit['E'])}" if "E" in fit else ""
    return text + (f" (printed: {fit['printed_E']})" if "printed_E" in fit else "")


def print_result(result: "Result") -> None:
    summary = result.summary
    best = {**summary["least_squares"]["parameters"], **summary["least_squares"]["derived"]}
    print(f"{summary['title']}\n")
    if "posterior" in summary:
        rows = [
            [
                name,
                number(best.get(name)),
                *(number(found[key]) for key in ("mean", "sd", "q2.5", "q50", "q97.5", "ess", "r_hat")),
            ]
            for name, found in summary["posterior"].items()
        ]
        print_table(["", "least squares", "mean", "sd", "2.5%", "median", "97.5%", "ESS", "R-hat"], rows)
    else:
        errors = summary["least_squares"]["standard_errors"]
        print_table(
            ["", "least squares", "standard error"],
            [[name, number(value), number(errors.get(name), 2)] for name, value in best.items()],
        )
    if len(modes := summary.get("modes", [])) > 1:
        names = list(modes[0]["posterior"])
        print("\nMedians in each mode:")
        rows = [["share", *(f"{100 * mode['share']:.0f}%" for mode in modes)]]
        rows += [[name, *(number(mode["posterior"][name]["q50"]) for mode in modes)] for name in names]
        print_table(["", *(f"mode {index + 1}" for index in range(len(modes)))], rows)
    if summary["conventions"]:
        print("\nR0 is per generation and R0_host from host to host. R_effective is at the initial state.")
    print(f"\nLeast squares:    {_errors(summary['least_squares'])}")
    if "published" in summary:
        print(f"Published values: {_errors(summary['published'])}")
    if summary.get("log_evidence") is not None:
        print(f"Log evidence: {summary['log_evidence']:.2f} ± {summary['log_evidence_se']:.2f}")
    if result.converged is not None:
        print(f"Converged: {'yes' if result.converged else 'NO'}")
    sys.stdout.flush()
    for series in summary["data"]:
        for note in series["notes"]:
            print(f"note: {series['file']}: {note['message']}", file=sys.stderr)
    for warning in result.warnings:
        print(f"warning [{warning['code']}]: {warning['message']}", file=sys.stderr)
    print(f"Report: {result.report}")
