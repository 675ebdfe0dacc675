"""Signs that a fit or a posterior is statistically unreliable, each with what to do about it."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.messages import Message, say
from calibrate.inference.diagnostics.convergence import R_HAT_LIMIT
from calibrate.inference.diagnostics.identifiability import Group
from calibrate.inference.diagnostics.predictive import Check
from calibrate.inference.optimize.least_squares import Fit
from calibrate.inference.problem import Problem
from calibrate.inference.samplers.posterior_samples import MOST_DIVERGENT, PosteriorSamples
from calibrate.results.assessment import Assessment, FitAssessment, PriorPredictive

# The step is adapted to keep divergences below this share, so more show that the adaptation has failed.
_DIVERGENT = 0.02
# Proposals reach far into the tails, where a few failures cost nothing.
_FAILED_PROPOSALS = 0.01
#: The most by which the solver's error may tilt the log likelihood across the posterior.
LARGEST_SOLVER_ERROR = 0.05
#: Several checks are made of each series, so each must be this unlikely before it counts.
UNLIKELY = 0.002
# Of a prior, on each side: for a normal one, 3.7 standard deviations.
_FAR_TAIL = 1e-4
# With less posterior contraction, an interval is still mostly the prior's.
_BARELY_NARROWED = 0.25
# Twice the limit of Kallioinen et al. 2024, so that only a clear dependence on the priors is named.
_SENSITIVE = 0.1
# Below this many, which chain of infection happened to start matters more than any rate.
_FEWEST_CASES = 30
COMBINATIONS = {
    1: say("one combination"),
    2: say("two combinations"),
    3: say("three combinations"),
    4: say("four combinations"),
}
FEWER = say("fewer combinations")


def not_converged(posterior: PosteriorSamples) -> Iterator[Message]:
    if posterior.converged:
        return
    diagnosed = [diagnosis for diagnosis in posterior.diagnoses.values() if diagnosis is not None]
    if not posterior.steps or not diagnosed:
        yield say(
            "Time ran out before the sampler had reached the posterior, so these draws are not from it. Go "
            "on with {option:resume=true}."
        )
        return
    if not posterior.has_weighed_modes:
        yield say(
            "The chains stay in separate modes, which Hamiltonian Monte Carlo cannot weigh: their shares "
            'here mean nothing. Narrow the priors to one mode, or start a new run with method = "mixture" in '
            "[sampler]."
        )
        return
    if posterior.share_out_of_reach:
        yield say(
            "About {percent:.1f}% of the posterior lies on a thin ridge that the MCMC runs hardly reach, so "
            "the ends of the credible intervals may be wrong. Go on with {option:resume=true}.",
            percent=100 * posterior.share_out_of_reach,
        )
        return
    if (
        all(map((settings := posterior.settings).accepts, diagnosed))
        and posterior.at_posterior.divergent_share > MOST_DIVERGENT
    ):
        yield say(
            "Too many trajectories diverged for the draws to be trusted. Go on with {option:resume=true}, "
            "which adapts the step again."
        )
        return
    shortfall = max(
        max(settings.ess / d.ess, settings.needed_within_walker_ess / d.within_walker_ess) for d in diagnosed
    )
    yield say(
        "The independent MCMC runs do not agree yet (largest R-hat {r_hat}, limit {limit}; smallest ESS "
        "{ess}), so the credible intervals may be wrong. Go on with {option:resume=true}: it needs roughly "
        "{seconds} seconds more.",
        r_hat=math.ceil(100 * min(max(d.r_hat for d in diagnosed), 1e6)) / 100,
        limit=R_HAT_LIMIT,
        ess=int(min(d.ess for d in diagnosed)),
        seconds=math.ceil(max(posterior.seconds, 1) * max(shortfall, 1)),
    )
    if not posterior.shares_agree:
        yield say(
            "Independent MCMC runs disagree on the probability of each mode. Run longer with "
            "{option:resume=true}; if that does not mend it, raise particles in [sampler] or narrow the "
            "priors."
        )


def divergences(posterior: PosteriorSamples) -> Iterator[Message]:
    if (share := posterior.at_posterior.divergent_share) > _DIVERGENT:
        yield say(
            "{percent:.1f}% of the trajectories of Hamiltonian Monte Carlo diverged, so the far ends of the "
            "credible intervals may be too short. This is common where the priors allow nearly everyone to "
            "be infected, or a curve's sd to be near zero. Narrow them if you can, or go on with "
            "{option:resume=true} and a larger {option:ess}.",
            percent=100 * share,
        )


def multimodal(posterior: PosteriorSamples) -> Iterator[Message]:
    modes = [posterior.modes == mode for mode in np.unique(posterior.modes)]
    if len(modes) > 1 and posterior.has_weighed_modes:
        yield say(
            "The posterior has {count} separate modes, with {shares} percent of the mass. One median and "
            "interval hide that: read the table of modes, and use what else you know to choose among them.",
            count=len(modes),
            shares=[round(100 * float(mode.mean())) for mode in modes],
        )


def _inseparable(groups: Sequence[Group]) -> Iterator[Message]:
    for group in groups:
        names, combinations = list(group.names), COMBINATIONS.get(group.combinations, FEWER)
        if not group.combinations:
            yield say(
                "The predictions do not depend on {names}. Move that to [set], or observe something that it "
                "affects.",
                names=names,
            )
        elif group.exact:
            yield say(
                "{names} act only through {combinations:term}, so this series cannot tell {core} apart, "
                "however exact it is. Fix one of these in [set], and do not read the values one by one.",
                names=names,
                core=list(group.core),
                combinations=combinations,
            )
        else:
            yield say(
                "Within the noise, this series sees {names} only through {combinations:term}, so the priors "
                "decide each one. Fix one in [set], or add a series that tells them apart.",
                names=names,
                combinations=combinations,
            )


def non_identifiable(problem: Problem, groups: Sequence[Group], names: Sequence[str]) -> Iterator[Message]:
    """`names` are the parameters that the data alone have to fix."""
    yield from _inseparable(groups)
    if 0 < len(problem.observations) < len(names):
        yield say(
            "{observations} observations cannot fix {parameters} parameters: many different values fit "
            "equally well, and the priors choose among them. Fix some in [set], or use a longer series.",
            observations=len(problem.observations),
            parameters=len(names),
        )


def fitted_parameters(problem: Problem) -> list[str]:
    return [name for name in problem.named if name in problem.fitted_names]


def r0_is_headline(problem: Problem) -> bool:
    """Whether a parameter that keeps its prior is only an assumption behind the reproduction numbers.

    Without those the parameters are the headline, and with too few observations nothing is determined.
    """
    return bool(problem.model.infected) and len(problem.observations) >= max(
        len(fitted_parameters(problem)), 1
    )


def priors_kept(problem: Problem, assessment: Assessment) -> Iterator[Message]:
    if names := [
        name for name in fitted_parameters(problem) if assessment.contraction.get(name, 1) < _BARELY_NARROWED
    ]:
        yield say(
            "The data have hardly narrowed {names}: the interval is still mostly the prior's. Report it as "
            "an assumption, and make sure that you can defend the prior.",
            names=names,
        )


def prior_dominated(problem: Problem, assessment: Assessment) -> Iterator[Message]:
    if not problem.observed:
        yield say("There is no series, so the posterior is the prior. Add an [[observe]] table.")
        return
    if not r0_is_headline(problem):
        yield from priors_kept(problem, assessment)
    if not problem.model.transmission_changes:
        yield from _r0_from_priors(assessment)
    elif assessment.rise and assessment.rise.contraction < _BARELY_NARROWED:
        yield say(
            "The data have hardly narrowed the effective number during the rise: its interval is still "
            "mostly the prior's. Use a longer series or a larger area."
        )
    elif problem.observed[0].noise.model.discrete and problem.observations.data.sum() < _FEWEST_CASES:
        yield say(
            "With only {count} cases, chance and the priors decide the effective number. Use a longer series "
            "or a larger area.",
            count=int(problem.observations.data.sum()),
        )


def _r0_from_priors(assessment: Assessment) -> Iterator[Message]:
    scaling = assessment.power_scaling.get("R0")
    if scaling and (scaling.prior > _SENSITIVE or assessment.contraction["R0"] < _BARELY_NARROWED):
        yield say(
            "R0 depends on the priors: its 95% interval is {a} to {b} if they are a fifth weaker, and {c} to "
            "{d} if a quarter stronger. Run again with other plausible priors, and report the range.",
            a=scaling.weaker[0],
            b=scaling.weaker[2],
            c=scaling.stronger[0],
            d=scaling.stronger[2],
        )


def piled_at_bound(parameters_at_bound: Sequence[str]) -> Iterator[Message]:
    if parameters_at_bound:
        yield say(
            "The posterior of {names} is piled against the edge of its prior, so the edge decides the value. "
            "Widen the prior if that is plausible.",
            names=list(parameters_at_bound),
        )


def fitted_at_bound(fit: FitAssessment) -> Iterator[Message]:
    if fit.at_bound:
        yield say(
            "The least-squares fit puts {names} at the edge of the allowed range, so the range decides the "
            "value. Widen it if that is plausible; if not, the model may be missing something.",
            names=fit.at_bound,
        )


def outside_priors(
    problem: Problem, parameters: Mapping[str, float], at_bound: Sequence[str]
) -> Iterator[tuple[str, float, float]]:
    """Each name with its prior's 95% interval. A value at a bound has a warning of its own."""
    for name in fitted_parameters(problem):
        value, prior = parameters[name], problem.priors[name]
        least, low, middle, high, most = prior.quantile(
            np.array([_FAR_TAIL, 0.025, 0.5, 0.975, 1 - _FAR_TAIL])
        )
        # Where the prior is flat up to a bound, a value beside that bound is as likely as any.
        is_flat = (
            prior.family.endswith("loguniform")
            or np.diff(prior.log_density(np.array([middle, value])))[0] > -1
        )
        if not (least <= value <= most or is_flat or name in at_bound):
            yield name, low, high


