"""Which figures a run has, each ready to be drawn for a report or a notebook."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from calibrate.core.arrays import Floats
from calibrate.core.language import Language
from calibrate.inference.observed import ObservedSeries
from calibrate.reporting.figures import run_figures
from calibrate.reporting.figures.drawing import Draw
from calibrate.reporting.names import Name, Names, reproduction_names
from calibrate.results.present import doubtful_from
from calibrate.results.rise import case_series
from calibrate.results.summaries.records import Interval
from calibrate.storage.stored_run import StoredRun

# Each panel takes time to draw, and a reader looks at only so many.
_MOST_PAIRS = 6
_MOST_STATES = 24


@dataclass(frozen=True)
class Plot:
    """`alt` describes it for a reader who cannot see it."""

    draw: Draw
    alt: str


def _excess(observed: ObservedSeries, fitted: Floats) -> Floats:
    """Of each period's value over the fit. A censored one has none where the fit is within its range."""
    excess = np.full(len(fitted), np.nan)
    excess[observed.present] = -observed.misses(fitted[observed.present, None])[:, 0]
    return excess


class RunPlots:
    def __init__(self, run: StoredRun, language: Language) -> None:
        self.run, self.language, self.problem = run, language, run.study.problem
        self.names = Names(run, language)
        table = run.table("fit")
        if run.sampled and run.study.has_free_curve:  # least squares then only traces the noise
            table = table.drop(columns="least_squares")
        self._rise = run.summary.rise.t if run.summary.leads_with_rise and run.summary.rise else None
        self._series = [
            (observed, table[table["series"] == number])
            for number, observed in enumerate(self.problem.observed, 1)
        ]
        self._clock: dict[str, Any] = {"clock": self.problem.clock, "language": language}

    @cached_property
    def _draws(self) -> dict[str, Floats]:
        return self.run.draws("posterior")

    def _called(self, name: str) -> str:
        return self.names[name].meaning or name

    def _curve_of(self, number: int) -> pd.DataFrame | None:
        """Return the model's course between the observations of a sparse level, or else None."""
        table = self.run.table("course")
        rows = table[(table["kind"] == "series") & (table["name"] == str(number))]
        return rows if len(rows) > 1 else None

    def _name_course(self, kind: str, name: str) -> Name:
        if kind != "number":
            return self.names[name]
        if name == "R_effective" and self.problem.model.has_vector:
            return reproduction_names(self.language)[name]
        return Name("Rt", self.language.say("effective reproduction number"))

    def _doubtful_times(self) -> tuple[float, float] | None:
        """Return the times at which incomplete counts pull Rt down, if there are any."""
        summary, series = self.run.summary, case_series(self.problem)
        if not series or all(warning.code != "incomplete" for warning in summary.warnings):
            return None
        interval = summary.rise.generation_interval.median if summary.rise else 0.0
        return max(doubtful_from(self.problem, interval), 0.0), self.problem.span

    def headline_r0(self) -> list[Plot]:
        """Return the posterior of the headline's R0, if the run has one."""
        summary = self.run.summary
        if not (self.run.sampled and summary.is_usable):
            return []
        interval: Interval
        if key := summary.headline_r0:
            draws, interval = self._draws[key], summary.marginals[key]
        elif summary.leads_with_rise and summary.rise and summary.present:
            # Releases that wrote no `present` did not keep these draws.
            draws, interval = self.run.draws("rise")["R0_host"], summary.rise.R0_host
        else:
            return []
        if not np.isfinite(interval.upper) or interval.upper <= interval.lower:
            return []
        draw = partial(
            run_figures.posterior_of_r0, draws=draws.ravel(), interval=interval, language=self.language
        )
        return [Plot(draw, self.language.say("The posterior distribution of R₀"))]

    def fits(self, log: bool = False) -> list[Plot]:
        return [
            Plot(
                partial(
                    run_figures.fit,
                    observed=observed,
                    rows=rows,
                    curve=self._curve_of(number),
                    log=log,
                    rise=self._rise,
                    objective=self.run.summary.objective,
                    **self._clock,
                ),
                self.language.say("The observed {name} with the fitted model", name=observed.series.name),
            )
            for number, (observed, rows) in enumerate(self._series, 1)
            if not log
            or (
                observed.data.min() >= 0
                and observed.data.max() > 20 * max(np.median(observed.data) / 4, observed.data.min())
            )
        ]

    def residuals(self) -> list[Plot]:
        say, sampled = self.language.say, self.run.sampled
        label = say("Quantile residual") if sampled else say("Observed less fitted")
        fitted = "optimum" if self.run.summary.optimum else "least_squares"
        return [
            Plot(
                partial(
                    run_figures.residuals,
                    observed=observed,
                    values=rows["residual"].to_numpy()
                    if sampled
                    else _excess(observed, rows[fitted].to_numpy()),
                    label=label,
                    band=1.96 * sampled,
                    **self._clock,
                ),
                say("The residuals of {name} over time", name=observed.series.name),
            )
            for observed, rows in self._series
        ]

    def prior_predictive(self) -> list[Plot]:
        return [
            Plot(
                partial(run_figures.prior_predictive, observed=observed, rows=rows, **self._clock),
                self.language.say(
                    "The observed {name} among series simulated from the priors", name=observed.series.name
                ),
            )
            for observed, rows in self._series
            if "prior_q50" in rows
        ]

    def courses(self, kind: str, hidden: tuple[str, ...] = ()) -> list[Plot]:
        """Of each "state", each changing "parameter", or of each effective "number"."""
        table = self.run.table("course")
        return [
            Plot(
                partial(
                    run_figures.course,
                    rows=rows,
                    name=self._name_course(kind, str(name)),
                    doubtful=self._doubtful_times() if kind == "number" else None,
                    threshold=kind == "number",
                    rise=self._rise if kind == "number" else None,
                    **self._clock,
                ),
                self.language.say(
                    "{name} over time", name=self._name_course(kind, str(name)).meaning or name
                ),
            )
            for name, rows in table[table["kind"] == kind].groupby("name", sort=False)
            if name not in hidden and np.isfinite(rows["q95"]).all() and len(rows) > 1
        ][:_MOST_STATES]

    def marginals(self, names: list[str]) -> list[Plot]:
        prior = self.run.draws("prior")
        return [
            Plot(
                partial(
                    run_figures.prior_and_posterior,
                    prior=prior[name].ravel(),
                    posterior=self._draws[name].ravel(),
                    name=self.names[name],
                    language=self.language,
                ),
                self.language.say("The prior and the posterior of {name}", name=self._called(name)),
            )
            for name in names
            if np.isfinite(self.run.summary.marginals[name].r_hat + self.run.summary.marginals[name].upper)
        ]

    def pairs(self) -> list[Plot]:
        """The pairs that depend on each other most."""
        draws = {name: self._draws[name].ravel() for name in self.problem.named if np.ptp(self._draws[name])}
        spearman = pd.DataFrame(draws).rank().corr().abs().to_dict()
        strength = {(one, other): spearman[one][other] for one, other in combinations(draws, 2)}
        return [
            Plot(
                partial(
                    run_figures.pair,
                    draws=(draws[one], draws[other]),
                    names=(self.names[one], self.names[other]),
                ),
                self.language.say("The joint posterior of {names}", names=[one, other]),
            )
            for one, other in sorted(strength, key=lambda pair: -strength[pair])[:_MOST_PAIRS]
        ]

    def profiles(self) -> list[Plot]:
        return [
            Plot(
                partial(
                    run_figures.profile,
                    values=np.array(profile.values, float),
                    drops=np.array(profile.drops, float),
                    name=self.names[name],
                    language=self.language,
                ),
                self.language.say("The profile of {name}", name=self._called(name)),
            )
            for name, profile in self.run.summary.identifiability.profiles.items()
            if len(profile.values) > 1 and np.isfinite(profile.values).all() and self.problem.observed
        ]

    def traces(self) -> list[Plot]:
        if (sampler := self.run.summary.sampler) is None:
            return []
        return [
            Plot(
                partial(
                    run_figures.trace,
                    draws=self._draws[name],
                    walkers=sampler.walkers_kept or sampler.walkers,
                    steps=sampler.steps,
                    name=self.names[name],
                    language=self.language,
                ),
                self.language.say("The ensembles' traces of {name}", name=self._called(name)),
            )
            for name in self.problem.named
        ]
