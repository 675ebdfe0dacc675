"""This module finds compartments that go below zero, as when fixed doses are taken from too few people."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calibrate.analysis.dynamics import mask_states
from calibrate.core.arrays import Floats, Values
from calibrate.core.messages import Message, say
from calibrate.model.model import OdeModel, count_draws, take_draws
from calibrate.model.symbolic.formula import Formula
from calibrate.solvers import sliding
from calibrate.solvers.switches import find_state_switches

# A dip of less than this share of a compartment's peak may be the solver's error.
_ROUNDING = 1e-6
# A dip below zero is brief and common to many draws, so times count for more than draws.
_FEWEST_TIMES, _USUAL_TIMES, _MOST_TIMES, _DRAWS = 24, 400, 8000, 512
_VALUES = 4_000_000  # the most numbers in all the paths that are looked at


@dataclass(frozen=True)
class NegativeCompartment:
    """A compartment has gone below zero. This is the first to do so, in the first draw in which any does."""

    state: str
    time: float
    lowest: float
    drain: str | None  # the flow, or the equation, that takes most from the compartment then
    share: float  # of the draws in which any compartment goes below zero

    @property
    def messages(self) -> list[Message]:
        """Return the warning that names the compartment and the cause, and the share of draws if not all."""
        where = {"state": self.state, "time": self.time, "lowest": self.lowest}
        if self.drain is None:
            first = say(
                "{state} goes below zero at about t = {time}, down to {lowest}, though no flow drains it "
                "then. Check its initial value, or use a smaller step.",
                **where,
            )
        else:
            first = say(
                '{state} goes below zero at about t = {time}, down to {lowest}, because of "{drain}". What '
                "follows is meaningless. Make that rate vanish with {state}, and keep every rate above zero.",
                **where,
                drain=self.drain,
            )
        if self.share < 1:
            return [
                first,
                say("A compartment goes below zero in {share}% of the draws.", share=100 * self.share),
            ]
        return [first]


def _find_drain(model: OdeModel, values: Values, t: float, states: Floats, row: int) -> str | None:
    """Return the flow or equation that takes most from the label `row` when that is empty, or None.

    `values` and `states[label]` are those of one draw at the time `t`.
    """
    states = np.where(np.arange(len(states)) == row, 0.0, states)
    patches = len(model.network)
    state = model.states[row // patches]
    terms = {name: flow.rate for name, flow in model.flows.items() if flow.target == state}
    terms |= {name: -flow.rate for name, flow in model.flows.items() if flow.origin == state}
    if state in model.equations:
        terms[f"[equations] {state}"] = model.equations[state]
    by_state = dict(zip(model.states, states.reshape(-1, patches, 1), strict=True))
    known = {**model.broadcast_parameters(values), **by_state, "t": t}
    gains = np.nan_to_num(Formula(list(terms.values()))(known, (patches, 1))[:, row % patches, 0])
    return list(terms)[gains.argmin()] if gains.min(initial=0.0) < 0 else None


def _find_tolerances(model: OdeModel, values: Values, states: Floats) -> Floats:
    """Return how far each `[label, draw]` of `states[time, label, draw]` may go below zero by solver error.

    A state that a switch holds at zero hops around it, and so has a wider tolerance.
    """
    shape = (len(model.network), states.shape[-1])
    initial = Formula(list(model.initial.values()))(model.broadcast_parameters(values), shape)
    peaks = np.fmax(np.fmax.reduce(np.abs(states), axis=0), np.abs(initial.reshape(states.shape[1:])))
    switching = {state for several in find_state_switches(model).values() for state in several}
    may_slide = mask_states(model, switching)
    return np.where(may_slide[:, None], 2 * sliding.TOLERANCE * peaks.max(axis=0), _ROUNDING * peaks)


def find_negative_in_paths(
    model: OdeModel, values: Values, times: Floats, states: Floats
) -> NegativeCompartment | None:
    """Return the first compartment that goes below zero in `states[time, label, draw]`, or None."""
    lowest = np.fmin.reduce(states, axis=0)
    if not (lowest < 0).any():
        return None
    limits = -_find_tolerances(model, values, states)
    is_compartment = mask_states(model, model.compartments)
    is_negative = (lowest < limits) & is_compartment[:, None]
    if not len(draws := np.flatnonzero(is_negative.any(axis=0))):
        return None
    path = states[:, :, draws[0]]
    index, row = np.argwhere((path < limits[:, draws[0]]) & is_compartment)[0]
    around = [index, max(index - 1, 0)]
    # Where the flow has stopped by the next time, the one before shows it.
    drains = (
        _find_drain(model, take_draws(values, draws[:1]), times[near], path[index], row) for near in around
    )
    return NegativeCompartment(
        state=model.labels[row],
        time=float(np.interp(0.0, path[around, row], times[around])),
        lowest=float(lowest[row, draws[0]]),
        drain=next(filter(None, drains), None),
        share=len(draws) / states.shape[-1],
    )


def find_negative(
    model: OdeModel, values: Values, until: float, solve: Callable[[Values, Floats], Floats]
) -> NegativeCompartment | None:
    """Return the first compartment that goes below zero before `until`, or None.

    It looks on a fine grid of times, at draws spread over the batch. `solve(values, times)` must return the
    states as `[time, label, draw]`.
    """
    if not model.compartments or not until:
        return None
    affordable = _VALUES // len(model.labels)
    count = min(int(np.clip(affordable // _USUAL_TIMES, 2, _DRAWS)), count_draws(values))
    wanted = np.clip(_MOST_TIMES // count, _USUAL_TIMES, None)
    times = np.linspace(0, until, int(np.clip(affordable // count, _FEWEST_TIMES, wanted)) + 1)
    few = take_draws(values, np.unique(np.linspace(0, count_draws(values) - 1, count).astype(int)))
    return find_negative_in_paths(model, few, times, solve(few, times))
