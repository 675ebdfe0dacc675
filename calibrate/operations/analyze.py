"""A model is analysed here without data: its R0, equilibria, thresholds and epidemic."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from calibrate.analysis import epidemic, periodic, thresholds
from calibrate.analysis.equilibria import MOST_SEARCHED, Equilibrium, find_equilibria
from calibrate.analysis.formulas import derive_r0_formulas
from calibrate.analysis.next_generation import CONVENTIONS, NextGeneration
from calibrate.analysis.reference_state import (
    describe_first_cases_left_out,
    describe_other_equilibrium,
    describe_undefined_r0,
)
from calibrate.core.arrays import Values
from calibrate.core.errors import InputError, at
from calibrate.core.limits import MOST_INFECTED
from calibrate.core.messages import Message, say
from calibrate.core.progress import announce
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import ZERO, collect_names, parse
from calibrate.model.time_varying import find_start_time
from calibrate.operations.estimates import describe_estimates
from calibrate.operations.simulate import check_solution, find_negative_state, make_even_times
from calibrate.results.summaries.analysis import (
    AnalysisSummary,
    Eigenvalue,
    Elasticities,
    EpidemicPeak,
    EpidemicSummary,
    EquilibriumSummary,
    NetworkSummary,
    SeasonalCycle,
)
from calibrate.results.warnings.collect import warn_of_negative_state
from calibrate.study.loading import Config

# The default horizon is one season, or a decade for a slow disease that is modelled in years.
_HORIZON = {"day": 365.0, "week": 52.0, "year": 10.0}
# This gives four points a day over a year.
_COURSE_POINTS = 1460
# Each threshold takes over a hundred eigenvalue problems, whose size is the number of infected states.
_MOST_FOR_THRESHOLDS = 100
_PERIODIC = say("per generation, over the seasonal cycle: infection can invade if it is above 1")


def choose_horizon(config: Config) -> float:
    """Return the time up to which an epidemic is simulated, in the model's unit."""
    return config.spec.epidemic.until or _HORIZON[config.model.time_unit]


def simulate_epidemic(config: Config, values: Values) -> epidemic.EpidemicCurve:
    """Simulate the epidemic for each draw of `values`, as the config's [epidemic] table defines it.

    By default its level is the infectious hosts, and its population is the hosts' total without disease.
    """
    model, section, solver = config.model, config.spec.epidemic, config.simulation_solver
    with at(config.path, "[epidemic] level"):
        level = model.parse_level(section.level) if section.level else epidemic.sum_infectious_hosts(model)
    with at(config.path, "[epidemic] population"):
        population = (
            epidemic.sum_host_population(model)
            if section.population is None
            else parse(section.population, model.build_scope())
        )
        if collect_names(population) & {"t", *model.states}:
            raise InputError(
                "`{population}` changes in time. Use parameters only.",
                "invalid-value",
                population=section.population,
            )
    every = section.every or solver.step or choose_horizon(config) / _COURSE_POINTS
    times = make_even_times(choose_horizon(config), every, find_start_time(model, values))
    return epidemic.simulate_curve(model, values, times, solver, level, population, section.threshold)


def _split_eigenvalues(values: Iterable[complex]) -> list[Eigenvalue]:
    """Return the real and imaginary parts of each value. Adding 0.0 turns a negative zero into zero."""
    return [Eigenvalue(real=value.real + 0.0, imag=value.imag + 0.0) for value in values]


def _summarise_equilibrium(model: OdeModel, equilibrium: Equilibrium) -> EquilibriumSummary:
    """Return the record of an equilibrium and its stability, with the states by name."""
    stability = equilibrium.stability
    return EquilibriumSummary(
        kind=equilibrium.kind,
        state=dict(zip(model.labels, equilibrium.state + 0.0, strict=True)),
        eigenvalues=_split_eigenvalues(stability.eigenvalues),
        stable=stability.verdict == "stable",
        verdict=stability.verdict,
        routh_hurwitz=stability.routh_hurwitz,
        period=stability.period,
    )


def _summarise_network(model: OdeModel) -> NetworkSummary:
    """Return the names of the model's patches, and the eigenvalues of the matrix that couples them."""
    eigenvalues = np.round(np.linalg.eigvals(model.network.coupling.toarray()).astype(complex), 12)
    return NetworkSummary(
        patches=list(model.network.names), eigenvalues=_split_eigenvalues(np.sort(eigenvalues)[::-1])
    )


def _describe_timing(model: OdeModel) -> Iterator[Message]:
    """Yield notes on how an introduction time, or events such as vaccinations, bear on R0 and equilibria."""
    if model.start != 0:
        yield say(
            "The initial values hold at t = {time}, and the reproduction numbers are those of that moment.",
            time=find_start_time(model, {}),
        )
    if model.events:
        yield say(
            "R0, the thresholds and the equilibria are those of the equations alone, without the moves in "
            "[[change]]. The effective numbers and the course of the epidemic allow for them."
        )
    if any(event.period < np.inf and event.finish == np.inf for event in model.events):
        yield say(
            "A move repeats for ever, so the model need not settle at an equilibrium, and infection may die "
            "out though R0 is above 1. Simulate it to see."
        )


