"""What a run's draws depend on, so that it is never resumed on another problem."""

import hashlib
import json

import numpy as np

from calibrate.core.documents import parse_toml
from calibrate.inference.problem import ProblemDensity
from calibrate.model.defined import as_declared
from calibrate.probability.hierarchy import HierarchicalPrior
from calibrate.study.study import Study

_MODEL_KEYS = ("time_unit", "states", "define", "flows", "equations")
_PROBES = 8  # draws at which a user's functions are tried


def _digest(text: str) -> str:
    return f"#{hashlib.sha256(text.encode()).hexdigest()}"


def fingerprint(study: Study) -> dict[str, str]:
    """All that the draws depend on, each part under the words that a message would use for it.

    Checkpoints store these words as keys, so they are never reworded.
    """
    problem, settings = study.problem, study.settings
    model, document = problem.model, parse_toml(problem.model.text, "model")
    parts = {f"the model's {key}": _digest(json.dumps(document.get(key))) for key in _MODEL_KEYS}
    parts |= {
        f"the model's {key}": _digest(json.dumps(document[key]))
        for key in ("dimensions", "stages")
        if key in document
    }
    parts |= {
        f"the value of {name}": parameter.definition.replace(" ", "")
        for name, parameter in as_declared(model).parameters.items()
        if parameter.definition
    }
    moves = study.config.spec.patches.move if study.config.spec.patches else {}
    parts["the patches"] = _digest(repr((model.network.names, model.network.links, moves)))
    parts |= {
        f"the value of {name}": repr(value)
        for name, value in model.visible_defaults.items()
        if name not in problem.priors
    }
    for name, prior in problem.priors.items():
        bounds = f" from {prior.lower:.15g} to {prior.upper:.15g}"
        numbers = f"{prior.family}({', '.join(f'{value:.15g}' for value in prior.arguments)}){bounds}"
        parts[f"the prior of {name}"] = (
            f"{prior.family}{prior.terms}" if isinstance(prior, HierarchicalPrior) else numbers
        )
    parts["the order of [estimate]"] = ", ".join(problem.priors)
    for number, (observed, section) in enumerate(
        zip(problem.observed, study.config.spec.observe, strict=True), 1
    ):
        parts[f"the data of series {number}"] = _digest(observed.series.to_csv())
        what = [observed.kind, observed.text.replace(" ", ""), section.at, section.patch]
        parts[f"what series {number} observes"] = " ".join(filter(None, what))
        parts[f"the noise of series {number}"] = observed.noise.text.replace(" ", "")
        if observed.notification:
            parts[f"the delay and weekdays of series {number}"] = repr(
                (section.delay, sorted(section.day_of_week.items()))
            ).replace(" ", "")
    for place, change in study.config.spec.changes().items():
        parts[place] = _digest(
            repr(
                (
                    change.parameter,
                    change.first,
                    change.to,
                    change.expressions,
                    change.smooth and change.smooth.every,
                )
            )
        )
        if change.move:
            ends = [(move.origin, move.to) for move in change.move]
            parts[f"the move of {place}"] = _digest(repr((ends, change.at, change.every)))
    if introduction := study.config.spec.introduction:
        parts["the time of introduction"] = introduction.replace(" ", "")
    for name, series in study.config.inputs.covariates.items():
        rule = study.config.spec.covariates[name]
        parts[f"the covariate {name}"] = _digest(f"{series.to_csv()}{rule.lag} {rule.future}")
    if study.config.spec.functions:  # their code cannot be compared, but what they give can
        values = problem.prior.draw_values(_PROBES, np.random.default_rng(0))
        probes = ProblemDensity(problem).log_likelihood(values).total
        parts["what the Python functions return"] = _digest(" ".join(f"{value:.6g}" for value in probes))
    if settings.method != "auto":
        parts["the sampling method"] = settings.method
    solver = problem.solver
    parts |= {
        "the start": str(problem.clock.origin),
        "the solver": f"{solver.method}, step {solver.step}, rtol {solver.rtol}",
    }
    return (
        parts
        | {"the seed": str(study.seed)}
        | {
            f"the number of {key}": str(getattr(settings, key))
            for key in ("ensembles", "walkers", "particles")
        }
    )
