"""Reading a config, as far as the model that it sets up. The data are read in `sources`."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from calibrate.config.changes import changed_model
from calibrate.config.estimates import names_in_priors, prior_medians, read_priors
from calibrate.config.functions import check_arguments
from calibrate.config.patches import with_patches
from calibrate.config.schema import ConfigSpec
from calibrate.config.sources import Sources
from calibrate.config.strata import stratified, with_numbers
from calibrate.config.values import names_mentioned
from calibrate.core.documents import parse_toml, read_document
from calibrate.core.errors import InputError, at, listing
from calibrate.core.lookup import bundled, find, search
from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject
from calibrate.core.specs import plain, validate
from calibrate.model.defined import (
    as_declared,
    current_values,
    fixed_values,
    freed,
    made_of,
    with_definitions,
    written_out,
)
from calibrate.model.expressions import check_name, constant, is_constant, mentioned, names_in, symbol
from calibrate.model.model import OdeModel, Parameter
from calibrate.model.parsing import model_without_states, parse_definition, parse_model, read_model
from calibrate.model.schema import ModelSpec
from calibrate.probability.priors import Prior
from calibrate.solvers.integrator import ADAPTIVE, Solver

# It bounds the error before extrapolation. What is left after it is about a hundredth of that.
_FITTING_RTOL = 1e-4


ConfigSource = str | Path | Mapping[str, Any] | ConfigSpec


@dataclass(frozen=True)
class Config:
    """`content` is the document as written, and `file` the same after checking.

    `base_model` is the model with [set] applied, before any [[change]].
    `given` has values from outside the file.
    """

    path: Path
    text: str
    content: dict[str, Any]
    file: ConfigSpec
    base_model: OdeModel
    sources: Sources
    given: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def model(self) -> OdeModel:
        """Made when first needed, since it takes the data's calendar. Each series of a batch has its own."""
        model = self.base_model if self.file.batch else changed_model(self.base_model, self.sources)
        return model.with_values(self.given) if self.given else model

    @property
    def priors(self) -> dict[str, Prior]:
        return _priors(self.file, self.base_model, self.path)

    @property
    def title(self) -> str:
        return self.file.title or self.path.stem

    def freeing(self, names: Iterable[str]) -> "Config":
        """Ready to be given values for `names`, which then replace any definitions of theirs."""
        if self.base_model.declared is None or not (names := list(names)):
            return self
        return replace(self, base_model=freed(self.base_model, names))

    def with_values(self, values: Mapping[str, float]) -> "Config":
        config = self.freeing(values)
        config.model.check_parameters(values)
        return replace(config, given={**self.given, **values})

    def with_epidemic(self, until: float | None, threshold: float | None) -> "Config":
        """With the keys of [epidemic] that are not None."""
        if until is not None and not 0 < until < math.inf:
            raise InputError(
                say("--until is {until:g}. Give a number above 0.", until=until), "invalid-value"
            )
        if threshold is not None and not 0 < threshold < 1:
            raise InputError(
                say(
                    "--threshold is {threshold:g}. Give a share between 0 and 1, such as 0.01 for 1%.",
                    threshold=threshold,
                ),
                "invalid-value",
            )
        settings = {"until": until, "threshold": threshold}
        section = self.file.epidemic.model_copy(update={k: v for k, v in settings.items() if v is not None})
        return replace(self, file=self.file.model_copy(update={"epidemic": section}))

    @property
    def simulation_solver(self) -> Solver:
        return self.solver(Solver().rtol)

    def solver(self, rtol: float = _FITTING_RTOL) -> Solver:
        section = self.file.solver
        with at(self.path, "[solver]"):
            default = Solver().rtol if section.method in ADAPTIVE else rtol
            step = None if section.step is None else constant(section.step)
            return Solver(section.method, step, default if section.rtol is None else section.rtol)


def read_config(name: ConfigSource) -> Config:
    if isinstance(name, Mapping | ConfigSpec):
        spec = name if isinstance(name, ConfigSpec) else ConfigSpec(**name)
        return make_config(Path(spec.origin), spec.to_toml(), spec.to_dict())
    _check_is_name(name)
    path = find(name, "configs")
    text = read_document(path)
    return make_config(path, text, parse_toml(text, str(path)))


def _check_is_name(name: object) -> None:
    if not isinstance(name, str | PathLike):
        raise InputError(
            say(
                "an object of the type {given} is no model or config. Give a name, a path, a dict or a spec.",
                given=type(name).__name__,
            ),
            "invalid-value",
        )


