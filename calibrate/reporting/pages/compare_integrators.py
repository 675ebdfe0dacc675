"""This report compares integration methods by their answers, their errors and their cost."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from calibrate.core.language import Language
from calibrate.operations.compare_integrators import IntegratorComparison, Trial
from calibrate.reporting.figures.charts import draw_lines
from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.figures.time_series import name_time_axis
from calibrate.reporting.pages.page import Page
from calibrate.reporting.tables.studies import name_solver, tabulate_refits, tabulate_trials

# A trial with a larger error has blown up, and would flatten the figures.
_LARGEST_ERROR = 1e3


def _plot_error_by_cost(
    trials: Sequence[Trial], cost: Callable[[Trial], float], label: str, language: Language
) -> Plot:
    """Return a work-precision diagram, with a line through the trials of each method."""
    curves = []
    for method in dict.fromkeys(trial.solver.method for trial in trials):
        tried = [trial for trial in trials if trial.solver.method == method]
        curves.append((method, list(map(cost, tried)), [max(trial.error, 1e-16) for trial in tried]))
    draw = partial(draw_lines, curves=curves, across=label, up=language.say("Error"), log="xy", marker="o")
    return Plot(draw, language.say("The error of each method against its cost"))


def _plot_solutions(comparison: IntegratorComparison, trials: Sequence[Trial], language: Language) -> Plot:
    """Return the plot of the reference solution, and of each fixed-step method's at its largest step."""
    # A last period that is cut short would look like a fall.
    reference = comparison.reference.periods[: max(int(comparison.until // comparison.period), 1)]
    periods = np.arange(1, len(reference) + 1)
    coarsest = {trial.solver.method: trial for trial in reversed(trials) if trial.solver.step}
    curves = [(language.say("Reference"), periods, reference)]
    for trial in reversed(coarsest.values()):
        curves.append((name_solver(trial.solver, language), periods, trial.season.periods[: len(reference)]))
    across = name_time_axis(comparison.period_unit, language)
    draw = partial(draw_lines, curves=curves, across=across, up=comparison.quantity)
    return Plot(draw, language.say("The solution by each method at its largest step"))


def write_integrators_report(comparison: IntegratorComparison, folder: Path, language: Language) -> Path:
    """Write the report of a comparison of integration methods into `folder`, and return its path."""
    page, say, costs = Page(language), language.say, []
    if stable := [trial for trial in comparison.trials if trial.error < _LARGEST_ERROR]:
        work = _plot_error_by_cost(
            stable, lambda trial: trial.evaluations, say("Evaluations of the equations"), language
        )
        time = _plot_error_by_cost(
            stable, lambda trial: 1e6 * trial.seconds, say("Microseconds per trajectory"), language
        )
        costs = [page.add_figure("work-precision", work), page.add_figure("time-precision", time)]
    return page.write(
        folder,
        "integrators.html",
        title=comparison.config.title,
        comparison=comparison,
        season=page.add_figure("season", _plot_solutions(comparison, stable, language)),
        trials=page.add_table(tabulate_trials(comparison, language)),
        costs=costs,
        refits=comparison.refits and page.add_table(tabulate_refits(comparison, language)),
    )
