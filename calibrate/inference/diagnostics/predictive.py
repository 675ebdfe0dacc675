"""Predictive checks compare a series with data that the model simulates (Gelman, Meng & Stern 1996).

Each p-value is the share of simulated series that are at least as extreme as the observed one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from calibrate.core.arrays import Floats, Values
from calibrate.inference.observed import ObservedSeries


@dataclass(frozen=True)
class Extent:
    """These two-sided p-values say whether simulated series reach the observed total and peak."""

    p_total: float
    p_peak: float


@dataclass(frozen=True)
class Check:
    """A check has one series' predictive statistics, each with a p-value that is small if the fit is poor.

    `coverage_50` and `coverage_90` are the shares of the observations inside the predictive intervals.
    `autocorrelation` and `runs` are of the standardised residuals and their signs, as medians over the draws.
    `p_dispersion` is for the sum of their squares.
    """

    coverage_50: float
    coverage_90: float
    p_coverage: float
    autocorrelation: float
    p_autocorrelation: float
    runs: float
    runs_expected: float
    p_runs: float
    p_dispersion: float
    p_total: float
    p_peak: float


def _compute_two_sided_p(observed: float, simulated: Floats) -> float:
    """Return twice the share of the simulated values that lie beyond `observed` on its rarer side."""
    return float(2 * np.min([np.mean(simulated >= observed), np.mean(simulated <= observed), 0.5]))


def check_extent(data: Floats, replicates: Floats) -> Extent:
    """Return whether `replicates[observation, draw]` reach the total and the peak of the data."""
    return Extent(
        _compute_two_sided_p(data.sum(), replicates.sum(axis=0)),
        _compute_two_sided_p(data.max(), replicates.max(axis=0)),
    )


def autocorrelation(residuals: Floats) -> Floats:
    """Return the autocorrelation at lag 1 along the first axis, taken about zero and not about the mean."""
    return np.asarray(
        np.sum(residuals[1:] * residuals[:-1], axis=0) / (np.sum(residuals**2, axis=0) + 1e-300)
    )


def _count_runs(residuals: Floats) -> Floats:
    """Return the number of runs of one sign along the first axis."""
    return np.asarray(1 + np.sum(np.diff(residuals > 0, axis=0), axis=0), dtype=float)


def quantile_residuals(data: Floats, replicates: Floats, rng: np.random.Generator) -> Floats:
    """Return each observation's place among its simulated values, as a normal score (Dunn & Smyth 1996)."""
    below, equal = np.sum(replicates < data[:, None], axis=1), np.sum(replicates == data[:, None], axis=1)
    return np.asarray(
        special.ndtri((below + rng.random(len(data)) * (equal + 1)) / (replicates.shape[1] + 1))
    )


def _compare_with_replicates(data: Floats, means: Floats, spreads: Floats, replicates: Floats) -> Check:
    """Return the check of `data[observation]`. The other arrays are `[observation, posterior draw]`."""
    with np.errstate(all="ignore"):
        seen, simulated = (
            np.clip(np.nan_to_num((y - means) / spreads), -1e100, 1e100) for y in (data[:, None], replicates)
        )
    edges = np.quantile(replicates, [0.05, 0.25, 0.75, 0.95], axis=1, method="inverted_cdf")
    inner, outer = (data >= edges[1]) & (data <= edges[2]), (data >= edges[0]) & (data <= edges[3])
    correlations, runs, reach = autocorrelation(seen), _count_runs(seen), check_extent(data, replicates)
    return Check(
        coverage_50=float(inner.mean()),
        coverage_90=float(outer.mean()),
        p_coverage=float(special.bdtr(outer.sum(), len(data), 0.9)),
        autocorrelation=float(np.median(correlations)),
        p_autocorrelation=float(np.mean(autocorrelation(simulated) >= correlations)),
        runs=float(np.median(runs)),
        runs_expected=float(np.median(_count_runs(simulated))),
        p_runs=float(np.mean(_count_runs(simulated) <= runs)),
        p_dispersion=float(np.mean(np.sum(simulated**2, axis=0) >= np.sum(seen**2, axis=0))),
        p_total=reach.p_total,
        p_peak=reach.p_peak,
    )


def _impute_censored(observed: ObservedSeries, replicates: Floats, rng: np.random.Generator) -> Floats:
    """Return the data, with each censored value drawn from its replicates in or nearest to its range."""
    data = observed.data.copy()
    for row in np.flatnonzero(observed.errors.censored):
        nearest = np.clip(replicates[row], *observed.errors.ranges[row])
        distances = np.nan_to_num(np.abs(nearest - replicates[row]), nan=np.inf)
        data[row] = rng.choice(nearest[distances == distances.min()])
    return data


def check_series(
    observed: ObservedSeries, known: Values, means: Floats, replicates: Floats, rng: np.random.Generator
) -> tuple[Check, Floats]:
    """Return a series' predictive check and its quantile residuals.

    `means` and `replicates` are `[period, draw]` with the missing periods included, and `known` has all
    parameters. Correlated errors are judged by each value's prediction from those before it, which errs
    independently.
    """
    expected, means, replicates = map(
        observed.select_present, (observed.scale_to_data(means), means, replicates)
    )
    data = _impute_censored(observed, replicates, rng)
    with np.errstate(all="ignore"):
        spreads, step = (
            observed.errors.spreads(known, means),
            observed.errors.predict_one_step(known, means, rng),
        )
    whole = _compare_with_replicates(data, expected, spreads, replicates)
    if step is None:
        return whole, quantile_residuals(data, replicates, rng)
    from_bands = {name: getattr(whole, name) for name in ("coverage_50", "coverage_90", "p_total", "p_peak")}
    return replace(_compare_with_replicates(data, *step), **from_bands), quantile_residuals(
        data, step.draws, rng
    )
