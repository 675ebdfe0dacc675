"""These commands fit a model to data, and compare the fits."""

from pathlib import Path
from typing import Any

import calibrate
from calibrate.cli.commands import (
    LANG,
    Argument,
    Option,
    adopt_language,
    call_with_progress,
    declare,
    exit_unless,
)
from calibrate.cli.options import CONFIG, CORES, JSON, RESULTS, RUN, SCHEDULER, SEED
from calibrate.core.messages import say
from calibrate.reporting.terminal.listings import print_json
from calibrate.reporting.terminal.printing import print_report


@declare(
    say(
        "Sample the posterior, check it and write a report. Several configs are run in turn, and then "
        "compared."
    ),
    configs=Argument(list[str], "CONFIG...", say("Config files, or names from `calibrate list`.")),
    ess=Option(int, "N", say("The effective sample size to reach.")),
    max_seconds=Option(float, "S", say("The time limit for the whole run.")),
    resume=Option(bool, "", say("Go on with a stopped run, or extend one to a higher --ess.")),
    seed=SEED,
    **RESULTS,
)
def run(configs: list[str], out: Path | None = None, **arguments: Any) -> None:
    """Run `calibrate run`. Several configs each get a folder inside `out`, and so does their comparison."""
    with adopt_language(configs[0]).start_helpers():
        from calibrate.api.runs import name_run_folders
        from calibrate.reporting.terminal.run import print_run

        folders = [out] if len(configs) == 1 else [out and out / name for name in name_run_folders(configs)]
        results = []
        for config, folder in zip(configs, folders, strict=True):
            results.append(call_with_progress(calibrate.run, config=config, out=folder, **arguments))
            print_run(results[-1].folder)
        if len(results) > 1:
            force = bool(arguments.get("force") or arguments.get("resume"))
            folder = out and out / "fits-compared"
            print()
            _print_comparison(
                calibrate.compare_fits(results, folder, force=force, lang=arguments.get("lang"))
            )
    exit_unless(all(result.converged for result in results))


@declare(
    say(
        "Find the best fit alone, and write a report. The fit is by least squares, maximum likelihood or "
        "maximum a posteriori."
    ),
    config=CONFIG,
    objective=Option(
        str,
        "NAME",
        say("least-squares (the default), likelihood or posterior. The last two give profile intervals."),
    ),
    seed=SEED,
    **RESULTS,
)
def fit(**arguments: Any) -> None:
    """Run `calibrate fit`, and print the estimates."""
    from calibrate.reporting.terminal.run import print_run

    print_run(call_with_progress(calibrate.fit, **arguments).folder)


@declare(
    say("Run one config over many series. Run it again to go on, since finished series are kept."),
    config=CONFIG,
    cores=CORES,
    scheduler=SCHEDULER,
    seed=SEED,
    out=Option(Path, "DIR", say("The folder for the results. Default: reports/CONFIG.")),
    force=Option(bool, "", say("Redo the series whose data, settings or version have changed.")),
    lang=LANG,
)
def batch(**arguments: Any) -> None:
    """Run `calibrate batch`, and print a row for each series."""
    from calibrate.reporting.terminal.batch import print_batch

    result = call_with_progress(calibrate.batch, **arguments)
    print_batch(result.summary, result.report.parent)
    print_report(result.report)
    exit_unless(result.converged)


@declare(say("Build a run's report again, from its folder alone."), folder=RUN, lang=LANG)
def report(folder: Path, lang: str | None = None) -> None:
    print(calibrate.load_run(folder).write_report(lang))


def _print_comparison(result: "calibrate.ComparisonResult") -> None:
    """Print the tables of a comparison of fits, and the path of its report."""
    from calibrate.reporting.terminal.studies import print_comparison

    print_comparison(result.details)
    print_report(result.report)


@declare(
    say("Set runs side by side. Those that fit the same observations are ranked."),
    runs=Argument(list[Path], "RUN...", say("Two or more run folders.")),
    as_json=JSON,
    **RESULTS,
)
def compare_fits(runs: list[Path], as_json: bool = False, **arguments: Any) -> None:
    """Run `calibrate compare fits`, in the language of the first run."""
    adopt_language(runs[0])
    result = calibrate.compare_fits(runs, **arguments)
    if as_json:
        print_json(result)
    else:
        _print_comparison(result)
