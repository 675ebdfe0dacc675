"""The parts of `summary.json`. Its keys are public: add to them, and never rename one."""

import hashlib
import math
import platform
from collections.abc import Iterable
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy.special import logsumexp

from calibrate.analysis.next_generation import CONVENTIONS
from calibrate.config.study import Study
from calibrate.core.arrays import Floats
from calibrate.data.clock import Clock
from calibrate.data.series import label
from calibrate.inference.diagnostics.convergence import Diagnosis
from calibrate.inference.diagnostics.identifiability import Group
from calibrate.inference.optimize.least_squares import Fit, Score
from calibrate.inference.samplers.sampler import PosteriorSamples
from calibrate.runs.assessment import Assessment, FitAssessment
from calibrate.runs.bands import quantiles
from calibrate.runs.rise import RiseEstimates
from calibrate.runs.warnings.collect import RunWarning
from calibrate.version import __version__

FORMAT = 1
_LIBRARIES = ("numpy", "scipy", "sympy", "numba", "llvmlite", "lmfit", "emcee", "arviz")
Json = dict[str, Any]


def strict(value: Any) -> Any:
    """`value` with plain Python numbers, and null for those that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def provenance(study: Study) -> Json:
    problem = study.problem
    return {
        "format": FORMAT,
        "title": study.config.title,
        "lang": study.config.file.lang,
        "seed": study.seed,
        "model": {"name": problem.model.name, "title": problem.model.title},
        "data": [
            {
                "name": observed.series.name,
                "file": section.source,
                "observations": len(observed.data),
                "series_sha256": hashlib.sha256(observed.series.to_csv().encode()).hexdigest(),
                "notes": [{"message": note, **asdict(note.message)} for note in observed.series.notes],
            }
            for observed, section in zip(problem.observed, study.config.file.observe, strict=True)
        ],
        "disease": problem.model.disease,
        "transmission_changes": problem.model.transmission_changes,
        "knots": problem.model.knots,
        "conventions": CONVENTIONS if problem.model.infected else {},
        "solver": asdict(problem.solver),
        "versions": {"epicalibrate": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    }


def _mean_absolute_error(study: Study, means: list[Floats]) -> float:
    errors = [np.abs(mean[o.present] - o.data) for o, mean in zip(study.problem.observed, means, strict=True)]
    return float(np.concatenate(errors).mean()) if errors else math.nan


def _score(study: Study, score: Score) -> Json:
    problem, per = study.problem, study.published and study.published.per
    # A derived value that needs a parameter of the noise has no least-squares value.
    unknown = dict.fromkeys(set(problem.priors) - set(score.parameters), np.nan)
    derived = problem.derived_quantities({**unknown, **score.parameters})
    return {
        "parameters": score.parameters,
        "derived": {name: value[0] for name, value in derived.items()},
        "mse": score.mse,
        "rmse": score.rmse,
        "mae": _mean_absolute_error(study, score.means),
        **({"E": score.rmse / per} if per else {}),
    }


def fits(study: Study, fit: Fit, judged: FitAssessment, published: Score | None) -> Json:
    found = {
        "least_squares": {
            **_score(study, fit.best),
            "standard_errors": judged.standard_errors,
            "rmse_by_start": fit.ends,
            "finished": fit.finished,
        }
    }
    if published is not None and study.published is not None:
        printed = {} if study.published.printed is None else {"printed_E": study.published.printed}
        found["published"] = {"source": study.published.source, **_score(study, published), **printed}
    return found


def _defined(draws: Floats) -> Floats:
    """Without NaN, unless that leaves too few to summarise."""
    defined = draws[~np.isnan(draws)]
    return defined if defined.size > 1 else np.full(2, np.nan)


def _marginal(draws: Floats, diagnosis: Diagnosis | None) -> Json:
    defined, undefined_share = _defined(draws), np.isnan(draws).mean()
    with np.errstate(all="ignore"):
        found = {"mean": defined.mean(), "sd": defined.std(ddof=1), **quantiles(defined)}
    found |= {"undefined_share": undefined_share} if undefined_share else {}
    if diagnosis is None:
        return {**found, "ess": None, "ess_bulk": None, "ess_tail": None, "r_hat": None}
    return {
        **found,
        "ess": diagnosis.ess,
        "ess_bulk": diagnosis.ess_bulk,
        "ess_tail": diagnosis.ess_tail,
        "r_hat": diagnosis.r_hat,
    }


def posterior(study: Study, found: PosteriorSamples) -> Json:
    evidences = np.array(found.log_evidences)
    complete = len(evidences) == study.settings.ensembles
    return {
        "posterior": {name: _marginal(draws, found.diagnoses[name]) for name, draws in found.draws.items()},
        "converged": found.converged,
        "log_evidence": logsumexp(evidences) - np.log(len(evidences)) if complete else None,
        "log_evidence_se": np.sqrt(max(evidences.var(ddof=1), found.least_evidence_variance) / len(evidences))
        if complete
        else None,
        "log_evidence_method": found.evidence_method,
        "sampler": {
            **{key: value for key, value in asdict(study.settings).items() if key != "cores"},
            "walkers_kept": found.walkers,
            "steps": found.steps,
            "draws": next(iter(found.draws.values())).size,
            "evaluations": found.evaluations,
            "acceptance_rates": found.at_posterior.acceptance_rates,
            "failures": dict(found.at_prior.failures + found.at_posterior.failures),
            "seconds": round(found.seconds, 1),
        },
    }


def groups(found: Iterable[Group]) -> Json:
    return {"groups": [asdict(group) for group in found]}


def _modes(found: PosteriorSamples) -> list[Json]:
    return [
        {
            "share": np.mean(found.modes == mode),
            "share_by_ensemble": np.mean(found.modes == mode, axis=1),
            "posterior": {
                name: quantiles(_defined(draws[found.modes == mode]), levels=(2.5, 50, 97.5))
                for name, draws in found.draws.items()
            },
        }
        for mode in np.unique(found.modes)
    ]


def assessment(study: Study, posterior: PosteriorSamples, found: Assessment) -> Json:
    problem, medians = study.problem, [np.median(mean, axis=1) for mean in found.prediction.means]
    squares = [(median[o.present] - o.data) ** 2 for o, median in zip(problem.observed, medians, strict=True)]
    mse = float(np.concatenate(squares).mean()) if squares else math.nan
    return {
        "modes": _modes(posterior),
        "posterior_median_fit": {
            "mse": mse,
            "rmse": math.sqrt(mse),
            "mae": _mean_absolute_error(study, medians),
        },
        "max_log_likelihood": found.profiles.log_likelihood,
        "identifiability": {
            **groups(found.groups),
            "narrowing": found.contraction,
            "power_scaling": {name: asdict(own) for name, own in found.power_scaling.items()},
            "profiles": {name: asdict(own) for name, own in found.profiles.by_name.items()},
            "profiles_skipped": found.profiles_skipped,
        },
        "checks": {
            "posterior": list(map(asdict, found.checks)),
            "prior": list(map(asdict, found.prior.extents)),
        },
        "solver": {
            **asdict(problem.solver),
            "steps": int(np.median(found.prediction.solution.steps)),
            "log_likelihood_change": found.solver_error,
        },
    }


def _moment(clock: Clock, t: float) -> str | None:
    """The day that `t` falls on, or its time in a series without dates."""
    if not math.isfinite(t):
        return None
    moment = clock.moments(np.array([t]))[0]
    return label(moment.astype("datetime64[D]") if clock.dated else round(moment, 3))


def rise(clock: Clock, numbers: RiseEstimates | None) -> Json | None:
    if numbers is None:
        return None
    crossings = quantiles(numbers.below_one)
    return {
        "start": _moment(clock, numbers.rise.start),
        "end": _moment(clock, numbers.rise.end),
        "t": [numbers.rise.start, numbers.rise.end],
        "time_unit": clock.unit,
        "R_effective_host": quantiles(numbers.effective),
        "doubling_time": quantiles(numbers.doubling_time),
        "below_one": {
            "probability": np.isfinite(numbers.below_one).mean(),
            "probability_never_above": np.mean(numbers.below_one == -np.inf),
            **{level: _moment(clock, float(t)) for level, t in crossings.items()},
        },
        "R_effective_host_latest": quantiles(numbers.latest),
        "R0_host": quantiles(numbers.r0),
        "susceptible_share": quantiles(numbers.susceptible_share),
        "generation_interval": quantiles(numbers.generation_interval),
        "R0_host_if": {
            name: [{"value": value, **quantiles(draws)} for value, draws in alternatives.items()]
            for name, alternatives in (
                ("susceptible_share", numbers.r0_by_share),
                ("generation_interval", numbers.r0_by_interval),
            )
        },
        "posterior_contraction": numbers.contraction,
    }


def entries(findings: Iterable[RunWarning]) -> list[Json]:
    return [
        {"code": f.code, "message": str(f.message), **asdict(f.message), "fatal": f.fatal} for f in findings
    ]


def warnings(findings: Iterable[RunWarning]) -> Json:
    return {"warnings": entries(findings)}


def is_usable(summary: Json) -> bool:
    """False where the verdict is "do not use". Warnings that an earlier release stored have no `fatal`."""
    return summary.get("converged") is not False and not any(
        entry.get("fatal") for entry in summary["warnings"]
    )


def without_unfounded_numbers(summary: Json) -> Json:
    """A series with no cases says nothing of reproduction numbers, so theirs are undefined."""
    if not any(entry["code"] == "no-cases" for entry in summary["warnings"]):
        return summary
    derived, marginals = summary["least_squares"]["derived"], summary.get("posterior", {})
    for name in summary["conventions"]:
        derived[name] = None
        if name in marginals:
            marginals[name] = dict.fromkeys(marginals[name])
    return summary | ({"rise": None} if "rise" in summary else {})
