"""Some values of a least-squares fit are arbitrary, since very different ones fit as well."""

from collections.abc import Mapping

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.diagnostics.identifiability import sensitivities
from calibrate.inference.gradients.stencil import Stencil, zero_non_finite
from calibrate.inference.problem import Problem
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.transforms import choose_logarithmic_transform

# Noise is at least this share of the largest observation, or the solver's error would pass for a signal.
_LEAST_NOISE = 1e-3
# This standard error stands for no information at all, in units of a prior's spread or of e-foldings.
_UNBOUNDED = 100.0
_STEP = 1e-3


def find_undetermined(problem: Problem, parameters: Mapping[str, float], residuals: Floats) -> list[str]:
    """Return the parameters and derived quantities whose linearised standard error exceeds their own size.

    A value that may be zero or negative is determined all the same if its error is under half of what the
    priors' spread implies. A combination such as R0 is often determined where its parameters are not.
    """
    names = problem.fitted_names
    if not names or not len(residuals):
        return []
    space = JointPrior({name: problem.priors[name] for name in names}, choose_logarithmic_transform)
    widths = np.array(list(space.widths().values()))
    best = {name: np.array([parameters[name]]) for name in names}
    variance = np.sum(residuals**2) / max(len(residuals) - len(names), 1)
    noise = max(np.sqrt(variance), _LEAST_NOISE * np.abs(problem.observations.data).max(), 1e-300)
    with np.errstate(all="ignore"):
        jacobian = zero_non_finite(sensitivities(problem, best)[0] / noise)
        root = np.linalg.inv(
            np.linalg.qr(np.vstack([jacobian, np.diag(1 / (_UNBOUNDED * np.maximum(widths, 1)))]), mode="r")
        )
        stencil = Stencil(space.points(best), _STEP)
        nearby = space.values(stencil.points)
        noise_values = {
            name: np.full(len(stencil.points), np.nan) for name in problem.priors if name not in names
        }
        quantities = nearby | problem.derived_quantities(noise_values | nearby)
        undetermined = []
        for name, values in quantities.items():
            slope, size = stencil.slope(values[None])[0, 0], abs(stencil.centre(values[None]).item())
            error = np.linalg.norm(slope @ root)
            is_positive = problem.priors[name].lower >= 0 if name in names else problem.rests_on_r0(name)
            if error > size and (is_positive or error > np.linalg.norm(slope * widths) / 2):
                undetermined.append(name)
    return undetermined
