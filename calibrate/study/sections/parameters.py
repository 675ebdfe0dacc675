"""A config's new parameters, patches, values, definitions and priors are applied to the model here."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from calibrate.core.errors import InputError, at, quote_names
from calibrate.core.messages import say
from calibrate.model.declared import DeclaredModel
from calibrate.model.defined import evaluate_parameters, find_fixed_values, trace_definitions
from calibrate.model.disease_free import derive_disease_free_state
from calibrate.model.model import CompartmentModel
from calibrate.model.parameters import Parameter
from calibrate.model.parsing import parse_definition
from calibrate.model.symbolic.expressions import (
    check_name,
    collect_names,
    is_constant,
    parse_constant,
    read_names,
    symbol,
)
from calibrate.model.symbolic.indices import IndexedText
from calibrate.probability.priors import Prior
from calibrate.spec.changes import ParameterChange
from calibrate.spec.config import ConfigSpec
from calibrate.spec.values import list_mentioned_names
from calibrate.study.sections.patches import add_patches
from calibrate.study.sections.priors import compute_prior_medians, list_names_in_priors, read_priors


def warn_of_double_changes(model: DeclaredModel, spec: ConfigSpec) -> None:
    """Warn if a change to one rate also moves another rate that is defined from it.

    With beta = "Rb * gamma", faster isolation raises beta too, which is seldom what is meant.
    """
    if not model.defined:
        return
    in_rates = collect_names(*model.derivatives.values())
    changes = (
        change for scenario in (None, *spec.scenarios) for change in spec.list_changes(scenario).values()
    )
    for text in dict.fromkeys(change.parameter for change in changes if isinstance(change, ParameterChange)):
        changed = in_rates.intersection(model.strata.name_members(text).values())
        followers = sorted((in_rates & model.defined.keys()) - changed)
        if moved := [name for name in followers if trace_definitions(model, [name]) & changed]:
            message = say(
                'a change to "{name}" also changes {names}, by definition. To keep them apart, define both '
                "from a new parameter, and then change the one that you mean.",
                name=text,
                names=quote_names(moved, 3),
            )
            warnings.warn(message, stacklevel=2)


def collect_used_names(spec: ConfigSpec, path: Path) -> set[str]:
    """Return the names in the config's priors and expressions, outside [set]. Some may be new parameters."""
    used = list_names_in_priors(spec, path)
    for place, text in spec.expressions.items():
        with at(path, place):
            used |= list_mentioned_names(text)
    return used


def build_priors(spec: ConfigSpec, model: CompartmentModel, path: Path) -> dict[str, Prior]:
    """Return the prior of each parameter in [estimate]. A prior's arguments can use the model's values."""
    values = find_fixed_values(model, spec.estimate)
    if moving := model.declared_parameters.defined.keys() - values.keys():
        for name, text in spec.estimate.items():
            if "(" in str(text) and (used := read_names(text) & moving):
                raise InputError(
                    '"{name}" is defined from estimated parameters. Write its expression in the prior.',
                    "invalid-value",
                    path,
                    f"[estimate] {name}",
                    name=min(used),
                )
    return read_priors(spec, values, path)


def _check_parameter(name: str, model: DeclaredModel) -> None:
    """Raise unless the config can give `name` a value or a prior."""
    if name in model.definitions and name not in model.strata.families:
        raise InputError(
            '"{name}" is computed by the model, so it is not a parameter. Give the values that it is made '
            "of.",
            "unknown-name",
            name=name,
        )
    model.check_parameters([name], say(", and nothing uses it"))
    check_name(name)


def _check_fixed_parameter(name: str, model: DeclaredModel, spec: ConfigSpec) -> None:
    """Raise unless the config can give `name` a value, and gives it no prior."""
    if name in spec.estimate:
        raise InputError('"{name}" is in [estimate] too. Keep it in one of them.', "conflict", name=name)
    _check_parameter(name, model)


def _define_parameters(model: DeclaredModel, texts: Mapping[str, str | IndexedText]) -> DeclaredModel:
    """Return the model with the definitions that [set] has as `texts`. They may use names such as K_2."""
    terms, scope = {}, model.build_scope()
    for name, text in texts.items():
        with at(f"[set] {name}"):
            in_patches = {used: symbol(used) for used in read_names(text) if model.is_parameter(used)}
            terms[name] = parse_definition(text, scope | in_patches, {*model.parameters, *in_patches})
    return model.define_parameters(terms, texts, "[set]")


def _find_new_parameters(
    model: DeclaredModel, spec: ConfigSpec, path: Path, by_series: list[str]
) -> list[str]:
    """Return the names that the model lacks, and that the config both uses and gives a value or a prior."""
    used = collect_used_names(spec, path)
    if spec.introduction:  # the key `start` may be a date, so its indices have not been bound
        with at(path, "start"):
            used |= read_names(model.strata.bind_indices(spec.introduction))
    for name, text in spec.set.items():
        if isinstance(text, str | IndexedText):
            with at(path, f"[set] {name}"):
                used |= read_names(text)
    # Of a new family, such as a reported share by age, the config need not use every stratum.
    for family in model.strata.families.values():
        if not used.isdisjoint(family.members.values()):
            used.update(family.members.values())
    used -= model.build_scope().keys()
    by_patch = spec.patches.set if spec.patches else {}
    return [name for name in (*spec.set, *spec.estimate, *by_patch, *by_series) if name in used]


def apply_parameters(model: DeclaredModel, spec: ConfigSpec, path: Path) -> DeclaredModel:
    """Return the model with the config's new parameters, its patches, its values and its definitions.

    An estimated parameter gets its published value, or else its default or its prior's median: that is what
    `simulate`, `analyze` and `sweep` use until it has been fitted.
    """
    by_series = list(spec.batch.values.set) if spec.batch and spec.batch.values else []
    new = _find_new_parameters(model, spec, path, by_series)
    parameters = {**model.parameters, **dict.fromkeys(new, Parameter(math.nan))}
    model = replace(model, parameters=parameters, disease=spec.disease or model.disease)
    if spec.patches is not None:
        model = add_patches(model, spec.patches, path, new)
        new = [name for name in new if math.isnan(model.get_default(name))]
    for name in by_series:
        with at(path, f"[batch.values] set.{name}"):
            _check_fixed_parameter(name, model, spec)
    values, texts = {}, {}
    for name, text in spec.set.items():
        with at(path, f"[set] {name}"):
            _check_fixed_parameter(name, model, spec)
            if is_constant(text):
                values[name] = parse_constant(text)
            else:
                texts[name] = text
    for name in spec.estimate:
        with at(path, f"[estimate] {name}"):
            _check_parameter(name, model)
    model = model.with_values(values)
    with at(path):
        # What the config estimates, or gives for each series, no longer follows the model's definition.
        model = model.set_defaults(evaluate_parameters(model, [*spec.estimate, *by_series]))
        model = _define_parameters(model, texts)
    medians = compute_prior_medians(build_priors(spec, model, path))
    values = {name: medians[name] for name in spec.estimate if name in new}
    for name in spec.estimate:
        if spec.published and name in spec.published.values:
            with at(path, f"[published.values] {name}"):
                values[name] = parse_constant(spec.published.values[name])
    with at(path):
        # The config's values may call for another formula than the model's own did, as without births.
        model = derive_disease_free_state(model.set_defaults(values))
        _ = model.ode_model  # it is built now, so that an error in it names the config
    return model
