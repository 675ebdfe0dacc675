"""An observation model is applied here to one series, with its censoring and correlated errors."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask, Values
from calibrate.model.symbolic.expressions import collect_names
from calibrate.model.symbolic.formula import Formula
from calibrate.probability import autoregression
from calibrate.probability.nowcast_errors import NowcastErrors, is_compiled
from calibrate.probability.observation_model import Fault, ObservationModel, SeriesLikelihood
from calibrate.probability.observation_models import PREDICTED, TESTED, Normal, ObservationCall
from calibrate.series.censoring import parse_bounds
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import Series

_TINY = 1e-300


def _select_rows(rows: Mask | Integers, *arrays: Floats) -> list[Floats]:
    """Return the chosen rows of each array. An array with one value for each draw serves all rows."""
    return [array[rows] if array.ndim > 1 else array for array in arrays]


class OneStep(NamedTuple):
    """Each observation has a centre, a spread and a simulated value, given the observations before it."""

    centres: Floats
    spreads: Floats
    draws: Floats


class SeriesNoise:
    """A SeriesNoise gives the likelihood of one series, and simulates it.

    `inputs` has a value in each row of the series for the names in the arguments that are not parameters. In
    the methods, `known` has the parameters. `means` is `[observation, draw]` for the rows that are present,
    and `all_means` has all periods.
    """

    def __init__(
        self, call: ObservationCall, series: Series, times: Floats, inputs: Mapping[str, Floats]
    ) -> None:
        self.model, self._call, self._times = call.model, call, times
        self.present, self._inputs = series.is_known, inputs
        #: Which observations are censored, and the `ranges[observation, end]` in which all lie.
        self.censored: Mask = series.is_censored[self.present]
        self.ranges = np.repeat(series.value[self.present, None].astype(float), 2, axis=1)
        #: The observations. A censored one has a stand-in: the middle of its range, or its only limit.
        self.data: Floats = self.ranges[:, 0].copy()
        if series.censored is not None:
            self._use_ranges(series.censored[series.is_censored])
        by_row = {PREDICTED.name, *inputs}
        self._varies = [not by_row.isdisjoint(collect_names(argument)) for argument in call.arguments]
        #: Whether the observation model's own likelihood is all there is to it, but for a nowcast.
        self.is_plain = not (any(self._varies) or self.censored.any() or call.correlation is not None)
        #: None where all counts are complete.
        self.nowcast: NowcastErrors | None = None
        if (nowcast := get_nowcast(series)) is not None and (sds := nowcast.log_sd[self.present]).any():
            rows = np.flatnonzero(sds)
            self.nowcast = NowcastErrors(self.model, rows, self.data[rows], sds[rows])
        self.is_correlated = call.correlation is not None or self.nowcast is not None

    def _use_ranges(self, texts: np.ndarray) -> None:
        """Set the ranges and the stand-in values of the censored observations, from texts such as "<5"."""
        lower, upper = np.reshape([parse_bounds(text, self.model.discrete) for text in texts], (-1, 2)).T
        if TESTED.name in self._inputs:
            upper = np.minimum(upper, self._inputs[TESTED.name][self.present][self.censored])
        lower = lower if self.model.signed else np.maximum(lower, 0.0)
        self.ranges[self.censored] = np.column_stack([lower, upper])
        shown_lower = np.where(np.isfinite(lower), lower, np.minimum(upper, 0.0))
        middle = np.where(np.isfinite(upper), (shown_lower + upper) / 2, lower)
        self.data[self.censored] = np.floor(middle) if self.model.discrete else middle

    @cached_property
    def _formula(self) -> Formula:
        """Return the function that evaluates all the observation model's arguments at once."""
        return Formula(self._call.arguments)

    @cached_property
    def _each_formula(self) -> list[Formula]:
        return [Formula([argument]) for argument in self._call.arguments]

    @cached_property
    def _correlation(self) -> Formula:
        return Formula([self._call.correlation])

    @cached_property
    def _independent(self) -> Callable[..., SeriesLikelihood]:
        """Return the likelihood function that ignores censoring, correlation and any nowcast."""
        if any(self._varies):
            return ObservationModel.make_likelihood(self.model, self.data)
        return self.model.make_likelihood(self.data)

    def _evaluate_arguments(self, known: Values, means: Floats, rows: Mask | slice) -> list[Floats]:
        """Return the observation model's arguments.

        Each has a value for every draw, or every row and draw.
        """
        if not any(self._varies):
            return list(self._formula(known, means.shape[1:]))
        known = {**known, **{name: column[rows, None] for name, column in self._inputs.items()}}
        known[PREDICTED.name] = self.model.clip(means)
        return [
            formula(known, means.shape if varies else means.shape[1:])[0]
            for formula, varies in zip(self._each_formula, self._varies, strict=True)
        ]

    def _compute_coefficients(self, known: Values, draws: int, rows: Mask | slice) -> Floats:
        """Return each row's correlation with the row before. It is NaN if `ar1` is not between −1 and 1."""
        rho = self._correlation(known, (draws,))[0]
        lags = np.diff(self._times[rows]) / self._spacing
        return autoregression.coefficients(np.where(np.abs(rho) < 1, rho, np.nan), lags)

    @cached_property
    def _spacing(self) -> float:
        """Return the usual time between two observations, over which errors have the correlation `ar1`."""
        return autoregression.find_usual_spacing(self._times[self.present])

    @property
    def _normal(self) -> Normal:
        assert isinstance(self.model, Normal)
        return self.model

    def _compute_errors(self, known: Values, means: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the standardised errors, each one's correlation with the one before, and the noise's sd."""
        (sd,) = self._evaluate_arguments(known, means, self.present)
        errors = self._normal.standardise(self.data[:, None], means, sd)
        return errors, self._compute_coefficients(known, means.shape[1], self.present), sd

    def likelihood(self, known: Values, means: Floats) -> SeriesLikelihood:
        """Return the log likelihood. With correlated errors, each term is conditional on those before it."""
        arguments = self._evaluate_arguments(known, means, self.present)
        independent = self._independent(means, *arguments)
        if self.is_plain and self.nowcast is None:
            return independent
        terms, _, faults = independent
        with np.errstate(all="ignore"):
            if self.nowcast is not None and self.is_plain and is_compiled(self.model):
                self.nowcast.put_compiled_terms(terms, means, *arguments)
            elif self.nowcast is not None:
                model, *wider = self.nowcast.condition(*_select_rows(self.nowcast.rows, means, *arguments))
                terms[self.nowcast.rows] = model.pointwise(self.nowcast.medians[:, None], *wider)
            for ends, rows in self._by_range:
                in_rows = _select_rows(rows, *arguments)
                terms[rows] = self.model.log_between(*ends, self.model.clip(means[rows]), *in_rows)
            if self._call.correlation is not None:
                errors, coefficients, _ = self._compute_errors(known, means)
                terms += autoregression.log_ratio(
                    errors, *autoregression.condition_on_past(errors, coefficients)
                )
                faults[np.isnan(coefficients[-1]) & (faults == 0)] = Fault.BAD_CORRELATION
            total = terms.sum(axis=0)
        return SeriesLikelihood(terms, np.where((faults == 0) & np.isfinite(total), total, -np.inf), faults)

    @cached_property
    def _by_range(self) -> list[tuple[Floats, Mask]]:
        """Return each distinct range of the censored observations, with the rows that have it."""
        return [
            (ends, self.censored & (self.ranges == ends).all(axis=1))
            for ends in np.unique(self.ranges[self.censored], axis=0)
        ]

    def leave_one_out(self, known: Values, means: Floats) -> Floats:
        """Return the log density of each observation, given all the others."""
        terms = self.likelihood(known, means).pointwise
        if (nowcast := self.nowcast) is not None:
            with np.errstate(all="ignore"):
                model, *wider = nowcast.condition(*self._select_incomplete(known, means), on_later=True)
                terms[nowcast.rows] = model.pointwise(nowcast.medians[:, None], *wider)
        if self._call.correlation is None:
            return terms
        with np.errstate(all="ignore"):
            errors, coefficients, _ = self._compute_errors(known, means)
            before, all_others = (
                autoregression.log_ratio(errors, *conditional(errors, coefficients))
                for conditional in (autoregression.condition_on_past, autoregression.condition_on_others)
            )
            return np.asarray(terms - before + all_others)

    def _select_incomplete(self, known: Values, means: Floats) -> list[Floats]:
        """Return the means and the arguments in the rows of the nowcast."""
        assert self.nowcast is not None
        return _select_rows(self.nowcast.rows, means, *self._evaluate_arguments(known, means, self.present))

    def spreads(self, known: Values, means: Floats) -> Floats:
        """Return roughly each observation's standard deviation, which includes any nowcast's error."""
        spreads = self.model.spread(means, *self._evaluate_arguments(known, means, self.present))
        if (nowcast := self.nowcast) is not None:
            model, *wider = nowcast.widen(nowcast.sds[:, None] ** 2, *self._select_incomplete(known, means))
            (spreads := spreads.copy())[nowcast.rows] = model.spread(*wider)
        return spreads

    def decorrelate(self, known: Values, slopes: Floats) -> Floats:
        """Turn slopes `[draw, observation, axis]` of the standardised errors into those of innovations."""
        if self._call.correlation is None:
            return slopes
        coefficients = self._compute_coefficients(known, len(slopes), self.present).T[:, :, None]
        return np.asarray((slopes - coefficients * np.roll(slopes, 1, axis=1)) / np.sqrt(1 - coefficients**2))

    def _evaluate_for_drawing(self, known: Values, all_means: Floats) -> list[Floats]:
        """Return the arguments for all periods, with the positive ones kept above 0.

        A spread that follows the prediction may reach 0 in a period that has no observation.
        """
        named = zip(
            self.model.arguments, self._evaluate_arguments(known, all_means, slice(None)), strict=True
        )
        return [np.maximum(value, _TINY) if name in self.model.positive else value for name, value in named]

    def replicate(self, known: Values, all_means: Floats, rng: np.random.Generator) -> Floats:
        """Return a simulated series `[period, draw]`. Where the series has a nowcast, so has this one."""
        arguments = self._evaluate_for_drawing(known, all_means)
        if self._call.correlation is None:
            values = self.model.draw(rng, all_means, *arguments)
            if self.nowcast is not None:
                periods = np.flatnonzero(self.present)[self.nowcast.rows]
                values[periods] = self.nowcast.draw(rng, *_select_rows(periods, all_means, *arguments))
            return values
        errors = autoregression.simulate(
            rng, self._compute_coefficients(known, all_means.shape[1], slice(None))
        )
        return self._normal.with_errors(errors, all_means, *arguments)

    def simulate_future(self, known: Values, all_means: Floats, rng: np.random.Generator) -> Floats:
        """Return simulated final values for all periods. Correlated errors go on from the observed ones."""
        if self._call.correlation is None:
            return self.model.draw(rng, all_means, *self._evaluate_for_drawing(known, all_means))
        errors = np.zeros_like(all_means)
        errors[self.present] = self._compute_errors(known, all_means[self.present])[0]
        coefficients = self._compute_coefficients(known, all_means.shape[1], slice(None))
        drawn = autoregression.simulate_given_known(rng, errors, self.present, coefficients)
        return self._normal.with_errors(drawn, all_means, *self._evaluate_for_drawing(known, all_means))

    def predict_one_step(self, known: Values, means: Floats, rng: np.random.Generator) -> OneStep | None:
        """Return each observation's distribution given the earlier ones, or None for independent errors."""
        if (nowcast := self.nowcast) is not None:
            arguments = self._evaluate_arguments(known, means, self.present)
            spreads, draws = self.model.spread(means, *arguments), self.model.draw(rng, means, *arguments)
            step = OneStep(means.copy(), spreads.copy(), draws)
            model, *wider = nowcast.condition(*self._select_incomplete(known, means))
            parts = wider[0], model.spread(*wider), model.draw(rng, *wider)
            for whole, part in zip(step, parts, strict=True):
                whole[nowcast.rows] = part
            return step
        if self._call.correlation is None:
            return None
        errors, coefficients, sd = self._compute_errors(known, means)
        shift, narrowing = autoregression.condition_on_past(errors, coefficients)
        centres = self._normal.with_errors(shift, means, sd)
        sd = sd * narrowing
        return OneStep(centres, self.model.spread(centres, sd), self.model.draw(rng, centres, sd))
