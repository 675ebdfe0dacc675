"""Time and memory for line lists of up to two million cases. Both should grow no faster than the rows."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from tests.support import dbase

FIELDS = [
    ("NU_NOTIFIC", "C", 7),
    ("ID_AGRAVO", "C", 4),
    ("ID_MN_RESI", "C", 6),
    ("DT_NOTIFIC", "D", 8),
    ("DT_SIN_PRI", "D", 8),
    ("CS_SEXO", "C", 1),
    ("CLASSI_FIN", "C", 2),
]


def cases(rows: int) -> Iterator[tuple[str, ...]]:
    rng = np.random.default_rng(0)
    for first in range(0, rows, 10_000):
        onsets = np.datetime64("2024-01-01") + rng.integers(365, size=10_000)
        towns = rng.integers(110_000, 115_570, size=10_000)
        for number, (town, day) in enumerate(zip(towns, onsets, strict=True), first):
            yield str(number), "A90", str(town), str(day + 3), str(day), "F", "10"


def write_line_list(path: Path, rows: int) -> None:
    with path.open("wb") as file:
        if path.suffix == ".dbf":
            file.write(dbase.header(FIELDS, rows))
            file.writelines(dbase.record(FIELDS, [c.replace("-", "") for c in case]) for case in cases(rows))
        else:
            lines = chain([[name for name, _, _ in FIELDS]], cases(rows))
            file.writelines(f"{','.join(line)}\n".encode() for line in lines)


def measure(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, costs = Path(folder) / name, []
        for rows in (200_000, 2_000_000):
            write_line_list(path, rows)
            began = time.perf_counter()
            command = [sys.executable, "-m", "calibrate", "data", str(path)]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
            assert process.stdout is not None
            assert sum(int(line.split(",")[2]) for line in list(process.stdout)[1:]) == rows
            costs.append((time.perf_counter() - began, os.wait4(process.pid, 0)[2].ru_maxrss / 1024))
            print(f"{name}, {rows:>9,} rows: {costs[-1][0]:.1f} s, {costs[-1][1]:.0f} MB")
    print(
        f"ten times the rows: time {costs[1][0] / costs[0][0]:.1f}×, memory {costs[1][1] / costs[0][1]:.1f}×"
    )


if __name__ == "__main__":
    measure("cases.csv")
    measure("cases.dbf")
