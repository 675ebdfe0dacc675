"""A fingerprint lists all that a run's draws depend on, so that the run is never resumed on another problem.

It maps the id of each part, such as "seed" or "prior:beta", to that part's value or to a digest of the value.
Checkpoints store both, so a change to either needs a migration.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping

import numpy as np

from calibrate.core.documents import parse_toml
from calibrate.core.messages import Message, join_messages, say
from calibrate.inference.problem import ProblemDensity
from calibrate.probability.hierarchy import HierarchicalPrior
from calibrate.spec.changes import MoveChange, SmoothChange
from calibrate.study.study import Study

_Parts = Iterator[tuple[str, str]]
_MODEL_KEYS = ("time_unit", "states", "define", "flows", "equations")
_OPTIONAL_MODEL_KEYS = ("dimensions", "stages")
_DIGEST_MARK = "#"
_PROBES = 8  # draws at which a user's functions are tried
_MOST_DIFFERENCES_NAMED = 5


def _digest(text: str) -> str:
    """Return the SHA-256 of a text, with a mark by which it is recognised as a digest."""
    return _DIGEST_MARK + hashlib.sha256(text.encode()).hexdigest()


def _list_model_parts(study: Study) -> _Parts:
    """Yield the parts for the model's equations, its patches and its fixed values."""
    model = study.problem.model
    document = parse_toml(model.text, "model")
    for key in (*_MODEL_KEYS, *(key for key in _OPTIONAL_MODEL_KEYS if key in document)):
        yield f"model:{key}", _digest(json.dumps(document.get(key)))
    for name, parameter in model.declared_parameters.items():
        if parameter.definition:
            yield f"value:{name}", str(parameter.definition).replace(" ", "")
    moves = study.config.spec.patches.move if study.config.spec.patches else {}
    yield "patches", _digest(repr((model.network.names, model.network.links, moves)))
    for name, value in model.visible_defaults.items():
        if name not in study.problem.priors:
            yield f"value:{name}", repr(value)


def _list_prior_parts(study: Study) -> _Parts:
    """Yield the parts for each prior, and for their order, which is that of the sampler's coordinates."""
    for name, prior in study.problem.priors.items():
        if isinstance(prior, HierarchicalPrior):
            yield f"prior:{name}", f"{prior.family}{prior.terms}"
        else:
            arguments = ", ".join(f"{value:.15g}" for value in prior.arguments)
            yield f"prior:{name}", f"{prior.family}({arguments}) [{prior.lower:.15g}, {prior.upper:.15g}]"
    yield "order", ", ".join(study.problem.priors)


def _list_series_parts(study: Study) -> _Parts:
    """Yield the parts for the data of each series, and for how the model predicts them."""
    pairs = zip(study.problem.observed, study.config.spec.observe, strict=True)
    for number, (observed, section) in enumerate(pairs, 1):
        yield f"data:{number}", _digest(observed.series.to_csv())
        quantity = [observed.kind, str(observed.text).replace(" ", ""), section.at, section.patch]
        yield f"observed:{number}", " ".join(filter(None, quantity))
        yield f"noise:{number}", str(observed.noise.text).replace(" ", "")
        if observed.notification:
            notification = (section.delay, sorted(section.day_of_week.items()))
            yield f"notification:{number}", repr(notification).replace(" ", "")


def _list_time_parts(study: Study) -> _Parts:
    """Yield the parts for the changes, the covariates and the start."""
    spec = study.config.spec
    for number, change in enumerate(spec.change, 1):
        if isinstance(change, MoveChange):
            yield f"change:{number}", _digest(repr((None, None, change.to, change.expressions, None)))
            ends = [(move.origin, move.to) for move in change.move]
            yield f"move:{number}", _digest(repr((ends, change.at, change.every)))
        else:
            knot_spacing = change.smooth.every if isinstance(change, SmoothChange) else None
            terms = (change.parameter, change.first, change.to, change.expressions, knot_spacing)
            yield f"change:{number}", _digest(repr(terms))
    if spec.introduction:
        yield "introduction", spec.introduction.replace(" ", "")
    for name, series in study.config.inputs.covariates.items():
        rule = spec.covariates[name]
        yield f"covariate:{name}", _digest(f"{series.to_csv()}{rule.lag} {rule.future}")
    yield "start", str(study.problem.clock.origin)


def _list_method_parts(study: Study) -> _Parts:
    """Yield the parts for the user's Python functions, the solver and the sampler."""
    problem, settings, solver = study.problem, study.settings, study.problem.solver
    if study.config.spec.functions:  # their code cannot be compared, but the likelihood that they give can
        values = problem.prior.draw_values(_PROBES, np.random.default_rng(0))
        probes = ProblemDensity(problem).log_likelihood(values).total
        yield "functions", _digest(" ".join(f"{value:.6g}" for value in probes))
    if settings.method != "auto":
        yield "sampler:method", settings.method
    yield "solver", f"{solver.method}, step {solver.step}, rtol {solver.rtol}"
    yield "seed", str(study.seed)
    for key in ("ensembles", "walkers", "particles"):
        yield f"sampler:{key}", str(getattr(settings, key))


def make_fingerprint(study: Study) -> dict[str, str]:
    """Return the value or the digest of everything that the study's draws depend on, by the part's id."""
    listers = (_list_model_parts, _list_prior_parts, _list_series_parts, _list_time_parts, _list_method_parts)
    return {part: value for list_parts in listers for part, value in list_parts(study)}


def _name_part(part: str) -> str:
    """Return the words for a part's id. An id that only a later release knows is returned as it is."""
    kind, _, name = part.partition(":")
    return {
        "model": say("the key {name} of the model", name=name),
        "value": say("the value of {name}", name=name),
        "patches": say("the network of patches"),
        "prior": say("the prior of {name}", name=name),
        "order": say("the order of [estimate]"),
        "data": say("the content of series {name}", name=name),
        "observed": say("the quantity that series {name} observes", name=name),
        "noise": say("the noise of series {name}", name=name),
        "notification": say("the delay or day-of-week effect of series {name}", name=name),
        "change": f"[[change]] {name}",
        "move": say("the move of [[change]] {name}", name=name),
        "introduction": say("the time of introduction"),
        "covariate": say("the covariate {name}", name=name),
        "start": say("the start"),
        "functions": say("the likelihood that the Python functions give"),
        "solver": say("the solver"),
        "seed": say("the seed"),
        "sampler": f"[sampler] {name}",
    }.get(kind, part)


def _describe_difference(part: str, before: str | None, now: str | None) -> Message:
    """Return a clause on how one part differs. A value is None in the fingerprint that lacks the part."""
    name = _name_part(part)
    if before is None:
        return say("{part} was added", part=name)
    if now is None:
        return say("{part} was removed", part=name)
    if before.startswith(_DIGEST_MARK):
        return say("{part} changed", part=name)
    return say("{part} was {before} and is now {now}", part=name, before=before, now=now)


def describe_differences(before: Mapping[str, str], now: Mapping[str, str]) -> Message | None:
    """Return clauses that name the first few differences between two fingerprints, or None if they agree."""
    differences = [
        _describe_difference(part, before.get(part), now.get(part))
        for part in {**before, **now}
        if before.get(part) != now.get(part)
    ]
    return join_messages(*differences[:_MOST_DIFFERENCES_NAMED], separator="; ") if differences else None
