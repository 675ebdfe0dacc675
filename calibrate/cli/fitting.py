"""The commands that fit a model to data."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.cli import options
from calibrate.cli.early_helpers import early_helpers
from calibrate.reporting.terminal.printing import number, print_report, print_table, progress
from calibrate.reporting.terminal.run import print_run
from calibrate.reporting.terminal.streams import say


def run(
    context: typer.Context,
    configs: Annotated[
        list[str], options.argument("CONFIG...", "Config files, or names from `calibrate list`.")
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
    context.with_resource(early_helpers(configs[0]))
    from calibrate.api import runs
    from calibrate.study.study import read_study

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
        print_run(results[-1].folder)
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
    objective: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="least-squares, likelihood or posterior. The last two give profile intervals.",
        ),
    ] = "least-squares",
) -> None:
    """The best fit alone, with its report: least squares, maximum likelihood or maximum a posteriori."""
    from calibrate.api import runs
    from calibrate.inference.optimize.objectives import parse_objective

    with progress() as show:
        result = runs.fit(
            config,
            out,
            objective=parse_objective(objective),
            seed=seed,
            force=force,
            lang=lang,
            progress=show,
        )
    print_run(result.folder)


def report(folder: options.Run, lang: options.Lang = None) -> None:
    """Build a run's report again, from its folder alone."""
    from calibrate.api import runs

    print(runs.load_run(folder).write_report(lang))


def compare_fits(
    folders: Annotated[list[Path], options.argument("RUN...", "Two or more run folders.")],
    out: options.Out = None,
    force: options.Force = False,
    lang: options.Lang = None,
    as_json: options.Json = False,
) -> None:
    """Runs side by side, ranked where they fit the same observations."""
    from calibrate.api import runs

    comparison = runs.compare_fits(folders, out, force=force, lang=lang)
    print(json.dumps(comparison, indent=2)) if as_json else _print_comparison(comparison)


def _print_fits(runs: list[dict[str, Any]]) -> None:
    """Print a row for each fit of each run, so that the numbers in one row all come from one fit."""
    optima = {
        "least-squares": say("least squares"),
        "likelihood": say("maximum likelihood"),
        "posterior": say("maximum a posteriori"),
    }
    rows = []
    for run in runs:
        numbers = [number(run[key]) for key in ("R0", "R0_host", "R0_host_rise")]
        if run["objective"] is None:
            rows.append([run["name"], say("posterior median"), *numbers, number(run["rmse_posterior"])])
            rows.append(["", optima["least-squares"], "", "", "", number(run["rmse"])])
        else:
            rows.append([run["name"], optima[run["objective"]], *numbers, number(run["rmse"])])
    print_table([say("run"), say("fit"), "R0", "R0_host", say("in the rise"), "RMSE"], rows, 2)


def _print_comparison(comparison: dict[str, Any]) -> None:
    _print_fits(comparison["runs"])
    print()
    scores = {
        "aicc": say("AICc (maximum likelihood)"),
        "elpd_loo": say("LOO (posterior)"),
        "elpd_loo_se": "±",
        "pareto_warnings": say("Pareto warnings"),
        "log_evidence": say("log evidence"),
    }
    rows = [[run["name"], *(number(run[key]) for key in scores)] for run in comparison["runs"]]
    print_table([say("run"), *scores.values()], rows)
    print()
    for ranking in comparison["rankings"]:
        print(ranking["conclusion"])
    for name in (run["name"] for run in comparison["runs"] if not run["usable"]):
        print(say("Do not use the numbers of {name}: its report says why.", name=name))
    for name, reason in comparison["unranked"].items():
        print(say("Not ranked: {name}. {reason}", name=name, reason=reason))
    print_report(comparison["report"])
