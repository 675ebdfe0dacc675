"""Reasons not to believe a result. Each says what was found and what to do about it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from calibrate.arrays import Values
from calibrate.inference.diagnostics import R_HAT_LIMIT
from calibrate.inference.least_squares import Fit
from calibrate.inference.problem import Problem
from calibrate.inference.sampler import Posterior, Settings
from calibrate.inference.space import Space, unbounded
from calibrate.messages import Message, say

# Proposals reach far into the tails, where a few failures cost nothing.
_FAILED_PROPOSALS = 0.01
_NEAR_BOUND = 1e-3
#: The most by which the solver's error may tilt the log likelihood across the posterior.
LARGEST_TILT = 0.05


@dataclass(frozen=True)
class Finding:
    code: str
    message: Message


def too_few_observations(problem: Problem) -> Iterator[Finding]:
    if problem.n_observations < len(problem.fitted_names):
        yield Finding(
            "non-identifiable",
            say(
                "{observations} observations cannot fix {parameters} parameters: many different values fit "
                "equally well, and the priors choose among them. Fix some in [set], or use a longer series.",
                observations=problem.n_observations,
                parameters=len(problem.fitted_names),
            ),
        )


def at_bound(problem: Problem, fit: Fit) -> Iterator[Finding]:
    names = []
    for name, value in fit.best.parameters.items():
        prior = problem.priors[name]
        space = Space({name: prior}, unbounded)
        free = space.points(
            {name: np.array([value, *prior.quantile(np.array([_NEAR_BOUND, 1 - _NEAR_BOUND]))])}
        )[:, 0]
        # A bound at 0 of a log family is out of reach: a small value there is only far in the tail.
        has_lower = math.isfinite(prior.lower) and not (prior.logarithmic and prior.lower == 0)
        if (has_lower and free[0] < free[1] - 2) or (math.isfinite(prior.upper) and free[0] > free[2] + 2):
            names.append(name)
    if names:
        yield Finding(
            "at-bound",
            say(
                "The least-squares fit puts {names} at the edge of the allowed range, so the range decides "
                "the value. Widen it if that is plausible; if not, the model may be missing something.",
                names=names,
            ),
        )


def not_converged(posterior: Posterior, settings: Settings) -> Iterator[Finding]:
    if posterior.converged:
        return
    found = [diagnosis for diagnosis in posterior.diagnoses.values() if diagnosis is not None]
    if len(posterior.log_evidences) < settings.ensembles or not found:
        message = say(
            "Time ran out before the sampler had reached the posterior, so these draws are not from it. "
            "Raise max_seconds in [sampler], now {seconds}.",
            seconds=settings.max_seconds,
        )
    else:
        shortfall = max(max(settings.ess / d.ess, settings.needed_bulk_ess / d.ess_bulk) for d in found)
        message = say(
            "The ensembles do not agree yet (largest R-hat {r_hat}, limit {limit}; smallest ESS "
            "{ess}), so the "
            "intervals may be wrong. Allow at least {seconds} seconds with max_seconds in [sampler].",
            r_hat=round(max(d.r_hat for d in found), 3),
            limit=R_HAT_LIMIT,
            ess=int(min(d.ess for d in found)),
            seconds=math.ceil(posterior.seconds * max(shortfall, 2)),
        )
    yield Finding("not-converged", message)


def solver_failures(posterior: Posterior) -> Iterator[Finding]:
    tally = max(posterior.at_prior, posterior.at_posterior, key=lambda tally: tally.failed_share)
    if posterior.at_prior.failures or tally.failed_share > _FAILED_PROPOSALS:
        yield Finding(
            "solver-failures",
            say(
                "{prior}% of the draws from the priors and {posterior}% of the last proposals had "
                "no likelihood, "
                "mostly because {cause}. They were treated as impossible. If such values are plausible, mend "
                "the model; if not, narrow the priors.",
                prior=100 * posterior.at_prior.failed_share,
                posterior=100 * posterior.at_posterior.failed_share,
                cause=tally.failures.most_common(1)[0][0],
            ),
        )


def solver_tilt(problem: Problem, values: Values) -> float:
    """The spread, over posterior draws, of the change in log likelihood under a much finer solver."""
    finer = replace(
        problem.solver, method="auto", step=None, rtol=max(min(problem.solver.rtol / 300, 1e-6), 1e-11)
    )
    used = problem.likelihood(values, problem.predict(values, problem.first_step(values))).total
    with np.errstate(invalid="ignore"):
        change = problem.likelihood(values, problem.predict(values, solver=finer)).total - used
    return float(np.std(change)) if np.isfinite(change).all() else math.inf


def solver_accuracy(tilt: float) -> Iterator[Finding]:
    if tilt > LARGEST_TILT:
        yield Finding(
            "solver-failures",
            say(
                "A finer solver changes the log likelihood of the draws by about {tilt}, so the "
                "posterior depends "
                "on the solver. In [solver], remove method and step, or lower rtol.",
                tilt=tilt,
            ),
        )
