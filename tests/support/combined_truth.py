"""An epidemic with ages, patches, stages, a vector, changes and events, solved without the package.

The equations, the next-generation matrix and the delay are written out here for NumPy and scipy. Time is in
days, and arrays of people have the axes [patch, age].
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import integrate, linalg, stats

#: Contacts of each age (rows) with each other, and each age's share of the people.
CONTACTS, AGE_SHARES = np.array([[1.0, 0.3], [0.2, 0.6]]), np.array([0.3, 0.7])
PATCH_SIZES, MIGRATION = np.array([2e7, 1e7]), 0.02
VECTOR_DEATH, VECTORS_PER_HOST, BITING = 0.125, 2.0, 0.2


@dataclass(frozen=True)
class Change:
    """The parameter is multiplied by `factor` from `begin` up to `finish`."""

    parameter: str
    factor: float
    begin: float
    finish: float = np.inf


@dataclass(frozen=True)
class Move:
    """At each of `times`, this share of `origin`, which is S or I, goes to R."""

    origin: str
    share: float
    times: tuple[float, ...]


@dataclass(frozen=True)
class Epidemic:
    """`values` has beta, sigma, gamma, rho, the vector's mortality mu, and E0 for each age and patch."""

    values: dict[str, float]
    ages: int
    patches: int
    latent_stages: int
    infectious_stages: int
    has_vector: bool
    changes: tuple[Change, ...]
    moves: tuple[Move, ...]
    start: float
    end: float

    @property
    def people(self):
        return np.outer(PATCH_SIZES[: self.patches], AGE_SHARES if self.ages == 2 else [1.0])

    @property
    def contacts(self):
        return CONTACTS[: self.ages, : self.ages]

    @property
    def vector_births(self):
        return VECTORS_PER_HOST * VECTOR_DEATH * self.people.sum(axis=1)

    def value(self, name, t):
        acting = [c.factor for c in self.changes if c.parameter == name and c.begin <= t < c.finish]
        return self.values[name] * np.prod(acting)

    def split(self, state):
        """Return views of S, the stages of E, those of I, R, both counters, and the two kinds of vector."""
        hosts = state[: -2 * self.patches].reshape(-1, self.patches, self.ages)
        exposed, infectious = np.split(hosts[1:-3], [self.latent_stages])
        return hosts[0], exposed, infectious, *hosts[-3:], *state[-2 * self.patches :].reshape(2, -1)

    def infection(self, t, state):
        susceptible, _, infectious, *_, carriers = self.split(state)
        if self.has_vector:
            exposure = np.outer(carriers / self.people.sum(axis=1), self.contacts.sum(axis=1))
        else:
            exposure = (infectious.sum(axis=0) / self.people) @ self.contacts.T
        return self.value("beta", t) * exposure * susceptible

    def slopes(self, t, state):
        _, exposed, infectious, *_, clean, carriers = self.split(state)
        infection, mu = self.infection(t, state), self.value("mu", t)
        onward = np.concatenate(
            [
                self.latent_stages * self.value("sigma", t) * exposed,
                self.infectious_stages * self.value("gamma", t) * infectious,
            ]
        )
        chain = np.concatenate([[infection], onward[:-1]]) - onward
        chain[self.latent_stages :] += MIGRATION * (infectious[:, ::-1] - infectious)
        bites = BITING * clean * infectious.sum(axis=(0, 2)) / self.people.sum(axis=1)
        hosts = [-infection, chain, onward[-1], infection, onward[self.latent_stages - 1]]
        vectors = [self.vector_births - bites - mu * clean, bites - mu * carriers]
        return np.concatenate([np.ravel(part) for part in (*hosts, *vectors)])

    def disease_free(self, t):
        state = np.zeros(
            (self.latent_stages + self.infectious_stages + 4) * self.people.size + 2 * self.patches
        )
        susceptible, *_, clean, _ = self.split(state)
        susceptible[:], clean[:] = self.people, self.vector_births / self.value("mu", t)
        return state

    def _after_moves(self, t, state):
        state = state.copy()
        susceptible, _, infectious, recovered, *_ = self.split(state)
        for move in self.moves:
            if t in move.times:
                origin = susceptible[None] if move.origin == "S" else infectious
                recovered += move.share * origin.sum(axis=0)
                origin *= 1 - move.share
        return state

    @cached_property
    def jumps(self):
        times = [t for change in self.changes for t in (change.begin, change.finish)]
        times += [t for move in self.moves for t in move.times]
        return sorted({t for t in times if self.start < t < self.end})

    @cached_property
    def _pieces(self):
        state, pieces = self.disease_free(self.start), []
        susceptible, exposed, *_ = self.split(state)
        susceptible -= self.values["E0"]
        exposed[0] = self.values["E0"]
        for first, last in pairwise([self.start, *self.jumps, self.end]):
            piece = integrate.solve_ivp(
                lambda t, y, first=first: self.slopes(first, y),
                (first, last),
                self._after_moves(first, state),
                "DOP853",
                dense_output=True,
                rtol=1e-7,
                atol=1e-5,
            )
            pieces.append(piece.sol)
            state = piece.y[:, -1]
        return pieces

    def state(self, t):
        """Return the state at `t`, after any move of that moment."""
        return self._pieces[np.searchsorted(self.jumps, t, "right")](t)

    def so_far(self, flow, t):
        """Return how many have taken the flow "infection" or "onset" up to `t`."""
        return self.split(self.state(t))[4 if flow == "infection" else 5]

    def _matrices(self, t, state):
        """Return F and V, with a block for each stage of the hosts and then one for the vectors."""
        susceptible, *_, clean, _ = self.split(state)
        size, stages = self.people.size, self.latent_stages + self.infectious_stages
        is_infectious = np.arange(stages) >= self.latent_stages
        rates = np.where(
            is_infectious,
            self.infectious_stages * self.value("gamma", t),
            self.latent_stages * self.value("sigma", t),
        )
        travel = np.kron(np.eye(self.patches) - np.eye(self.patches)[::-1], np.eye(self.ages))
        hosts = np.kron(np.diag(rates) - np.diag(rates[:-1], -1), np.eye(size))
        hosts += MIGRATION * np.kron(np.diag(is_infectious), travel)
        other = linalg.block_diag(hosts, self.value("mu", t) * np.eye(self.patches))
        new, at_risk = np.zeros_like(other), self.value("beta", t) * susceptible
        if self.has_vector:
            everyone = self.people.sum(axis=1)
            in_patch = np.kron(np.eye(self.patches), np.ones(self.ages)) / everyone[:, None]
            new[:size, -self.patches :] = (at_risk * self.contacts.sum(axis=1)).reshape(-1, 1) * in_patch.T
            new[-self.patches :, : -self.patches] = np.kron(is_infectious, BITING * clean[:, None] * in_patch)
        else:
            mixing = np.kron(np.eye(self.patches), self.contacts) / self.people.ravel()
            new[:size, : -self.patches] = np.kron(is_infectious, at_risk.reshape(-1, 1) * mixing)
        return new, other

    def per_generation(self, t, state):
        new, other = self._matrices(t, state)
        return np.abs(np.linalg.eigvals(new @ np.linalg.inv(other))).max()

    def host_to_host(self, t, state):
        return self.per_generation(t, state) ** (2 if self.has_vector else 1)

    def effective(self, t):
        return self.host_to_host(t, self.state(t))

    def with_hosts_susceptible(self, t):
        """Return the number from host to host if no host were immune, with the vectors as they are."""
        state = self.state(t)
        self.split(state)[0][:] = self.people
        return self.host_to_host(t, state)

    def generation_interval(self, t):
        """Return the mean time from host to host: F·V⁻² against F·V⁻¹, in their leading eigenvectors."""
        new, other = self._matrices(t, self.state(t))
        inverse = np.linalg.inv(other)
        values, left, right = linalg.eig(new @ inverse, left=True)
        left, right = (vectors[:, values.real.argmax()].real for vectors in (left, right))
        mean = (left @ new @ inverse @ inverse @ right) / (left @ new @ inverse @ right)
        return mean * (2 if self.has_vector else 1)

    def reported(self, flow, edges, delay=None):
        """Return the expected reports between `edges`, after a gamma `delay` of that mean and sd, if any."""
        fine = np.arange(self.start, edges[-1] + 0.01, 0.125)
        middles = (fine[1:] + fine[:-1]) / 2
        cases = np.diff([self.so_far(flow, t).sum() for t in fine]) * [self.value("rho", t) for t in middles]
        waited = edges[:, None] - middles
        if delay is None:
            return np.diff((waited > 0) @ cases)
        mean, sd = delay
        return np.diff(stats.gamma.cdf(waited, (mean / sd) ** 2, scale=sd**2 / mean) @ cases)