def far_outside_priors(
    problem: Problem, parameters: Mapping[str, float], at_bound: Sequence[str]
) -> Iterator[Message]:
    for name, low, high in outside_priors(problem, parameters, at_bound):
        yield say(
            "The fit puts {name} at {value}, far outside its prior (95% from {low} to {high}), which least "
            "squares ignores. Fix it in [set], give the prior bounds, or use calibrate run.",
            name=name,
            value=parameters[name],
            low=low,
            high=high,
        )


def search_cut_short(fit: Fit) -> Iterator[Message]:
    if not fit.finished:
        yield say(
            "Least squares ran out of time, so its values are only the best that it had tried. The posterior "
            "does not rest on them. Use calibrate fit, or raise {option:max_seconds}."
        )


def undefined(derived: Mapping[str, Floats]) -> Iterator[Message]:
    for name, draws in derived.items():
        if (share := float(np.isnan(draws).mean())) == 1:
            yield say(
                "{name} is undefined. Look for the log or root of a negative number, or 0/0.", name=name
            )
        elif share:
            yield say(
                "{name} is undefined in {share}% of the draws, and its summary is of the rest. Look for the "
                "log or root of a negative number, or 0/0.",
                name=name,
                share=100 * share,
            )


def poor_fit(name: str, check: Check, is_binomial: bool = False) -> Iterator[Message]:
    # A short series of levels is a little correlated by nature, so one mild sign is not enough.
    signs = sorted([check.p_autocorrelation, check.p_runs])
    if signs[0] < UNLIKELY / 10 or (signs[0] < UNLIKELY and signs[1] < 5 * UNLIKELY):
        yield say(
            'The model stays above or below "{name}" for long stretches ({runs} runs where {expected} are '
            "expected; autocorrelation {correlation}), so the intervals are too narrow. Fit a shorter "
            "period, or a model that can follow the shape.",
            name=name,
            runs=round(check.runs),
            expected=round(check.runs_expected),
            correlation=round(check.autocorrelation, 2),
        )
    is_overdispersed = min(check.p_coverage, check.p_dispersion) < UNLIKELY
    if is_overdispersed and is_binomial:
        yield say(
            '"{name}" is overdispersed: it scatters more than the observation model allows, and the 90% band '
            "holds {share}% of it. Use betabinomial(n=…, k=k) with k estimated, and check the numbers "
            "tested.",
            name=name,
            share=round(100 * check.coverage_90),
        )
    elif is_overdispersed:
        yield say(
            '"{name}" is overdispersed: it scatters more than the observation model allows, and the 90% band '
            'holds {share}% of it. Use noise = "negbin(k=k)" with k estimated, and look for mistyped values.',
            name=name,
            share=round(100 * check.coverage_90),
        )
    if min(check.p_total, check.p_peak) < UNLIKELY:
        yield say(
            'Data simulated from the fit almost never have the total or the peak of "{name}". Check the '
            "population, the reported share and the start.",
            name=name,
        )