class _Analysis:
    """Each method adds one part of the analysis to `summary`, or a note on why that part is absent."""

    def __init__(self, config: Config) -> None:
        self.config, self.model = config, config.model
        self.summary = AnalysisSummary(
            title=config.title,
            time_unit=self.model.time_unit,
            R0=math.nan,
            R0_host=math.nan,
            R0_periodic=math.nan,
            equilibria=[],
            notes=[*describe_estimates(config), *_describe_timing(self.model)],
        )

    def add_notes(self, *notes: Message) -> None:
        self.summary.notes.extend(notes)

    def add_equilibria(self) -> None:
        """Add the feasible equilibria, with a note if R0 is not taken at the disease-free one."""
        model = self.model
        if periodic.depends_on_time(model):
            self.add_notes(say("The equations depend on time, so they have no equilibria."))
        elif len(model.labels) > MOST_SEARCHED:
            self.add_notes(
                say(
                    "Equilibria are not searched for in a system of over {limit} states.", limit=MOST_SEARCHED
                )
            )
        else:
            for equilibrium in find_equilibria(model):
                if equilibrium.feasible:
                    self.summary.equilibria.append(_summarise_equilibrium(model, equilibrium))
                if equilibrium.feasible and equilibrium.kind == "disease-free":
                    self.add_notes(*describe_other_equilibrium(NextGeneration(model), equilibrium.state))

    def add_reproduction_numbers(self) -> None:
        """Add the reproduction numbers, and their formulas and thresholds if the model is small enough."""
        model, summary = self.model, self.summary
        try:
            next_generation = NextGeneration(model)
        except InputError as error:
            self.add_notes(say("There is no R0, since {error}", error=error))
            return
        basic, initial = next_generation.compute_basic({}), next_generation.compute_initial({})
        summary.R0, summary.R0_host = basic.generation[0], basic.host[0]
        summary.R_effective, summary.R_effective_host = initial.generation[0], initial.host[0]
        summary.conventions = {**CONVENTIONS, "R0_periodic": _PERIODIC}
        self.add_notes(
            *describe_undefined_r0(next_generation, {}), *describe_first_cases_left_out(next_generation, {})
        )
        if np.isinf(basic.host[0]) and np.isfinite(basic.generation[0]):
            self.add_notes(say("R0_host is infinite: infection persists without the host."))
        if len(model.network) == 1:
            formulas = derive_r0_formulas(model).items()
            summary.formulas = {name: None if term is None else str(term) for name, term in formulas}
        if len(model.infected) * len(model.network) > _MOST_FOR_THRESHOLDS:
            self.add_notes(
                say(
                    "Thresholds and R0_periodic are left out for over {limit} infected states.",
                    limit=_MOST_FOR_THRESHOLDS,
                )
            )
        else:
            self._add_thresholds(next_generation)
            self._add_periodic_r0()

    def _add_thresholds(self, next_generation: NextGeneration) -> None:
        """Add the elasticities of R0 to each parameter, and the value of that parameter at which R0 is 1.

        A parameter whose value is zero has no elasticity, but may have a threshold.
        """
        model = self.model
        in_matrices = {name for name, (_, labels) in model.strata.index_members().items() if len(labels) > 1}
        names = [
            name
            for name in model.visible_defaults
            if not model.is_set_in_every_patch(name) and name not in in_matrices
        ]
        elasticities = thresholds.compute_elasticities(next_generation, names)
        self.summary.elasticities = {
            name: Elasticities(R0=r0, R0_host=host) for name, (r0, host) in elasticities.items()
        }
        critical = {
            name: thresholds.find_threshold(next_generation, name)
            for name in names
            if name in elasticities or not model.get_default(name)
        }
        self.summary.thresholds = {
            name: math.nan if value is None else value
            for name, value in critical.items()
            if name in elasticities or value is not None
        }

    def _add_periodic_r0(self) -> None:
        """Add R0 over the seasonal cycle, if the equations are periodic in time."""
        model = self.model
        if cycle := periodic.compute_periodic_r0(model if model.start == 0 else replace(model, start=ZERO)):
            self.summary.R0_periodic = cycle.r0
            self.summary.cycle = SeasonalCycle(period=cycle.period, means=cycle.means)
        elif periodic.depends_on_time(model):
            self.add_notes(
                say("There is no R0_periodic: the equations have no period, or no disease-free cycle.")
            )

    def add_epidemic(self) -> None:
        """Simulate the model, and add the timing, the peaks and the size of its epidemic."""
        config = self.config
        curve = simulate_epidemic(config, {})
        self.summary.warnings = warn_of_negative_state(curve.negative)
        try:
            check_solution(self.model, curve.solution, curve.times, config.simulation_solver)
        except InputError as error:
            self.add_notes(say("There is no epidemic to describe, since {error}", error=error))
            return
        self.summary.epidemic = EpidemicSummary(
            **{name: values[0] for name, values in curve.compute_measures().items()},
            peaks=[EpidemicPeak(time=time, height=height) for time, height in curve.find_peaks()],
            until=choose_horizon(config),
            threshold=config.spec.epidemic.threshold,
            line=curve.line[0],
        )
        if self.summary.epidemic.end == choose_horizon(config):
            self.add_notes(
                say("The epidemic is not over by the last time. Raise {option:until} to see its end.")
            )


@announce(say("Analysing the model"))
def analyze(config: Config) -> AnalysisSummary:
    """Return the analysis of a config's model, at the config's parameter values."""
    model, analysis = config.model, _Analysis(config)
    analysis.add_equilibria()
    if model.infected:
        analysis.add_reproduction_numbers()
        analysis.add_epidemic()
    else:
        analysis.add_notes(say('The model lists no "infected" states, so it has no R0.'))
        analysis.summary.warnings = warn_of_negative_state(
            find_negative_state(model, {}, choose_horizon(config))
        )
    if 1 < len(model.network) <= MOST_INFECTED:
        analysis.summary.network = _summarise_network(model)
    return analysis.summary
