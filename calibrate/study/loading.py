"""A config is read here as far as the model that it sets up. Its data are read only by `Config.read_data`."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from calibrate.core.documents import parse_toml, read_document
from calibrate.core.errors import InputError, at
from calibrate.core.lookup import find, list_bundled_files, search
from calibrate.core.messages import Message, say
from calibrate.core.python_objects import PythonObject
from calibrate.model.declared import DeclaredModel
from calibrate.model.model import OdeModel
from calibrate.model.parsing import declare_model_without_states, parse_declared_model, read_declared_model
from calibrate.model.schema import ModelSpec
from calibrate.model.symbolic.expressions import parse_constant
from calibrate.probability.priors import Prior
from calibrate.series.series import Series
from calibrate.solvers.integrator import ADAPTIVE, Solver
from calibrate.spec.config import ConfigSpec
from calibrate.spec.document import ConfigDocument, is_model
from calibrate.study.inputs.inputs import Inputs
from calibrate.study.inputs.reading import read_inputs
from calibrate.study.inputs.sources import read_observed
from calibrate.study.sections.changes import apply_changes
from calibrate.study.sections.functions import check_arguments, check_arguments_are_constant
from calibrate.study.sections.parameters import apply_parameters, build_priors, warn_of_double_changes
from calibrate.study.sections.strata import expand_strata, inline_set_files

# This bounds the solver's error before extrapolation. What is left after it is about a hundredth of that.
_FITTING_RTOL = 1e-4

#: A config is given as a file, a bundled name, a dict or a spec.
ConfigSource = str | Path | Mapping[str, Any] | ConfigSpec


@dataclass(frozen=True)
class Estimates:
    """These are the fitted values of a config's estimated parameters. `source` names the fit."""

    values: Mapping[str, float]
    source: Message


@dataclass(frozen=True)
class Config:
    """A config has its validated keys and the model that they set up, and after `read_data` its inputs.

    Attributes:
        document: The keys as they were written. To change one, build a config from `document.revise(…)`.
        spec: The same keys, with indices written out for the model's strata.
        declared_model: The model with [set] and [patches] applied, and its definitions not yet written out.
        data: The inputs, or None while they have not been read.
        given: Parameter values from outside the config, which take precedence over `estimates`.
    """

    document: ConfigDocument
    spec: ConfigSpec
    declared_model: DeclaredModel
    data: Inputs | None = None
    given: Mapping[str, float] = field(default_factory=dict)
    estimates: Estimates | None = None

    @property
    def path(self) -> Path:
        """Return the config's file, or the name "config" if it was built in Python."""
        return self.document.path

    @property
    def text(self) -> str:
        """Return the config's text as its author gave it, without any overrides."""
        return self.document.text

    @property
    def title(self) -> str:
        """Return the config's title, or else the name of its file."""
        return self.spec.title or self.path.stem

    @property
    def inputs(self) -> Inputs:
        """Return the series and covariates that `read_data` has read."""
        assert self.data is not None, "call read_data() first"
        return self.data

    @property
    def base_model(self) -> OdeModel:
        """Return the model that can be solved, without any [[change]] and without given or fitted values."""
        return self.declared_model.ode_model

    @cached_property
    def model(self) -> OdeModel:
        """Return the model with its changes and any given or fitted values. A batch has no changes."""
        is_changed = self.spec.needs_calendar and not self.spec.batch
        model = apply_changes(self.declared_model, self.inputs) if is_changed else self.base_model
        values = {**(self.estimates.values if self.estimates else {}), **self.given}
        return model.with_values(values) if values else model

    @property
    def priors(self) -> dict[str, Prior]:
        """Return the prior of each parameter in [estimate]."""
        return build_priors(self.spec, self.base_model, self.path)

    def read_data(self, as_read: list[Series] | None = None, batch: Sequence[Series] = ()) -> "Config":
        """Return the config with its inputs, after reading, downloading and nowcasting them if need be.

        A config with [batch] has no data of its own. For each of its members, the batch passes the observed
        series `as_read` and the first series of all members, so that no file is read twice.
        """
        if self.data is not None:
            return self
        if self.spec.batch:
            return replace(self, data=read_inputs(ConfigSpec(), self.path, self.base_model.time_unit, []))
        if as_read is None:
            as_read = read_observed(self.spec, self.path, self.base_model)
        return replace(
            self, data=read_inputs(self.spec, self.path, self.base_model.time_unit, as_read, batch)
        )

    def free_parameters(self, names: Iterable[str]) -> "Config":
        """Return the config in which these parameters can be given values, even if the model defines them."""
        declared = self.declared_model.free_parameters(names)
        return self if declared is self.declared_model else replace(self, declared_model=declared)

    def with_values(self, values: Mapping[str, float]) -> "Config":
        """Return the config whose model has these parameter values, in place of any others or definitions."""
        config = self.free_parameters(values)
        config.model.check_parameters(values)
        return replace(config, given={**self.given, **values})

    def with_estimates(self, estimates: Estimates) -> "Config":
        """Return the config whose model has the fitted values as its defaults."""
        return replace(self, estimates=estimates)

    def with_epidemic(self, until: float | None, threshold: float | None) -> "Config":
        """Return the config with these keys of [epidemic]. None leaves a key as it is."""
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
        document = self.document.revise(epidemic={"until": until, "threshold": threshold})
        # Neither key bears on the model or the data, so those need not be set up again.
        revised = document.spec.epidemic
        section = self.spec.epidemic.model_copy(
            update={"until": revised.until, "threshold": revised.threshold}
        )
        return replace(self, document=document, spec=self.spec.model_copy(update={"epidemic": section}))

    @property
    def simulation_solver(self) -> Solver:
        """Return the solver for a simulation, whose default tolerance is tighter than that of a fit."""
        return self.make_solver(Solver().rtol)

    def make_solver(self, rtol: float = _FITTING_RTOL) -> Solver:
        """Return the solver that [solver] describes. `rtol` is the default for the fixed-step methods."""
        section = self.spec.solver
        with at(self.path, "[solver]"):
            default = Solver().rtol if section.method in ADAPTIVE else rtol
            step = None if section.step is None else parse_constant(section.step)
            return Solver(section.method, step, default if section.rtol is None else section.rtol)


