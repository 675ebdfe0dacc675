"""The commands that fit a model to data."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calibrate.cli import options
from calibrate.cli.prediction import print_scenarios
from calibrate.cli.printing import number, print_table, progress

if TYPE_CHECKING:
    from calibrate.api.result import Result
    from calibrate.core.language import Language


def run(
    configs: Annotated[
        list[str], typer.Argument(metavar="CONFIG...", help="Config files, or names from `calibrate list`.")
    ],
    out: options.Out = None,
    seed: options.Seed = None,
    force: options.Force = False,
    lang: options.Lang = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with a stopped run, or extend one to a higher --ess.")
    ] = False,
    ess: Annotated[int | None, typer.Option(metavar="N", help="The effective sample size to reach.")] = None,
    max_seconds: Annotated[
        float | None, typer.Option(metavar="S", help="The time limit for the whole run.")
    ] = None,
) -> None:
    """Least squares, the posterior, its checks and a report. Several configs are compared at the end."""
    from calibrate.api import runs
    from calibrate.config.study import read_study

    # A fault in the last config should not wait for the first to finish.
    stems = [read_study(config, seed, lang).config.path.stem for config in configs if len(configs) > 1]
    names = [stem if stems.count(stem) == 1 else f"{stem}-{number}" for number, stem in enumerate(stems, 1)]
    results = []
    for config, folder in zip(configs, [out and out / name for name in names] or [out], strict=True):
        with progress() as show:
            results.append(
                runs.run(
                    config,
                    folder,
                    seed=seed,
                    force=force,
                    resume=resume,
                    ess=ess,
                    max_seconds=max_seconds,
                    lang=lang,
                    progress=show,
                )
            )
        print_result(results[-1])
    if len(results) > 1:
        print()
        _print_comparison(
            runs.compare_fits(results, out and out / "fits-compared", force=force or resume, lang=lang)
        )
    if not all(result.converged for result in results):
        raise typer.Exit(3)


def fit(
    config: options.Config,
    out: options.Out = None,
    seed: options.Seed = None,
    force: options.Force = False,
    lang: options.Lang = None,
) -> None:
    """Least squares only, with its report."""
    from calibrate.api import runs

    with progress() as show:
        result = runs.fit(config, out, seed=seed, force=force, lang=lang, progress=show)
    print_result(result)


def report(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")], lang: options.Lang = None
) -> None:
    """Build a run's report again, from its folder alone."""
    from calibrate.api import runs

    print(runs.load_run(folder).write_report(lang))


def compare_fits(
    folders: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Two or more run folders.")],
    out: options.Out = None,
    force: options.Force = False,
    lang: options.Lang = None,
    as_json: options.Json = False,
) -> None:
    """Runs side by side, ranked where they fit the same observations."""
    from calibrate.api import runs

    found = runs.compare_fits(folders, out, force=force, lang=lang)
    print(json.dumps(found, indent=2)) if as_json else _print_comparison(found)


def _print_comparison(found: dict[str, Any]) -> None:
    keys = (
        "R0",
        "R0_host",
        "R0_host_rise",
        "rmse",
        "aicc",
        "elpd_loo",
        "elpd_loo_se",
        "pareto_warnings",
        "log_evidence",
    )
    rows = [[own["name"], *(number(own[key]) for key in keys)] for own in found["runs"]]
    print_table(
        [
            "run",
            "R0",
            "R0_host",
            "in the rise",
            "RMSE",
            "AICc",
            "LOO",
            "±",
            "Pareto warnings",
            "log evidence",
        ],
        rows,
    )
    print()
    for ranking in found["rankings"]:
        print(ranking["conclusion"])
    for name in (run["name"] for run in found["runs"] if not run["usable"]):
        print(f"Do not use the numbers of {name}: its report says why.")
    for name, reason in found["unranked"].items():
        print(f"Not ranked: {name}. {reason}")
    print(f"Report: {found['report']}")


def _errors(fit: dict[str, Any]) -> str:
    text = f"MSE = {number(fit['mse'])}, RMSE = {number(fit['rmse'])}"
    text += f", E = {number(fit['E'])}" if "E" in fit else ""
    return text + (f" (printed: {fit['printed_E']})" if "printed_E" in fit else "")


def _print_headlines(summary: dict[str, Any], language: "Language") -> None:
    from calibrate.reporting import headlines

    print(f"\n{headlines.verdict(summary, language)[1]}")
    if basis := headlines.basis_of_r0(summary, language):
        for card in headlines.cards(summary, True, language):
            print(f"  {card.name}: {card.value}{f' ({card.interval})' * bool(card.interval)}. {card.note}")
        print(*basis, sep="\n")


def print_result(result: "Result") -> None:
    from calibrate.core.language import Language

    summary, language = result.summary, Language(result.summary["lang"])
    best = {**summary["least_squares"]["parameters"], **summary["least_squares"]["derived"]}
    if "posterior" in summary and summary["identifiability"].get("profiles_skipped") == "free-curve":
        best = {}  # beside a free curve they are arbitrary
    knots = summary.get("knots", [])
    print(f"{summary['title']}\n")
    if "posterior" in summary:
        rows = [
            [
                name,
                number(best.get(name)),
                *(number(found[key]) for key in ("mean", "sd", "q2.5", "q50", "q97.5", "ess", "r_hat")),
            ]
            for name, found in summary["posterior"].items()
            if name not in knots
        ]
        print_table(["", "least squares", "mean", "sd", "2.5%", "median", "97.5%", "ESS", "R-hat"], rows)
    else:
        errors = summary["least_squares"]["standard_errors"]
        print_table(
            ["", "least squares", "standard error"],
            [
                [name, number(value), number(errors.get(name), 2)]
                for name, value in best.items()
                if name not in knots
            ],
        )
    if len(modes := summary.get("modes", [])) > 1:
        names = [name for name in modes[0]["posterior"] if name not in knots]
        print("\nMedians in each mode:")
        rows = [["share", *(f"{100 * mode['share']:.0f}%" for mode in modes)]]
        rows += [[name, *(number(mode["posterior"][name]["q50"]) for mode in modes)] for name in names]
        print_table(["", *(f"mode {index + 1}" for index in range(len(modes)))], rows)
    if summary["conventions"]:
        print("\nR0 is per generation and R0_host from host to host. R_effective is at the initial state.")
        if summary.get("transmission_changes"):
            print("Transmission changes in time, and the table has its first day.")
    print(f"\nLeast squares:    {_errors(summary['least_squares'])}")
    if "published" in summary:
        print(f"Published values: {_errors(summary['published'])}")
    if summary.get("log_evidence") is not None:
        print(f"Log evidence: {summary['log_evidence']:.2f} ± {summary['log_evidence_se']:.2f}")
    if (outlook := result.folder / "scenarios" / "scenarios.json").exists():
        print()
        print_scenarios(json.loads(outlook.read_bytes()))
        print()
    if result.converged is not None:
        print(f"Converged: {'yes' if result.converged else 'NO'}")
    _print_headlines(summary, language)
    sys.stdout.flush()
    for series in summary["data"]:
        for note in series["notes"]:
            print(f"note: {series['file']}: {language.stored(note)}", file=sys.stderr)
    for warning in result.warnings:
        print(f"warning [{warning['code']}]: {language.stored(warning)}", file=sys.stderr)
    for assumption in summary.get("assumptions", []):
        print(f"assumption: {language.stored(assumption)}", file=sys.stderr)
    print(f"Report: {result.report}")
