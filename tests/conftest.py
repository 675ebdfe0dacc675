import os
from pathlib import Path

import pytest
from hypothesis import settings

from calibrate.reporting.pages.page import to_svg
from tests.support.cases import ROOT, SHARED, sir_config
from tests.support.commands import run_command
from tests.support.figures import blank, serve_blank, unrendered

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

os.environ["CALIBRATE_OFFLINE"] = "1"
os.environ["CALIBRATE_DATA"] = str(SHARED / "data")
# The tests already share out the cores. Those that need helper processes ask for them.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
os.environ["CALIBRATE_CACHE"] = str(ROOT / ".kernel_cache")


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real surveillance files are not beside this clone, in ../shared/data")
    return SHARED


@pytest.fixture(autouse=True, scope="session")
def _unrendered():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("calibrate.reporting.pages.page.to_svg", unrendered)
        patch.setattr("calibrate.core.processes.serve_parent", serve_blank)
        patch.setattr("calibrate.core.progress._FIRST_WORD", 600.0)  # so that a busy machine adds no lines
        yield


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of how runs are stored and repeated, whose figures are like those of other tests."""
    monkeypatch.setattr("calibrate.reporting.pages.page.to_svg", blank)


@pytest.fixture(scope="module")
def rendered(sir_run):
    """Real figures for a whole module. The run that all modules share is made first, without them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("calibrate.reporting.pages.page.to_svg", to_svg)
        yield


@pytest.fixture
def read(tmp_path):
    import calibrate

    def read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return calibrate.read_series(tmp_path / name, **options)

    return read


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs `calibrate` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return run_command


@pytest.fixture(scope="session")
def sir_run(tmp_path_factory) -> Path:
    """The folder of one finished run, on an outbreak with β = 0.6 and γ = 0.2. Do not change it."""
    import calibrate

    folder = tmp_path_factory.mktemp("sir")
    return calibrate.run(sir_config(folder), folder / "run").folder
