"""The `check` command."""

import math
from typing import Annotated

import typer

from calibrate.cli import options
from calibrate.cli.studies import report_folder
from calibrate.reporting.terminal.printing import interval_headings, number, print_table, progress
from calibrate.reporting.terminal.streams import language, print_warnings, say, translated


def check(
    config: options.Config,
    recover: Annotated[
        bool, typer.Option("--recover", help="Also fit data simulated from the priors.")
    ] = False,
    replicates: Annotated[
        int, typer.Option(metavar="N", min=1, help="How many series --recover simulates.")
    ] = 3,
    out: options.Out = None,
    seed: options.Seed = None,
    force: options.Force = False,
    lang: options.Lang = None,
) -> None:
    """Validate a config and show what its priors imply, without fitting its data."""

    from calibrate.core.language import Language
    from calibrate.operations import check
    from calibrate.reporting.pages.check import write_check_report
    from calibrate.series.series import label
    from calibrate.study.study import read_study

    study = read_study(config, seed, lang)
    with report_folder(out, f"{study.config.path.stem}-check", force) as folder:
        with progress() as report:
            checked = check.check(study, replicates if recover else 0, report)
        write_check_report(checked, folder, Language(study.config.spec.lang))
    print(
        say("{title}: the config is valid.", title=language().translate_term(study.config.title)), end="\n\n"
    )
    for observed in study.problem.observed:
        series = observed.series
        first, last = label(series.start[0]), label(series.end[-1])
        print(
            say(
                "{name}: {count:d} observations, {first} to {last}",
                name=series.name,
                count=len(observed.data),
                first=first,
                last=last,
            )
        )
    rows = [
        [translated(name), "" if math.isnan(value) else number(value), *map(number, quantiles)]
        for name, value, *quantiles in checked.prior_table.itertuples()
    ]
    print()
    print_table([say("From the priors"), say("observed"), *interval_headings()], rows)
    for count, fit in enumerate(checked.simulated_fits, 1):
        rows = [
            [
                name,
                *map(number, (ranked.truth, ranked.lower, ranked.median, ranked.upper)),
                say("yes") if ranked.lower <= ranked.truth <= ranked.upper else say("no"),
            ]
            for name, ranked in fit.by_name.items()
        ]
        title = say("Simulation {count}", count=count) + ("" if fit.converged else say(", not converged"))
        print()
        print_table([title, say("truth"), *interval_headings(), say("inside")], rows)
    print_warnings(checked.warnings)
    if not all(simulated_fit.converged for simulated_fit in checked.simulated_fits):
        raise typer.Exit(3)
