"""Reading a config, as far as the model that it sets up. The data are read in `observations`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from calibrate.errors import InputError, at
from calibrate.files.documents import parse_toml, read_document, validate
from calibrate.files.lookup import bundled, find, search
from calibrate.modeling.expressions import constant, mentioned
from calibrate.modeling.model import Model, Parameter
from calibrate.modeling.model_file import check_name, parse_model, read_model
from calibrate.solvers.integrator import ADAPTIVE, Solver
from calibrate.workflows.schema import ConfigFile

# It bounds the error before extrapolation. What is left after it is about a hundredth of that.
_FITTING_RTOL = 1e-4


@dataclass(frozen=True)
class Config:
    """`content` is the document as written, `file` the same after checking, `model` has [set] applied."""

    path: Path
    text: str
    content: dict[str, Any]
    file: ConfigFile
    model: Model

    @property
    def title(self) -> str:
        return self.file.title or self.path.stem

    def place(self, key: str) -> str:
        return f"{self.path}, {key}"

    def solver(self, rtol: float = _FITTING_RTOL) -> Solver:
        section = self.file.solver
        with at(self.place("[solver]")):
            default = Solver().rtol if section.method in ADAPTIVE else rtol
            step = None if section.step is None else constant(section.step)
            return Solver(section.method, step, default if section.rtol is None else section.rtol)


def read_config(name: str | Path) -> Config:
    path = find(name, "configs")
    text = read_document(path)
    content = parse_toml(text, str(path))
    if "states" in content and "model" not in content:
        raise InputError(f'{path} is a model file, not a config. Write a config with model = "{path.name}".')
    file = validate(content, ConfigFile, str(path))
    with at(f"{path}, model"):
        find(file.model, "models", path.parent)
    model = read_model(file.model, path.parent)
    return Config(path, text, content, file, _with_fixed_values(model, file, path))


def names_used(file: ConfigFile, path: Path) -> set[str]:
    """The names in the config's own expressions. Such a name may be a parameter that the model lacks."""
    used: set[str] = set()
    for number, section in enumerate(file.observe, 1):
        for key in ("total", "level", "noise"):
            with at(f"{path}, [[observe]] {number} {key}"):
                used |= mentioned(getattr(section, key) or "0")
    for name, text in file.derive.items():
        with at(f"{path}, [derive] {name}"):
            used |= mentioned(text)
    return used


def check_new_parameter(name: str, model: Model, used: set[str]) -> None:
    """A name that the model lacks must be used by the config, or it is most likely a slip."""
    if name in model.definitions:
        raise InputError(
            f'"{name}" is computed by the model, so it is not a parameter. Give the values that '
            f"it is made of."
        )
    if name in model.initial or name not in used:
        model.check_parameters([name], ", and nothing uses it")
    check_name(name)


def _with_fixed_values(model: Model, file: ConfigFile, path: Path) -> Model:
    used = names_used(file, path)
    for name, text in file.set.items():
        with at(f"{path}, [set] {name}"):
            if name in file.estimate:
                raise InputError(f'"{name}" is in [estimate] too. Keep it in one of them.')
            check_new_parameter(name, model, used)
            if name not in model.parameters:
                model = replace(model, parameters={**model.parameters, name: Parameter(constant(text))})
            model = model.with_values({name: constant(text)})
    return model


def read_model_or_config(name: str | Path) -> tuple[Model, Solver]:
    """For the commands that take either: the model with its values, and the solver asked for."""
    path = search(name, "models") or search(name, "configs")
    if path is None:
        path = find(name, "models", also=bundled("configs"))
    text = read_document(path)
    if "model" not in parse_toml(text, str(path)):
        return parse_model(text, str(path)), Solver()
    config = read_config(path)
    return config.model, config.solver(Solver().rtol)