def named_model(file: ConfigSpec, path: Path) -> OdeModel:
    """As the config names it or spells it out, before any of the config's values."""
    if isinstance(file.model, ModelSpec):
        with at(path):
            return parse_model(file.model.to_toml(), ModelSpec.origin, path.parent)
    if file.model is not None:
        with at(path, "model"):
            model_path = find(file.model, "models", path.parent)
        return read_model(model_path)
    if file.observe and all(
        isinstance(series.total or series.level, PythonObject) for series in file.observe
    ):
        return model_without_states()
    raise InputError(say("this key is required. Add it."), "missing", path, "model")


def make_config(path: Path, text: str, content: dict[str, Any]) -> Config:
    if "states" in content and "model" not in content:
        raise InputError(
            say(
                '{path} is a model file, not a config. Write a config with model = "{name}".',
                path=path,
                name=path.name,
            ),
            "invalid-value",
        )
    file = validate(content, ConfigSpec, str(path))
    model = as_declared(named_model(file, path))
    with at(path):
        if (numbers := with_numbers(file.set, model.strata, path.parent)) != file.set:
            content, file = content | {"set": numbers}, file.model_copy(update={"set": numbers})
        file, model = stratified(file, model)
        check_arguments(file, model.parameters)
    model = _set_up(model, file, path)
    _warn_of_double_changes(model, file)
    sources = Sources(path, file, model.time_unit, frozenset(model.scope()))
    return Config(path, text, content, file, model, sources)


def _warn_of_double_changes(model: OdeModel, file: ConfigSpec) -> None:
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
                    names=listing(moved, 3),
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


def through_definitions(names: Iterable[str], file: ConfigSpec, path: Path) -> set[str]:
    """`names`, and all that [set] defines them from."""
    found, waiting = set[str](), list(names)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            with at(path, f"[set] {name}"):
                waiting += mentioned(text) if isinstance(text := file.set.get(name), str) else ()
    return found


def _priors(file: ConfigSpec, model: OdeModel, path: Path) -> dict[str, Prior]:
    values = fixed_values(model, file.estimate)
    for name, text in file.estimate.items() if (defined := as_declared(model).defined) else ():
        for used in sorted(mentioned(text) & defined.keys() - values.keys()) if "(" in text else ():
            raise InputError(
                say(
                    '"{name}" is defined from estimated parameters. Write its expression in the prior.',
                    name=used,
                ),
                "invalid-value",
                path,
                f"[estimate] {name}",
            )
    return read_priors(file, values, path)


def _check_parameter(name: str, model: OdeModel) -> None:
    if name in model.definitions and name not in model.strata.families:
        raise InputError(
            say(
                '"{name}" is computed by the model, so it is not a parameter. '
                "Give the values that it is made of.",
                name=name,
            ),
            "unknown-name",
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


def _set_up(model: OdeModel, file: ConfigSpec, path: Path) -> OdeModel:
    """The model with the config's new parameters, its patches, and its values.

    An estimated parameter gets its published value, or else its default or its prior's median: what
    `simulate`, `analyze` and `sweep` use.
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
                    say('"{name}" is in [estimate] too. Keep it in one of them.', name=name), "conflict"
                )
            _check_parameter(name, model)
    values, texts = {}, {}
    for name, text in file.set.items():
        with at(path, f"[set] {name}"):
            if name in file.estimate:
                raise InputError(
                    say('"{name}" is in [estimate] too. Keep it in one of them.', name=name), "conflict"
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
    medians = prior_medians(_priors(file, model, path))
    values = {name: medians[name] for name in file.estimate if name in new}
    for name in file.estimate:
        if file.published and name in file.published.values:
            with at(path, f"[published.values] {name}"):
                values[name] = constant(file.published.values[name])
    with at(path):
        return written_out(model.assigned(values))


def read_model_or_config(name: ConfigSource | ModelSpec) -> Config:
    """For the commands that take either. A model stands for a config that only names it."""
    if isinstance(name, Mapping) and "states" in name and "model" not in name:
        name = ModelSpec(**name)
    if isinstance(name, ModelSpec):
        return _config_of(name.to_toml(), Path(name.origin), name)
    if isinstance(name, Mapping | ConfigSpec):
        config = read_config(name)
        if not config.base_model.states:
            raise InputError(
                say("this needs the equations of a model, and the config has only simulators."), "missing"
            )
        return config
    _check_is_name(name)
    path = search(name, "models") or search(name, "configs") or find(name, "models", also=bundled("configs"))
    text = read_document(path)
    content = parse_toml(text, str(path))
    return make_config(path, text, content) if "model" in content else _config_of(text, path, path.name)


def _config_of(model_text: str, path: Path, choice: str | ModelSpec) -> Config:
    model = parse_model(model_text, str(path), path.parent)
    file = ConfigSpec(model=choice, title=model.title)
    return Config(path, "", {"model": plain(choice)}, file, model, Sources(path, file, model.time_unit))