def read_config(source: ConfigSource, **changes: Any) -> Config:
    """Return a config without its data. `changes` override its keys, as in `ConfigDocument.revise`."""
    return build_config(read_config_document(source).revise(**changes))


def read_config_document(source: ConfigSource) -> ConfigDocument:
    """Return the validated keys of a config, without reading its model."""
    if isinstance(source, Mapping | ConfigSpec):
        return ConfigDocument.from_spec(source if isinstance(source, ConfigSpec) else ConfigSpec(**source))
    _check_is_name(source)
    path = find(source, "configs")
    return ConfigDocument.parse(read_document(path), path)


def _check_is_name(source: object) -> None:
    """Raise an error unless `source` is text or a path."""
    if not isinstance(source, str | PathLike):
        raise InputError(
            "an object of the type {given} is no model or config. Give a name, a path, a dict or a spec.",
            "invalid-value",
            given=type(source).__name__,
        )


def read_named_model(spec: ConfigSpec, path: Path) -> DeclaredModel:
    """Return the model that the config at `path` names or spells out, without any of the config's values."""
    if isinstance(spec.model, ModelSpec):
        with at(path):
            return parse_declared_model(spec.model.to_toml(), ModelSpec.origin, path.parent)
    if spec.model is not None:
        with at(path, "model"):
            model_path = find(spec.model, "models", path.parent)
        return read_declared_model(model_path)
    if spec.observe and all(
        isinstance(section.total or section.level, PythonObject) for section in spec.observe
    ):
        return declare_model_without_states()
    raise InputError("this key is required. Add it.", "missing", path, "model")


def build_config(document: ConfigDocument) -> Config:
    """Read the model that a document names, and return the config that sets it up. No series is read."""
    path, spec = document.path, document.spec
    if spec.outlook.others and not (spec.learns_from_history and spec.observe):
        raise InputError(
            "nothing here learns from other places. Add combine = true, or remove it.",
            "conflict",
            path,
            "[outlook] others",
        )
    model = read_named_model(spec, path)
    with at(path):
        numbers = inline_set_files(spec.set, model.strata, path.parent)
    if numbers != spec.set:
        document = document.revise(set=numbers)
    with at(path):
        spec, model = expand_strata(document.spec, model)
        check_arguments(spec, model.parameters)
    model = apply_parameters(model, spec, path)
    with at(path):
        check_arguments_are_constant(spec, model)
    warn_of_double_changes(model, spec)
    return Config(document, spec, model)


def read_calendar(config: Config) -> Config:
    """Return a config whose `model` can be used. Its series are read only if the model needs their dates."""
    return config.read_data() if config.spec.needs_calendar or not config.spec.observe else config


def read_model_or_config(source: ConfigSource | ModelSpec) -> Config:
    """Return a config for a command that needs only its model. A model stands for a config that names it."""
    config = _read_either(source)
    if config.spec.batch and (config.spec.change or config.spec.introduction):
        warnings.warn(
            say(
                "each series of a [batch] has a calendar of its own, so [[change]] and start are left out "
                "here. For those, use the config.toml in a series' folder."
            ),
            stacklevel=2,
        )
    return read_calendar(config)


def _read_either(source: ConfigSource | ModelSpec) -> Config:
    """Return the config that `source` is, or else the config that only names the model that it is."""
    if isinstance(source, Mapping) and is_model(source):
        source = ModelSpec(**source)
    if isinstance(source, ModelSpec):
        return _wrap_model(source.to_toml(), Path(source.origin), source)
    if isinstance(source, Mapping | ConfigSpec):
        config = read_config(source)
        if not config.base_model.states:
            raise InputError(
                "this needs the equations of a model, and the config has only simulators.", "missing"
            )
        return config
    _check_is_name(source)
    path = search(source, "models") or search(source, "configs")
    text = read_document(path := path or find(source, "models", also=list_bundled_files("configs")))
    if "model" in parse_toml(text, str(path)):
        return build_config(ConfigDocument.parse(text, path))
    return _wrap_model(text, path, path.name)


def _wrap_model(text: str, path: Path, choice: str | ModelSpec) -> Config:
    """Return a config of the model with this text, whose only keys are `model = choice` and the title."""
    model = parse_declared_model(text, str(path), path.parent)
    spec = ConfigSpec(model=choice, title=model.title)
    return Config(ConfigDocument(path, "", spec, spec.to_dict()), spec, model)
