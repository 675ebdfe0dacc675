import os
import subprocess
import sys

import pytest

SCRIPT = """
import sys
from calibrate.solvers import cache
if "read-only" in sys.argv:
    # Root can write anywhere, so the refusal that a user would meet is made here.
    import filelock, os
    real = filelock.FileLock
    def refuse(path):
        if str(path).startswith(os.environ["CALIBRATE_CACHE"]):
            raise PermissionError(13, "Permission denied")
        return real(path)
    filelock.FileLock = refuse
module = cache.load('import numba\\n@numba.njit("f8(f8)", cache=CACHE)\\ndef twice(x):\\n    return 2 * x\\n')
print(module.twice(21.0), "cached" if module.twice.stats.cache_hits else "compiled")
"""


def start(cache, *arguments):
    environment = {**os.environ, "CALIBRATE_CACHE": str(cache)}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT, *arguments], env=environment, stdout=subprocess.PIPE, text=True
    )


def answer(process):
    return process.communicate(timeout=120)[0].strip()


@pytest.fixture
def filled(tmp_path):
    assert answer(start(tmp_path)) == "42.0 compiled"
    return tmp_path


def test_of_two_processes_at_once_one_compiles_and_the_other_reads(tmp_path):
    assert sorted(map(answer, [start(tmp_path), start(tmp_path)])) == ["42.0 cached", "42.0 compiled"]


def test_a_read_only_cache_is_still_read(filled):
    assert answer(start(filled, "read-only")) == "42.0 cached"


def test_a_cache_that_cannot_be_made_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert answer(start(tmp_path / "file" / "cache")) == "42.0 compiled"


def test_a_damaged_entry_is_compiled_again(filled):
    for path in filled.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert answer(start(filled)) == "42.0 compiled"
