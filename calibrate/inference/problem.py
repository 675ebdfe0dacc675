"""A Problem joins a model, priors and observed series. ProblemDensity is its posterior as a LogDensity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.analysis.next_generation import NextGeneration
from calibrate.analysis.positivity import NegativeCompartment, find_negative
from calibrate.core.arrays import Floats, Values
from calibrate.inference.derived import NUMBERS, Reading, SolutionReader
from calibrate.inference.feedback import RandomWalks
from calibrate.inference.gradients.adjoint import AdjointSolver, FixedStepGradient, has_adjoint
from calibrate.inference.gradients.stencil import Stencil, zero_non_finite
from calibrate.inference.log_density import Derivatives, Likelihood, LogDensity, Tuning
from calibrate.inference.observed import Observations, ObservedSeries, Prediction
from calibrate.inference.predictor import Predictor
from calibrate.model.model import OdeModel, count_draws, take_draws
from calibrate.model.symbolic.expressions import Expr, collect_names
from calibrate.model.symbolic.formula import Formula
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.priors import Prior
from calibrate.series.clock import Clock
from calibrate.solvers.integrator import FEWEST_STEPS, Solver

# The standard deviation of a guide's error in the log likelihood. It costs HMC a few percent of its moves.
_GUIDE_ERROR = 0.07
# Of the longest time between two observations.
_STEP_DIVISIONS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 512)


@dataclass(frozen=True, eq=False)
class Problem:
    """A Problem describes what is to be estimated. Its parts, such as `predictor`, do the work."""

    model: OdeModel
    priors: Mapping[str, Prior]
    observed: tuple[ObservedSeries, ...]
    clock: Clock
    solver: Solver
    #: Expressions of parameters, of the reproduction numbers and of `readings`.
    derived: Mapping[str, Expr] = field(default_factory=dict)
    readings: Mapping[str, Reading] = field(default_factory=dict)
    #: The derived quantities that get a profile interval.
    profiled: Sequence[str] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        """Send another process the description alone. That process takes the kernels from the cache."""
        return type(self), tuple(getattr(self, item.name) for item in fields(self))

    @cached_property
    def prior(self) -> JointPrior:
        """Return the joint prior of the estimated parameters."""
        return JointPrior(self.priors)

    @cached_property
    def predictor(self) -> Predictor:
        """Return the Predictor, which compiles the model when it is first needed."""
        return Predictor(self.model, self.observed, self.solver)

    @cached_property
    def observations(self) -> Observations:
        """Return all the observed series together, for their likelihood and residuals."""
        return Observations(self.observed, self.model.defaults)

    @cached_property
    def has_adjoint(self) -> bool:
        """Return whether the log likelihood has a compiled gradient by the adjoint method."""
        return has_adjoint(self.model, self.observed, list(self.priors))

    @cached_property
    def adjoint_solver(self) -> AdjointSolver:
        """Return the compiled forward and backward sweeps of the gradient."""
        return AdjointSolver(self.model, self.observed, list(self.priors), self.predictor)

    @cached_property
    def next_generation(self) -> NextGeneration | None:
        """Return the model's next-generation matrix, or None if it names no infected states."""
        return NextGeneration(self.model) if self.model.infected else None

    @cached_property
    def _derived(self) -> Formula:
        return Formula(list(self.derived.values()))

    @cached_property
    def _uses_reproduction_numbers(self) -> bool:
        """Return whether a derived quantity, or a peak or a mean in one, uses a number at the start."""
        summaries = (reading.expression for reading in self.readings.values() if reading.kind != "number")
        return any(term.has(*NUMBERS.values()) for term in (*self.derived.values(), *summaries))

    @cached_property
    def _reader(self) -> SolutionReader:
        return SolutionReader(self.model, self.readings, self.solver.rtol, self.next_generation)

    @cached_property
    def fitted_names(self) -> tuple[str, ...]:
        """Return the estimated parameters that the predictions depend on, as opposed to the noise alone."""
        used = set(self.model.dynamic_names).union(*(observed.predicted_from for observed in self.observed))
        used |= set(self.model.network.label_patches(used))
        return tuple(name for name in self.priors if name in used)

    @cached_property
    def interpretable_names(self) -> tuple[str, ...]:
        """Return the estimated parameters that mean something alone: all but the knots of smooth curves."""
        return tuple(name for name in self.priors if name not in self.model.knots)

    @property
    def span(self) -> float:
        """Return the model's time of the last observation."""
        return float(self.predictor.times[-1])

    @property
    def has_no_cases(self) -> bool:
        """Return whether the model has an infection and every observation is zero."""
        return bool(self.observed and self.model.infected) and not self.observations.data.any()

    def with_data(self, values: list[Floats]) -> "Problem":
        """Return the same problem, with the same kernels, and other values for each series' periods."""
        observed = tuple(old.with_values(new) for old, new in zip(self.observed, values, strict=True))
        problem = replace(self, observed=observed)
        problem.__dict__.update(predictor=self.predictor, next_generation=self.next_generation)
        return problem

    def find_negative_state(self, values: Values) -> NegativeCompartment | None:
        """Return a compartment that falls below zero within the fitted span, or None if none does."""
        return find_negative(self.model, values, self.span, self.predictor.solve_states)

    def rests_on_r0(self, name: str) -> bool:
        """Return whether a quantity is a reproduction number, or is derived from one."""
        terms = [self.derived[name]] if name in self.derived else []
        for term in terms:  # the list grows by the expressions of the readings that it uses
            terms += [self.readings[used].expression for used in collect_names(term) & self.readings.keys()]
        return name in NUMBERS or any(term.has(*NUMBERS.values()) for term in terms)

    def _compute_reproduction_numbers(self, values: Values) -> dict[str, Floats]:
        """Return each draw's basic and effective numbers at the start, or nothing if the model has no R0."""
        if self.next_generation is None:
            return {}
        basic, initial = (
            self.next_generation.compute_basic(values),
            self.next_generation.compute_initial(values),
        )
        return dict(
            zip(NUMBERS, (basic.generation, basic.host, initial.generation, initial.host), strict=True)
        )

    def compute_config_quantities(
        self, values: Values, numbers: dict[str, Floats] | None = None
    ) -> dict[str, Floats]:
        """Return each draw's value of each quantity of [derive].

        `numbers` are the reproduction numbers, if the caller has them already.
        """
        known = {**self.model.defaults, **values}
        if self._uses_reproduction_numbers:
            numbers = numbers or self._compute_reproduction_numbers(values)
            known |= {NUMBERS[name].name: number for name, number in numbers.items()}
        if self.readings:
            known |= self._reader(values, known)
        return dict(zip(self.derived, self._derived(known, (count_draws(values),)), strict=True))

    def derived_quantities(self, values: Values) -> dict[str, Floats]:
        """Return each draw's value of the quantities of [derive] and of the reproduction numbers."""
        numbers = self._compute_reproduction_numbers(values)
        return self.compute_config_quantities(values, numbers) | numbers


