import contextlib
import io
import os
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from calibrate.cli.main import main
from tests.cases import ROOT, SHARED, sir_config
from tests.figures import unrendered

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

os.environ["CALIBRATE_OFFLINE"] = "1"
os.environ["CALIBRATE_DATA"] = str(SHARED / "data")
os.environ["CALIBRATE_CACHE"] = str(ROOT / ".kernel_cache")


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real surveillance files are not beside this clone, in ../shared/data")
    return SHARED


@pytest.fixture(autouse=True)
def _figures(request, monkeypatch):
    if not request.node.get_closest_marker("rendered"):
        monkeypatch.setattr("calibrate.reporting.page.to_svg", unrendered)


@pytest.fixture
def read(tmp_path):
    import calibrate

    def read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return calibrate.read_series(tmp_path / name, **options)

    return read


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs `calibrate` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["calibrate", *map(str, arguments)])
        out, err = io.StringIO(), io.StringIO()
        with (
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
            warnings.catch_warnings(),
            pytest.raises(SystemExit) as ended,
        ):
            main()
        return Outcome(ended.value.code or 0, out.getvalue(), err.getvalue())

    return run


@pytest.fixture(scope="session")
def sir_run(tmp_path_factory) -> Path:
    """The folder of one finished run, on an outbreak with β = 0.6 and γ = 0.2. Do not change it."""
    import calibrate

    folder = tmp_path_factory.mktemp("sir")
    return calibrate.run(sir_config(folder), folder / "run").folder
