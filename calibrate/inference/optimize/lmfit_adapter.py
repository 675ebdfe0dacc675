"""This adapter polishes an optimum with lmfit, and holds every workaround that lmfit needs.

Both functions keep the best point that was tried, since lmfit may end at a worse one. They give lmfit its
derivatives, because all the central differences of a point can then be solved as one batch.
"""

import contextlib
import re
from collections.abc import Callable, Iterable

import lmfit
import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.gradients.stencil import Stencil
from calibrate.inference.optimize.levenberg_marquardt import DIFFERENCE, GAIN

#: This stands in for the cost of a point that has no likelihood.
IMPOSSIBLE = 1e100
_IDLE = 15  # Least squares is stopped after so many steps without a gain.
# BFGS takes differences with this step, and counts this slope as level. Both are in standard errors.
_BFGS_DIFFERENCE, _LEVEL = 0.02, 1e-4
_MOST_BFGS_STEPS = 100


class _NoGain(Exception):
    """This exception stops lmfit, whose own way to stop can fail while it works out a covariance."""


def make_parameters(names: Iterable[str], start: Floats) -> lmfit.Parameters:
    """Return lmfit's parameters under their own names. A name it refuses, such as `lambda`, is amended."""
    parameters = lmfit.Parameters()
    for index, (name, value) in enumerate(zip(names, start, strict=True)):
        try:
            parameters.add(name, value)
        except KeyError:
            parameters.add(f"_{index}_{re.sub('[^A-Za-z0-9]', '_', name)}", value)
    return parameters


def _read_point(parameters: lmfit.Parameters) -> Floats:
    """Return the values of lmfit's parameters as a batch of one point."""
    return np.array([[parameter.value for parameter in parameters.values()]])


def polish_least_squares(
    residuals: Callable[[Floats], Floats], names: Iterable[str], start: Floats, start_cost: float
) -> Floats:
    """Return the best point that Levenberg-Marquardt finds from `start`, whose mean square is `start_cost`.

    `residuals` maps `[point, coordinate]` to `[observation, point]`, and `names` name the coordinates.
    """
    best, least, idle = start, start_cost, 0

    def pad(rows: Floats) -> Floats:
        # MINPACK wants no fewer residuals than parameters, and zeros change nothing.
        return np.concatenate([rows, np.zeros((max(len(start) - len(rows), 0), *rows.shape[1:]))])

    def evaluate(parameters: lmfit.Parameters) -> Floats:
        nonlocal best, least, idle
        if (idle := idle + 1) > _IDLE:
            raise _NoGain
        errors = residuals(point := _read_point(parameters))[:, 0]
        if (cost := float(np.mean(errors**2))) < least * (1 - GAIN):
            best, least, idle = point[0], cost, 0
        return pad(errors)

    def differentiate(parameters: lmfit.Parameters) -> Floats:
        stencil = Stencil(_read_point(parameters), DIFFERENCE)
        return pad(stencil.slope(residuals(stencil.points))[0])

    with np.errstate(all="ignore"), contextlib.suppress(_NoGain):
        # A fixed scale and a short first step keep a flat direction from throwing the point far away.
        lmfit.Minimizer(evaluate, make_parameters(names, start), calc_covar=False).leastsq(
            Dfun=differentiate, max_nfev=150, diag=np.ones(len(start)), factor=0.1, ftol=1e-9, xtol=1e-9
        )
    return best


def polish_maximum(height: Callable[[Floats], Floats], start: Floats, axes: Floats) -> Floats:
    """Return the highest point that BFGS finds from `start`, where `height` takes a batch of points.

    BFGS moves along the rows of `axes`, each about one standard error long, so that the peak is round. So
    lmfit's parameters are distances along those axes, and not the model's parameters.
    """
    best, highest = start, float(height(start[None])[0])
    baseline = highest

    def evaluate(parameters: lmfit.Parameters) -> float:
        nonlocal best, highest
        point = start + _read_point(parameters) @ axes
        if (reached := float(height(point)[0])) > highest:
            best, highest = point[0], reached
        return min(baseline - reached, IMPOSSIBLE)

    def differentiate(parameters: lmfit.Parameters) -> Floats:
        stencil = Stencil(_read_point(parameters), _BFGS_DIFFERENCE)
        return np.asarray(-stencil.slope(height(start + stencil.points @ axes)[None])[0, 0])

    distances = make_parameters((f"axis_{number}" for number in range(len(axes))), np.zeros(len(axes)))
    with np.errstate(all="ignore"):
        lmfit.Minimizer(evaluate, distances, calc_covar=False).scalar_minimize(
            "BFGS", jac=differentiate, options={"gtol": _LEVEL, "maxiter": _MOST_BFGS_STEPS}
        )
    return best
