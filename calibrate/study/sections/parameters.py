"""What a config makes of the model's parameters: new ones, values, definitions and priors."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError, at, quote_names
from calibrate.core.messages import say
from calibrate.model.defined import (
    as_declared,
    current_values,
    fixed_values,
    made_of,
    with_definitions,
    written_out,
)
from calibrate.model.disease_free import with_disease_free_state
from calibrate.model.model import OdeModel, Parameter
from calibrate.model.parsing import parse_definition
from calibrate.model.symbolic.expressions import (
    check_name,
    constant,
    is_constant,
    mentioned,
    names_in,
    symbol,
)
from calibrate.probability.priors import Prior
from calibrate.spec.config import ConfigSpec
from calibrate.spec.values import names_mentioned
from calibrate.study.sections.patches import with_patches
from calibrate.study.sections.priors import names_in_priors, prior_medians, read_priors


def warn_of_double_changes(model: OdeModel, file: ConfigSpec) -> None:
    """With beta = "Rb * gamma", faster isolation raises beta too, which is seldom what is meant."""
    if (declared := model.declared) is None:
        return
    in_rates = names_in(*declared.derivatives.values())
    changes = (change for scenario in (None, *file.scenarios) for change in file.changes(scenario).values())
    for text in dict.fromkeys(change.parameter for change in changes if change.parameter):
        changed = in_rates.intersection(model.strata.members(text).values())
        followers = sorted((in_rates & declared.defined.keys()) - changed)
        if moved := [name for name in followers if made_of(model, [name]) & changed]:
            warnings.warn(
                say(
                    'a change to "{name}" also changes {names}, by definition. To keep them apart, define '
                    "both from a new parameter, and then change the one that you mean.",
                    name=text,
                    names=quote_names(moved, 3),
                ),
                stacklevel=2,
            )


def names_used(file: ConfigSpec, path: Path) -> set[str]:
    """The names in the config's own expressions. Such a name may be a parameter that the model lacks."""
    used = names_in_priors(file, path)
    for place, text in file.expressions.items():
        with at(path, place):
            used |= names_mentioned(text)
    return used


def priors_of(file: ConfigSpec, model: OdeModel, path: Path) -> dict[str, Prior]:
    values = fixed_values(model, file.estimate)
    for name, text in file.estimate.items() if (defined := as_declared(model).defined) else ():
        for used in sorted(mentioned(text) & defined.keys() - values.keys()) if "(" in text else ():
            raise InputError(
                '"{name}" is defined from estimated parameters. Write its expression in the prior.',
                "invalid-value",
                path,
                f"[estimate] {name}",
                name=used,
            )
    return read_priors(file, values, path)


def _check_parameter(name: str, model: OdeModel) -> None:
    if name in model.definitions and name not in model.strata.families:
        raise InputError(
            '"{name}" is computed by the model, so it is not a parameter. Give the values that it is made '
            "of.",
            "unknown-name",
            name=name,
        )
    model.check_parameters([name], say(", and nothing uses it"))
    check_name(name)


def _with_defined(model: OdeModel, texts: Mapping[str, Any]) -> OdeModel:
    terms, known = {}, model.scope()
    for name, text in texts.items():
        with at(f"[set] {name}"):
            in_patches = {used: symbol(used) for used in mentioned(text) if model.is_parameter(used)}
            terms[name] = parse_definition(text, known | in_patches, {*model.parameters, *in_patches})
    return with_definitions(model, terms, texts, "[set]")


def set_up(model: OdeModel, file: ConfigSpec, path: Path) -> OdeModel:
    """The model with the config's new parameters, its patches, and its values.

    An estimated parameter gets its published value, or else its default or its prior's median: what
    `simulate`, `analyze` and `sweep` use until it has been fitted.
    """
    used = names_used(file, path)
    for name, text in file.set.items():
        with at(path, f"[set] {name}"):
            used |= mentioned(text) if isinstance(text, str) else set()
    by_patch = file.patches.set if file.patches else {}
    by_series = file.batch.values.set if file.batch and file.batch.values else {}
    scope = model.scope()
    # Of a new family, such as a reported share by age, the config need not use every stratum.
    for family in model.strata.families.values():
        used |= set() if used.isdisjoint(family.members.values()) else set(family.members.values())
    new = [
        name
        for name in (*file.set, *file.estimate, *by_patch, *by_series)
        if name in used and name not in scope
    ]
    parameters = {**model.parameters, **dict.fromkeys(new, Parameter(math.nan))}
    model = replace(model, parameters=parameters, disease=file.disease or model.disease)
    if file.patches is not None:
        model = with_patches(model, file.patches, path, new)
        new = [name for name in new if math.isnan(model.value_of(name))]
    for name in by_series:
        with at(path, f"[batch.values] set.{name}"):
            if name in file.estimate:
                raise InputError(
                    '"{name}" is in [estimate] too. Keep it in one of them.', "conflict", name=name
                )
            _check_parameter(name, model)
    values, texts = {}, {}
    for name, text in file.set.items():
        with at(path, f"[set] {name}"):
            if name in file.estimate:
                raise InputError(
                    '"{name}" is in [estimate] too. Keep it in one of them.', "conflict", name=name
                )
            _check_parameter(name, model)
            if is_constant(text):
                values[name] = constant(text)
            else:
                texts[name] = text
    for name in file.estimate:
        with at(path, f"[estimate] {name}"):
            _check_parameter(name, model)
    model = model.with_values(values)
    with at(path):
        # What the config estimates, or gives for each series, no longer follows the model's definition.
        model = _with_defined(model.assigned(current_values(model, [*file.estimate, *by_series])), texts)
    medians = prior_medians(priors_of(file, model, path))
    values = {name: medians[name] for name in file.estimate if name in new}
    for name in file.estimate:
        if file.published and name in file.published.values:
            with at(path, f"[published.values] {name}"):
                values[name] = constant(file.published.values[name])
    with at(path):
        # The config's values may call for another formula than the model's own did, as without births.
        return written_out(with_disease_free_state(model.assigned(values)))
