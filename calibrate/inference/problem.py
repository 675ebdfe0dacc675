"""The Problem: a model, priors and observed series; and its posterior as a LogDensity."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.analysis.next_generation import NextGeneration
from calibrate.analysis.positivity import Negative, find_negative
from calibrate.core.arrays import Floats, Values
from calibrate.data.clock import Clock
from calibrate.inference.log_density import Derivatives, Likelihood, LogDensity, Tuning
from calibrate.inference.observed import Observations, ObservedSeries
from calibrate.inference.predictor import Predictor
from calibrate.inference.stencil import Stencil, finite
from calibrate.model.expressions import Expr, names_in
from calibrate.model.formula import Formula
from calibrate.model.model import OdeModel, count_draws
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.priors import Prior
from calibrate.solvers.integrator import Solver


@dataclass(frozen=True, eq=False)
class Problem:
    """A description, whose parts do the work: `prior`, `predictor`, `observations`, `next_generation`."""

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
        return JointPrior(self.priors)

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.model, self.observed, self.solver)

    @cached_property
    def observations(self) -> Observations:
        return Observations(self.observed, self.model.defaults)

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
        return float(self.predictor.times[-1])

    @property
    def has_no_cases(self) -> bool:
        return bool(self.observed and self.model.infected) and not self.observations.data.any()

    def with_data(self, values: list[Floats]) -> "Problem":
        """The same problem, and the same kernels, with other values for each series' periods."""
        observed = tuple(
            replace(old, series=replace(old.series, value=np.where(old.present, new, np.nan)))
            for old, new in zip(self.observed, values, strict=True)
        )
        problem = replace(self, observed=observed)
        problem.__dict__.update(predictor=self.predictor, next_generation=self.next_generation)
        return problem

    def negative_state(self, values: Values) -> Negative | None:
        return find_negative(self.model, values, self.span, self.predictor.states)

    def derived_quantities(self, values: Values) -> dict[str, Floats]:
        """What follows from the parameters: those of [derive], and the reproduction numbers."""
        shape = (count_draws(values),)
        quantities = dict(
            zip(self.derived, self._derived({**self.model.defaults, **values}, shape), strict=True)
        )
        if self.next_generation is not None:
            basic, initial = self.next_generation.basic(values), self.next_generation.initial(values)
            quantities |= {"R0": basic.generation, "R0_host": basic.host}
            quantities |= {"R_effective": initial.generation, "R_effective_host": initial.host}
        return quantities


@dataclass(frozen=True)
class ProblemDensity(LogDensity):
    """Its tuning is the solver's first step."""

    problem: Problem
    first_step: float | None = None

    @property
    def prior(self) -> JointPrior:
        return self.problem.prior

    def log_likelihood(self, values: Values) -> Likelihood:
        prediction = self.problem.predictor.predict(values, self.first_step)
        return self.problem.observations.likelihood(values, prediction)

    def derivatives(self, coordinates: JointPrior, points: Floats) -> Derivatives:
        """The curvature is Fisher's information, which takes no more solutions than the gradient does."""
        problem, observations, stencil = self.problem, self.problem.observations, Stencil(points)
        values = coordinates.values(stencil.points)
        prediction = problem.predictor.predict(values, self.first_step)
        with np.errstate(all="ignore"):
            scores = stencil.slope(observations.likelihood(values, prediction).pointwise)
            spreads = stencil.centre(observations.spreads(values, prediction))
            sensitivities = finite(stencil.slope(observations.predicted(prediction)) / spreads)
            is_fitted = np.isin(list(problem.priors), problem.fitted_names)
            of_noise = np.where(is_fitted, 0.0, np.sum(scores**2, axis=1))
            information = sensitivities.mT @ sensitivities + of_noise[:, None] * np.eye(len(coordinates))
            return Derivatives(scores.sum(axis=1), information)

    def derived_quantities(self, values: Values) -> dict[str, Floats]:
        return self.problem.derived_quantities(values)

    def tune(self, values: Values) -> Tuning:
        return self.problem.predictor.first_step(values)

    def tuned(self, tuning: Tuning) -> "ProblemDensity":
        return ProblemDensity(self.problem, tuning)
