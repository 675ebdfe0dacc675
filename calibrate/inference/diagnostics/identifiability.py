"""The sensitivities of the predictions show which parameters the series cannot separate."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.inference.gradients.stencil import Stencil, zero_non_finite
from calibrate.inference.problem import Problem
from calibrate.model.symbolic.expressions import collect_names
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.transforms import choose_logarithmic_transform
from calibrate.solvers.integrator import Solver

# Differences with this solver are good to about 1e-6 at worst, below the limit for an exact dependence.
_EXACT_SOLVER = Solver(rtol=1e-7)
_STEP, _EXACT = 1e-4, 1e-5
# A set is nearly inseparable if the data fix each member three times better than its prior does, and some
# combination of the members worse.
_INFLUENTIAL, _UNINFORMED = 3.0, 1.0
# Each subset takes a singular value decomposition, so larger sets of parameters are not searched.
_MOST_SUBSETS = 5000


@dataclass(frozen=True)
class InseparableSet:
    """These parameters act through fewer `combinations` than they are, exactly or within the noise.

    `core` has those among them that can make up for each other.
    """

    names: tuple[str, ...]
    core: tuple[str, ...]
    combinations: int
    exact: bool


def sensitivities(problem: Problem, values: Values) -> Floats:
    """Return the predictions' slopes `[point, observation, fitted parameter]` by logarithmic coordinates."""
    space = JointPrior(
        {name: problem.priors[name] for name in problem.fitted_names}, choose_logarithmic_transform
    )
    stencil = Stencil(space.points(values), _STEP)
    with np.errstate(all="ignore"):
        prediction = problem.predictor.predict(space.values(stencil.points), solver=_EXACT_SOLVER)
        return stencil.slope(problem.observations.stack_expected(prediction))


def _find_dependent_sets(
    matrices: Floats, columns: list[int], limit: float, exact: bool, known: list[set[int]]
) -> list[set[int]]:
    """Return the smallest sets of `columns` that have a singular value below `limit` at most of the points.

    `matrices` is `[point, observation, column]`, and sets that contain one of `known` are skipped. An `exact`
    search goes up to six columns. Any other stops at the first size that has such a set, and at three.
    """
    weak_sets: list[set[int]] = []
    triangles = np.asarray(np.linalg.qr(matrices, mode="r"))
    for size in range(2, min(len(columns), matrices.shape[1], 6 if exact else 3) + 1):
        if math.comb(len(columns), size) > _MOST_SUBSETS:
            break
        subsets = [
            subset
            for subset in map(set, combinations(columns, size))
            if not any(other <= subset for other in (*known, *weak_sets))
        ]
        if subsets:
            parts = np.moveaxis(triangles[:, :, [sorted(subset) for subset in subsets]], 2, 1)
            weak = np.mean(np.linalg.svd(parts, compute_uv=False)[..., -1] < limit, axis=0) >= 0.75
            weak_sets += [subset for subset, is_weak in zip(subsets, weak, strict=True) if is_weak]
        if weak_sets and not exact:
            break
    return weak_sets


def _merge_overlapping(sets: list[set[int]]) -> list[set[int]]:
    """Return disjoint sets, in which all the given sets that overlap are united."""
    joined: list[set[int]] = []
    for columns in sets:
        joined = [other for other in joined if not other & columns] + [
            columns.union(*(other for other in joined if other & columns))
        ]
    return joined


def _add_companions(problem: Problem, core: tuple[str, ...]) -> tuple[str, ...]:
    """Return `core` with the other fitted parameters of the [define] constants that it enters.

    Users know those constants, and recognise them in a message.
    """
    model = problem.model
    terms = [collect_names(term) for term in model.definitions.values()]
    together = set(core).union(
        *(term for term in terms if term & set(core) and term <= set(model.parameters))
    )
    return tuple(name for name in problem.fitted_names if name in together)


def find_inseparable(problem: Problem, values: Values, spreads: Floats) -> list[InseparableSet]:
    """Return the sets of parameters that the data cannot separate at the points in `values`.

    Changes in the predictions count against the noise, whose size is `spreads[observation, point]`.
    """
    names = [
        name for name in problem.fitted_names if name in problem.interpretable_names
    ]  # The knots come last.
    if not names or not len(problem.observations):
        return []
    with np.errstate(all="ignore"):
        raw = sensitivities(problem, values)[..., : len(names)]
        scaled = zero_non_finite(raw / spreads.T[:, :, None])
    norms = np.linalg.norm(scaled, axis=1, keepdims=True)
    unit = scaled / np.where(norms > 0, norms, 1.0)
    idle = [column for column in range(len(names)) if not raw[:, :, column].any()]
    unused = tuple(names[column] for column in idle)
    groups = [InseparableSet(unused, unused, 0, True)] if idle else []

    def describe(columns: set[int], matrices: Floats, limit: float, exact: bool) -> InseparableSet:
        core = tuple(names[column] for column in sorted(columns))
        members = _add_companions(problem, core) if exact else core
        member_columns = matrices[:, :, [names.index(name) for name in members]]
        rank = int(np.median(np.sum(np.linalg.svd(member_columns, compute_uv=False) >= limit, axis=1)))
        return InseparableSet(members, core, min(max(rank, 1), len(members) - 1), exact)

    # A column that is mostly the solver's noise would look independent of everything, never dependent.
    active = [column for column in range(len(names)) if column not in idle]
    exact = _find_dependent_sets(unit, active, _EXACT, True, [])
    if len(problem.observations) < len(names):
        exact = [subset for subset in exact if len(subset) < len(problem.observations)]
    smallest = [
        subset for subset in exact if not any(subset & other and len(other) < len(subset) for other in exact)
    ]
    groups += [describe(columns, unit, _EXACT, True) for columns in _merge_overlapping(smallest)]
    widths = problem.prior.widths()
    informed = scaled * np.array([widths[name] for name in names])
    strong = np.flatnonzero(np.median(np.linalg.norm(informed, axis=1), axis=0) > _INFLUENTIAL).tolist()
    nearly = _merge_overlapping(_find_dependent_sets(informed, strong, _UNINFORMED, False, exact))
    return groups + [describe(columns, informed, _UNINFORMED, False) for columns in nearly]


def standard_errors(
    problem: Problem, parameters: Values, residuals: Floats, unfit: set[str]
) -> dict[str, float]:
    """Return the standard errors of a least-squares fit, by name and in the parameters' own units.

    They are by the sandwich formula (HC3), since counts scatter more where they are large. A name in `unfit`
    gets none, and neither does one whose error is too large for a straight-line approximation.
    """
    names = problem.fitted_names
    if not names or len(residuals) < len(names) + 3:
        return {}
    values = {name: np.array([parameters[name]]) for name in names}
    jacobian = sensitivities(problem, values)[0]
    norms = np.linalg.norm(jacobian, axis=0) + 1e-300
    inverse = np.linalg.pinv(jacobian / norms, rcond=_EXACT) / norms[:, None]
    leverage = np.minimum(np.einsum("ij,ji->i", jacobian, inverse), 0.99)
    errors = np.linalg.norm(inverse * residuals / (1 - leverage), axis=1)
    space = JointPrior({name: problem.priors[name] for name in names}, choose_logarithmic_transform)
    slopes = np.exp(space.log_abs_det_jacobians(space.points(values))[0])
    return {
        name: float(error * slope)
        for name, error, slope in zip(names, errors, slopes, strict=True)
        if name not in unfit and (error < 0.5 or problem.priors[name].lower < 0)
    }
