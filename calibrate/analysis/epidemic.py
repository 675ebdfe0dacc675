"""This module measures a simulated epidemic: when it starts and ends, its peaks and its size."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy
import sympy

from calibrate.analysis.dynamics import evaluate_disease_free, mask_states
from calibrate.analysis.next_generation import derive_matrices
from calibrate.analysis.positivity import NegativeCompartment, find_negative
from calibrate.core.arrays import Floats, Values
from calibrate.model.model import OdeModel, count_draws
from calibrate.model.symbolic.expressions import Expr, collect_names, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.solvers.integrator import Integrator, Solver
from calibrate.solvers.solution import Solution

# A bump lower than this share of the highest peak is not counted as a peak.
_PROMINENCE = 1e-3


def sum_infectious_hosts(model: OdeModel) -> Expr:
    """Return the sum of the host's states that pass infection on, such as I and not E."""
    infectious = {
        model.infected[column] for (_, column), rate in derive_matrices(model)[0].items() if rate != 0
    }
    states = [state for state in model.host if state in infectious]
    return sympy.Add(*map(symbol, states or model.host))


def sum_host_infections(model: OdeModel) -> Expr:
    """Return the rate at which hosts are infected by transmission, without any imported infections."""
    return sympy.Add(
        *(flow.rate for flow in model.flows.values() if flow.infects and flow.target in model.host)
    )


def evaluate_along(model: OdeModel, term: Expr, values: Values, times: Floats, states: Floats) -> Floats:
    """Return `term` as `[time, patch, draw]`, along the solution `states[time, label, draw]`."""
    shape = (len(times), len(model.network), states.shape[-1])
    by_state = np.moveaxis(states.reshape(shape[0], -1, *shape[1:]), 1, 0)
    known = {
        **model.broadcast_parameters(values),
        **dict(zip(model.states, by_state, strict=True)),
        "t": times[:, None, None],
    }
    return np.asarray(Formula([term])(known, shape)[0])


def sum_host_incidence(model: OdeModel) -> Expr:
    """Return the rate at which hosts become infected, whether locally or elsewhere."""
    flows = [flow for flow in model.flows.values() if flow.infects or flow.origin not in model.infected]
    return sympy.Add(*(flow.rate for flow in flows if flow.target in model.host))


def sum_uninfected(model: OdeModel, states: Iterable[str]) -> Expr:
    """Return the total of the uninfected among `states`, as [disease_free] has them or else at the start."""
    return sympy.Add(
        *(
            model.disease_free[state] if state in model.stated_disease_free else model.initial[state]
            for state in states
            if state not in model.infected
        )
    )


def sum_host_population(model: OdeModel) -> Expr:
    """Return the number of hosts in one patch without disease, as an expression of parameters."""
    return sum_uninfected(model, model.host_states)


def make_hosts_susceptible(model: OdeModel, values: Values, states: Floats) -> Floats:
    """Return `states[time, label, draw]` with disease-free hosts, and with the vectors as they are."""
    is_host = mask_states(model, model.host_states)
    return np.where(is_host[:, None], evaluate_disease_free(model, values, states.shape[-1]), states)


@dataclass(frozen=True)
class EpidemicCurve:
    """An epidemic is followed in each draw, and lasts while its level is at or above a line.

    Attributes:
        level: The quantity that is followed, summed over the patches, as `[time, draw]`.
        line: The threshold of each draw.
        final_size: The new infections of hosts in each draw, up to the last of `times`.
        negative: The first compartment to go below zero, or None if none does.
    """

    times: Floats
    level: Floats
    line: Floats
    population: Floats
    final_size: Floats
    solution: Solution
    negative: NegativeCompartment | None

    def _find_first_above(self, times: Floats, level: Floats) -> Floats:
        """Return the first of `times` at which `level` reaches the line in each draw, or else NaN."""
        above = level >= self.line
        return np.where(above.any(axis=0), times[above.argmax(axis=0)], np.nan)

    def compute_measures(self) -> dict[str, Floats]:
        """Return the epidemic's start, end, duration, peak and size by name, with one value for each draw.

        Without an epidemic, `start` and `end` are NaN and `duration` is 0. A failed draw has NaN for all.
        """
        start, end = (
            self._find_first_above(self.times, self.level),
            self._find_first_above(self.times[::-1], self.level[::-1]),
        )
        failed = np.where(self.solution.failed, np.nan, 0.0)
        with np.errstate(all="ignore"):
            attack_rate = self.final_size / self.population
        measures = {
            "start": start,
            "end": end,
            "duration": np.nan_to_num(end - start),
            "peak": self.level.max(axis=0),
            "peak_time": self.times[self.level.argmax(axis=0)],
            "final_size": self.final_size,
            "attack_rate": attack_rate,
        }
        return {name: value + failed for name, value in measures.items()}

    def find_peaks(self, draw: int = 0) -> list[tuple[float, float]]:
        """Return the time and the height of each local maximum of the level in one draw."""
        level = self.level[:, draw]
        peaks = scipy.signal.find_peaks(level, prominence=_PROMINENCE * level.max())[0]
        return [(float(self.times[index]), float(level[index])) for index in peaks]


def simulate_curve(
    model: OdeModel,
    values: Values,
    times: Floats,
    solver: Solver,
    level: Expr,
    population: Expr,
    threshold: float,
) -> EpidemicCurve:
    """Solve the model at `times` for each draw of `values`, and return the curve of the expression `level`.

    An epidemic lasts while the level is at least the share `threshold` of the expression `population`.
    """
    integrator = Integrator(model, [sum_host_infections(model)])
    needed = [state for state in model.states if state in collect_names(level)]
    keep = integrator.system.find_positions([*map(model.states.index, needed), len(model.states)])
    solution = integrator.solve(values, times, solver, keep)
    by_patch, shape = solution.split_patches(len(model.network)), (len(model.network), count_draws(values))
    known = {
        **model.broadcast_parameters(values),
        **{state: by_patch[:, index] for index, state in enumerate(needed)},
        "t": times[:, None, None],
    }
    everyone = Formula([population])(known, shape)[0].sum(axis=0)
    levels = Formula([level])(known, (len(times), *shape))[0].sum(axis=1)
    negative = find_negative(model, values, times[-1], integrator.solve_roughly)
    return EpidemicCurve(
        times, levels, threshold * everyone, everyone, by_patch[:, -1].sum(axis=(0, 1)), solution, negative
    )
