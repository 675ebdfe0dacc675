"""This global search evaluates whole populations at a time.

It is differential evolution (current-to-pbest/1/bin, Zhang & Sanderson 2009) on islands that never exchange
members, so that they can end in different basins.
"""

from collections.abc import Callable, Iterator

import numpy as np

from calibrate.core.arrays import Floats

#: These are enough islands for several to agree on the best basin, and in all a batch that fills the lanes.
ISLANDS = 12
MEMBERS = 48
# At each pause the caller tries a local method from the leaders, and usually stops the search.
_MOST_GENERATIONS = 400
_PAUSES = (40, 100, 200)
# An island is done when its better half lies this close to its best; a local method does the rest.
_SETTLED = 1e-3
_FEWEST_GENERATIONS = 20  # An island that starts on a plateau would look settled at once.
# A random factor needs no tuning. Parameters trade off, so a trial changes nearly all of them together.
_MUTATION_FACTORS, _CROSSOVER = (0.3, 1.0), 0.95


def search(
    cost: Callable[[Floats], Floats],
    candidates: Floats,
    rng: np.random.Generator,
    rtol: float = _SETTLED,
    atol: float = 1e-20,
) -> Iterator[Floats]:
    """Yield each island's point of least cost, as `[island, coordinate]`, at intervals and at the end.

    `candidates` are dealt out to the islands. An island has settled when the costs of its better half agree
    within `rtol` and `atol`.
    """
    dimensions = candidates.shape[1]
    costs = cost(candidates).reshape(ISLANDS, -1)
    points = candidates.reshape(ISLANDS, -1, dimensions)
    # Half the members are the best candidates and half are arbitrary: the best often share a plateau.
    best = MEMBERS // 2 + np.argsort(costs[:, MEMBERS // 2 :], axis=1)[:, : MEMBERS // 2]
    chosen = np.concatenate([np.tile(np.arange(MEMBERS // 2), (ISLANDS, 1)), best], axis=1)
    points, costs = np.take_along_axis(points, chosen[..., None], 1), np.take_along_axis(costs, chosen, 1)
    # Far beyond the prior's draws lie only flat ground and slow solves; the local method may still go there.
    low, high = candidates.min(axis=0), candidates.max(axis=0)
    low, high = low - (high - low) / 2, high + (high - low) / 2
    for generation in range(_MOST_GENERATIONS):
        order = np.argsort(costs, axis=1)
        points, costs = np.take_along_axis(points, order[..., None], 1), np.take_along_axis(costs, order, 1)
        active = np.flatnonzero(
            (costs[:, MEMBERS // 2] > costs[:, 0] * (1 + rtol) + atol) | (generation < _FEWEST_GENERATIONS)
        )
        if not len(active):
            break
        if generation in _PAUSES:
            yield points[:, 0]
        trials = np.clip(_make_trials(points[active], rng), low, high)
        trial_costs = cost(trials.reshape(-1, dimensions)).reshape(len(active), MEMBERS)
        better = trial_costs <= costs[active]
        points[active] = np.where(better[..., None], trials, points[active])
        costs[active] = np.where(better, trial_costs, costs[active])
    yield np.asarray(points[np.arange(ISLANDS), costs.argmin(axis=1)])


def _make_trials(points: Floats, rng: np.random.Generator) -> Floats:
    """Return a challenger for each of `points[island, member]`, whose members are sorted best first."""
    shape = (*points.shape[:2], 1)
    flat, firsts = points.reshape(-1, points.shape[2]), MEMBERS * np.arange(len(points))[:, None]

    def pick_among_best(count: int) -> Floats:
        return flat.take(firsts + rng.integers(count, size=shape[:2]), axis=0)

    pull = pick_among_best(MEMBERS // 4) - points + pick_among_best(MEMBERS) - pick_among_best(MEMBERS)
    mutants = points + rng.uniform(*_MUTATION_FACTORS, shape) * pull
    return np.where(rng.random(points.shape) < _CROSSOVER, mutants, points)
