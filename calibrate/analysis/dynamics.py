"""This module evaluates the derivatives and the Jacobian of a whole model, over all its patches.

Arrays over the whole system have a row for each label of the model: each state in each patch.
"""

from collections.abc import Container
from functools import cached_property

import numpy as np
import sympy

from calibrate.core.arrays import Floats, Integers, Mask, Values
from calibrate.model.metapopulation import Network
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import ZERO, collect_names, symbol
from calibrate.model.symbolic.formula import Formula


def assemble_patches(local: Floats) -> Floats:
    """Return `matrix[draw, label, label]` without links, from `local[row, column, patch, draw]`."""
    size, _, patches, draws = local.shape
    whole = np.zeros((draws, size, patches, size, patches))
    whole[:, :, np.arange(patches), :, np.arange(patches)] = local.transpose(2, 3, 0, 1)
    return whole.reshape(draws, size * patches, size * patches)


def build_migration_matrix(network: Network, rates: Floats) -> Floats:
    """Return what the links add to the Jacobian `[draw, label, label]`, for `rates[state, patch, draw]`."""
    size, patches, draws = rates.shape
    whole = np.zeros((draws, size, patches, size, patches))
    for state in range(size if patches > 1 else 0):
        whole[:, state, :, state, :] = network.coupling.toarray().T * rates[state].T[:, None, :]
    return whole.reshape(draws, size * patches, size * patches)


def mask_states(model: OdeModel, states: Container[str]) -> Mask:
    """Return, for each label of the model, whether its state is among `states`."""
    return np.repeat([state in states for state in model.states], len(model.network))


def evaluate_disease_free(model: OdeModel, values: Values, draws: int) -> Floats:
    """Return the disease-free state as `[label, draw]`."""
    formula = Formula([model.disease_free[state] for state in model.states])
    return formula(model.broadcast_parameters(values), (len(model.network), draws)).reshape(-1, draws)


class Dynamics:
    """Dynamics evaluates a model's equations at its default values, for `states[label, point]`."""

    def __init__(self, model: OdeModel) -> None:
        self.model = model
        self._values = model.broadcast_parameters({})
        self._patches = len(model.network)
        terms, self._owners = [], []  # each term of a derivative, and the index of its state
        for index, state in enumerate(model.states):
            state_terms = list(sympy.Add.make_args(model.equations.get(state, ZERO)))
            state_terms += [flow.rate for flow in model.flows.values() if flow.target == state]
            state_terms += [-flow.rate for flow in model.flows.values() if flow.origin == state]
            terms += state_terms
            self._owners += [index] * len(state_terms)
        self._terms = Formula(terms)
        self._rates = self._evaluate_by_patch(
            [model.network.rates.get(state, ZERO) for state in model.states]
        )

    def _evaluate_by_patch(self, expressions: list[object]) -> Floats:
        """Return expressions of the parameters as `[expression, patch, 1]`."""
        return Formula(expressions)(self._values, (self._patches, 1))

    @cached_property
    def initial(self) -> Floats:
        """Return the initial value of each label."""
        return self._evaluate_by_patch(list(self.model.initial.values())).ravel()

    @cached_property
    def disease_free(self) -> Floats:
        """Return the disease-free value of each label."""
        return evaluate_disease_free(self.model, {}, 1).ravel()

    @cached_property
    def _jacobian(self) -> tuple[tuple[Integers, ...], Formula]:
        """Return the rows and columns of one patch's Jacobian that are not always zero, and their formula."""
        index = {state: number for number, state in enumerate(self.model.states)}
        entries = {
            (index[row], index[column]): change.diff(symbol(column))
            for row, change in self.model.derivatives.items()
            for column in sorted(collect_names(change) & index.keys())
        }
        places = tuple(np.array(list(entries), dtype=np.int64).reshape(-1, 2).T)
        return places, Formula(list(entries.values()))

    def _bind_states(self, states: Floats, t: float) -> dict[str, object]:
        """Return the value of every name in the equations, with each state as `[patch, point]`."""
        by_patch = states.reshape(len(self.model.states), self._patches, -1)
        return {**self._values, **dict(zip(self.model.states, by_patch, strict=True)), "t": t}

    def sum_gains_and_losses(self, states: Floats, t: float = 0.0) -> tuple[Floats, Floats]:
        """Return the total gains and the total losses of each state, both of the shape of `states`."""
        by_patch = states.reshape(len(self.model.states), self._patches, -1)
        terms = self._terms(self._bind_states(states, t), by_patch.shape[1:])
        gains, losses = np.zeros((2, *by_patch.shape))
        np.add.at(gains, self._owners, np.maximum(terms, 0))
        np.add.at(losses, self._owners, np.maximum(-terms, 0))
        if self._patches > 1:
            coupling = self.model.network.coupling.toarray()
            leaving = -np.diag(coupling)
            gains += (coupling + np.diag(leaving)).T @ (self._rates * by_patch)
            losses += leaving[:, None] * self._rates * by_patch
        return gains.reshape(states.shape), losses.reshape(states.shape)

    def compute_slopes(self, states: Floats, t: float = 0.0) -> Floats:
        """Return the time derivative of each state, in the shape of `states`."""
        gains, losses = self.sum_gains_and_losses(states, t)
        return gains - losses

    def jacobian(self, state: Floats, t: float = 0.0) -> Floats:
        """Return the Jacobian `[label, label]` at one `state[label]`."""
        size = len(self.model.states)
        local, (places, entries) = np.zeros((size, size, self._patches, 1)), self._jacobian
        local[places] = entries(self._bind_states(state, t), (self._patches, 1))
        return np.asarray(
            assemble_patches(local)[0] + build_migration_matrix(self.model.network, self._rates)[0]
        )
