"""This module has all that is asked of ArviZ, in a form that works with both 0.23 and 1.x.

ArviZ and xarray are imported on first use. They take a second, and more if Dask or numba is installed.
"""

import functools
import importlib
import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from calibrate.core.arrays import Floats

_CACHE_VARIABLE = "XDG_CACHE_HOME"


@contextmanager
def _use_temporary_cache() -> Iterator[None]:
    """Point the standard variable for the user's cache at a temporary folder, for the length of the block."""
    usual = os.environ.get(_CACHE_VARIABLE)
    with tempfile.TemporaryDirectory(prefix="calibrate-") as folder:
        os.environ[_CACHE_VARIABLE] = folder
        try:
            yield
        finally:
            del os.environ[_CACHE_VARIABLE]
            if usual is not None:
                os.environ[_CACHE_VARIABLE] = usual


@functools.cache
def import_arviz() -> ModuleType:
    """Return the module `arviz`, even if the user's cache cannot be written.

    On import, ArviZ 0.23 writes a daily stamp to that cache through one temporary name. That fails if the
    cache is read-only or two processes write at once, and the import is then repeated with a temporary cache.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces 1.x on import.
        try:
            return importlib.import_module("arviz")
        except OSError:
            with _use_temporary_cache():
                return importlib.import_module("arviz")


def convert_tree(tree: Any) -> Any:
    """Return an xarray DataTree as ArviZ wants it: an `InferenceData` under 0.23, and itself under 1.x."""
    arviz = import_arviz()
    return arviz.InferenceData.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


def leave_one_out(pointwise: Floats, efficiency: float) -> tuple[Floats, Floats]:
    """Return each observation's expected log density and its Pareto k, by PSIS-LOO (Vehtari et al. 2017).

    `pointwise[chain, draw, observation]` is the log likelihood, and `efficiency` is the ESS for each draw.
    """
    import xarray as xr

    dimensions = ("chain", "draw", "observation")
    indices = {name: range(size) for name, size in zip(dimensions, pointwise.shape, strict=True)}
    log_likelihood = xr.Dataset({"y": (dimensions, pointwise)}, indices)
    groups = {"log_likelihood": log_likelihood, "posterior": log_likelihood.isel(observation=0, drop=True)}
    arviz = import_arviz()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The caller reports high values of Pareto's k.
        if arviz.__version__.startswith("0."):
            loo = arviz.loo(arviz.InferenceData(**groups), pointwise=True, reff=efficiency)
            return loo.loo_i.values, loo.pareto_k.values
        loo = arviz.loo(xr.DataTree.from_dict(groups), pointwise=True, reff=efficiency)
        return loo.elpd_i.values, loo.pareto_k.values
