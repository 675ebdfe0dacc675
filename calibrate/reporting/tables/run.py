"""These are the tables of a run or a fit that need only its summary.

An argument `names` has the Name of each quantity that gets a row, by its key in the summary.
"""

import math
from collections.abc import Mapping, Sequence

from calibrate.core.language import Language
from calibrate.reporting.tables.intervals import make_interval_cell, make_interval_columns
from calibrate.reporting.tables.table import NO_NUMBER, CodeCell, Column, Medium, NumberCell, Table
from calibrate.reporting.wording.estimates import format_profile_interval
from calibrate.reporting.wording.names import Name, name_objective
from calibrate.results.summaries.records import Interval
from calibrate.results.summaries.run import FitErrors, Optimum, Summary


def make_name_columns(names: Sequence[Name], language: Language) -> list[Column]:
    """Return the two columns that begin a table of quantities: their symbols and their meanings."""
    return [
        Column(language.say("Name"), [name.symbol for name in names]),
        Column(language.say("Meaning"), [name.meaning_with_unit for name in names], Medium.REPORT),
    ]


def list_estimates(summary: Summary) -> list[str]:
    """Return the keys of the parameters and derived quantities that have an estimate, but for knots."""
    keys = summary.posterior or summary.best_fit.parameters | summary.best_fit.derived
    return [key for key in keys if key not in summary.knots]


def _make_maximum_columns(maximum: Optimum, keys: Sequence[str], language: Language) -> list[Column]:
    """Return the columns of the values at a maximum, and of the ends of their profile intervals."""
    best, rows = maximum.parameters | maximum.derived, []
    for key in keys:
        interval = maximum.intervals.get(key)
        values = (best[key], interval.lower, interval.upper) if interval else (best[key], None, None)
        rows.append(list(map(NumberCell, format_profile_interval(maximum, key, language), values)))
    headings = (
        name_objective(maximum.objective, language),
        language.say("Profile, lower"),
        language.say("Profile, upper"),
    )
    return [Column(heading, [row[index] for row in rows]) for index, heading in enumerate(headings)]


def _make_least_squares_column(summary: Summary, keys: Sequence[str], language: Language) -> Column:
    """Return the column of least-squares values, with a dash for each that least squares leaves open."""
    fit = summary.least_squares
    best = {
        key: value for key, value in (fit.parameters | fit.derived).items() if key not in fit.undetermined
    }
    cells = [
        NumberCell(language.format_estimate(best.get(key), fit.standard_errors.get(key)), best.get(key))
        for key in keys
    ]
    return Column(
        language.say("Least squares"), cells, Medium.ALL if summary.shows_least_squares else Medium.FILE
    )


def _make_standard_error_column(summary: Summary, keys: Sequence[str], language: Language) -> Column:
    errors = map(summary.least_squares.standard_errors.get, keys)
    return Column.from_numbers(language.say("Standard error"), errors, language, 2)


def _make_posterior_columns(summary: Summary, keys: Sequence[str], language: Language) -> list[Column]:
    """Return the columns of the posterior's quantiles, beside least squares.

    The terminal has no table of diagnostics, and room for the moments, so it shows both here.
    """
    marginals = [summary.marginals[key] for key in keys]
    for_terminal = [
        Column(
            language.say("Mean"),
            [NumberCell(language.format_estimate(each.mean, each.sd), each.mean) for each in marginals],
        ),
        Column(
            language.say("SD"),
            [NumberCell(language.format_estimate(each.sd, each.sd), each.sd) for each in marginals],
        ),
        Column.from_decimals("ESS", [each.ess for each in marginals], language, 0),
        Column.from_decimals("R-hat", [each.r_hat for each in marginals], language, 3),
    ]
    return [
        *make_interval_columns(marginals, language),
        _make_least_squares_column(summary, keys, language),
        *(column.limit_to(Medium.TERMINAL) for column in for_terminal),
    ]


def tabulate_estimates(
    summary: Summary, names: Mapping[str, Name], language: Language
) -> tuple[Table, Table]:
    """Return the table of estimates, and that of the reproduction numbers other than the headline's.

    The second table has the rows that screens leave out of the first, and needs no file of its own.
    """
    keys = list(names)
    columns = make_name_columns(list(names.values()), language)
    if summary.maximum:
        columns += _make_maximum_columns(summary.maximum, keys, language)
    elif summary.posterior:
        columns += _make_posterior_columns(summary, keys, language)
    else:
        columns.append(_make_least_squares_column(summary, keys, language))
        columns.append(_make_standard_error_column(summary, keys, language))
    priors = [CodeCell(name.prior) if name.prior else "" for name in names.values()]
    others = [row for row, key in enumerate(keys) if key in summary.other_numbers]
    main = [row for row in range(len(keys)) if row not in others]
    return (
        Table("parameters", [*columns, Column(language.say("Prior"), priors, Medium.REPORT)], main),
        Table("other-numbers", columns, others),
    )


def name_fitted_curves(summary: Summary, language: Language) -> dict[str, FitErrors]:
    """Return the errors of each curve that a run has, such as the posterior median, by the curve's name."""
    curves = {
        language.say("Published values"): summary.published,
        language.say("Least squares"): summary.least_squares,
        language.say("Posterior median"): summary.posterior_median_fit,
    }
    if summary.maximum:
        curves[name_objective(summary.objective, language)] = summary.maximum
    return {name: errors for name, errors in curves.items() if errors}


