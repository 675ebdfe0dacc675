"""A first run meets empty caches, or none that it can write."""

import os
import subprocess
import sys

# Each process waits for the other just before the rename that ArviZ 0.23 ends its daily stamp with.
RACE = """
import pathlib, sys, time
import numpy as np
from calibrate.inference.diagnostics import arviz_bridge

meeting, replace = pathlib.Path(sys.argv[1]), pathlib.Path.replace

def replace_together(path, target):
    if path.name.startswith("daily_warning"):
        (meeting / sys.argv[2]).touch()
        deadline = time.time() + 30
        while len(list(meeting.iterdir())) < 2 and time.time() < deadline:
            time.sleep(0.01)
    return replace(path, target)

pathlib.Path.replace = replace_together
print(float(arviz_bridge.import_arviz().hdi(np.ones(100))[0]))
"""


def race(meeting, cache, names):
    meeting.mkdir(exist_ok=True)
    environment = {**os.environ, "XDG_CACHE_HOME": str(cache), "CALIBRATE_CACHE": str(cache)}
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", RACE, meeting, name], env=environment, stdout=subprocess.PIPE, text=True
        )
        for name in names
    ]
    return [process.communicate()[0].strip() for process in processes]


def test_two_processes_can_import_arviz_at_the_same_moment(tmp_path):
    assert race(tmp_path / "meeting", tmp_path / "cache", "ab") == ["1.0", "1.0"]


def test_arviz_imports_where_the_cache_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder inside a file
    (tmp_path / "meeting").mkdir()
    (tmp_path / "meeting/absent").touch()
    assert race(tmp_path / "meeting", tmp_path / "file/cache", "a") == ["1.0"]
