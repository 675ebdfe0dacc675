"""A measure computes the numbers that a paper prints as one of its results.

Each measure takes a config, and the names that an entry of `published.toml` lists under `of`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from calibrate.analysis.equilibria import find_equilibria
from calibrate.analysis.next_generation import NextGeneration
from calibrate.analysis.periodic import compute_periodic_r0
from calibrate.analysis.thresholds import find_threshold
from calibrate.inference.optimize.least_squares import score
from calibrate.operations.analyze import choose_horizon, simulate_epidemic
from calibrate.operations.compare_integrators import IntegratorBench
from calibrate.solvers.integrator import Integrator
from calibrate.study.loading import Config
from calibrate.study.study import Study, make_study

Names = Sequence[str]
# A peak is large if it reaches this share of the highest.
_LARGE = 0.1


def _compute_r0(config: Config, names: Names) -> list[float]:
    """Return the named reproduction numbers, of which each is "R0" or "R0_host"."""
    numbers = NextGeneration(config.model).compute_basic({})
    return [{"R0": numbers.generation, "R0_host": numbers.host}[name][0] for name in names]


def _compute_periodic_r0(config: Config, names: Names) -> list[float]:
    """Return R0 over the model's seasonal cycle, and then the mean over that cycle of each named state."""
    cycle = compute_periodic_r0(config.model)
    assert cycle is not None
    return [cycle.r0, *(cycle.means[name] for name in names)]


def _find_endemic_state(config: Config, names: Names) -> list[float]:
    """Return each state's value at the first endemic equilibrium."""
    return list(next(point.state for point in find_equilibria(config.model) if point.kind == "endemic"))


def _find_threshold(config: Config, names: Names) -> list[float]:
    """Return the value of the first named parameter at which R0 is 1, divided by the second parameter."""
    return [
        (find_threshold(NextGeneration(config.model), names[0]) or np.nan) / config.model.defaults[names[1]]
    ]


def _compute_eigenvalues(config: Config, names: Names) -> list[float]:
    """Return the eigenvalues of the matrix of migration between patches, from the largest down."""
    return sorted(
        np.round(np.linalg.eigvals(config.model.network.coupling.toarray()).real, 12) + 0.0, reverse=True
    )


def _find_peaks(config: Config, names: Names) -> list[float]:
    """Return the day and the height of each large peak of the epidemic, in one flat list."""
    course = simulate_epidemic(config, {})
    return [value for peak in course.find_peaks() if peak[1] > _LARGE * course.level.max() for value in peak]


def _measure_epidemic(config: Config, names: Names) -> list[float]:
    """Return the named measures of the epidemic's course, such as its "duration"."""
    measures = simulate_epidemic(config, {}).compute_measures()
    return [measures[name][0] for name in names]


def _solve_final_state(config: Config, names: Names) -> list[float]:
    """Return the value of each named state at the end of the config's simulation."""
    solution = Integrator(config.model).solve(
        {}, np.array([choose_horizon(config)]), config.simulation_solver
    )
    return [solution.values[0, config.model.labels.index(name), 0] for name in names]


def _count_evaluations(config: Config, names: Names) -> list[float]:
    """Return how often the config's solver evaluates the derivatives in one simulation."""
    solution = Integrator(config.model).solve(
        {}, np.array([choose_horizon(config)]), config.simulation_solver
    )
    return [solution.evaluations]


def _measure_season(config: Config, names: Names) -> list[float]:
    """Return the total cases of the simulated season, those of its peak week, and that week's number."""
    bench = IntegratorBench(config)
    return bench.sum_by_period(bench.solve(config.simulation_solver)).figures


def _measure_series(config: Config, names: Names) -> list[float]:
    """Return the total of the observed series, its largest value, and the number of that period from 1."""
    data = make_study(config).problem.observations.data
    return [data.sum(), data.max(), int(data.argmax()) + 1]


def scale_error(study: Study, rmse: float) -> float:
    """Return an RMSE as the paper's own error: E if the config defines it, and otherwise the RMSE itself."""
    return rmse / ((study.published and study.published.per) or 1.0)


def _score_published(config: Config, names: Names) -> list[float]:
    """Return the paper's error at the config's values."""
    study = make_study(config)
    return [scale_error(study, score(study.problem, {}).rmse)]


def _score_in_365_day_years(config: Config, names: Names) -> list[float]:
    """Return the paper's error at the config's values, as if every year had 365 days."""
    study = make_study(config)
    observed = tuple(
        replace(
            observed, begin=365 * np.round(observed.begin / 365), finish=365 * np.round(observed.finish / 365)
        )
        for observed in study.problem.observed
    )
    return [scale_error(study, score(replace(study.problem, observed=observed), {}).rmse)]


def _score_baselines(config: Config, names: Names) -> list[float]:
    """Return the paper's error for each named constant prediction: "zero", or the series' "mean"."""
    study = make_study(config)
    data = study.problem.observations.data
    return [
        scale_error(study, {"zero": np.sqrt(np.mean(data**2)), "mean": data.std()}[name]) for name in names
    ]


MEASURES: dict[str, Callable[[Config, Names], list[float]]] = {
    "numbers": _compute_r0,
    "periodic": _compute_periodic_r0,
    "endemic": _find_endemic_state,
    "threshold": _find_threshold,
    "eigenvalues": _compute_eigenvalues,
    "peaks": _find_peaks,
    "first peak": lambda config, names: _find_peaks(config, names)[:2],
    "peak count": lambda config, names: [len(_find_peaks(config, names)) / 2],
    "epidemic count": lambda config, names: [float(_measure_epidemic(config, ["duration"])[0] > 0)],
    "course": _measure_epidemic,
    "final state": _solve_final_state,
    "evaluations": _count_evaluations,
    "season": _measure_season,
    "series": _measure_series,
    "error": _score_published,
    "error in 365-day years": _score_in_365_day_years,
    "baselines": _score_baselines,
}
