"""This module finds the equilibria of a model that does not depend on time.

They are searched for numerically from many starts, so the list is not proved to be complete. A total
that the equations conserve keeps the value that it has in the initial state.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from calibrate.analysis.dynamics import Dynamics, mask_states
from calibrate.analysis.stability import Stability, assess_stability
from calibrate.core.arrays import Floats, Mask
from calibrate.model.model import OdeModel

#: A model with more labels than this is not searched, since its dense matrices would take minutes.
MOST_SEARCHED = 400
# Gains and losses that differ by this share of their size are equal but for rounding.
_BALANCED = 1e-10


@dataclass(frozen=True)
class Equilibrium:
    """An equilibrium has a value for each label. A model without infected states has one kind."""

    kind: Literal["disease-free", "endemic", "equilibrium"]
    state: Floats
    stability: Stability
    feasible: bool  # nothing that counts individuals is negative


class _Search:
    """A search holds a model's dynamics, the typical size of each state, and the conserved totals."""

    def __init__(self, model: OdeModel) -> None:
        self.dynamics = dynamics = Dynamics(model)
        self.rng = np.random.default_rng(0)
        known = np.maximum(np.abs(dynamics.initial), np.abs(dynamics.disease_free))
        self.size = float(known.max()) or 1.0
        self.scale = np.where(known > 1e-3 * self.size, known, 1e-3 * self.size)
        self.conserved = self._find_conserved()
        self.totals = self.conserved @ dynamics.initial

    def _find_conserved(self) -> Floats:
        """Return a row of weights for each sum of states whose slope is zero wherever it is tried."""
        count = len(self.scale)
        points = self.scale[:, None] * self.rng.uniform(0.05, 1, (count, 2 * count + 8))
        gains, losses = np.nan_to_num(self.dynamics.sum_gains_and_losses(points))
        traffic = np.linalg.norm(gains + losses, axis=1, keepdims=True)
        traffic[traffic == 0] = 1.0
        vectors, strengths, _ = np.linalg.svd((gains - losses) / traffic, full_matrices=False)
        weights = (vectors / traffic)[:, strengths < 1e-12]
        return np.asarray(np.linalg.qr(weights)[0].T)

    def is_balanced(self, state: Floats) -> bool:
        """Return whether the gains of each state equal its losses, but for rounding."""
        gains, losses = self.dynamics.sum_gains_and_losses(state)
        # The second term allows for a state whose one term, such as x·(1 - x), cancels inside itself.
        traffic = gains + losses + np.abs(self.dynamics.jacobian(state)) @ np.abs(state)
        return bool(np.all(np.abs(gains - losses) <= _BALANCED * traffic) and np.isfinite(traffic).all())

    def solve_from(self, state: Floats, free: Mask) -> Floats | None:
        """Return an equilibrium near `state`, by Newton's method on the `free` states, or else None."""
        state = state.copy()
        for _ in range(60):
            matrix = np.vstack([self.dynamics.jacobian(state), self.conserved]) * self.scale
            wanted = np.concatenate(
                [-self.dynamics.compute_slopes(state), self.totals - self.conserved @ state]
            )
            if not np.isfinite(matrix.sum() + wanted.sum()) or np.abs(state).max() > 1e12 * self.size:
                return None
            norms = np.linalg.norm(matrix, axis=1) + 1e-300
            step = np.linalg.lstsq(matrix[:, free] / norms[:, None], wanted / norms, rcond=1e-14)[0]
            state[free] += step * self.scale[free]
            if np.abs(step).max(initial=0.0) < 1e-13:
                break
        for candidate in (np.where(np.abs(state) < 1e-11 * self.scale, 0.0, state), state):
            if self.is_balanced(candidate) and np.allclose(
                self.conserved @ candidate, self.totals, atol=1e-8 * self.size
            ):
                return candidate
        return None

    def find_positive_start(self, start: Floats) -> Floats:
        """Return a positive state near `start` whose gains and losses are about equal.

        The search is in logarithms, where the disease-free state cannot attract it.
        """

        def measure_imbalance(logs: Floats) -> Floats:
            states = np.exp(np.clip(logs, -200, 200))
            gains, losses = self.dynamics.sum_gains_and_losses(states)
            drift = (self.conserved @ states - self.totals[:, None]) / self.size
            ratios = np.log(gains + 1e-300) - np.log(losses + 1e-300)
            return np.asarray(np.clip(np.nan_to_num(np.vstack([ratios, drift])), -1e6, 1e6))

        def differentiate(logs: Floats) -> Floats:
            return (
                measure_imbalance(logs[:, None] + 1e-6 * np.eye(len(logs))) - measure_imbalance(logs[:, None])
            ) / 1e-6

        optimum = scipy.optimize.least_squares(
            lambda logs: measure_imbalance(logs[:, None])[:, 0], np.log(start), differentiate, max_nfev=60
        )
        return np.asarray(np.exp(np.clip(optimum.x, -200, 200)))


def find_equilibria(model: OdeModel) -> list[Equilibrium]:
    """Return the distinct equilibria at the model's defaults, with the disease-free one first.

    Those that are not feasible are included, and marked.
    """
    import scipy.linalg  # noqa: F401 (its threads can be limited only once it is loaded)

    # On matrices this small, threads wait for each other far longer than they work.
    with np.errstate(all="ignore"), threadpool_limits(1):
        search = _Search(model)
        count, patches = len(search.scale), len(model.network)
        infected = mask_states(model, model.infected)
        candidates = [search.solve_from(search.dynamics.disease_free, ~infected)] if model.infected else []
        for attempt in range(16 if count <= 40 else 3):
            start = search.scale * np.repeat(10 ** search.rng.uniform(-2.5, 0.5, len(model.states)), patches)
            signs = np.where(search.rng.random(count) < 0.2, -1, 1) if attempt % 2 else 1
            for guess in (search.find_positive_start(start), start * signs):
                state = search.solve_from(guess, np.ones(count, dtype=bool))
                # Without infection there may be a continuum, as in an SIR: the stated one stands for it.
                if state is not None and (
                    not model.infected or np.any(np.abs(state[infected]) > 1e-10 * search.scale[infected])
                ):
                    candidates.append(state)
    distinct: list[Floats] = []
    for state in candidates:
        if state is not None and not any(
            np.allclose(state / search.scale, other / search.scale, rtol=1e-5, atol=1e-9)
            for other in distinct
        ):
            distinct.append(state)
    counts_individuals = mask_states(model, model.compartments)
    return [
        Equilibrium(
            "equilibrium" if not model.infected else "endemic" if state[infected].any() else "disease-free",
            state,
            assess_stability(search.dynamics.jacobian(state), search.conserved),
            bool(np.all(state[counts_individuals] >= 0)),
        )
        for state in distinct
    ]
