"""These are the tables of a config's check, of a sweep, and of a comparison of integration methods."""

import math

import numpy as np

from calibrate.core.language import Language
from calibrate.operations.check import Checked
from calibrate.operations.compare_integrators import IntegratorComparison
from calibrate.operations.sweep import Sweep, expand_grid
from calibrate.reporting.tables.table import Column, NumberCell, Table
from calibrate.solvers.integrator import Solver

# `sweep.csv` has all the points.
_MOST_SWEEP_ROWS = 60


def tabulate_priors(checked: Checked, language: Language) -> Table:
    """Return the quantiles under the priors of each parameter, and of each series' total and peak."""
    say, quantiles = language.say, checked.prior_table
    columns = [Column(say("From the priors"), list(map(language.translate, quantiles.index)))]
    headings = (
        say("Observed"),
        language.localize_decimals("2.5%"),
        say("Median"),
        language.localize_decimals("97.5%"),
    )
    for heading, key in zip(headings, ("observed", "q2.5", "q50", "q97.5"), strict=True):
        columns.append(Column.from_numbers(heading, quantiles[key], language))
    return Table("priors", columns)


def tabulate_recovery(checked: Checked, language: Language) -> Table:
    """Return, for each simulated series and parameter, the true value beside its posterior interval."""
    say = language.say
    rows = [
        (name, number, ranked)
        for number, fit in enumerate(checked.simulated_fits, 1)
        for name, ranked in fit.by_name.items()
    ]
    ranks = [ranked for _, _, ranked in rows]
    columns = [
        Column(say("Name"), [name for name, _, _ in rows]),
        Column.from_numbers(say("Simulation"), [number for _, number, _ in rows], language),
        Column.from_numbers(say("Truth"), [each.truth for each in ranks], language),
        Column.from_numbers(language.localize_decimals("2.5%"), [each.lower for each in ranks], language),
        Column.from_numbers(say("Median"), [each.median for each in ranks], language),
        Column.from_numbers(language.localize_decimals("97.5%"), [each.upper for each in ranks], language),
        Column.from_decimals(say("Rank"), [each.rank for each in ranks], language, 2),
        Column(
            say("Inside"),
            [say("yes") if each.lower <= each.truth <= each.upper else say("no") for each in ranks],
        ),
    ]
    return Table("recovery", columns)


def name_sweep_measures(sweep: Sweep, language: Language) -> dict[str, str]:
    """Return the name of each measure that a sweep has, by its column in `sweep.measures`."""
    say = language.say
    names = {
        "E": "E",
        "rmse": "RMSE",
        "R0": say("R₀ per generation"),
        "R0_host": say("R₀ from host to host"),
        "start": say("Start"),
        "duration": say("Duration"),
        "peak": say("Peak"),
        "peak_time": say("Time of the peak"),
        "final_size": say("New infections"),
        "attack_rate": say("Infections per head"),
    }
    return {key: name for key, name in names.items() if key in sweep.measures}


def tabulate_sweep(sweep: Sweep, language: Language) -> Table:
    """Return the measures at up to 60 evenly spaced points of a sweep."""
    rows = np.unique(np.linspace(0, len(sweep.measures) - 1, _MOST_SWEEP_ROWS).round().astype(int))
    measures = [
        (name, sweep.measures[key].to_numpy()) for key, name in name_sweep_measures(sweep, language).items()
    ]
    columns = [
        Column.from_numbers(name, map(float, values[rows]), language, 4)
        for name, values in (*expand_grid(sweep.axes).items(), *measures)
    ]
    return Table("sweep", columns)


def name_solver(solver: Solver, language: Language) -> str:
    """Return an integration method with its step or its tolerance, such as "rk4, step 0.5"."""
    if solver.step:
        return language.say("{method}, step {step:.4n}", method=solver.method, step=solver.step)
    return f"{solver.method}, rtol {language.format_number(solver.rtol)}"


def tabulate_trials(comparison: IntegratorComparison, language: Language) -> Table:
    """Return each integration method's answer, error, order and cost, below the reference solution."""
    say, trials = language.say, comparison.trials
    totals, peaks, peak_periods = zip(
        comparison.reference.figures, *(trial.season.figures for trial in trials), strict=True
    )
    period = {"day": say("Peak day"), "year": say("Peak year")}.get(comparison.period_unit, say("Peak week"))
    columns = [
        Column(say("Method"), [say("Reference"), *(name_solver(trial.solver, language) for trial in trials)]),
        Column.from_numbers(
            say("Sum over time") if comparison.is_level else say("Total"), totals, language, 6
        ),
        Column.from_numbers(say("Peak"), peaks, language, 6),
        Column.from_numbers(period, peak_periods, language, 6),
        Column.from_numbers(say("Error"), [None, *(trial.error for trial in trials)], language, 2),
        Column.from_decimals(say("Order"), [None, *(trial.order for trial in trials)], language, 2),
        Column.from_numbers(say("Evaluations"), [None, *(trial.evaluations for trial in trials)], language),
        Column.from_numbers("µs", [None, *(1e6 * trial.seconds for trial in trials)], language, 2),
    ]
    if any(trial.failure for trial in trials):
        columns.append(
            Column(say("Failure"), ["", *(language.translate_term(trial.failure) for trial in trials)])
        )
    return Table("integrators", columns)


def tabulate_refits(comparison: IntegratorComparison, language: Language) -> Table:
    """Return the least-squares values with the reference solver, and each method's change in percent."""
    reference, *others = comparison.refits
    methods = [language.say("Reference"), *(name_solver(refit.solver, language) for refit in others)]
    columns = [Column(language.say("Method"), methods)]
    for name, value in reference.values.items():
        changes = [100 * (refit.values[name] / value - 1) if value else math.nan for refit in others]
        cells = [NumberCell(f"{language.format_fixed(change, 2)}%", change) for change in changes]
        columns.append(Column(name, [NumberCell(language.format_number(value, 4), value), *cells]))
    columns.append(Column.from_numbers("RMSE", [refit.rmse for refit in comparison.refits], language, 4))
    return Table("fits", columns)
