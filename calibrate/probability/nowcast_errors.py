"""A likelihood that takes a nowcast's medians as observations allows here for that nowcast's errors.

In logs, each median errs by a multiple of one standard normal error that all share, and by one of its own.
The shared error is integrated out by a Kalman filter: each median is predicted from the model and from how
the earlier ones differ from it. So the terms are proper conditional densities, and no parameter is added.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.codegen import maths
from calibrate.codegen.builder import REAL, REALS, WHOLE, WHOLES, Builder, Value
from calibrate.codegen.compiler import Kernel, vector_width
from calibrate.core.arrays import Floats, Integers
from calibrate.probability.observation_model import ObservationModel
from calibrate.probability.observation_models import NegativeBinomial, Poisson
from calibrate.series.incomplete import CORRELATION

_NEGBIN = NegativeBinomial()


def weigh_evidence(observed: Any, sd: Any, mean: Any, variance: Any, log: Any = np.log) -> tuple[Any, Any]:
    """Return what a median adds to the shared error's precision-weighted mean, and to its precision.

    `variance` is that of the observation model. The function serves arrays and compiled values alike.
    """
    loading = CORRELATION**0.5 * sd
    weight = loading / ((1 - CORRELATION) * sd * sd + (variance + 1.0) / ((mean + 1.0) * (mean + 1.0)))
    return weight * log((observed + 1.0) / (mean + 1.0)), weight * loading


def predict_median(sd: Any, mean: Any, pull: Any, precision: Any, exp: Any = np.exp) -> tuple[Any, Any]:
    """Return where a median is expected and the nowcast's variance in logs, given sums of the evidence."""
    remaining = 1.0 / (1.0 + precision)
    centre = mean * exp(CORRELATION**0.5 * sd * pull * remaining)
    return centre, sd * sd * (1 - CORRELATION + CORRELATION * remaining)


def is_compiled(model: ObservationModel) -> bool:
    """Return whether the observation model has a compiled likelihood for nowcast counts."""
    return type(model) in (Poisson, NegativeBinomial)


def emit_evidence(observed: Value, sd: Value, mean: Value, k: Value) -> tuple[Value, Value]:
    """Emit a median's evidence on the shared error, under a negative binomial with the dispersion `k`."""
    mean = maths.maximum(mean, 0.0)
    return weigh_evidence(observed, sd, mean, mean + mean * mean / k, maths.log)


def emit_nowcast_term(
    observed: Value, sd: Value, mean: Value, k: Value, pull: Value, precision: Value
) -> Value:
    """Emit a median's negative binomial log density given the evidence so far, but for its `data_term`.

    The largest `k` makes it a Poisson's.
    """
    centre, variance = predict_median(sd, maths.maximum(mean, 0.0), pull, precision, maths.exp)
    wider = 1.0 / (1.0 / k + variance)
    return _NEGBIN.joint_term(observed, centre, wider) + _NEGBIN.argument_term(wider)


@functools.cache
def _compile_kernel() -> Kernel:
    """Return the kernel that replaces the log likelihood terms of the nowcast's rows.

    It is called as `kernel(rows, observed, sds, data_terms, count, means, ks, draws, terms)`.
    """
    code = Builder(WHOLES, REALS, REALS, REALS, WHOLE, REALS, REALS, WHOLE, REALS)
    rows, observations, sds, data_terms, count, means, ks, draws, terms = code.arguments
    for draw, width in code.across(draws, vector_width()):
        k = maths.minimum(ks.get(draw, width), _NEGBIN.largest_argument)
        sums = [code.variable(0.0, REAL, width) for _ in range(2)]
        with code.count(count) as index:
            place = rows.get(index) * draws + draw
            observed, sd = (code.value(column.get(index), width=width) for column in (observations, sds))
            mean = means.get(place, width)
            term = emit_nowcast_term(observed, sd, mean, k, *(total.get() for total in sums))
            terms.put(place, term + data_terms.get(index))
            for total, share in zip(sums, emit_evidence(observed, sd, mean, k), strict=True):
                total.set(total.get() + share)
    return Kernel(code)


@dataclass(frozen=True, eq=False)
class NowcastErrors:
    """This class has the incomplete `rows` of a series, with their nowcast `medians` and log `sds`.

    In the methods, `means` and the arguments are those of these rows.
    """

    model: ObservationModel
    rows: Integers
    medians: Floats
    sds: Floats

    def widen(self, variances: Floats, centres: Floats, *arguments: Floats) -> tuple[Any, ...]:
        """Return the observation model with further `variances` in logs, its prediction and its arguments."""
        wider = self.model.widen(variances, centres, *arguments)
        assert wider is not None
        return wider[0], centres, *wider[1:]

    def condition(self, means: Floats, *arguments: Floats, on_later: bool = False) -> tuple[Any, ...]:
        """Return the observation model, prediction and arguments of each median given the earlier medians.

        With `on_later`, each is given all the other medians.
        """
        sds, sizes = self.sds[:, None], np.maximum(means, 0.0)
        shares = weigh_evidence(self.medians[:, None], sds, sizes, self.model.spread(means, *arguments) ** 2)
        sums = ((share.sum(axis=0) if on_later else share.cumsum(axis=0)) - share for share in shares)
        centres, variances = predict_median(sds, self.model.clip(means), *sums)
        return self.widen(variances, centres, *arguments)

    def draw(self, rng: np.random.Generator, means: Floats, *arguments: Floats) -> Floats:
        """Return simulated medians `[row, draw]`, each from its distribution given those drawn before."""
        drawn, sums = np.empty_like(means), np.zeros((2, 1, means.shape[1]))
        for row, sd in enumerate(self.sds):
            mean = self.model.clip(means[row, None])
            given = [value[row, None] if value.ndim > 1 else value for value in arguments]
            centre, variance = predict_median(sd, mean, *sums)
            model, *wider = self.widen(variance, centre, *given)
            drawn[row] = model.draw(rng, *wider)
            spread = self.model.spread(mean, *given)
            sums += weigh_evidence(np.maximum(drawn[row], 0.0), sd, np.maximum(mean, 0.0), spread**2)
        return drawn

    @functools.cached_property
    def _data_terms(self) -> Floats:
        return _NEGBIN.data_term(self.medians)

    def put_compiled_terms(self, terms: Floats, all_means: Floats, k: Floats | None = None) -> None:
        """Overwrite the nowcast's rows of `terms` by the compiled kernel, for a model that `is_compiled`.

        Both arrays have all the observations. A `k` of None means Poisson counts.
        """
        draws, given = all_means.shape[1], (self.rows, self.medians, self.sds, self._data_terms)
        k = np.full(draws, np.inf) if k is None else k
        _compile_kernel()(*given, len(self.rows), np.ascontiguousarray(all_means), k, draws, terms)
