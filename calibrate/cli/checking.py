"""The `check` command."""

from typing import Annotated

import typer

from calibrate.cli import options
from calibrate.cli.printing import number, print_table, print_warnings, progress
from calibrate.cli.studies import report_folder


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
    import numpy as np

    from calibrate.config.study import read_study
    from calibrate.core.language import Language
    from calibrate.data.series import label
    from calibrate.reporting.pages.check import write_check_report
    from calibrate.workflows import check

    study = read_study(config, seed, lang)
    with report_folder(out, f"{study.config.path.stem}-check", force) as folder:
        with progress() as report:
            found = check.check(study, replicates if recover else 0, report)
        write_check_report(found, folder, Language(study.config.file.lang))

        def spread(draws: np.ndarray) -> list[str]:
            return [
                number(value) for value in np.nanquantile(draws, [0.025, 0.5, 0.975], method="inverted_cdf")
            ]

        print(f"{study.config.title}: the config is valid.\n")
        rows = [[name, "", *spread(draws)] for name, draws in found.prior.draws.items()]
        for observed, simulated in zip(study.problem.observed, found.prior.replicates, strict=False):
            series, own = observed.series, simulated[observed.present]
            print(
                f"{series.name}: {len(observed.data)} observations, {label(series.start[0])} to "
                f"{label(series.end[-1])}"
            )
            rows.append([f"{series.name}, total", number(observed.data.sum()), *spread(own.sum(axis=0))])
            rows.append([f"{series.name}, peak", number(observed.data.max()), *spread(own.max(axis=0))])
        print()
        print_table(["From the priors", "observed", "2.5%", "median", "97.5%"], rows)
        for count, simulated_fit in enumerate(found.simulated_fits, 1):
            print()
            rows = [
                [
                    name,
                    *map(number, (own.truth, own.lower, own.median, own.upper)),
                    "yes" if own.lower <= own.truth <= own.upper else "no",
                ]
                for name, own in simulated_fit.by_name.items()
            ]
            print_table(
                [
                    f"Simulation {count}{'' if simulated_fit.converged else ', not converged'}",
                    "truth",
                    "2.5%",
                    "median",
                    "97.5%",
                    "inside",
                ],
                rows,
            )
        print_warnings(found.warnings)
    if not all(simulated_fit.converged for simulated_fit in found.simulated_fits):
        raise typer.Exit(3)
