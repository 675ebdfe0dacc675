"""The Problem: a model, priors and observed series, and the predictions that join them."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from calibrate.analysis.next_generation import NextGeneration
from calibrate.analysis.positivity import Negative, find_negative
from calibrate.core.arrays import Floats, Mask, Values
from calibrate.data.clock import Clock
from calibrate.data.series import Series
from calibrate.model.expressions import Expr, names_in
from calibrate.model.formula import Formula
from calibrate.model.model import OdeModel, count_draws, take_draws
from calibrate.probability.joint_prior import JointPrior, logarithmic
from calibrate.probability.observation_models import FAULTS, Density, Fault, Noise
from calibrate.probability.priors import Prior
from calibrate.solvers.integrator import Integrator, Solver
from calibrate.solvers.solution import CAUSES, Outcome, Solution


@dataclass(frozen=True, eq=False)
class ObservedSeries:
    """A total is integrated from `begin` to `finish`, in model time. A level is read at `finish`."""

    series: Series
    kind: Literal["total", "level"]
    text: str
    expression: Expr
    noise: Noise
    begin: Floats
    finish: Floats
    patch: int | None = None  # None: the sum over all patches

    def in_patch(self, values: Floats) -> Floats:
        """From `[time, patch, draw]` to the `[time, draw]` that this series counts."""
        if self.patch is None and values.shape[1] > 1:
            return np.asarray(values.sum(axis=1))
        return values[:, self.patch or 0]

    @cached_property
    def present(self) -> Mask:
        return ~np.isnan(self.series.value)

    @cached_property
    def data(self) -> Floats:
        return self.series.value[self.present].astype(float)

    @cached_property
    def density(self) -> Callable[..., Density]:
        return self.noise.kind.density(self.data)

    def where_present(self, rows: Floats) -> Floats:
        return rows if len(self.data) == len(rows) else rows[self.present]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, item.name) for item in fields(self))


@dataclass(frozen=True)
class Prediction:
    """For each series, `means[period, draw]`: NaN for a draw that failed. Missing periods are included."""

    means: list[Floats]
    solution: Solution
    retried: int = 0  # draws that the chosen method could not solve, and that `auto` took over


@dataclass(frozen=True)
class Likelihood:
    """`stacked[observation, draw]` for all series in turn; and why any draws have no likelihood."""

    stacked: Floats
    total: Floats
    failures: Counter[str]


def _stacked(parts: list[Floats], draws: int) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate([np.zeros((0, draws)), *parts])


class _Predictor:
    """The compiled side of a Problem: which variables to keep, and how each series is read from them."""

    def __init__(self, model: OdeModel, observed: tuple[ObservedSeries, ...]) -> None:
        self.model, self.observed = model, observed
        totals = list(dict.fromkeys(o.expression for o in observed if o.kind == "total"))
        in_levels = names_in(*(o.expression for o in observed if o.kind == "level"))
        self.states = [state for state in model.states if state in in_levels]
        self.integrator = Integrator(model, totals, in_bulk=True)
        self.keep = self.integrator.system.positions(
            [
                *map(model.states.index, self.states),
                *range(len(model.states), len(model.states) + len(totals)),
            ]
        )
        self.times = np.unique(
            np.concatenate([[0.0], *(edge for o in observed for edge in (o.begin, o.finish))])
        )
        self.readers = [
            (len(self.states) + totals.index(o.expression), self._spans(o))
            if o.kind == "total"
            else Formula([o.expression])
            for o in observed
        ]
        self.noise_arguments = [Formula(o.noise.arguments) for o in observed]

    def _spans(self, observed: ObservedSeries) -> Any:
        """A matrix that adds up the stretches between neighbouring times into each period."""
        first, last = np.searchsorted(self.times, [observed.begin, observed.finish])
        columns = np.concatenate([np.arange(a + 1, b + 1) for a, b in zip(first, last, strict=True)])
        pointers = np.concatenate([[0], np.cumsum(last - first)])
        return sparse.csr_array(
            (np.ones(len(columns)), columns, pointers), shape=(len(first), len(self.times))
        )

    def means(self, values: Values, solution: Solution) -> list[Floats]:
        means = []
        by_patch = solution.by_patch(len(self.model.network))
        for observed, reader in zip(self.observed, self.readers, strict=True):
            if isinstance(reader, Formula):
                found = by_patch[np.searchsorted(self.times, observed.finish)]
                states = {state: found[:, index] for index, state in enumerate(self.states)}
                known = {**self.model.spread(values), **states, "t": observed.finish[:, None, None]}
                mean = observed.in_patch(reader(known, (len(found), *found.shape[2:]))[0])
            else:
                mean = reader[1] @ observed.in_patch(by_patch[:, reader[0]])
            mean[:, solution.failed] = np.nan
            means.append(mean)
        return means


@dataclass(frozen=True, eq=False)
class Problem:
    model: OdeModel
    priors: Mapping[str, Prior]
    observed: tuple[ObservedSeries, ...]
    clock: Clock
    solver: Solver
    derived: Mapping[str, Expr] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the description alone, and takes the kernels from the cache."""
        return type(self), tuple(getattr(self, item.name) for item in fields(self))

    @cached_property
    def prior(self) -> JointPrior:
        return JointPrior(self.priors, logarithmic)

    @cached_property
    def _predictor(self) -> _Predictor:
        return _Predictor(self.model, self.observed)

    @cached_property
    def next_generation(self) -> NextGeneration | None:
        return NextGeneration(self.model) if self.model.infected else None

    @cached_property
    def _derived(self) -> Formula:
        return Formula(list(self.derived.values()))

    @cached_property
    def fitted_names(self) -> tuple[str, ...]:
        """The estimated parameters that the predictions depend on, as opposed to the noise alone."""
        used = self.model.dynamic_names | names_in(*(observed.expression for observed in self.observed))
        used |= set(self.model.network.labels(used))
        return tuple(name for name in self.priors if name in used)

    @cached_property
    def named(self) -> tuple[str, ...]:
        """The estimated parameters that mean something on their own: all but the knots of smooth curves."""
        return tuple(name for name in self.priors if name not in self.model.knots)

    @property
    def span(self) -> float:
        return float(self._predictor.times[-1])

    @property
    def n_observations(self) -> int:
        return len(self.data)

    @property
    def has_no_cases(self) -> bool:
        return bool(self.observed and self.model.infected) and not self.data.any()

    def predict(
        self,
        values: Values,
        first_step: float | None = None,
        solver: Solver | None = None,
        retry: bool = True,
    ) -> Prediction:
        """With `retry`, `auto` takes over the draws for which a chosen method or step is unstable."""
        predictor, solver = self._predictor, solver or self.solver
        solution = predictor.integrator.solve(values, predictor.times, solver, predictor.keep, first_step)
        means = predictor.means(values, solution)
        if not retry or (solver.method == "auto" and not solver.step):
            return Prediction(means, solution)
        # Calling these draws impossible would cut the prior wherever the chosen method is unstable.
        unstable = solution.failed & (solution.outcome != Outcome.BAD_START)
        for observed, mean in zip(self.observed, means, strict=True):
            if not observed.noise.kind.signed:
                unstable |= mean.min(axis=0) < 0
        if len(again := np.flatnonzero(unstable)):
            part, automatic = take_draws(values, again), replace(solver, method="auto", step=None)
            solution.update(
                again, predictor.integrator.solve(part, predictor.times, automatic, predictor.keep)
            )
            means = predictor.means(values, solution)
        return Prediction(means, solution, len(again))

    def with_data(self, values: list[Floats]) -> "Problem":
        """The same problem, and the same kernels, with other values for each series' periods."""
        pairs = zip(self.observed, values, strict=True)
        observed = tuple(
            replace(o, series=replace(o.series, value=np.where(o.present, own, np.nan))) for o, own in pairs
        )
        problem = replace(self, observed=observed)
        problem.__dict__.update(_predictor=self._predictor, next_generation=self.next_generation)
        return problem

    def states(self, values: Values, times: Floats) -> Floats:
        """`[time, state of a patch, draw]`, for the draws in `values`."""
        keep = np.arange(len(self.model.labels))
        solver = replace(self.solver, method="auto", step=None)
        return self._predictor.integrator.solve(values, times, solver, keep).values

    def negative_state(self, values: Values) -> Negative | None:
        return find_negative(self.model, values, self.span, self.states)

    def first_step(self, values: Values) -> float | None:
        """What makes `predict` cheapest for draws like these."""
        predictor = self._predictor
        return predictor.integrator.first_step(values, predictor.times, self.solver, predictor.keep)

    @cached_property
    def data(self) -> Floats:
        """The observations that are not missing, of all series in turn."""
        return np.concatenate([[], *(observed.data for observed in self.observed)])

    def predicted(self, prediction: Prediction) -> Floats:
        """`[observation, draw]`, in the order of `data`."""
        pairs = zip(self.observed, prediction.means, strict=True)
        return _stacked(
            [observed.where_present(mean) for observed, mean in pairs], len(prediction.solution.outcome)
        )

    def residuals(self, prediction: Prediction) -> Floats:
        return self.predicted(prediction) - self.data[:, None]

    def spreads(self, values: Values, prediction: Prediction) -> Floats:
        """The size of the noise on each of `predicted`."""
        triples = zip(self.observed, prediction.means, self._noise_arguments(values), strict=True)
        return _stacked(
            [o.noise.kind.spread(mean[o.present], *arguments) for o, mean, arguments in triples],
            len(prediction.solution.outcome),
        )

    def _noise_arguments(self, values: Values) -> list[Floats]:
        known = {**self.model.defaults, **values}
        return [formula(known, (count_draws(values),)) for formula in self._predictor.noise_arguments]

    def likelihood(self, values: Values, prediction: Prediction) -> Likelihood:
        outcome = prediction.solution.outcome
        triples = zip(self.observed, prediction.means, self._noise_arguments(values), strict=True)
        parts = [o.density(o.where_present(mean), *arguments) for o, mean, arguments in triples]
        total, failures = sum((part.total for part in parts), np.zeros(len(outcome))), Counter[str]()
        if total.min() == -np.inf or outcome.any():
            lost = prediction.solution.failed
            failures.update(CAUSES[Outcome(code)] for code in outcome[lost])
            for part in parts:
                failures.update(FAULTS[Fault(int(code))] for code in part.faults[(part.faults > 0) & ~lost])
                part.terms[:, part.faults > 0] = -np.inf
                lost = lost | (part.faults > 0)
        return Likelihood(_stacked([part.terms for part in parts], len(outcome)), total, failures)

    def replicate(self, values: Values, prediction: Prediction, rng: np.random.Generator) -> list[Floats]:
        """New data for each draw, `[period, draw]`: the prediction with noise on it."""
        triples = zip(self.observed, prediction.means, self._noise_arguments(values), strict=True)
        with np.errstate(all="ignore"):
            return [observed.noise.kind.draw(rng, mean, *arguments) for observed, mean, arguments in triples]

    def derived_quantities(self, values: Values) -> dict[str, Floats]:
        """What follows from the parameters: the derived values, and the reproduction numbers."""
        shape = (count_draws(values),)
        found = dict(zip(self.derived, self._derived({**self.model.defaults, **values}, shape), strict=True))
        if self.next_generation is not None:
            basic, initial = self.next_generation.basic(values), self.next_generation.initial(values)
            found |= {"R0": basic.generation, "R0_host": basic.host}
            found |= {"R_effective": initial.generation, "R_effective_host": initial.host}
        return found
