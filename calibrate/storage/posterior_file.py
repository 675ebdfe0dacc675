"""`posterior.nc` has a NetCDF group for each of ArviZ's groups, in the layout that all its versions read.

NetCDF-4 is HDF5 with a dimension scale for each dimension. h5py writes that ten times as fast as xarray,
which also spends a second on importing Dask where that is installed.
"""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats
from calibrate.core.atomic import write_bytes


@dataclass(frozen=True)
class Group:
    """A group holds variables of one shape, with the names of their dimensions.

    Along the dimension "observation", `series` gives the number of each observation's series.
    """

    variables: Mapping[str, NDArray[Any]]
    dimensions: tuple[str, ...] = ("chain", "draw")
    series: NDArray[Any] | None = None


def _write_group(stored: h5py.Group, group: Group) -> None:
    """Write a group's dimensions, its coordinate `series` and its variables."""
    shape = next(iter(group.variables.values())).shape
    for name, size in zip(group.dimensions, shape, strict=True):
        stored.create_dataset(name, data=np.arange(size), track_order=True).make_scale(name)
    if group.series is not None:
        _write_variable(stored, "series", group.series, ("observation",))
    for name, values in group.variables.items():
        _write_variable(stored, name, values, group.dimensions)
        if group.series is not None:
            stored[name].attrs["coordinates"] = np.bytes_("series")


def _write_variable(stored: h5py.Group, name: str, values: NDArray[Any], dimensions: tuple[str, ...]) -> None:
    """Write one variable, and attach it to dimensions that the group already has."""
    is_boolean = values.dtype == bool
    variable = stored.create_dataset(
        name, data=values.astype(np.int8) if is_boolean else values, track_order=True
    )
    if is_boolean:  # NetCDF has no such type, and this is how xarray marks it
        variable.attrs["dtype"] = np.bytes_("bool")
    for axis, dimension in zip(variable.dims, dimensions, strict=True):
        axis.attach_scale(stored[dimension])


def write(groups: Mapping[str, Group], path: Path) -> None:
    """Write the file, which is first made in memory: HDF5 crashes the process if the disk refuses a write."""
    content = io.BytesIO()
    with h5py.File(content, "w", track_order=True) as file:
        for name, group in groups.items():
            _write_group(file.create_group(name, track_order=True), group)
    write_bytes(path, content.getbuffer())


def read(path: Path, group: str) -> dict[str, Floats]:
    """Return the variables of a group that have a value for each chain and draw."""
    with h5py.File(path, "r") as file:
        return {name: variable[()] for name, variable in file[group].items() if variable.ndim > 1}
