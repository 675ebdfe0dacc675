"""Reproduction numbers come from the next-generation matrix (van den Driessche & Watmough 2002).

F holds the rates of new infections and V those of every other change, each per infected individual.
`R0` is the spectral radius of K = F·V⁻¹. `R0_host` is the type reproduction number of the host's
states (Roberts & Heesterbeek 2003).
"""

import contextlib
import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import sympy

from calibrate.analysis.dynamics import assemble_patches, build_migration_matrix
from calibrate.core.arrays import Floats, Mask, Values
from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_INFECTED
from calibrate.core.messages import say
from calibrate.core.progress import announce
from calibrate.core.timing import check_time
from calibrate.model.model import CompartmentModel, OdeModel, count_draws, take_draws
from calibrate.model.symbolic.expressions import TIME, ZERO, Expr, Step, collect_names, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.model.symbolic.sharing import Shared, find_cache, walk_subexpressions

CONVENTIONS = {
    "R0": say("per generation: the next-generation matrix's spectral radius, at t = 0 without disease"),
    "R0_host": say("host to host: new infections in hosts from one infected host, through any vector"),
    "R_effective": say("per generation, at the initial state instead of the disease-free one"),
    "R_effective_host": say("host to host, at the initial state instead of the disease-free one"),
}
# The matrices of the draws that are worked on at once have at most this many entries in all.
_MOST_ENTRIES = 2_000_000
# Curves of R over time use fewer draws as the matrix grows, but enough for a rough band.
_ENTRIES_PER_TIME, _FEWEST_DRAWS = 500_000, 64
# V is triangular where infection only moves on. Up to this size, LAPACK's call for each draw is the slower.
_MOST_SUBSTITUTED = 6
# This discount rate, per unit of time, is far below one per generation and far above rounding.
_SMALL_RATE = 1e-7

#: A sparse matrix of expressions, by row and column.
Entries = dict[tuple[int, int], Expr]


@dataclass(frozen=True)
class ReproductionNumbers:
    """The numbers per generation and from host to host each have one value for each draw.

    A value is infinite where infection lasts for ever, and NaN where the rates are not numbers.
    """

    generation: Floats
    host: Floats


def derive_rate_per_infected(rate: Expr, state: Expr, uninfected: dict[Expr, Expr]) -> Expr:
    """Return the part of `rate` that each individual in the infected `state` accounts for.

    At the disease-free state this is the derivative. Away from it, factors such as S/N or 1 - Iv are held at
    their values: the effective number of β·S·I/N is then β·S/(γ·N), as usual. `uninfected` maps the symbol of
    each infected state to 0.
    """
    if not rate.has(state):
        return ZERO
    if isinstance(rate, Shared):
        done = find_cache(("per infected", state, frozenset(uninfected)))
        return rate.rewrite_body(lambda body: derive_rate_per_infected(body, state, uninfected), done)
    if rate.func is sympy.Abs and rate.args[0] in uninfected:  # sympy would take its slope at 0 to be 0
        return sympy.Integer(1)
    if rate.is_Add:
        return sympy.Add(*(derive_rate_per_infected(term, state, uninfected) for term in rate.args))
    if rate.is_Mul:
        for index, factor in enumerate(rate.args):
            if factor.xreplace(uninfected) == 0:
                others = sympy.Mul(*rate.args[:index], *rate.args[index + 1 :])
                return others * derive_rate_per_infected(factor, state, uninfected)
    return rate.diff(state)


