import io
import json
import subprocess
import sys

import pandas as pd
import pytest

import calibrate
from calibrate.core.lookup import list_bundled_files


def test_simulate_prints_time_and_states(command):
    ended = command("simulate", "sir", "--set", "beta=1/2", "--method", "euler", "--step", 1, "--until", 3)
    table = pd.read_csv(io.StringIO(ended.out))
    assert list(table.columns) == ["t", "S", "I", "R"]
    assert list(table.iloc[1]) == pytest.approx([1, 999 - 0.4995, 1 + 0.4995 - 0.25, 0.25])


def test_analyze_takes_a_config_and_applies_its_values(command):
    analysed = json.loads(
        command(
            "analyze", "itapetinga-2009-2012", "--set", "b=0.5", "--set", "A=3e5", "--set", "m=8000", "--json"
        ).out
    )
    a, c = 0.5 * 0.75 * 300_000 / 0.28 / 206_000, 0.5 * 198_000 / 206_000
    assert analysed["R0_host"] == pytest.approx(a * c / (0.28 * (0.3428 + 1.557e-4)))


def test_list_names_every_built_in(command):
    listed = command("list").out.split()
    assert {
        "sir",
        *list_bundled_files("models"),
        *list_bundled_files("configs"),
        *list_bundled_files("observations"),
    } <= set(listed)


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "calibrate", *arguments]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.split("|")[-1].strip() for line in ended.stderr.splitlines()}


def test_help_imports_no_numerical_library():
    imported = imported_by("--help")
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "sympy", "numba", "pandas", "matplotlib"}


def test_reading_data_imports_no_compiler():
    imported = imported_by("data", "gurupi-yearly", "--column", "cases")
    assert "numpy" in imported
    assert not imported & {"numba", "llvmlite", "sympy"}


@pytest.mark.parametrize(
    ("name", "first", "last", "total"),
    [
        ("itapetinga-microregion-monthly", "2008", "2012", 4004),
        ("gurupi-microregion-monthly", "2007", "2016", 6298),
    ],
)
def test_the_bundled_series_have_their_sources_totals(name, first, last, total):
    assert calibrate.read_series(name).to_frame().set_index("start")["value"][first:last].sum() == total
