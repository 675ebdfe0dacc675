"""These checks find faults in the computation of a posterior: in the sampler, or in the ODE solver."""

import math
from collections.abc import Iterator

import numpy as np

from calibrate.core.messages import say, say_counted
from calibrate.inference.diagnostics.convergence import R_HAT_LIMIT, Diagnosis
from calibrate.inference.problem import Problem
from calibrate.inference.samplers.posterior_samples import MOST_DIVERGENT, PosteriorSamples
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.registry import make_warning

# The step is adapted to keep divergences below this share, so more show that the adaptation has failed.
_DIVERGENT = 0.02
# Proposals reach far into the tails, where a few failures cost nothing.
_FAILED_PROPOSALS = 0.01
#: The largest standard deviation, over the posterior, that the solver's error may give the log likelihood.
LARGEST_SOLVER_ERROR = 0.05


def _warn_of_disagreeing_chains(posterior: PosteriorSamples, diagnoses: list[Diagnosis]) -> RunWarning:
    """Return the warning that R-hat or ESS is not yet good enough, with a guess at the time still needed."""
    settings = posterior.settings
    shortfall = max(
        max(settings.ess / each.ess, settings.needed_within_walker_ess / each.within_walker_ess)
        for each in diagnoses
    )
    seconds = math.ceil(max(posterior.seconds, 1) * max(shortfall, 1))
    message = say_counted(
        "The independent MCMC runs do not agree yet (largest R-hat {r_hat}, limit {limit}; smallest ESS "
        "{ess}), so the credible intervals may be wrong. Go on with {option:resume=true}: it needs roughly "
        "{seconds} second more.",
        "The independent MCMC runs do not agree yet (largest R-hat {r_hat}, limit {limit}; smallest ESS "
        "{ess}), so the credible intervals may be wrong. Go on with {option:resume=true}: it needs roughly "
        "{seconds} seconds more.",
        r_hat=math.ceil(100 * min(max(each.r_hat for each in diagnoses), 1e6)) / 100,
        limit=R_HAT_LIMIT,
        ess=int(min(each.ess for each in diagnoses)),
        seconds=seconds,
        count=seconds,
    )
    return make_warning("not-converged.chains", message)


def check_convergence(posterior: PosteriorSamples) -> Iterator[RunWarning]:
    """Yield the reason why the sampler has not converged, if it has not."""
    if posterior.converged:
        return
    diagnoses = [diagnosis for diagnosis in posterior.diagnoses.values() if diagnosis is not None]
    if not posterior.steps or not diagnoses:
        message = say(
            "Time ran out before the sampler had reached the posterior, so these draws are not from it. Go "
            "on with {option:resume=true}."
        )
        yield make_warning("not-converged.out-of-time", message)
    elif not posterior.has_weighed_modes:
        message = say(
            "The chains stay in separate modes, which Hamiltonian Monte Carlo cannot weigh, so the share of "
            "the draws in each mode means nothing. Narrow the priors to one mode, or start a new run with "
            'method = "mixture" in [sampler].'
        )
        yield make_warning("not-converged.unweighed-modes", message)
    elif posterior.share_out_of_reach:
        message = say(
            "About {percent:.1f}% of the posterior lies on a thin ridge that the MCMC runs hardly reach, so "
            "the ends of the credible intervals may be wrong. Go on with {option:resume=true}.",
            percent=100 * posterior.share_out_of_reach,
        )
        yield make_warning("not-converged.thin-ridge", message)
    elif (
        all(map(posterior.settings.accepts, diagnoses))
        and posterior.at_posterior.divergent_share > MOST_DIVERGENT
    ):
        message = say(
            "Too many trajectories diverged for the draws to be trusted. Go on with {option:resume=true}, "
            "which adapts the step again."
        )
        yield make_warning("not-converged.divergences", message)
    else:
        yield _warn_of_disagreeing_chains(posterior, diagnoses)
        if not posterior.shares_agree:
            message = say(
                "Independent MCMC runs disagree on the probability of each mode. Run longer with "
                "{option:resume=true}; if that does not mend it, raise particles in [sampler] or narrow the "
                "priors."
            )
            yield make_warning("not-converged.mode-shares", message)


def check_divergences(posterior: PosteriorSamples) -> Iterator[RunWarning]:
    """Yield a warning if more of HMC's trajectories diverged than its adaptation should allow."""
    if (share := posterior.at_posterior.divergent_share) > _DIVERGENT:
        message = say(
            "{percent:.1f}% of the trajectories of Hamiltonian Monte Carlo diverged, so the credible "
            "intervals may be too short at their far ends. This is common where the priors allow nearly "
            "everyone to be infected, or a curve's sd to be near zero. Narrow the priors if you can, or go "
            "on with {option:resume=true} and a larger {option:ess}.",
            percent=100 * share,
        )
        yield make_warning("divergences", message)


def check_modes(posterior: PosteriorSamples) -> Iterator[RunWarning]:
    """Yield a warning if the posterior has several modes, and the sampler could weigh them."""
    shares = [round(100 * float(np.mean(posterior.modes == mode))) for mode in np.unique(posterior.modes)]
    if len(shares) > 1 and posterior.has_weighed_modes:
        message = say(
            "The posterior has {count} separate modes, with {shares} percent of the mass. A single median "
            "and interval hide the difference between them: read the table of modes, and use what else you "
            "know to choose among them.",
            count=len(shares),
            shares=shares,
        )
        yield make_warning("multimodal.posterior", message)


def check_failed_draws(posterior: PosteriorSamples) -> Iterator[RunWarning]:
    """Yield a warning if any draw from the priors, or over 1% of the last proposals, had no likelihood."""
    worse = max(posterior.at_prior, posterior.at_posterior, key=lambda stats: stats.failed_share)
    if posterior.at_prior.failures or worse.failed_share > _FAILED_PROPOSALS:
        message = say(
            "{prior}% of the draws from the priors and {posterior}% of the last proposals had no likelihood, "
            "mostly because {cause:term}. They were treated as impossible. If such values are plausible, "
            "mend the model; if not, narrow the priors.",
            prior=100 * posterior.at_prior.failed_share,
            posterior=100 * posterior.at_posterior.failed_share,
            cause=worse.failures.most_common(1)[0][0],
        )
        yield make_warning("solver-failures.no-likelihood", message)


def check_solver_error(problem: Problem, solver_error: float) -> Iterator[RunWarning]:
    """Yield a warning if a finer solver changes the draws' log likelihoods by too large a spread."""
    if not solver_error > LARGEST_SOLVER_ERROR:
        return
    tilt = min(solver_error, 1e300)  # JSON has no infinity
    if problem.solver.method == "auto" and not problem.solver.step:
        message = say(
            "A finer solver changes the log likelihood of the draws by about {tilt}, so the posterior "
            "depends on the solver. In [solver], set rtol below {rtol}.",
            tilt=tilt,
            rtol=problem.solver.rtol,
        )
    else:
        message = say(
            "A finer solver changes the log likelihood of the draws by about {tilt}, so the posterior "
            "depends on the solver. In [solver], remove method and step, or lower rtol.",
            tilt=tilt,
        )
    yield make_warning("solver-failures.inexact", message)
