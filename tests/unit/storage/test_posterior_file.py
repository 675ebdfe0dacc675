import numpy as np
import xarray as xr

from calibrate.storage import posterior_file
from calibrate.storage.posterior_file import Group

DRAWS = {
    "β": np.array([[0.5, np.nan], [np.inf, 2.0]]),  # square, so that only the names tell the dimensions apart
    "mode": np.array([[1, 2], [1, 1]]),
    "diverging": np.array([[True, False], [False, False]]),
}
POINTWISE = np.arange(12.0).reshape(2, 2, 3)


def test_xarray_reads_the_groups_with_their_dimensions_coordinates_and_types(tmp_path):
    dimensions, path = ("chain", "draw", "observation"), tmp_path / "posterior.nc"
    by_observation = Group({"y": POINTWISE}, dimensions, np.array([1, 1, 2]))
    posterior_file.write({"posterior": Group(DRAWS), "log_likelihood": by_observation}, path)
    indices = {"chain": [0, 1], "draw": [0, 1]}
    observations = {"observation": [0, 1, 2], "series": ("observation", [1, 1, 2])}
    expected = {
        "posterior": xr.Dataset({name: (dimensions[:2], draws) for name, draws in DRAWS.items()}, indices),
        "log_likelihood": xr.Dataset({"y": (dimensions, POINTWISE)}, indices | observations),
    }
    for group, dataset in expected.items():
        stored = xr.load_dataset(path, group=group, engine="h5netcdf")
        xr.testing.assert_identical(stored, dataset)
        assert stored.dtypes == dataset.dtypes
        assert list(posterior_file.read(path, group)) == list(dataset)
