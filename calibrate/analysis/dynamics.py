"""The whole system's slopes and Jacobian at one set of parameter values, over all patches."""

from functools import cached_property

import numpy as np
import sympy

from calibrate.core.arrays import Floats, Integers
from calibrate.model.metapopulation import Network
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import ZERO, names_in, symbol
from calibrate.model.symbolic.formula import Formula


def whole_system(local: Floats) -> Floats:
    """From each patch's `[row, column, patch, draw]` to one matrix for each draw, with no links."""
    size, _, patches, draws = local.shape
    whole = np.zeros((draws, size, patches, size, patches))
    whole[:, :, np.arange(patches), :, np.arange(patches)] = local.transpose(2, 3, 0, 1)
    return whole.reshape(draws, size * patches, size * patches)


def migration_matrix(network: Network, rates: Floats) -> Floats:
    """What the links add to the Jacobian of states that move at `rates[state, patch, draw]`."""
    size, patches, draws = rates.shape
    whole = np.zeros((draws, size, patches, size, patches))
    for state in range(size if patches > 1 else 0):
        whole[:, state, :, state, :] = network.coupling.toarray().T * rates[state].T[:, None, :]
    return whole.reshape(draws, size * patches, size * patches)


class Dynamics:
    """At the model's own values. States are `[state of a patch, point]`, for several points at once."""

    def __init__(self, model: OdeModel) -> None:
        self.model = model
        self._values = model.broadcast_parameters({})
        self._patches = len(model.network)
        terms, self._owners = [], []
        for index, state in enumerate(model.states):
            state_terms = list(sympy.Add.make_args(model.equations.get(state, ZERO)))
            state_terms += [flow.rate for flow in model.flows.values() if flow.target == state]
            state_terms += [-flow.rate for flow in model.flows.values() if flow.origin == state]
            terms += state_terms
            self._owners += [index] * len(state_terms)
        self._terms = Formula(terms)
        self._rates = self._by_patch([model.network.rates.get(state, ZERO) for state in model.states])

    def _by_patch(self, expressions: list[object]) -> Floats:
        return Formula(expressions)(self._values, (self._patches, 1))

    @cached_property
    def initial(self) -> Floats:
        return self._by_patch(list(self.model.initial.values())).ravel()

    @cached_property
    def disease_free(self) -> Floats:
        return self._by_patch([self.model.disease_free[state] for state in self.model.states]).ravel()

    @cached_property
    def _jacobian(self) -> tuple[tuple[Integers, ...], Formula]:
        """The rows and columns of the entries that are not always zero, and their values."""
        index = {state: number for number, state in enumerate(self.model.states)}
        entries = {
            (index[row], index[column]): change.diff(symbol(column))
            for row, change in self.model.derivatives.items()
            for column in sorted(names_in(change) & index.keys())
        }
        return tuple(np.array(list(entries), dtype=np.int64).reshape(-1, 2).T), Formula(
            list(entries.values())
        )

    def _known(self, states: Floats, t: float) -> dict[str, object]:
        by_patch = states.reshape(len(self.model.states), self._patches, -1)
        return {**self._values, **dict(zip(self.model.states, by_patch, strict=True)), "t": t}

    def balance(self, states: Floats, t: float = 0.0) -> tuple[Floats, Floats]:
        """All that each state gains, and all that it loses. The slope is their difference."""
        by_patch = states.reshape(len(self.model.states), self._patches, -1)
        terms = self._terms(self._known(states, t), by_patch.shape[1:])
        gains, losses = np.zeros((2, *by_patch.shape))
        np.add.at(gains, self._owners, np.maximum(terms, 0))
        np.add.at(losses, self._owners, np.maximum(-terms, 0))
        if self._patches > 1:
            coupling = self.model.network.coupling.toarray()
            leaving = -np.diag(coupling)
            gains += (coupling + np.diag(leaving)).T @ (self._rates * by_patch)
            losses += leaving[:, None] * self._rates * by_patch
        return gains.reshape(states.shape), losses.reshape(states.shape)

    def slopes(self, states: Floats, t: float = 0.0) -> Floats:
        gains, losses = self.balance(states, t)
        return gains - losses

    def jacobian(self, state: Floats, t: float = 0.0) -> Floats:
        size = len(self.model.states)
        local, (places, entries) = np.zeros((size, size, self._patches, 1)), self._jacobian
        local[places] = entries(self._known(state, t), (self._patches, 1))
        return np.asarray(whole_system(local)[0] + migration_matrix(self.model.network, self._rates)[0])