def solver_failures(problem: Problem, posterior: PosteriorSamples, tilt: float) -> Iterator[Message]:
    stats = max(posterior.at_prior, posterior.at_posterior, key=lambda stats: stats.failed_share)
    if posterior.at_prior.failures or stats.failed_share > _FAILED_PROPOSALS:
        yield say(
            "{prior}% of the draws from the priors and {posterior}% of the last proposals had no likelihood, "
            "mostly because {cause:term}. They were treated as impossible. If such values are plausible, "
            "mend the model; if not, narrow the priors.",
            prior=100 * posterior.at_prior.failed_share,
            posterior=100 * posterior.at_posterior.failed_share,
            cause=stats.failures.most_common(1)[0][0],
        )
    if tilt > LARGEST_SOLVER_ERROR and problem.solver.method == "auto" and not problem.solver.step:
        yield say(
            "A finer solver changes the log likelihood of the draws by about {tilt}, so the posterior "
            "depends on the solver. In [solver], set rtol below {rtol}.",
            tilt=min(tilt, 1e300),
            rtol=problem.solver.rtol,
        )
    elif tilt > LARGEST_SOLVER_ERROR:
        yield say(
            "A finer solver changes the log likelihood of the draws by about {tilt}, so the posterior "
            "depends on the solver. In [solver], remove method and step, or lower rtol.",
            tilt=min(tilt, 1e300),
        )


def prior_conflict(problem: Problem, prior: PriorPredictive) -> Iterator[Message]:
    for observed, extent in zip(problem.observed, prior.extents, strict=False):
        if min(extent.p_total, extent.p_peak) < UNLIKELY:
            yield say(
                'Data simulated from the priors almost never have the total or the peak of "{name}". Check '
                "the units of the priors and the population.",
                name=observed.series.name,
            )