def drop_zero_guards(rate: Expr, infected: Iterable[str]) -> Expr:
    """Return `rate` without the guards that act only at zero infected, such as max(I, 0) or step(I).

    R0 is the limit as the infected approach zero from above, where those guards do nothing.
    """
    nobody = dict.fromkeys(map(symbol, infected), ZERO)
    guards = [node for node in walk_subexpressions([rate]) if node.func in (Step, sympy.Max, sympy.Min)]
    settled = {}
    for guard in guards:
        if all(argument.xreplace(nobody) == 0 for argument in guard.args):
            positive = {name: sympy.Dummy(positive=True) for name in guard.free_symbols - {TIME}}
            if guard.func is not Step:
                restored = {dummy: name for name, dummy in positive.items()}
                settled[guard] = guard.xreplace(positive).xreplace(restored)
            elif (argument := guard.args[0].xreplace(positive)).is_positive or argument.is_negative:
                settled[guard] = sympy.Integer(bool(argument.is_positive))
    return rate.xreplace(settled) if settled else rate


@functools.lru_cache(maxsize=8)
def derive_matrices(model: CompartmentModel) -> tuple[Entries, Entries]:
    """Return F and V of one patch, as expressions of time, parameters and states.

    Their rows and columns are in the order of the model's infected states.
    """
    index = {name: number for number, name in enumerate(model.infected)}
    uninfected = dict.fromkeys(map(symbol, index), ZERO)
    new: Entries = {}
    other: Entries = {}

    def add(matrix: Entries, state: str | None, sign: int, rate: Expr) -> None:
        if state is None or state not in index:
            return
        rate = drop_zero_guards(rate, index)
        for name in sorted(collect_names(rate) & index.keys()):
            place = (index[state], index[name])
            matrix[place] = matrix.get(place, ZERO) + sign * derive_rate_per_infected(
                rate, symbol(name), uninfected
            )

    for state, term in model.equations.items():
        add(other, state, -1, term)
    for flow in model.flows.values():
        add(other, flow.origin, 1, flow.rate)
        add(new if flow.infects else other, flow.target, 1 if flow.infects else -1, flow.rate)
    return new, other


def r0_depends_on_time(model: OdeModel) -> bool:
    """Return whether the conditions that R0 is made of differ from one time to another."""
    new, other = derive_matrices(model)
    return "t" in collect_names(*new.values(), *other.values(), *model.disease_free_over_time.values())


def _are_finite(matrices: Floats) -> Mask:
    """Return, for each draw of `matrices[draw, row, column]`, whether all its entries are finite."""
    return np.asarray(np.isfinite(matrices).all(axis=(1, 2)))


def spectral_radius(matrix: Floats) -> Floats:
    """Return the largest absolute eigenvalue of each `matrix[draw]`, or NaN if an entry is not finite."""
    usable = _are_finite(matrix)
    radius = np.full(len(matrix), np.nan)
    eigenvalues = matrix[usable, 0] if matrix.shape[1] == 1 else np.linalg.eigvals(matrix[usable])
    radius[usable] = np.abs(eigenvalues).max(axis=1, initial=0.0)
    return radius


def _divide_by_substitution(left: Floats, lower: Floats) -> Floats:
    """Return left·lower⁻¹ for all draws at once, where `lower` is triangular and invertible."""
    product = left.copy()
    for column in reversed(range(lower.shape[1])):
        product[:, :, column] /= lower[:, None, column, column]
        for earlier in range(column):
            product[:, :, earlier] -= product[:, :, column] * lower[:, None, column, earlier]
    return product


def _multiply_by_inverse(left: Floats, right: Floats) -> Floats:
    """Return left·right⁻¹ for each draw along the first axis, and NaN where there is no inverse."""
    usable = _are_finite(right)
    if usable.all():
        is_small = right.shape[1] <= _MOST_SUBSTITUTED
        if is_small and not np.triu(right.any(axis=0), 1).any() and right.diagonal(axis1=1, axis2=2).all():
            return _divide_by_substitution(left, right)
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.solve(right.mT, left.mT).mT)
    usable[usable] = np.linalg.slogdet(right[usable].mT)[0] != 0
    product = np.full(left.shape, np.nan)
    product[usable] = np.linalg.solve(right[usable].mT, left[usable].mT).mT
    return product


