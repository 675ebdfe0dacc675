"""The tables of a run's report."""

import math
from dataclasses import dataclass

from calibrate.core.language import Language
from calibrate.model.defined import as_declared, fixed_values
from calibrate.reporting.headlines import interval_texts, profile_texts
from calibrate.reporting.names import Names, objective_name
from calibrate.reporting.pages.page import Cell, Page, ReportTable, Verbatim
from calibrate.results.summaries.records import Interval
from calibrate.results.summaries.run import FitErrors, Optimum, Summary
from calibrate.storage.stored_run import StoredRun

Row = list[str | Cell]


@dataclass(frozen=True)
class FixedValues:
    """A parameter with two indices is among the `matrices`, under its caption."""

    values: ReportTable
    matrices: dict[str, ReportTable]


def fitted_curves(summary: Summary, language: Language) -> dict[str, FitErrors]:
    curves = {
        language.say("Published values"): summary.published,
        language.say("Least squares"): summary.least_squares,
        language.say("Posterior median"): summary.posterior_median_fit,
    }
    if summary.maximum:
        curves[objective_name(summary.objective, language)] = summary.maximum
    return {name: errors for name, errors in curves.items() if errors}


class RunTables:
    def __init__(self, page: Page, run: StoredRun) -> None:
        self.page, self.summary, self.problem = page, run.summary, run.study.problem
        self.language, self.names = page.language, Names(run, page.language)
        model, fit = self.problem.model, run.summary.best_fit
        self.best = {**fit.parameters, **fit.derived}
        self.has_vector = model.has_vector
        hidden: tuple[str, ...] = () if self.has_vector else ("R0_host", "R_effective_host")
        hidden = (*hidden, *model.knots)
        self.shown = [name for name in run.summary.posterior or self.best if name not in hidden]

    def _heading(self, name: str) -> Row:
        naming = self.names[name]
        return [naming.symbol, f"{naming.meaning} ({naming.unit})" if naming.unit else naming.meaning]

    def interval(self, quantiles: Interval) -> list[Cell]:
        return list(map(Cell, interval_texts(quantiles, self.language), quantiles.centre_first))

    def _quantile_names(self) -> list[str]:
        return [
            self.language.say("Median"),
            self.language.localize_decimals("2.5%"),
            self.language.localize_decimals("97.5%"),
        ]

    def _prior(self, name: str) -> str:
        return Verbatim(self.problem.priors[name].text) if name in self.problem.priors else ""

    def _at_maximum(self, maximum: Optimum) -> ReportTable:
        say, rows = self.language.say, list[Row]()
        for name in self.shown:
            interval = maximum.intervals.get(name)
            values = (self.best[name], *((interval.lower, interval.upper) if interval else (None, None)))
            cells = map(Cell, profile_texts(maximum, name, self.language), values)
            rows.append([*self._heading(name), *cells, self._prior(name)])
        numbers = [
            objective_name(maximum.objective, self.language),
            say("Profile, lower"),
            say("Profile, upper"),
        ]
        return self.page.table("parameters", [say("Name"), say("Meaning"), *numbers, say("Prior")], rows)

    def _select(self, table: ReportTable, is_detail: bool) -> ReportTable:
        """Return the rows of a table of `shown` that belong to the details, or else the other rows."""
        rows = zip(self.shown, table.rows, strict=True)
        details = self.summary.other_numbers
        return ReportTable(table.header, [row for name, row in rows if (name in details) == is_detail])

    def parameters(self) -> ReportTable:
        """Return the estimates, with no reproduction number but the headline's. The CSV file has all."""
        return self._select(self._estimates(), is_detail=False)

    def other_numbers(self) -> ReportTable:
        """Return the reproduction numbers that are not the headline's, without the column of priors."""
        table = self._select(self._estimates(), is_detail=True)
        return table.without([len(table.header) - 1])

    def _least_squares(self, name: str) -> Cell:
        fit = self.summary.least_squares
        if name in fit.undetermined:
            return self.page.number(None)
        if name in fit.standard_errors:
            return Cell(
                self.language.format_estimate(self.best[name], fit.standard_errors[name]), self.best[name]
            )
        return self.page.number(self.best.get(name))

    def _estimates(self) -> ReportTable:
        if self.summary.maximum:
            return self._at_maximum(self.summary.maximum)
        say, page, posterior = self.language.say, self.page, self.summary.posterior
        errors = self.summary.least_squares.standard_errors
        rows: list[Row] = []
        for name in self.shown:
            best = self._least_squares(name)
            estimates = (
                [*self.interval(posterior[name]), best]
                if posterior
                else [best, page.number(errors.get(name), 2)]
            )
            rows.append([*self._heading(name), *estimates, self._prior(name)])
        numbers = (
            [*self._quantile_names(), say("Least squares")]
            if posterior
            else [say("Least squares"), say("Standard error")]
        )
        header = [say("Name"), say("Meaning"), *numbers, say("Prior")]
        table = page.table("parameters", header, rows)
        # The CSV file keeps its columns.
        return table if self.summary.shows_least_squares else table.without([len(header) - 2])

    def fixed(self) -> FixedValues:
        say, model = self.language.say, self.problem.model
        known = fixed_values(model, self.problem.priors)
        values = {
            name: known[name]
            for name in as_declared(model).parameters
            if name in known and name not in self.problem.priors and known[name] == known[name]
        }
        matrices: dict[str, ReportTable] = {}
        for name, family in model.strata.families.items():
            if len(family.dimensions) == 2 and not values.keys().isdisjoint(family.members.values()):
                down, across = (model.strata.dimensions[dimension] for dimension in family.dimensions)
                cells = {labels: values.pop(member, None) for labels, member in family.members.items()}
                body: list[Row] = [
                    [row, *(self.page.number(cells.get((row, column)), 4) for column in across)]
                    for row in down
                ]
                about = self.language.translate_term(
                    as_declared(model).parameters[next(iter(family.members.values()))].about
                )
                caption = f"{name}[{', '.join(family.dimensions)}]" + f": {about}" * bool(about)
                matrices[caption] = self.page.table(f"matrix-{len(matrices) + 1}", ["", *across], body)
        rows: list[Row] = [
            [*self._heading(name), self.page.number(value, 5)] for name, value in values.items()
        ]
        return FixedValues(
            self.page.table("fixed", [say("Name"), say("Meaning"), say("Value")], rows), matrices
        )

    def errors(self) -> ReportTable:
        say = self.language.say
        summary, rows = self.summary, list[Row]()
        header = ["RMSE", "MSE", "MAE"] + ["E"] * (summary.least_squares.E is not None)
        printed = summary.published and summary.published.printed_E
        header += [say("E as printed")] * (printed is not None)
        for name, fit in fitted_curves(summary, self.language).items():
            cells = [
                self.page.number(error, 4) for error in (fit.rmse, fit.mse, fit.mae, getattr(fit, "E", None))
            ]
            cells.append(self.page.number(getattr(fit, "printed_E", None), 5))
            rows.append([name, *cells[: len(header)]])
        return self.page.table("errors", [say("Curve"), *header], rows)

    def modes(self) -> ReportTable | None:
        say, modes = self.language.say, self.summary.modes
        if len(modes) < 2:
            return None
        rows: list[Row] = [
            [
                say("Share"),
                say("of the posterior"),
                *(Cell(f"{100 * mode.share:.0f}%", mode.share) for mode in modes),
            ]
        ]
        for name in self.shown:
            intervals = [self.interval(mode.posterior[name]) for mode in modes]
            texts = [
                say("{median} ({low} to {high})", median=m.text, low=low.text, high=high.text)
                for m, low, high in intervals
            ]
            rows.append(
                [
                    *self._heading(name),
                    *(Cell(text, cells[0].value) for text, cells in zip(texts, intervals, strict=True)),
                ]
            )
        return self.page.table(
            "modes",
            [say("Name"), say("Meaning"), *(say("Mode {number}", number=n + 1) for n in range(len(modes)))],
            rows,
        )

    def checks(self) -> ReportTable:
        say, page = self.language.say, self.page

        def percent(share: float) -> Cell:
            return Cell(f"{100 * share:.0f}%", share)

        rows: list[Row] = [
            [
                self.language.translate_term(observed.series.name),
                percent(check.coverage_50),
                percent(check.coverage_90),
                page.fixed(check.runs, 0),
                page.fixed(check.runs_expected, 0),
                page.fixed(check.autocorrelation, 2),
            ]
            for observed, check in zip(self.problem.observed, self.summary.checks.posterior, strict=True)
        ]
        header = [
            say("Series"),
            say("In the 50% band"),
            say("In the 90% band"),
            say("Runs"),
            say("Runs expected"),
            say("Autocorrelation"),
        ]
        return page.table("checks", header, rows)

    def identifiability(self) -> ReportTable:
        say, identifiability = self.language.say, self.summary.identifiability
        rows: list[Row] = []
        for name, profile in identifiability.profiles.items():
            narrowed = identifiability.posterior_contraction.get(name, math.nan)
            ends = [
                Cell(say("open"), None) if math.isnan(end) else self.page.number(end)
                for end in (profile.lower, profile.upper)
            ]
            share = (
                self.page.number(None)
                if math.isnan(narrowed)
                else Cell(f"{100 * max(narrowed, 0):.0f}%", narrowed)
            )
            rows.append(
                [
                    *self._heading(name),
                    share,
                    *ends,
                    self.page.number(self.summary.least_squares.standard_errors.get(name), 2),
                ]
            )
        header = [
            say("Name"),
            say("Meaning"),
            say("Narrowed by"),
            say("Profile, lower"),
            say("Profile, upper"),
            say("Standard error"),
        ]
        table = self.page.table("identifiability", header, rows)
        return table.without([3, 4, 5]) if identifiability.profiles_skipped else table

    def power_scaling(self) -> ReportTable | None:
        say, key = self.language.say, self.summary.headline_r0
        if key is None or (scaling := self.summary.identifiability.power_scaling.get(key)) is None:
            return None
        weaker, stronger = (
            Interval(lower=lower, median=median, upper=upper)
            for lower, median, upper in (scaling.weaker, scaling.stronger)
        )
        versions = {
            say("A fifth weaker"): weaker,
            say("As given"): self.summary.marginals[key],
            say("A quarter stronger"): stronger,
        }
        return self.page.table(
            "power-scaling",
            [say("Priors"), *self._quantile_names()],
            [[text, *self.interval(quantiles)] for text, quantiles in versions.items()],
        )

    def diagnostics(self) -> ReportTable:
        say, page = self.language.say, self.page
        rows: list[Row] = [
            [
                *self._heading(name),
                page.fixed(marginal.r_hat, 3),
                page.fixed(marginal.ess_bulk, 0),
                page.fixed(marginal.ess_tail, 0),
            ]
            for name, marginal in self.summary.marginals.items()
            if name in self.shown
        ]
        return page.table(
            "diagnostics", [say("Name"), say("Meaning"), "R-hat", say("Bulk ESS"), say("Tail ESS")], rows
        )