def make_error_columns(curves: Sequence[FitErrors], language: Language) -> list[Column]:
    """Return the columns of the root mean squared, mean squared and mean absolute errors of curves."""
    return [
        Column.from_numbers("RMSE", [curve.rmse for curve in curves], language, 4),
        Column.from_numbers("MSE", [curve.mse for curve in curves], language, 4),
        Column.from_numbers("MAE", [curve.mae for curve in curves], language, 4),
    ]


def tabulate_errors(summary: Summary, language: Language) -> Table:
    """Return the errors of each fitted curve. The config of a paper adds E, that paper's own measure."""
    named = name_fitted_curves(summary, language)
    curves = list(named.values())
    columns = [Column(language.say("Curve"), list(named)), *make_error_columns(curves, language)]
    if summary.least_squares.E is not None:
        columns.append(Column.from_numbers("E", [getattr(curve, "E", None) for curve in curves], language, 4))
    if summary.published and summary.published.printed_E is not None:
        printed = [getattr(curve, "printed_E", None) for curve in curves]
        columns.append(Column.from_numbers(language.say("E as printed"), printed, language, 5))
    return Table("errors", columns)


def tabulate_modes(summary: Summary, names: Mapping[str, Name], language: Language) -> Table:
    """Return a column for each mode of the posterior, with its share and each quantity's interval in it."""
    columns = make_name_columns(
        [Name(language.say("Share"), language.say("of the posterior")), *names.values()], language
    )
    for number, mode in enumerate(summary.modes, 1):
        cells = [make_interval_cell(mode.posterior[key], language) for key in names]
        share = NumberCell(f"{mode.share:.0%}", mode.share)
        columns.append(Column(language.say("Mode {number}", number=number), [share, *cells]))
    return Table("modes", columns)


def tabulate_checks(summary: Summary, language: Language) -> Table:
    """Return the posterior predictive checks, with a row for each series."""
    say, checks = language.say, summary.checks.posterior
    columns = [
        Column(say("Series"), [language.translate_term(series.name) for series in summary.data]),
        Column.from_shares(say("In the 50% band"), [check.coverage_50 for check in checks]),
        Column.from_shares(say("In the 90% band"), [check.coverage_90 for check in checks]),
        Column.from_decimals(say("Runs"), [check.runs for check in checks], language, 0),
        Column.from_decimals(say("Runs expected"), [check.runs_expected for check in checks], language, 0),
        Column.from_decimals(
            say("Autocorrelation"), [check.autocorrelation for check in checks], language, 2
        ),
    ]
    return Table("checks", columns)


def tabulate_identifiability(summary: Summary, names: Mapping[str, Name], language: Language) -> Table:
    """Return each parameter's posterior contraction, profile interval and least-squares standard error."""
    say, identifiability = language.say, summary.identifiability
    keys, profiles = list(identifiability.profiles), identifiability.profiles.values()

    def make_end_cell(end: float) -> NumberCell:
        return NumberCell(say("open") if math.isnan(end) else language.format_number(end), end)

    shares = [identifiability.posterior_contraction.get(key, math.nan) for key in keys]
    contraction = [
        NO_NUMBER if math.isnan(share) else NumberCell(f"{max(share, 0):.0%}", share) for share in shares
    ]
    without_priors = [
        Column(say("Profile, lower"), [make_end_cell(profile.lower) for profile in profiles]),
        Column(say("Profile, upper"), [make_end_cell(profile.upper) for profile in profiles]),
        _make_standard_error_column(summary, keys, language),
    ]
    if identifiability.profiles_skipped:
        without_priors = [column.limit_to(Medium.FILE) for column in without_priors]
    first = make_name_columns([names[key] for key in keys], language)
    return Table("identifiability", [*first, Column(say("Narrowed by"), contraction), *without_priors])


def tabulate_power_scaling(summary: Summary, language: Language) -> Table | None:
    """Return the headline's R0 under weaker and under stronger priors, or None if that was not computed."""
    say, key = language.say, summary.headline_r0
    if key is None or (scaling := summary.identifiability.power_scaling.get(key)) is None:
        return None
    weaker, stronger = (
        Interval(lower=lower, median=median, upper=upper)
        for lower, median, upper in (scaling.weaker, scaling.stronger)
    )
    priors = Column(say("Priors"), [say("A fifth weaker"), say("As given"), say("A quarter stronger")])
    return Table(
        "power-scaling",
        [priors, *make_interval_columns([weaker, summary.marginals[key], stronger], language)],
    )


def tabulate_diagnostics(summary: Summary, names: Mapping[str, Name], language: Language) -> Table:
    """Return each quantity's R-hat, and its effective sample sizes in the bulk and in the tails."""
    marginals = [summary.marginals[key] for key in names]
    columns = [
        *make_name_columns(list(names.values()), language),
        Column.from_decimals("R-hat", [each.r_hat for each in marginals], language, 3),
        Column.from_decimals(language.say("Bulk ESS"), [each.ess_bulk for each in marginals], language, 0),
        Column.from_decimals(language.say("Tail ESS"), [each.ess_tail for each in marginals], language, 0),
    ]
    return Table("diagnostics", columns)
