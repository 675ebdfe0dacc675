"""R0 is taken at t = 0 and at the disease-free state. This module finds where that choice misleads."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy

from calibrate.analysis.next_generation import NextGeneration, derive_matrices
from calibrate.core.arrays import Floats, Values
from calibrate.core.messages import Message, say
from calibrate.model.disease_free import NOTICEABLE
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import collect_names

# An R0 this small at t = 0 means that transmission has not been switched on yet.
_SWITCHED_OFF = 1e-3


def describe_undefined_r0(numbers: NextGeneration, values: Values) -> Iterator[Message]:
    """Yield a warning if R0 is NaN, infinite or switched off in most of the draws in `values`."""
    r0 = numbers.compute_basic(values).generation
    terms = [term for matrix in derive_matrices(numbers.model) for term in matrix.values()]
    if np.mean(np.isnan(r0)) > 0.5:
        yield say("R0 is undefined: a rate is not a number at the disease-free state. Check [disease_free].")
    elif "t" in collect_names(*terms) and np.mean((r0 < _SWITCHED_OFF) | np.isinf(r0)) > 0.5:
        yield say(
            "R0 is taken at t = 0, when transmission or recovery is switched off, so it says nothing of the "
            "epidemic. Read the effective number over time, or start the model when the epidemic starts."
        )
    elif np.mean(np.isinf(r0)) > 0.5:
        yield say("R0 is infinite, since infection never ends. Give every infected state a way out.")


def _count_first_cases_as_susceptible(model: OdeModel) -> tuple[OdeModel, list[str]]:
    """Return the model whose disease-free susceptibles include the first cases, and the states that changed.

    Hosts and vectors are treated apart. A group is left as it is if its susceptibles' disease-free values are
    stated or derived, or if they start at a parameter of their own.
    """
    disease_free, changed = dict(model.disease_free), []
    for group in (model.host_states, set(model.states) - model.host_states):
        exposed = {flow.origin for flow in model.flows.values() if flow.infects} & group
        susceptible = [state for state in model.states if state in exposed and state not in model.infected]
        cases = sympy.Add(*(model.initial[state] for state in model.infected if state in group))
        is_stated = any(
            state in model.stated_disease_free or model.initial[state].is_Symbol for state in susceptible
        )
        is_derived = any(model.disease_free[state] != model.initial[state] for state in susceptible)
        if cases != 0 and not is_stated and not is_derived:
            total = sympy.Add(*(model.initial[state] for state in susceptible))
            disease_free |= {state: model.initial[state] * (1 + cases / total) for state in susceptible}
            changed += susceptible
    return replace(model, disease_free=disease_free), changed


def describe_first_cases_left_out(
    numbers: NextGeneration, values: Values, noticeable: float = NOTICEABLE
) -> Iterator[Message]:
    """Yield a warning where R0 leaves out first cases that are few by default, but many in `values`."""
    refilled, states = _count_first_cases_as_susceptible(numbers.model)
    if not states:
        return
    r0, full = (
        float(np.median(matrix.compute_basic(values).generation))
        for matrix in (numbers, NextGeneration(refilled))
    )
    if 0 < r0 < np.inf and full / r0 - 1 > noticeable:
        yield say(
            "R0 is taken with {states} as at the start, which leaves out those who are already infected. "
            "With them susceptible too it would be {percent}% higher, at {full}. Say which you mean in the "
            'model\'s [disease_free], as in {state} = "N".',
            percent=float(f"{100 * (full / r0 - 1):.2g}"),
            full=full,
            states=states,
            state=states[0],
        )


def describe_other_equilibrium(numbers: NextGeneration, equilibrium: Floats) -> Iterator[Message]:
    """Yield a note where the disease-free `equilibrium` is not the state at which R0 is taken.

    Vaccination, for example, takes the population there. The stability of that equilibrium then follows
    its own reproduction number, and not R0.
    """
    r0 = float(numbers.compute_basic({}).generation[0])
    there = float(numbers.compute_effective({}, 0.0, equilibrium[:, None]).generation[0])
    if 0 < r0 < np.inf and (abs(there / r0 - 1) > NOTICEABLE or (there > 1) != (r0 > 1)):
        yield say(
            "Without disease, the population moves away from the state at which R0 is taken. At the "
            "disease-free equilibrium the reproduction number is {number}, and that decides its stability. "
            "To take R0 there, write the equilibrium in the model's [disease_free].",
            number=there,
        )