@dataclass(frozen=True)
class ProblemDensity(LogDensity):
    """This is a problem's posterior as a LogDensity. Its tuning is the solver's first step."""

    problem: Problem
    first_step: float | None = None

    @property
    def prior(self) -> JointPrior:
        return self.problem.prior

    @property
    def has_fast_gradient(self) -> bool:
        return self.problem.has_adjoint

    @property
    def knots(self) -> tuple[str, ...]:
        return self.problem.model.knots

    def _predict(self, values: Values) -> Prediction:
        return self.problem.predictor.predict(values, self.first_step)

    def log_likelihood(self, values: Values) -> Likelihood:
        return self.problem.observations.likelihood(values, self._predict(values))

    def derivatives(self, coordinates: JointPrior, points: Floats) -> Derivatives:
        """Return the log likelihood's gradient and curvature at `points[point, axis]`, by differences.

        The curvature is Fisher's information, which takes no more solutions than the gradient does.
        """
        problem, observations, stencil = self.problem, self.problem.observations, Stencil(points)
        values = coordinates.values(stencil.points)
        prediction = self._predict(values)
        with np.errstate(all="ignore"):
            scores = stencil.slope(observations.likelihood(values, prediction).pointwise)
            spreads = stencil.centre(observations.spreads(values, prediction))
            sensitivities = zero_non_finite(stencil.slope(observations.stack_expected(prediction)) / spreads)
            sensitivities = zero_non_finite(
                observations.decorrelate(coordinates.values(points), sensitivities)
            )
            is_fitted = np.isin(list(problem.priors), problem.fitted_names)
            noise_information = np.where(is_fitted, 0.0, np.sum(scores**2, axis=1))
            information = sensitivities.mT @ sensitivities + noise_information[:, None] * np.eye(
                len(coordinates)
            )
            return Derivatives(scores.sum(axis=1), information)

    def derived_quantities(self, values: Values) -> dict[str, Floats]:
        return self.problem.derived_quantities(values)

    def tune(self, values: Values) -> Tuning:
        return self.problem.predictor.choose_first_step(values)

    def apply_tuning(self, tuning: Tuning) -> "ProblemDensity":
        return ProblemDensity(self.problem, tuning)

    def tune_guide(self, values: Values) -> Tuning:
        """Return the longest RK4 step whose error in the log likelihood is alike in all these draws.

        Return None if there is no such step, as for a stiff model.
        """
        problem, exact = self.problem, self.log_likelihood(values).total
        if not (problem.has_adjoint and problem.span and (usable := np.isfinite(exact)).any()):
            return None
        values, exact = take_draws(values, usable), exact[usable]
        longest = min(np.diff(problem.predictor.times).max(), problem.span / FEWEST_STEPS)
        for parts in _STEP_DIVISIONS:
            solver = Solver("rk4", float(longest / parts))
            prediction = problem.predictor.predict(values, solver=solver, retry=False)
            errors = problem.observations.likelihood(values, prediction).total - exact
            # Far from the peak, as a search starts, only the error beside the distance to it matters.
            if np.isfinite(errors).all() and errors.std() < _GUIDE_ERROR + 1e-3 * exact.std():
                return solver.step
        return None

    def make_guide(self, tuning: Tuning) -> "ProblemDensity":
        return self if tuning is None else _FixedStepDensity(self.problem, tuning)


class _FixedStepDensity(ProblemDensity):
    """This approximate posterior solves the model by RK4, with no check of its step."""

    def _predict(self, values: Values) -> Prediction:
        predictor = self.problem.predictor
        # Draws with breakpoints of their own would be solved one at a time on a fixed grid.
        solver = Solver(rtol=1e-5) if predictor.has_moving_switches else Solver("rk4", self.first_step)
        return predictor.predict(values, solver=solver, retry=False)

    @cached_property
    def _gradient(self) -> FixedStepGradient:
        assert self.first_step is not None
        return FixedStepGradient(self.problem.adjoint_solver, self.first_step)

    @property
    def random_walks(self) -> RandomWalks | None:
        return self._gradient if len(self._gradient.knots) else None

    def gradient(self, coordinates: JointPrior, points: Floats) -> Floats:
        return self._gradient.gradient(coordinates, points)
