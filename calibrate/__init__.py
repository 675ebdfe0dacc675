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
    from calibrate.api.predictions import forecast, scenarios
    from calibrate.api.result import Result
    from calibrate.api.runs import compare_fits, fit, load_run, run
    from calibrate.api.series import read_series
    from calibrate.data.series import Series

_HOMES = {
    "Model": "api.models",
    "load_model": "api.models",
    "Result": "api.result",
    "compare_fits": "api.runs",
    "fit": "api.runs",
    "load_run": "api.runs",
    "run": "api.runs",
    "forecast": "api.predictions",
    "scenarios": "api.predictions",
    "backtest": "api.batches",
    "batch": "api.batches",
    "read_series": "api.series",
    "Series": "data.series",
}
__all__ = [
    "InputError",
    "Model",
    "Result",
    "Series",
    "__version__",
    "backtest",
    "batch",
    "compare_fits",
    "fit",
    "forecast",
    "load_model",
    "load_run",
    "read_series",
    "run",
    "scenarios",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'calibrate' has no attribute {name!r}")
    return getattr(importlib.import_module(f"calibrate.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
