"""Reading a config, as far as the model that it sets up. The data are read in `sources`."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from calibrate.core.documents import parse_toml, read_document
from calibrate.core.errors import InputError, at
from calibrate.core.lookup import bundled, find, search
from calibrate.core.messages import Message, say
from calibrate.core.python_objects import PythonObject
from calibrate.core.specs import plain, validate
from calibrate.model.defined import (
    as_declared,
    freed,
)
from calibrate.model.model import OdeModel
from calibrate.model.parsing import model_without_states, parse_model, read_model
from calibrate.model.schema import ModelSpec
from calibrate.model.symbolic.expressions import constant
from calibrate.probability.priors import Prior
from calibrate.series.series import Series
from calibrate.solvers.integrator import ADAPTIVE, Solver
from calibrate.spec.config import ConfigSpec
from calibrate.spec.forecast_keys import check_forecast_keys
from calibrate.study.inputs.inputs import Inputs
from calibrate.study.sections.changes import changed_model
from calibrate.study.sections.functions import check_arguments, check_arguments_are_constant
from calibrate.study.sections.parameters import priors_of, set_up, warn_of_double_changes
from calibrate.study.sections.strata import stratified, with_numbers

# It bounds the error before extrapolation. What is left after it is about a hundredth of that.
_FITTING_RTOL = 1e-4


ConfigSource = str | Path | Mapping[str, Any] | ConfigSpec


@dataclass(frozen=True)
class Estimates:
    """The fitted values of a config's estimated parameters. `source` names the fit."""

    values: Mapping[str, float]
    source: Message


@dataclass(frozen=True)
class Config:
    """`content` is the document as written, and `file` the same after checking.

    `base_model` is the model with [set] applied, before any [[change]].
    `given` has values from outside the file, which count before any `estimates`.
    """

    path: Path
    text: str
    content: dict[str, Any]
    spec: ConfigSpec
    base_model: OdeModel
    inputs: Inputs
    given: Mapping[str, float] = field(default_factory=dict)
    estimates: Estimates | None = None

    @cached_property
    def model(self) -> OdeModel:
        """Made when first needed, since it takes the data's calendar. Each series of a batch has its own."""
        model = self.base_model if self.spec.batch else changed_model(self.base_model, self.inputs)
        values = {**(self.estimates.values if self.estimates else {}), **self.given}
        return model.with_values(values) if values else model

    @property
    def priors(self) -> dict[str, Prior]:
        return priors_of(self.spec, self.base_model, self.path)

    @property
    def title(self) -> str:
        return self.spec.title or self.path.stem

    def freeing(self, names: Iterable[str]) -> "Config":
        """Ready to be given values for `names`, which then replace any definitions of theirs."""
        if self.base_model.declared is None or not (names := list(names)):
            return self
        return replace(self, base_model=freed(self.base_model, names))

    def with_values(self, values: Mapping[str, float]) -> "Config":
        config = self.freeing(values)
        config.model.check_parameters(values)
        return replace(config, given={**self.given, **values})

    def with_estimates(self, estimates: Estimates) -> "Config":
        """Return the config whose model has the fitted values as its defaults."""
        return replace(self, estimates=estimates)

    def with_epidemic(self, until: float | None, threshold: float | None) -> "Config":
        """With the keys of [epidemic] that are not None."""
        if until is not None and not 0 < until < math.inf:
            raise InputError(
                "{option:until} is {until:g}. Give a number above 0.", "invalid-value", until=until
            )
        if threshold is not None and not 0 < threshold < 1:
            raise InputError(
                "{option:threshold} is {threshold:g}. Give a share between 0 and 1, such as 0.01 for 1%.",
                "invalid-value",
                threshold=threshold,
            )
        settings = {"until": until, "threshold": threshold}
        section = self.spec.epidemic.model_copy(update={k: v for k, v in settings.items() if v is not None})
        return replace(self, spec=self.spec.model_copy(update={"epidemic": section}))

    @property
    def simulation_solver(self) -> Solver:
        return self.solver(Solver().rtol)

    def solver(self, rtol: float = _FITTING_RTOL) -> Solver:
        section = self.spec.solver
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
            "an object of the type {given} is no model or config. Give a name, a path, a dict or a spec.",
            "invalid-value",
            given=type(name).__name__,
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
    raise InputError("this key is required. Add it.", "missing", path, "model")


def make_config(
    path: Path, text: str, content: dict[str, Any], batch: Callable[[], list[Series]] = list
) -> Config:
    """`batch` gives all series of the batch that it is one of."""
    if "states" in content and "model" not in content:
        raise InputError(
            '{path} is a model file, not a config. Write a config with model = "{name}".',
            "invalid-value",
            path=path,
            name=path.name,
        )
    file = validate(content, ConfigSpec, str(path))
    model = as_declared(named_model(file, path))
    with at(path):
        if (numbers := with_numbers(file.set, model.strata, path.parent)) != file.set:
            content, file = content | {"set": numbers}, file.model_copy(update={"set": numbers})
        file, model = stratified(file, model)
        check_arguments(file, model.parameters)
        check_forecast_keys(file)
    model = set_up(model, file, path)
    with at(path):
        check_arguments_are_constant(file, model)
    warn_of_double_changes(model, file)
    sources = Inputs(path, file, model.time_unit, frozenset(model.scope()), batch)
    return Config(path, text, content, file, model, sources)


def read_model_or_config(name: ConfigSource | ModelSpec) -> Config:
    """For the commands that take either. A model stands for a config that only names it."""
    config = _model_or_config(name)
    if config.spec.batch and (config.spec.change or config.spec.introduction):
        warnings.warn(
            say(
                "each series of a [batch] has a calendar of its own, so [[change]] and start are left out "
                "here. For those, use the config.toml in a series' folder."
            ),
            stacklevel=2,
        )
    return config


def _model_or_config(name: ConfigSource | ModelSpec) -> Config:
    if isinstance(name, Mapping) and "states" in name and "model" not in name:
        name = ModelSpec(**name)
    if isinstance(name, ModelSpec):
        return _config_of(name.to_toml(), Path(name.origin), name)
    if isinstance(name, Mapping | ConfigSpec):
        config = read_config(name)
        if not config.base_model.states:
            raise InputError(
                "this needs the equations of a model, and the config has only simulators.", "missing"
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
    return Config(path, "", {"model": plain(choice)}, file, model, Inputs(path, file, model.time_unit))
