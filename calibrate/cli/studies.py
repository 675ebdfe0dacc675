"""The commands that study a model and write a report of their own."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli import options
from calibrate.cli.printing import number, print_table, print_warnings, progress
from calibrate.core.errors import at


@contextmanager
def report_folder(out: Path | None, name: str, force: bool) -> Iterator[Path]:
    """Where to write. The path goes to standard error, since standard output holds the table."""
    from calibrate.runs.folder.claiming import claimed, default_folder
    from calibrate.runs.folder.replacement import staged

    with claimed(out or default_folder(name), force) as folder, staged(folder) as staging:
        yield staging
    print(f"Report: {folder / 'report.html'}", file=sys.stderr)


def sweep(
    model: options.ModelOrConfig,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=RANGE", help="Once or twice: FIRST:LAST:COUNT, the same with :log, or a list 1,2,5."
        ),
    ],
    values: options.Set = None,
    until: options.Until = None,
    threshold: options.Threshold = None,
    out: options.Out = None,
    force: options.Force = False,
    lang: options.Lang = None,
) -> None:
    """R0, the epidemic and the error of the fit over one or two parameters, as CSV."""
    from calibrate.core.language import Language
    from calibrate.reporting.pages.sweep import write_sweep_report
    from calibrate.workflows import sweep as sweeps

    config = options.read_setting(model, values, until, threshold)
    axes = {}
    for name, text in options.pairs(vary, "--vary").items():
        with at(f"--vary {name}"):
            axes[name] = sweeps.parse_axis(text)
    language = Language(lang or config.file.lang)
    with report_folder(out, f"{config.path.stem}-sweep", force) as folder:
        found = sweeps.sweep(config, axes)
        table = found.table.to_csv(index=False, float_format="%.10g", lineterminator="\n")
        (folder / "sweep.csv").write_text(table, encoding="utf-8")
        write_sweep_report(found, folder, language)
        print(table, end="")
        print_warnings(found.warnings)


def compare_integrators(
    config: options.ModelOrConfig,
    step: Annotated[
        list[float] | None, typer.Option(metavar="H", help="Can be repeated. Default: 1, 1/2, 1/4 and 1/8.")
    ] = None,
    values: options.Set = None,
    until: options.Until = None,
    out: options.Out = None,
    force: options.Force = False,
    lang: options.Lang = None,
) -> None:
    """Each method's answer, error, order and cost, and its effect on the fit."""
    from calibrate.core.language import Language
    from calibrate.reporting.pages.compare_integrators import write_integrators_report
    from calibrate.workflows import compare_integrators

    setting = options.read_setting(config, values, until)
    language = Language(lang or setting.file.lang)
    with report_folder(out, f"{setting.path.stem}-integrators", force) as folder:
        with progress() as report:
            found = compare_integrators.compare_integrators(
                setting, step or compare_integrators.STEPS, report
            )
        write_integrators_report(found, folder, language)
        print_warnings(found.warnings)

        def named(solver: "compare_integrators.Solver") -> list[str]:
            return [solver.method, f"step {solver.step:g}" if solver.step else f"rtol {solver.rtol:g}"]

        rows = [
            [
                *named(t.solver),
                *(number(v, 6) for v in t.season.figures),
                number(t.error, 2),
                number(t.order, 3),
                number(t.evaluations),
                number(1e6 * t.seconds, 2),
            ]
            for t in found.trials
        ]
        print_table(
            ["method", "", "total", "peak", "peak period", "error", "order", "evaluations", "µs"], rows, 2
        )
        if found.refits:
            print("\nLeast squares with each method:")
            rows = [
                [*named(refit.solver), *(number(v, 5) for v in (*refit.values.values(), refit.rmse))]
                for refit in found.refits
            ]
            print_table(["method", "", *found.refits[0].values, "RMSE"], rows, 2)


def reproduce(
    as_json: options.Json = False,
    out: options.Out = None,
    force: options.Force = False,
    lang: options.Lang = None,
) -> None:
    """Every figure of the five papers beside the computed one."""
    from calibrate.core.language import Language
    from calibrate.reporting.pages.reproduce import write_reproduction_report
    from calibrate.workflows.papers import reproduce as papers

    language = Language(lang or "en")
    with report_folder(out, "reproduction", force) as folder:
        with progress() as report:
            found = papers.reproduce(report)
        content = papers.as_json(found)
        text = json.dumps(content, indent=2)
        (folder / "reproduction.json").write_text(text + "\n", encoding="utf-8")
        write_reproduction_report(found, folder, language)
        if as_json:
            print(text)
            return
        for paper in found:
            print(f"\n{paper.paper.title}")
            rows = [
                [
                    row.figure.name,
                    row.verdict,
                    row.figure.printed or "",
                    "; ".join(number(v, 6) for v in row.computed),
                    "; ".join(number(v, 6) for v in row.corrected),
                ]
                for row in paper.rows
            ]
            print_table(["figure", "verdict", "printed", "computed", "corrected"], rows, 5)
        print()
        rows = [
            [
                own["config"],
                own.get("measure") or own["verdict"],
                number(own.get("published")),
                number(own.get("calibrated")),
            ]
            for own in content["calibrations"]
        ]
        print_table(["config", "error", "at the paper's values", "after calibration"], rows, 2)
