"""All that is asked of ArviZ, in a form that works with both 0.23 and 1.x."""

import functools
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import platformdirs
import xarray as xr

from calibrate.core.arrays import Floats


@contextmanager
def _private_user_cache() -> Iterator[None]:
    """On import, ArviZ 0.23 writes a daily stamp to the user's cache through one fixed temporary name.

    That fails when two processes do it at once, or when the cache cannot be written.
    """
    with (
        tempfile.TemporaryDirectory(prefix="calibrate-") as folder,
        mock.patch.object(platformdirs, "user_cache_dir", lambda *_, **__: folder),
    ):
        yield


@functools.cache
def _arviz() -> Any:
    # ArviZ 0.23 compiles a function on every import if it finds numba, which takes longer than all the rest.
    if hidden := "numba" not in sys.modules:
        sys.modules["numba"] = None  # type: ignore[assignment]
    try:
        with warnings.catch_warnings(), _private_user_cache():
            warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x on import
            import arviz
    finally:
        if hidden:
            del sys.modules["numba"]
    return arviz


@contextmanager
def _without_numba() -> Iterator[None]:
    """ArviZ 0.23 rounds differently with numba, so a result would depend on what its process had imported."""
    switch = getattr(_arviz(), "Numba", SimpleNamespace(numba_flag=False))
    before, switch.numba_flag = switch.numba_flag, False
    try:
        yield
    finally:
        switch.numba_flag = before


def _statistic(name: str, draws: Floats, **options: Any) -> float:
    dataset = xr.Dataset({"x": (("chain", "draw"), draws)})
    with _without_numba():
        return float(getattr(_arviz(), name)(dataset, **options)["x"])


def ess(draws: Floats, method: str) -> float:
    """The effective sample size of `draws[chain, draw]`, by the method "bulk", "tail" or "mean"."""
    return _statistic("ess", draws, method=method, **({"prob": (0.05, 0.95)} if method == "tail" else {}))


def r_hat(draws: Floats) -> float:
    """Rank-normalised, folded, split R-hat (Vehtari et al. 2021)."""
    return _statistic("rhat", draws, method="rank")


def write(groups: Mapping[str, xr.Dataset], path: Path) -> None:
    """One NetCDF group for each dataset: the layout that every version of ArviZ reads."""
    xr.DataTree.from_dict(dict(groups)).to_netcdf(path, engine="h5netcdf")


def read(path: Path) -> Any:
    """An `InferenceData` under ArviZ 0.23 and a `DataTree` under 1.x, held in memory."""
    with xr.open_datatree(path, engine="h5netcdf") as opened:
        tree = opened.load()
    arviz = _arviz()
    return arviz.InferenceData.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


def leave_one_out(log_likelihood: xr.Dataset, efficiency: float) -> tuple[Floats, Floats]:
    """PSIS-LOO (Vehtari et al. 2017): each observation's expected log density, and its Pareto k."""
    arviz, groups = (
        _arviz(),
        {"log_likelihood": log_likelihood, "posterior": log_likelihood.isel(observation=0, drop=True)},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # high Pareto values are reported by the caller
        if arviz.__version__.startswith("0."):
            loo = arviz.loo(arviz.InferenceData(**groups), pointwise=True, reff=efficiency)
            return loo.loo_i.values, loo.pareto_k.values
        loo = arviz.loo(xr.DataTree.from_dict(groups), pointwise=True, reff=efficiency)
        return loo.elpd_i.values, loo.pareto_k.values
