"""A control threshold is the factor on one parameter that brings R0 below 1 with a given probability."""

from dataclasses import replace

import numpy as np

from calibrate.analysis.next_generation import NextGeneration, derive_matrices
from calibrate.core.arrays import Floats, Values
from calibrate.model.declared import DeclaredModel
from calibrate.model.defined import trace_definitions
from calibrate.model.model import CompartmentModel, OdeModel, count_draws, take_draws
from calibrate.model.symbolic.expressions import ZERO, collect_names, symbol
from calibrate.model.symbolic.formula import Formula

# These factors are tried on each side of 1, and the gap between two of them is then bisected.
_LADDER = np.array([1.1, 1.3, 1.7, 2.5, 5, 10, 30, 100, 1e3, 1e4])
# This many bisections give a factor to about three digits.
_HALVINGS = 12
_FACTOR = "cut factor"  # no model can have this name
_MOST_DRIFT = 0.1  # of a state's size, over all the times


def find_r0_names(model: CompartmentModel) -> set[str]:
    """Return the names in the model's next-generation matrix, including those of its disease-free state."""
    new, other = derive_matrices(model)
    moving = [model.network.rates.get(state, ZERO) for state in model.infected]
    return collect_names(*new.values(), *other.values(), *moving, *model.disease_free.values())


def find_r0_parameters(model: DeclaredModel) -> set[str]:
    """Return the parameters that R0 depends on, whether directly or through the definitions of others."""
    return trace_definitions(model, find_r0_names(model))


def _scale_parameter(declared: DeclaredModel, changed: OdeModel, key: str) -> OdeModel:
    """Return the `changed` model with a free factor on the parameter `key`, in every stratum that has it.

    The factor is applied after the parameter's changes in time, as a scenario's is.
    """
    time_varying = dict(changed.courses)
    acting = find_r0_parameters(declared)
    for name in declared.strata.name_members(key).values():
        parameter = symbol(name)
        if name in acting:
            time_varying[name] = time_varying.get(name, parameter) * symbol(_FACTOR)
        else:  # it only shapes the changes of others
            scaled = {parameter: parameter * symbol(_FACTOR)}
            time_varying = {other: course.xreplace(scaled) for other, course in time_varying.items()}
    model = declared.build_varying_model(time_varying, time_varying)
    defined = {
        name: model.definitions[name] for name in declared.parameters.keys() & model.definitions.keys()
    }
    moving = {symbol(name): course for name, course in (defined | dict(model.time_varying)).items()}
    return replace(
        model,
        parameters=changed.parameters,
        disease_free=model.disease_free_over_time,
        network=replace(
            model.network, rates={s: r.xreplace(moving) for s, r in declared.network.rates.items()}
        ),
    )


class Control:
    """This gives R0 under the conditions of each time, with the parameter `name` scaled by a factor.

    Nobody is immune or infected. `declared` is the model before its changes in time, and `changed` after.
    """

    def __init__(self, declared: DeclaredModel, changed: OdeModel, name: str) -> None:
        self._model = model = _scale_parameter(declared, changed, name)
        self._numbers = NextGeneration(model)
        self._free = Formula([model.disease_free[state] for state in model.states])
        self._terms = find_r0_names(model)
        self.depends_on_time = "t" in self._terms

    def _spread_over_times(self, values: Values, times: Floats, factor: float) -> tuple[Values, Floats]:
        """Return the values of each draw at each time, and the disease-free `[state, patch, draw]` there."""
        count = count_draws(values)
        known = take_draws(values, np.tile(np.arange(count), len(times)))
        known |= {"t": np.repeat(times, count), _FACTOR: factor}
        return known, self._free(
            self._model.broadcast_parameters(known), (len(self._model.network), count * len(times))
        )

    def compute_highest_r0(self, values: Values, times: Floats, factor: float) -> Floats:
        """Return for each draw the highest R0 over `times`, with the parameter multiplied by `factor`."""
        known, states = self._spread_over_times(values, times, factor)
        r0 = self._numbers.compute_effective(known, known["t"], states).generation
        return np.asarray(r0.reshape(len(times), -1).max(axis=0))

    def find_needed_factor(self, values: Values, times: Floats, probability: float) -> float:
        """Return the factor nearest 1 that keeps R0 below 1 at all of `times`, with this probability.

        The result is NaN if no factor from 1 / 10,000 to 10,000 does so.
        """

        def is_enough(factor: float) -> bool:
            return bool(np.mean(self.compute_highest_r0(values, times, factor) < 1) >= probability)

        if is_enough(1.0):
            return 1.0
        for short, far in zip((1.0, *_LADDER), _LADDER, strict=False):
            for side in (-1, 1):
                if is_enough(far**side):
                    for _ in range(_HALVINGS):
                        middle = np.sqrt(short * far)
                        short, far = (short, middle) if is_enough(middle**side) else (middle, far)
                    return float(far**side)
        return np.nan

    def find_drifting_states(self, values: Values, times: Floats, factor: float) -> list[str]:
        """Return the states that R0 depends on, and that in most draws leave their disease-free values."""
        model, (known, states) = self._model, self._spread_over_times(values, times, factor)
        by_name = dict(zip(model.states, states, strict=True))
        slopes = Formula(list(model.derivatives.values()))(
            model.broadcast_parameters(known) | by_name, states.shape[1:]
        )
        moves = np.abs(slopes) * times[-1] > _MOST_DRIFT * np.abs(states) + 1e-12 * np.abs(states).max()
        shares = moves.mean(axis=2).max(axis=1)
        return [
            state
            for state, share in zip(model.states, shares, strict=True)
            if share > 0.5 and state in self._terms
        ]
