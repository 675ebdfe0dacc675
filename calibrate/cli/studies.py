"""The commands that study a model and write a report of their own."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calibrate.cli import options
from calibrate.reporting.terminal.printing import number, print_table, progress
from calibrate.reporting.terminal.streams import note, print_warnings, say, tell

if TYPE_CHECKING:
    from calibrate.solvers.integrator import Solver


@contextmanager
def report_folder(out: Path | None, name: str, force: bool) -> Iterator[Path]:
    """Where to write. The path goes to standard error, since standard output holds the table."""
    from calibrate.storage.claiming import default_folder, replacing_result

    with replacing_result(folder := out or default_folder(name), force) as staging:
        yield staging
    tell(say("Report: {path}", path=folder / "report.html"))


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
    from calibrate.operations import sweep as sweeps
    from calibrate.reporting.pages.sweep import write_sweep_report

    config = options.read_setting(model, values, until, threshold)
    axes = sweeps.axes_of(options.pairs(vary, "--vary"))
    language = Language(lang or config.spec.lang)
    with report_folder(out, f"{config.path.stem}-sweep", force) as folder:
        swept = sweeps.sweep(config, axes)
        write_sweep_report(swept, folder, language)
        print(swept.to_csv(), end="")
        for sentence in swept.notes:
            note(sentence)
        print_warnings(swept.warnings)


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
    from calibrate.operations import compare_integrators
    from calibrate.reporting.pages.compare_integrators import write_integrators_report

    setting = options.read_setting(config, values, until)
    language = Language(lang or setting.spec.lang)
    with report_folder(out, f"{setting.path.stem}-integrators", force) as folder:
        with progress() as report:
            comparison = compare_integrators.compare_integrators(
                setting, step or compare_integrators.STEPS, report
            )
        write_integrators_report(comparison, folder, language)
        for sentence in comparison.notes:
            note(sentence)
        print_warnings(comparison.warnings)

        def named(solver: "Solver") -> list[str]:
            return [
                solver.method,
                say("step {step:g}", step=solver.step) if solver.step else f"rtol {solver.rtol:g}",
            ]

        rows = [
            [
                *named(t.solver),
                *(number(v, 6) for v in t.season.figures),
                number(t.error, 2),
                number(t.order, 3),
                number(t.evaluations),
                number(1e6 * t.seconds, 2),
            ]
            for t in comparison.trials
        ]
        print_table(
            [
                say("method"),
                "",
                say("total"),
                say("peak"),
                say("peak period"),
                say("error"),
                say("order"),
                say("evaluations"),
                "µs",
            ],
            rows,
            2,
        )
        if comparison.refits:
            print("\n" + say("Least squares with each method:"))
            rows = [
                [*named(refit.solver), *(number(v, 5) for v in (*refit.values.values(), refit.rmse))]
                for refit in comparison.refits
            ]
            print_table([say("method"), "", *comparison.refits[0].values, "RMSE"], rows, 2)


def reproduce(
    as_json: options.Json = False,
    out: options.Out = None,
    force: options.Force = False,
    lang: options.Lang = None,
) -> None:
    """Every figure of the five papers beside the computed one."""
    from calibrate.core.language import Language
    from calibrate.papers import reproduce as papers
    from calibrate.reporting.pages.reproduce import write_reproduction_report

    language = Language(lang or "en")
    with report_folder(out, "reproduction", force) as folder:
        with progress() as report:
            reproductions = papers.reproduce(report)
        content = papers.as_json(reproductions)
        write_reproduction_report(reproductions, folder, language)
        if as_json:
            print(json.dumps(content, indent=2))
            return
        for paper in reproductions:
            print(f"\n{language.translate_term(paper.paper.title)}")
            rows = [
                [
                    language.translate_term(row.figure.name),
                    language.translate_term(row.verdict),
                    row.figure.printed or "",
                    "; ".join(number(v, 6) for v in row.computed),
                    "; ".join(number(v, 6) for v in row.corrected),
                ]
                for row in paper.rows
            ]
            print_table(
                [say("figure"), say("verdict"), say("printed"), say("computed"), say("corrected")], rows, 5
            )
        print()
        rows = [
            [
                calibration["config"],
                calibration.get("measure") or language.translate_term(calibration["verdict"]),
                number(calibration.get("published")),
                number(calibration.get("calibrated")),
            ]
            for calibration in content["calibrations"]
        ]
        print_table(
            [say("config"), say("error"), say("at the paper's values"), say("after calibration")], rows, 2
        )
