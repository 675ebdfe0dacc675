"""Each of these libraries would add a tenth of a second to a second to the wait for a result."""

import subprocess
import sys

from tests.support.cases import sir_config

UNUSED = {"arviz", "dask", "distributed", "matplotlib.pyplot", "requests", "scipy.signal", "xarray"}


def imported_by(code):
    command = [sys.executable, "-c", f"import sys\n{code}\nprint(*sys.modules)"]
    return set(subprocess.check_output(command, text=True).split())


def test_a_config_and_built_in_priors_need_no_statistics_or_plotting(tmp_path):
    imported = imported_by(
        "from calibrate.study.loading import read_config\n"
        "from calibrate.probability.priors import parse_prior\n"
        f"read_config({str(sir_config(tmp_path))!r}), parse_prior('gamma(2, 3)').log_density(1.0)"
    )
    assert "sympy" in imported
    assert not imported & {*UNUSED, "lmfit", "matplotlib", "scipy.optimize", "scipy.stats"}


def test_a_run_and_its_report_import_only_what_they_use(tmp_path):
    imported = imported_by(
        f"import calibrate\ncalibrate.run({str(sir_config(tmp_path))!r}, {str(tmp_path / 'run')!r})"
    )
    assert "matplotlib.figure" in imported
    assert not imported & UNUSED
