"""Fit epidemic ODE models to case series. The names here are the whole public API.

They are imported when first used, so that the command starts without the numerical libraries.
"""

import importlib
from typing import TYPE_CHECKING, Any

from calibrate.core.errors import InputError
from calibrate.version import __version__

if TYPE_CHECKING:
    from calibrate.api.batches import backtest, batch
    from calibrate.api.models import Model, load_model
    from calibrate.api.nowcasts import nowcast
    from calibrate.api.predictions import forecast, scenarios
    from calibrate.api.result import Result
    from calibrate.api.runs import compare_fits, fit, load_run, run
    from calibrate.api.series import read_series
    from calibrate.api.studies import Tables, analyze, check, compare_integrators, reproduce, sweep
    from calibrate.model.schema import ModelSpec
    from calibrate.probability.observation_model import ObservationModel
    from calibrate.series.series import Series
    from calibrate.spec.config import ConfigSpec

_NAMES_BY_MODULE = {
    "api.batches": ("backtest", "batch"),
    "api.models": ("Model", "load_model"),
    "api.nowcasts": ("nowcast",),
    "api.predictions": ("forecast", "scenarios"),
    "api.result": ("Result",),
    "api.runs": ("compare_fits", "fit", "load_run", "run"),
    "api.series": ("read_series",),
    "api.studies": ("Tables", "analyze", "check", "compare_integrators", "reproduce", "sweep"),
    "spec.config": ("ConfigSpec",),
    "series.series": ("Series",),
    "model.schema": ("ModelSpec",),
    "probability.observation_model": ("ObservationModel",),
}
_HOMES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = [
    "ConfigSpec",
    "InputError",
    "Model",
    "ModelSpec",
    "ObservationModel",
    "Result",
    "Series",
    "Tables",
    "__version__",
    "analyze",
    "backtest",
    "batch",
    "check",
    "compare_fits",
    "compare_integrators",
    "fit",
    "forecast",
    "load_model",
    "load_run",
    "nowcast",
    "read_series",
    "reproduce",
    "run",
    "scenarios",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'calibrate' has no attribute {name!r}")
    return getattr(importlib.import_module(f"calibrate.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
