"""What a figure of a paper can be. Each takes a config and the entry's `of`, and returns numbers."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from calibrate.analysis.equilibria import equilibria
from calibrate.analysis.next_generation import NextGeneration
from calibrate.analysis.periodic import periodic_r0
from calibrate.analysis.thresholds import threshold
from calibrate.inference.optimize.least_squares import score
from calibrate.operations.analyze import epidemic_course, horizon
from calibrate.operations.compare_integrators import IntegratorBench
from calibrate.solvers.integrator import Integrator
from calibrate.study.loading import Config
from calibrate.study.study import Study, make_study

Names = Sequence[str]
# A peak is large if it reaches this share of the highest.
_LARGE = 0.1


def _numbers(config: Config, of: Names) -> list[float]:
    numbers = NextGeneration(config.model).basic({})
    return [{"R0": numbers.generation, "R0_host": numbers.host}[name][0] for name in of]


def _periodic(config: Config, of: Names) -> list[float]:
    """R0_periodic, then the mean over the cycle of each of the states `of`."""
    cycle = periodic_r0(config.model)
    assert cycle is not None
    return [cycle.r0, *(cycle.means[name] for name in of)]


def _endemic(config: Config, of: Names) -> list[float]:
    return list(
        next(equilibrium.state for equilibrium in equilibria(config.model) if equilibrium.kind == "endemic")
    )


def _threshold(config: Config, of: Names) -> list[float]:
    """The threshold of the first parameter, as a ratio to the second."""
    return [(threshold(NextGeneration(config.model), of[0]) or np.nan) / config.model.defaults[of[1]]]


def _eigenvalues(config: Config, of: Names) -> list[float]:
    return sorted(
        np.round(np.linalg.eigvals(config.model.network.coupling.toarray()).real, 12) + 0.0, reverse=True
    )


def _peaks(config: Config, of: Names) -> list[float]:
    """The day and height of each large peak."""
    course = epidemic_course(config, {})
    return [value for peak in course.peaks() if peak[1] > _LARGE * course.level.max() for value in peak]


def _course(config: Config, of: Names) -> list[float]:
    measures = epidemic_course(config, {}).measures()
    return [measures[name][0] for name in of]


def _final_state(config: Config, of: Names) -> list[float]:
    solution = Integrator(config.model).solve({}, np.array([horizon(config)]), config.simulation_solver)
    return [solution.values[0, config.model.labels.index(name), 0] for name in of]


def _evaluations(config: Config, of: Names) -> list[float]:
    return [
        Integrator(config.model).solve({}, np.array([horizon(config)]), config.simulation_solver).evaluations
    ]


def _season(config: Config, of: Names) -> list[float]:
    course = IntegratorBench(config)
    return course.season(course.solve(config.simulation_solver)).figures


def _series(config: Config, of: Names) -> list[float]:
    data = make_study(config).problem.observations.data
    return [data.sum(), data.max(), int(data.argmax()) + 1]


def scaled(study: Study, rmse: float) -> float:
    """The paper's own error: E where it has one, and otherwise the RMSE."""
    return rmse / ((study.published and study.published.per) or 1.0)


def _error(config: Config, of: Names) -> list[float]:
    study = make_study(config)
    return [scaled(study, score(study.problem, {}).rmse)]


def _error_in_365_day_years(config: Config, of: Names) -> list[float]:
    study = make_study(config)
    observed = tuple(
        replace(
            observed, begin=365 * np.round(observed.begin / 365), finish=365 * np.round(observed.finish / 365)
        )
        for observed in study.problem.observed
    )
    return [scaled(study, score(replace(study.problem, observed=observed), {}).rmse)]


def _baselines(config: Config, of: Names) -> list[float]:
    """The error of predicting zero, or the series' mean."""
    study = make_study(config)
    data = study.problem.observations.data
    return [scaled(study, {"zero": np.sqrt(np.mean(data**2)), "mean": data.std()}[name]) for name in of]


MEASURES: dict[str, Callable[[Config, Names], list[float]]] = {
    "numbers": _numbers,
    "periodic": _periodic,
    "endemic": _endemic,
    "threshold": _threshold,
    "eigenvalues": _eigenvalues,
    "peaks": _peaks,
    "first peak": lambda config, of: _peaks(config, of)[:2],
    "peak count": lambda config, of: [len(_peaks(config, of)) / 2],
    "epidemic count": lambda config, of: [float(_course(config, ["duration"])[0] > 0)],
    "course": _course,
    "final state": _final_state,
    "evaluations": _evaluations,
    "season": _season,
    "series": _series,
    "error": _error,
    "error in 365-day years": _error_in_365_day_years,
    "baselines": _baselines,
}
