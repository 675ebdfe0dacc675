"""These checks find stored estimates that no longer belong to the problem that their config describes.

A config can keep its text and change its meaning: a release may mend how an expression is read, and a Python
function may read a variable that has changed. A few stored draws are therefore evaluated again.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError
from calibrate.core.messages import Message, say
from calibrate.inference.optimize.least_squares import score
from calibrate.inference.problem import Problem, ProblemDensity
from calibrate.inference.samplers.particles import Particles
from calibrate.model.model import count_draws, take_draws
from calibrate.results.summaries.run import PointFit
from calibrate.solvers.integrator import Solver
from calibrate.storage.stored_run import RunFolder, StoredRun

_DRAWS_CHECKED = 16
_SOLVER_ERROR = 0.002  # relative, or in an observation's log likelihood, with room to spare
# Where the solver's error is larger than that, a stored value may be off by so many times today's error.
_ERRORS_ALLOWED = 10
_FINE_SOLVER = Solver(rtol=1e-9)
# A derived quantity is the same if it is within this share of its value, plus this of its standard deviation.
_SAME_SHARE, _SAME_DEVIATION = 0.02, 0.1


def _is_reproduced(
    problem: Problem, evaluate: Callable[[Problem], Floats], stored: Floats, margin: float
) -> bool:
    """Return whether `evaluate` gives most of the `stored` numbers, to within `margin` and solver error."""
    with np.errstate(all="ignore"):
        now = evaluate(problem)
        if np.isclose(now, stored, _SOLVER_ERROR, margin, equal_nan=True).mean() > 0.5:
            return True
        errors = np.abs(evaluate(replace(problem, solver=_FINE_SOLVER)) - now)
        margin += _ERRORS_ALLOWED * errors[np.isfinite(errors)].max(initial=0)
        return bool(np.isclose(now, stored, _SOLVER_ERROR, margin).mean() > 0.5)


def gives_particles_likelihood(problem: Problem, state: Particles) -> bool:
    """Return whether the likeliest particles of a checkpoint have the likelihood that it stored for them."""
    best = np.argsort(-state.log_likelihood)[:_DRAWS_CHECKED]
    best = best[np.isfinite(state.log_likelihood[best])]
    values = problem.prior.values(state.points[best])
    return _is_reproduced(
        problem,
        lambda solved: ProblemDensity(solved).log_likelihood(values).total,
        state.log_likelihood[best],
        _SOLVER_ERROR * len(problem.observations),
    )


def _choose_draws(posterior: dict[str, Floats]) -> tuple[Values, slice]:
    """Return a few draws from all over the posterior, and their places among all draws."""
    draws = {name: values.ravel() for name, values in posterior.items()}
    some = slice(None, None, max(count_draws(draws) // _DRAWS_CHECKED, 1))
    return take_draws(draws, some), some


def _gives_best_fit(problem: Problem, best: PointFit) -> bool:
    """Return whether the stored best values still have their stored RMSE."""
    if not best.parameters.keys() >= set(problem.fitted_names):
        return False
    return _is_reproduced(
        problem,
        lambda solved: np.array([score(solved, best.parameters).rmse]),
        np.array([best.rmse]),
        _SOLVER_ERROR * float(np.abs(problem.observations.data).mean()),
    )


def gives_stored_likelihood(problem: Problem, run: RunFolder) -> bool:
    """Return whether `problem` gives the run's stored likelihood, or for a best fit the stored error."""
    if not problem.observed:
        return True
    if not run.sampled:
        return _gives_best_fit(problem, run.summary.best_fit)
    posterior, stored = run.read_draws("posterior"), run.read_draws("log_likelihood")["y"]
    if not posterior.keys() >= problem.priors.keys():
        return False
    values, some = _choose_draws({name: posterior[name] for name in problem.priors})

    def evaluate(solved: Problem) -> Floats:
        return np.sum(solved.observations.leave_one_out(values, solved.predictor.predict(values)), axis=0)

    margin = _SOLVER_ERROR * len(problem.observations)
    return _is_reproduced(problem, evaluate, stored.sum(axis=-1).ravel()[some], margin)


def gives_stored_quantities(problem: Problem, run: RunFolder) -> bool:
    """Return whether the draws still give their stored reproduction numbers and derived quantities."""
    posterior = run.read_draws("posterior")
    stored, _ = _choose_draws(posterior)
    computed = problem.derived_quantities({name: stored[name] for name in problem.priors})
    for name in (computed.keys() & stored.keys()) - problem.priors.keys():
        finite = posterior[name][np.isfinite(posterior[name])]
        margin = _SAME_DEVIATION * finite.std() if finite.size else 0.0
        if np.isclose(computed[name], stored[name], _SAME_SHARE, margin, equal_nan=True).mean() <= 0.5:
            return False
    return True


def _describe_change(run: StoredRun) -> Message:
    """Return the message that a run's config has changed its meaning, with the command to fit it again."""
    return say(
        "the estimates in {folder} were fitted to other predictions than its config gives now. Either its "
        "files were edited, or this version reads the model differently (see the changelog). Fit it again, "
        'by giving "{config}" to {operation}.',
        folder=run.folder,
        operation=say("{command:run}") if run.sampled else say("{command:fit}"),
        config=run.folder / "config.toml",
    )


def check_same_likelihood(run: StoredRun) -> None:
    """Raise an error if a run's config now gives another likelihood than its estimates were fitted to."""
    if gives_stored_likelihood(run.study.problem, run):
        return
    if run.study.config.spec.functions:
        raise InputError(
            "the Python functions no longer give the likelihood of this run. Undo the change, or fit again.",
            "python-function",
        )
    raise InputError(_describe_change(run), "invalid-run")


def warn_of_other_likelihood(run: StoredRun) -> None:
    """Warn if results that are shown as they were stored are not those that their config gives now."""
    if not run.study.config.spec.functions and not gives_stored_likelihood(run.study.problem, run):
        warnings.warn(_describe_change(run), stacklevel=2)