def _compute_host_number(generation: Floats, is_host: Mask) -> Floats:
    """Return the hosts' type reproduction number, from next-generation matrices `[draw, row, column]`.

    It is infinite where the vectors sustain infection on their own.
    """
    hosts, vectors = np.flatnonzero(is_host), np.flatnonzero(~is_host)
    among_vectors = generation[:, vectors][:, :, vectors]
    back_to_hosts = _multiply_by_inverse(
        generation[:, hosts][:, :, vectors], np.eye(len(vectors)) - among_vectors
    )
    through_vectors = back_to_hosts @ generation[:, vectors][:, :, hosts]
    host = spectral_radius(generation[:, hosts][:, :, hosts] + through_vectors)
    return np.where(spectral_radius(among_vectors) >= 1, np.inf, host)


def _compute_numbers(new: Floats, other: Floats, is_host: Mask) -> ReproductionNumbers:
    """Return the reproduction numbers from F and V, which are `new` and `other`, as `[draw, row, column]`."""
    # Only the states that new infections enter matter, which makes the matrices small.
    entered = np.any(new != 0, axis=(0, 2))
    # A row of ones gives the time spent infected from each starting state.
    solved = _multiply_by_inverse(np.concatenate([new[:, entered], np.ones_like(new[:, :1])], axis=1), other)
    generation, time_infected = solved[:, :-1][:, :, entered], solved[:, -1]
    radius = spectral_radius(generation)
    host = radius if is_host[entered].all() else _compute_host_number(generation, is_host[entered])
    # Where infected states do not empty even without new infections, V has no meaningful inverse.
    endless = _are_finite(new[:, entered]) & _are_finite(other) & ~np.all(time_infected > 0, axis=1)
    return ReproductionNumbers(np.where(endless, np.inf, radius), np.where(endless, np.inf, host))


