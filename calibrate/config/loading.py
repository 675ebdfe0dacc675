"""Reading a config, as far as the model that it sets up. The data are read in `sources`."""

import math
from collections.abc import Mapping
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
from calibrate.config.values import names_mentioned
from calibrate.core.documents import parse_toml, read_document
from calibrate.core.errors import InputError, at
from calibrate.core.lookup import bundled, find, search
from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject
from calibrate.core.specs import plain, validate
from calibrate.model.expressions import constant
from calibrate.model.model import OdeModel, Parameter
from calibrate.model.parsing import check_name, model_without_states, parse_model, read_model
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
        return read_priors(self.file, self.base_model.defaults, self.path)

    @property
    def title(self) -> str:
        return self.file.title or self.path.stem

    def with_values(self, values: Mapping[str, float]) -> "Config":
        self.model.check_parameters(values)
        return replace(self, given={**self.given, **values})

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
            return parse_model(file.model.to_toml(), ModelSpec.origin)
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
    model = named_model(file, path)
    with at(path):
        check_arguments(file, model.parameters)
    return Config(path, text, content, file, _set_up(model, file, path), Sources(path, file, model.time_unit))


def names_used(file: ConfigSpec, path: Path) -> set[str]:
    """The names in the config's own expressions. Such a name may be a parameter that the model lacks."""
    used = names_in_priors(file, path)
    for place, text in file.expressions.items():
        with at(path, place):
            used |= names_mentioned(text)
    return used


def _check_parameter(name: str, model: OdeModel) -> None:
    if name in model.definitions:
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


def _set_up(model: OdeModel, file: ConfigSpec, path: Path) -> OdeModel:
    """The model with the config's new parameters, its patches, and its values.

    An estimated parameter gets its published value, or else its default or its prior's median: what
    `simulate`, `analyze` and `sweep` use.
    """
    used = names_used(file, path)
    by_patch = file.patches.set if file.patches else {}
    by_series = file.batch.values.set if file.batch and file.batch.values else {}
    new = [
        name
        for name in (*file.set, *file.estimate, *by_patch, *by_series)
        if name in used and name not in model.scope()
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
    values = {}
    for name, text in file.set.items():
        with at(path, f"[set] {name}"):
            if name in file.estimate:
                raise InputError(
                    say('"{name}" is in [estimate] too. Keep it in one of them.', name=name), "conflict"
                )
            _check_parameter(name, model)
            values[name] = constant(text)
    for name in file.estimate:
        with at(path, f"[estimate] {name}"):
            _check_parameter(name, model)
    medians = prior_medians(read_priors(file, {**model.defaults, **values}, path))
    for name in file.estimate:
        values[name] = medians[name] if name in new else model.value_of(name)
        if file.published and name in file.published.values:
            with at(path, f"[published.values] {name}"):
                values[name] = constant(file.published.values[name])
    return model.with_values(values)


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
    model = parse_model(model_text, str(path))
    file = ConfigSpec(model=choice, title=model.title)
    return Config(path, "", {"model": plain(choice)}, file, model, Sources(path, file, model.time_unit))
