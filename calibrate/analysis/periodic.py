"""This module computes R0 in a periodic environment (Wang & Zhao 2008).

It is the number by which all transmission must be divided for infection to neither grow nor fade
over one period: the monodromy matrix of F/R0 - V then has spectral radius 1.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
import scipy
import sympy

from calibrate.analysis.dynamics import Dynamics, mask_states
from calibrate.analysis.next_generation import NextGeneration
from calibrate.core.arrays import Floats, Mask
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import TIME, ZERO, collect_names, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.model.symbolic.sharing import walk_subexpressions
from calibrate.solvers.grid import make_grid
from calibrate.solvers.system import System

_STEPS, _FEWEST_STEPS = 512, 32  # in a period, and between two switches
# A disease-free state that has not settled after so many periods is taken to have no cycle.
_MOST_CYCLES = 300


@dataclass(frozen=True)
class Periodic:
    """A periodic model has one R0 for its whole period. `means` averages each seasonal disease-free state."""

    r0: float
    period: float
    means: dict[str, float]


def depends_on_time(model: OdeModel) -> bool:
    """Return whether `t` appears in any of the model's derivatives."""
    return "t" in collect_names(*model.derivatives.values())


def _find_period(model: OdeModel) -> float | None:
    """Return the common period of the model's sines and cosines, or None if time enters in any other way."""
    changes = sympy.Tuple(*model.derivatives.values())
    waves = [
        wave
        for wave in walk_subexpressions(changes)
        if wave.func in (sympy.sin, sympy.cos) and wave.has(TIME)
    ]
    speeds = [wave.args[0].diff(TIME) for wave in waves]
    has_other_time = changes.xreplace({wave: sympy.Dummy() for wave in waves}).has(TIME)
    if has_other_time or collect_names(*speeds) & {"t", *model.states}:
        return None
    frequencies = np.abs(Formula(speeds)(model.broadcast_parameters({}), (len(model.network), 1))).ravel()
    frequencies = frequencies[frequencies > 0]
    if not len(frequencies):
        return None
    ratios = [Fraction(speed / frequencies.min()).limit_denominator(60) for speed in frequencies]
    if not np.allclose([float(ratio) for ratio in ratios], frequencies / frequencies.min(), rtol=1e-9):
        return None
    return float(2 * math.pi / frequencies.min() * math.lcm(*(ratio.denominator for ratio in ratios)))


def _mask_seasonal_states(model: OdeModel) -> Mask:
    """Return, for each label, whether it is an uninfected state that the season moves without disease.

    The other states are held, since a host population with equal birth and death rates would drift to zero.
    """
    without = {symbol(state): ZERO for state in model.infected}
    needs = {
        state: collect_names(change.xreplace(without))
        for state, change in model.derivatives.items()
        if state not in model.infected
    }
    reached = {"t"}
    while more := {state for state, names in needs.items() if names & reached} - reached:
        reached |= more
    return mask_states(model, reached)


def _split_period(model: OdeModel, period: float) -> Floats:
    """Return the edges of the parts of a period within which no rate switches."""
    system = System(model)
    switches = np.concatenate([system.fixed_switches, system.make_batch({}, period).switches[0]])
    return make_grid(np.array([period]), switches, period).edges


def _solve_one_period(
    dynamics: Dynamics, moving: Mask, state: Floats, edges: Floats, times: Floats, tolerance: float
) -> Floats | None:
    """Return `states[label, time]` at `times` and at the period's end, or None if the solver fails.

    The solution begins at `state`, restarts at each of `edges`, and changes only the `moving` states.
    """
    path = []
    for start, stop in pairwise(edges):
        inside = start + 1e-9 * (stop - start), stop - 1e-9 * (stop - start)
        part = scipy.integrate.solve_ivp(
            lambda t, x, inside=inside: moving * dynamics.compute_slopes(x, float(np.clip(t, *inside))),
            (start, stop),
            state,
            "LSODA",
            [*times[(times >= start) & (times < stop)], stop],
            rtol=1e-10,
            atol=tolerance / 100,
        )
        if not part.success or not np.isfinite(part.y).all():
            return None
        path.append(part.y[:, :-1])
        state = part.y[:, -1]
    return np.column_stack([*path, state])


def _find_cycle(dynamics: Dynamics, moving: Mask, edges: Floats, times: Floats) -> Floats | None:
    """Return the disease-free `states[label, time]` once they repeat in each period, or None if never."""
    state = dynamics.disease_free
    tolerance = 1e-9 * (np.abs(state[moving]).max(initial=0.0) or 1.0)
    for _ in range(_MOST_CYCLES):
        if (path := _solve_one_period(dynamics, moving, state, edges, times, tolerance)) is None:
            return None
        if np.allclose(path[:, -1], state, rtol=1e-7, atol=tolerance):
            return path[:, :-1]
        state = path[:, -1]
    return None


def _compute_log_growth(rates: Floats, steps: Floats) -> float:
    """Return the log spectral radius of the monodromy matrix, by a fourth-order Magnus method.

    `rates[time, row, column]` has the matrix at the two Gauss points of each of the `steps`.
    """
    early, late, h = rates[::2], rates[1::2], steps[:, None, None]
    exponents = h / 2 * (early + late) + math.sqrt(3) / 12 * h**2 * (late @ early - early @ late)
    product, growth = np.eye(rates.shape[1]), 0.0
    for factor in scipy.linalg.expm(exponents):
        product = factor @ product
        size = np.abs(product).max()
        product, growth = product / size, growth + np.log(size)
    if not np.isfinite(growth):
        return math.nan
    return float(growth + np.log(np.abs(np.linalg.eigvals(product)).max()))


def compute_periodic_r0(model: OdeModel) -> Periodic | None:
    """Return the periodic R0 per generation, at the model's defaults.

    None means that the model has no period, or that its disease-free states settle into no cycle.
    """
    if (period := _find_period(model)) is None:
        return None
    edges, moving = _split_period(model, period), _mask_seasonal_states(model)
    counts = np.maximum(np.ceil(_STEPS * np.diff(edges) / period), _FEWEST_STEPS).astype(int)
    steps = np.repeat(np.diff(edges) / counts, counts)
    times = (np.cumsum(steps)[:, None] + steps[:, None] * (np.array([-1, 1]) / math.sqrt(12) - 0.5)).ravel()
    with np.errstate(all="ignore"):
        if (states := _find_cycle(Dynamics(model), moving, edges, times)) is None:
            return None
        new, other = NextGeneration(model).evaluate_matrices({}, times, states)
        means = {
            label: float(np.average(row, weights=steps.repeat(2)))
            for label, row, moves in zip(model.labels, states, moving, strict=True)
            if moves
        }

        def compute_growth(log_r0: float) -> float:
            return _compute_log_growth(new * math.exp(-log_r0) - other, steps)

        low = high = 0.0  # these bracket the logarithm of R0
        while compute_growth(low) <= 0 and low > -14:
            low -= 1
        while not compute_growth(high) < 0 and high < 20:
            high += 1
        if low == -14:
            return Periodic(0.0, period, means)
        low = max(low, high - 1) if high else low
        if not compute_growth(low) > 0 > compute_growth(high):
            return None
        return Periodic(math.exp(scipy.optimize.brentq(compute_growth, low, high, xtol=1e-9)), period, means)
