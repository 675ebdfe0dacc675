"""This module says which figures a run has, and prepares each for a report or a notebook."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from calibrate.core.arrays import Floats
from calibrate.core.language import Language
from calibrate.reporting.figures import parameters, run_figures
from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.figures.time_series import DEFAULT_BANDS, find_band_ends
from calibrate.reporting.wording.glossary import Glossary
from calibrate.reporting.wording.names import name_estimated_numbers, name_reproduction_numbers
from calibrate.results.bands import compute_quantiles
from calibrate.results.present import find_start_of_bias
from calibrate.results.rise import list_case_series
from calibrate.storage.stored_run import StoredRun

# Each panel takes time to draw, and a reader looks at only so many.
MOST_PAIRS = 6
MOST_STATES = 24
# R0 counts as constant if its median varies by less than this share, which is the solver's noise.
_CONSTANT = 1e-6


class RunPlots:
    """This class prepares the plots of a stored run.

    Series are numbered from 1, as in `fit.csv`. `bands` are the levels of central intervals, in percent.
    """

    def __init__(self, run: StoredRun, language: Language) -> None:
        self.run, self.language, self.problem = run, language, run.study.problem
        self.glossary = Glossary(run.study, language, name_estimated_numbers(run.summary, language))
        self.numbers = range(1, len(self.problem.observed) + 1)
        self._fit, course = run.read_table("fit"), run.read_table("course")
        if run.sampled and run.study.has_free_curve:  # least squares then only traces the noise
            self._fit = self._fit.drop(columns="least_squares")
        self._courses: dict[Any, pd.DataFrame] = {
            key: rows for key, rows in course.groupby(["kind", "name"], sort=False) if len(rows) > 1
        }
        self._rise = run.summary.rise.t if run.summary.leads_with_rise and run.summary.rise else None
        self._draws: dict[str, dict[str, Floats]] = {}

    def _read_draws(self, group: str) -> dict[str, Floats]:
        """Return a group of `posterior.nc`, which is read only once."""
        if group not in self._draws:
            self._draws[group] = self.run.read_draws(group)
        return self._draws[group]

    def _select_rows(self, number: int) -> pd.DataFrame:
        """Return the rows of `fit.csv` that belong to the series with this number, counted from 1."""
        return self._fit[self._fit["series"] == number]

    def _plot_series(self, draw: Callable[..., None], number: int, alt: str, **arguments: Any) -> Plot:
        """Return the plot that `draw` makes of one series and the further `arguments`."""
        observed, clock = self.problem.observed[number - 1], self.problem.clock
        return Plot(partial(draw, observed=observed, clock=clock, language=self.language, **arguments), alt)

    def _name_series(self, number: int) -> str:
        return self.language.translate_term(self.problem.observed[number - 1].series.name)

    def _add_predictive_bands(self, number: int, bands: Sequence[float]) -> pd.DataFrame:
        """Return a series' rows of `fit.csv`, with the ends of any bands that the file lacks.

        Those come from the posterior predictive draws, which exist only for the periods that have a value.
        """
        rows, all_observed = self._select_rows(number), self.problem.observed
        ends = [end for level in bands for end in find_band_ends(level) if f"predictive_q{end:g}" not in rows]
        if not ends or not self.run.sampled:
            return rows
        first, observed = sum(len(each.data) for each in all_observed[: number - 1]), all_observed[number - 1]
        draws = self._read_draws("posterior_predictive")["y"][..., first : first + len(observed.data)]
        columns = compute_quantiles(draws.reshape(-1, len(observed.data)).T, "predictive_", ends)
        return rows.join(pd.DataFrame(columns, rows.index[observed.present]))

    def plot_fit(self, number: int, bands: Sequence[float] = DEFAULT_BANDS, log: bool = False) -> Plot:
        """Return the plot of a series with its fitted curves and its posterior predictive bands."""
        return self._plot_series(
            run_figures.draw_fit,
            number,
            self.language.say("The observed {name} with the fitted model", name=self._name_series(number)),
            rows=self._add_predictive_bands(number, bands),
            bands=bands,
            curve=self._courses.get(("series", str(number))),
            log=log,
            rise=self._rise,
            objective=self.run.summary.objective,
        )

    def plot_log_fits(self) -> list[Plot]:
        """Return the fit on a logarithmic scale, for each series whose peak dwarfs its usual values."""
        return [
            self.plot_fit(number, log=True)
            for number, data in enumerate((observed.data for observed in self.problem.observed), 1)
            if data.min() >= 0 and data.max() > 20 * max(np.median(data) / 4, data.min())
        ]

    def plot_residuals(self, number: int, bands: Sequence[float] = (95,)) -> Plot:
        """Return the plot of a series' quantile residuals, or for a fit of its plain ones without bands.

        The plain residual of a censored value is zero where the fit is within its range.
        """
        say, rows, observed = self.language.say, self._select_rows(number), self.problem.observed[number - 1]
        if self.run.sampled:
            label, residuals = say("Quantile residual"), rows["residual"].to_numpy()
        else:
            fitted = rows["optimum" if self.run.summary.optimum else "least_squares"].to_numpy()
            label, residuals, bands = say("Observed less fitted"), np.full(len(rows), np.nan), ()
            residuals[observed.present] = -observed.compute_residuals(fitted[observed.present, None])[:, 0]
        alt = say("The residuals of {name} over time", name=self._name_series(number))
        return self._plot_series(
            run_figures.draw_residuals, number, alt, residuals=residuals, label=label, bands=bands
        )

    def plot_prior_predictive(self) -> list[Plot]:
        """Return the plot of each series among series simulated from the priors, if the run made any."""
        return [
            self._plot_series(
                run_figures.draw_prior_predictive,
                number,
                self.language.say(
                    "The observed {name} among series simulated from the priors",
                    name=self._name_series(number),
                ),
                rows=self._select_rows(number),
            )
            for number in self.numbers
            if "prior_q50" in self._fit
        ]

    def list_courses(self, kind: str) -> list[str]:
        """Return the drawable curves of one kind in `course.csv`: "state", "parameter" or "number"."""
        return [
            name
            for (each, name), rows in self._courses.items()
            if each == kind and np.isfinite(rows["q95"]).all()
        ]

    def _find_rt_context(self, key: str) -> run_figures.RtContext:
        """Return what to draw beside the effective reproduction number `key`."""
        summary, doubtful = self.run.summary, None
        if list_case_series(self.problem) and any(
            warning.code == "incomplete" for warning in summary.warnings
        ):
            interval = summary.rise.generation_interval.median if summary.rise else 0.0
            doubtful = max(find_start_of_bias(self.problem, interval), 0.0), self.problem.span
        # The R0 of a config for forecasts follows from an assumed susceptible share, so it is never shown.
        basic = (
            None if summary.for_forecasts else self._courses.get(("basic", key.replace("R_effective", "R0")))
        )
        if basic is not None and not basic["q50"].min() < (1 - _CONSTANT) * basic["q50"].max():
            basic = None
        return run_figures.RtContext(self._rise, doubtful, basic)

    def plot_course(self, kind: str, key: str, bands: Sequence[float] = DEFAULT_BANDS) -> Plot:
        """Return the plot over time of one of the quantities that `list_courses(kind)` names."""
        if kind == "number":
            # Without a vector, the number per generation is the one from host to host.
            name = name_reproduction_numbers(self.language)[
                key if self.problem.model.has_vector else "R_effective_host"
            ]
        else:
            name = self.glossary[key]
        draw = partial(
            run_figures.draw_course,
            rows=self._courses[kind, key],
            name=name,
            bands=bands,
            context=self._find_rt_context(key) if kind == "number" else None,
            clock=self.problem.clock,
            language=self.language,
        )
        return Plot(draw, self.language.say("{name} over time", name=name.meaning or key))

    def plot_headline_r0(self, bands: Sequence[float] = (95,)) -> Plot | None:
        """Return the plot of the posterior of the headline's R0, or None if the run has no such headline."""
        summary = self.run.summary
        if not (self.run.sampled and summary.is_usable):
            return None
        if key := summary.headline_r0:
            draws, low, high = (
                self._read_draws("posterior")[key],
                summary.marginals[key].lower,
                summary.marginals[key].upper,
            )
        elif summary.leads_with_rise and summary.rise and summary.present:
            # Releases that wrote no `present` did not keep these draws.
            draws, low, high = (
                self._read_draws("rise")["R0_host"],
                summary.rise.R0_host.lower,
                summary.rise.R0_host.upper,
            )
        else:
            return None
        if not low < high:
            return None
        draw = partial(parameters.draw_r0, draws=draws.ravel(), bands=bands, language=self.language)
        return Plot(draw, self.language.say("The posterior distribution of R₀"))

    def list_marginals(self) -> list[str]:
        """Return the quantities whose posterior can be drawn, since they are neither constant nor NaN."""
        return [
            key for key, each in self.run.summary.marginals.items() if np.isfinite(each.r_hat + each.upper)
        ]

    def plot_marginal(self, key: str, bands: Sequence[float] = ()) -> Plot:
        """Return the plot of the prior and the posterior of a parameter or a derived quantity."""
        prior, posterior = (self._read_draws(group)[key].ravel() for group in ("prior", "posterior"))
        name = self.glossary[key]
        draw = partial(parameters.draw_marginal, prior=prior, posterior=posterior, name=name, bands=bands)
        return Plot(draw, self.language.say("The prior and the posterior of {name}", name=name.in_words))

    def choose_pairs(self) -> list[tuple[str, str]]:
        """Return the few pairs of parameters whose draws have the strongest rank correlation."""
        posterior = self._read_draws("posterior")
        draws = {
            name: posterior[name].ravel()
            for name in self.problem.interpretable_names
            if np.ptp(posterior[name])
        }
        spearman = pd.DataFrame(draws).rank().corr().abs().to_dict()
        return sorted(combinations(draws, 2), key=lambda pair: -spearman[pair[0]][pair[1]])[:MOST_PAIRS]

    def plot_pair(self, across: str, up: str, bands: Sequence[float] = ()) -> Plot:
        """Return the plot of the joint posterior of two quantities, over the draws that define both."""
        x, y = (self._read_draws("posterior")[key].ravel() for key in (across, up))
        defined, names = np.isfinite(x + y), (self.glossary[across], self.glossary[up])
        draw = partial(parameters.draw_pair, draws=(x[defined], y[defined]), names=names, bands=bands)
        return Plot(draw, self.language.say("The joint posterior of {names}", names=[across, up]))

    def plot_profiles(self) -> list[Plot]:
        """Return the plot of each profile that the run has computed."""
        plots = []
        for key, profile in self.run.summary.identifiability.profiles.items():
            values, drops, name = (
                np.array(profile.values, float),
                np.array(profile.drops, float),
                self.glossary[key],
            )
            if len(values) > 1 and np.isfinite(values).all() and self.problem.observed:
                draw = partial(
                    parameters.draw_profile, values=values, drops=drops, name=name, language=self.language
                )
                plots.append(Plot(draw, self.language.say("The profile of {name}", name=name.in_words)))
        return plots

    def plot_traces(self) -> list[Plot]:
        """Return the plot of the ensembles' traces for each estimated parameter but knots. A fit has none."""
        if (sampler := self.run.summary.sampler) is None:
            return []
        return [
            Plot(
                partial(
                    parameters.draw_trace,
                    draws=self._read_draws("posterior")[key],
                    walkers=sampler.walkers_kept or sampler.walkers,
                    steps=sampler.steps,
                    name=self.glossary[key],
                    language=self.language,
                ),
                self.language.say("The ensembles' traces of {name}", name=self.glossary[key].in_words),
            )
            for key in self.problem.interpretable_names
        ]
