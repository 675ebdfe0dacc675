"""A run's stored draws are given to ArviZ here, with dates, and if wanted with each draw's curves."""

from typing import Any

import numpy as np
import xarray as xr
from pandas.api.types import is_numeric_dtype

from calibrate.core.arrays import Floats
from calibrate.inference.diagnostics.arviz_bridge import convert_tree
from calibrate.results.labelled import label_expected, label_states
from calibrate.storage.same_likelihood import check_same_likelihood
from calibrate.storage.stored_run import RunFolder, StoredRun


def _read_periods(run: RunFolder) -> dict[str, tuple[str, Any]]:
    """Return the coordinates `start`, `end` and any `date` of the observations that are not missing.

    They come from `fit.csv`, and not from the stored series, which a user may edit or keep private.
    """
    if not (run.folder / "fit.csv").is_file():
        return {}
    table = run.read_table("fit")
    table = table[table.filter(["observed", "censored"]).notna().any(axis=1)]
    if is_numeric_dtype(table["start"]):
        return {name: ("observation", table[name].to_numpy(float)) for name in ("start", "end")}
    start, end = (table[name].to_numpy().astype("datetime64[D]") for name in ("start", "end"))
    return {"start": ("observation", start), "end": ("observation", end), "date": ("observation", start)}


def _read_groups(run: RunFolder) -> dict[str, xr.Dataset]:
    """Return the groups of `posterior.nc` in memory, with the dates of their observations as coordinates."""
    with xr.open_datatree(run.find_file("posterior.nc"), engine="h5netcdf") as tree:
        groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    periods = _read_periods(run)
    return {
        name: group.assign_coords(periods) if "observation" in group.dims else group
        for name, group in groups.items()
    }


def read_inference_data(run: RunFolder) -> Any:
    """Return `posterior.nc` in the form that the installed ArviZ works on."""
    return convert_tree(xr.DataTree.from_dict(_read_groups(run)))


def compute_inference_data_with_curves(run: StoredRun, times: Floats | None) -> Any:
    """Return `posterior.nc` with the groups "expected" and "states", for which each draw is solved again.

    The states are given at the model's `times`. None means t = 0 and the ends of the observed periods.
    """
    check_same_likelihood(run)
    problem, groups = run.study.problem, _read_groups(run)
    posterior = groups["posterior"]
    values = {name: posterior[name].values.ravel() for name in problem.priors}
    batch = {name: posterior.sizes[name] for name in ("chain", "draw")}
    if times is None:
        times = np.unique(
            np.concatenate([[0.0], *(edge for one in problem.observed for edge in (one.begin, one.finish))])
        )
    if problem.observed:
        expected = label_expected(problem, problem.predictor.predict(values), batch)
        groups["expected"] = expected.to_dataset(name="y").assign_coords(posterior.coords)
    if problem.model.states:
        groups["states"] = label_states(problem, values, times, batch).assign_coords(posterior.coords)
    return convert_tree(xr.DataTree.from_dict(groups))