class NextGeneration:
    """This class computes the reproduction numbers of a model with infected states, for a batch of draws."""

    @announce(say("Deriving R0"))
    def __init__(self, model: OdeModel) -> None:
        if (size := len(model.infected) * len(model.network)) > MOST_INFECTED:
            raise InputError(
                "the patches have {size:,} infected states in all, and R0 can be computed for {limit:,}. "
                'Merge patches, or remove "infected" from the model.',
                "too-large",
                size=size,
                limit=MOST_INFECTED,
            )
        self.model = model
        new, other = derive_matrices(model)
        self._entries = Formula([*new.values(), *other.values()])
        places = [(number, *place) for number, matrix in enumerate((new, other)) for place in matrix]
        self._places = tuple(np.array(places, dtype=np.int64).reshape(-1, 3).T)
        self._migration = Formula([model.network.rates.get(state, ZERO) for state in model.infected])
        self._disease_free = Formula([model.disease_free[state] for state in model.states])
        self._initial = Formula(list(model.initial.values()))
        self._start_time = Formula([model.start])

    def _compute_start_time(self, values: Values) -> Floats | float:
        """Return the time in each draw at which the initial values hold, which is when R0 is taken."""
        if self.model.start == 0:
            return 0.0
        return np.asarray(self._start_time({**self.model.defaults, **values}, (count_draws(values),))[0])

    def limit_draws(self, draws: int) -> int:
        """Return how many of `draws` draws to follow over time, which is fewer for a large matrix.

        Each draw costs the square of the number of infected states, or more.
        """
        size = len(self.model.infected) * len(self.model.network)
        return min(draws, max(_ENTRIES_PER_TIME // size**2, _FEWEST_DRAWS))

    def compute_basic(self, values: Values) -> ReproductionNumbers:
        """Return the basic reproduction numbers: those at the start, and at the disease-free state."""
        return self.compute_effective(
            values, self._compute_start_time(values), self._evaluate_state(self._disease_free, values)
        )

    def compute_initial(self, values: Values) -> ReproductionNumbers:
        """Return the effective numbers at the start, once the events of that moment have happened."""
        start, states = self._compute_start_time(values), self._evaluate_state(self._initial, values)
        known = self.model.broadcast_parameters(values)
        for event, terms in zip(self.model.events, self._event_terms, strict=True):
            states = event.apply_at(start, terms(known, states.shape[1:]), self.model.states, states)
        return self.compute_effective(values, start, states)

    @functools.cached_property
    def _event_terms(self) -> list[Formula]:
        return [Formula(event.terms) for event in self.model.events]

    @functools.cached_property
    def _disease_free_over_time(self) -> Formula:
        return Formula([self.model.disease_free_over_time[state] for state in self.model.states])

    def compute_basic_at(self, values: Values, t: Floats | float) -> ReproductionNumbers:
        """Return the basic numbers if every rate, and the disease-free state, stayed as at time `t`."""
        known = {**self.model.broadcast_parameters(values), "t": t}
        shape = (len(self.model.network), count_draws(values))
        return self.compute_effective(values, t, self._disease_free_over_time(known, shape))

    def _evaluate_state(self, state: Formula, values: Values) -> Floats:
        """Return a formula of the initial or the disease-free state as `[state, patch, draw]`."""
        return state(self.model.broadcast_parameters(values), (len(self.model.network), count_draws(values)))

    def evaluate_matrices(self, values: Values, t: Floats | float, states: Floats) -> tuple[Floats, Floats]:
        """Return F and V of all patches as `[draw, row, column]`, at time `t` and `states[label, draw]`."""
        model, size = self.model, len(self.model.infected)
        shape = (len(model.network), states.shape[-1])
        known = {
            **model.broadcast_parameters(values),
            **dict(zip(model.states, states.reshape(-1, *shape), strict=True)),
            "t": t,
        }
        new, other = both = np.zeros((2, size, size, *shape))
        both[self._places] = self._entries(known, shape)
        if len(model.network) == 1:
            return new[:, :, 0].transpose(2, 0, 1), other[:, :, 0].transpose(2, 0, 1)
        migration = build_migration_matrix(model.network, self._migration(known, shape))
        return assemble_patches(new), assemble_patches(other) - migration

    def compute_effective(
        self, values: Values, t: Floats | float, states: Floats, discount: Floats | float = 0.0
    ) -> ReproductionNumbers:
        """Return the numbers if everything stayed as it is at time `t`, with `states[label, draw]`.

        With a `discount` rate, an infection after a delay s counts as exp(-discount·s).
        """
        model = self.model
        is_host = np.repeat(np.isin(model.infected, model.host), len(model.network))
        draws_at_once = max(_MOST_ENTRIES // len(is_host) ** 2, 1)
        discounts = np.broadcast_to(discount, states.shape[-1])[:, None, None]
        parts = []
        for first in range(0, states.shape[-1], draws_at_once):
            check_time()
            draws = slice(first, first + draws_at_once)
            known = take_draws({**values, "t": t}, draws)
            with np.errstate(all="ignore"):
                new, other = self.evaluate_matrices(known, known["t"], states[..., draws])
                if discounts.any():
                    other = other + discounts[draws] * np.eye(len(is_host))
                parts.append(_compute_numbers(new, other, is_host))
        return ReproductionNumbers(
            np.concatenate([part.generation for part in parts]), np.concatenate([part.host for part in parts])
        )

    def compute_generation_interval(self, values: Values, t: Floats | float, states: Floats) -> Floats:
        """Return each draw's mean time from a host's infection to the infections that it causes in hosts.

        This is at time `t` and `states[label, draw]`, in the model's time unit. It is the slope of the
        discounted number's logarithm at zero (Wallinga & Lipsitch 2007).
        """
        undiscounted, discounted = (
            self.compute_effective(values, t, states, rate).host for rate in (0.0, _SMALL_RATE)
        )
        with np.errstate(all="ignore"):
            return np.asarray(np.log(undiscounted / discounted) / _SMALL_RATE)

    def compute_basic_interval(self, values: Values) -> Floats:
        """Return each draw's mean generation interval at the start, and at the disease-free state."""
        return self.compute_generation_interval(
            values, self._compute_start_time(values), self._evaluate_state(self._disease_free, values)
        )
