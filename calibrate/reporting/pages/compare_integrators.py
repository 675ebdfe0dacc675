"""The report that compares integration methods."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from calibrate.core.language import Language
from calibrate.operations.compare_integrators import IntegratorComparison, Trial
from calibrate.reporting.figures import charts
from calibrate.reporting.pages.page import Cell, Page, Picture, ReportTable
from calibrate.solvers.integrator import Solver


def _setting(solver: Solver, language: Language) -> str:
    if solver.step:
        return language.say("{method}, step {step:.4n}", method=solver.method, step=solver.step)
    return f"{solver.method}, rtol {language.format_number(solver.rtol)}"


def _trials(page: Page, comparison: IntegratorComparison) -> ReportTable:
    say = page.language.say
    blank = [page.number(None)] * 4
    rows: list[list[str | Cell]] = [
        [say("Reference"), *(page.number(v, 6) for v in comparison.reference.figures), *blank, ""]
    ]
    for trial in comparison.trials:
        figures = [page.number(value, 6) for value in trial.season.figures]
        quality = [page.number(trial.error, 2), page.fixed(trial.order, 2)]
        cost = [page.number(trial.evaluations), page.number(1e6 * trial.seconds, 2)]
        rows.append(
            [
                _setting(trial.solver, page.language),
                *figures,
                *quality,
                *cost,
                page.language.translate_term(trial.failure),
            ]
        )
    when = say("Peak year") if comparison.config.model.time_unit == "year" else say("Peak week")
    header = [
        say("Method"),
        say("Total"),
        say("Peak"),
        when,
        say("Error"),
        say("Order"),
        say("Evaluations"),
        "µs",
        say("Failure"),
    ]
    width = len(header) if any(trial.failure for trial in comparison.trials) else -1
    return page.table("integrators", header[:width], [row[:width] for row in rows])


def _refits(page: Page, comparison: IntegratorComparison) -> ReportTable:
    say, reference = page.language.say, comparison.refits[0]
    rows: list[list[str | Cell]] = [
        [say("Reference"), *(page.number(v, 4) for v in (*reference.values.values(), reference.rmse))]
    ]
    for refit in comparison.refits[1:]:
        changes = [
            100 * (refit.values[name] / value - 1) if value else np.nan
            for name, value in reference.values.items()
        ]
        cells = [Cell(f"{page.language.format_fixed(change, 2)}%", change) for change in changes]
        rows.append([_setting(refit.solver, page.language), *cells, page.number(refit.rmse, 4)])
    return page.table("fits", [say("Method"), *reference.values, "RMSE"], rows)


def _work_precision(
    page: Page, name: str, trials: list[Trial], cost: Callable[[Trial], float], label: str
) -> Picture:
    methods = {
        trial.solver.method: [t for t in trials if t.solver.method == trial.solver.method] for trial in trials
    }
    curves = [
        (method, [cost(t) for t in trials], [max(t.error, 1e-16) for t in trials])
        for method, trials in methods.items()
    ]
    draw = partial(
        charts.lines, curves=curves, across=label, up=page.language.say("Error"), log="xy", marker="o"
    )
    return page.figure(name, draw, page.language.say("The error of each method against its cost"))


def write_integrators_report(comparison: IntegratorComparison, folder: Path, language: Language) -> Path:
    page, say = Page(language), language.say
    usable = [trial for trial in comparison.trials if trial.error < 1e3]
    coarsest = {trial.solver.method: trial for trial in reversed(usable) if trial.solver.step}
    # A last period that is cut short would look like a fall.
    whole = max(int(comparison.until // comparison.period), 1)
    periods = np.arange(1, len(comparison.reference.periods[:whole]) + 1)
    curves = [(say("Reference"), periods, comparison.reference.periods[:whole])]
    curves += [
        (_setting(trial.solver, language), periods, trial.season.periods[:whole])
        for trial in reversed(coarsest.values())
    ]
    across = charts.time_words("year" if comparison.config.model.time_unit == "year" else "week", language)
    draw = partial(charts.lines, curves=curves, across=across, up=comparison.quantity)
    return page.write(
        folder,
        "integrators.html",
        title=comparison.config.title,
        comparison=comparison,
        warnings=comparison.warnings,
        notes=list(map(language.translate, comparison.notes)),
        season=page.figure("season", draw, say("The solution by each method at its largest step")),
        trials=_trials(page, comparison),
        costs=[
            _work_precision(
                page, "work-precision", usable, lambda t: t.evaluations, say("Evaluations of the equations")
            ),
            _work_precision(
                page, "time-precision", usable, lambda t: 1e6 * t.seconds, say("Microseconds per trajectory")
            ),
        ]
        if usable
        else [],
        refits=_refits(page, comparison) if comparison.refits else None,
    )
