"""Time and memory for line lists of up to two million cases. Both should grow no faster than the rows."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def write_line_list(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w", encoding="utf-8") as file:
        file.write("NU_NOTIFIC,ID_AGRAVO,ID_MN_RESI,DT_NOTIFIC,DT_SIN_PRI,CS_SEXO,CLASSI_FIN\n")
        for first in range(0, rows, 10_000):
            onsets = np.datetime64("2024-01-01") + rng.integers(365, size=10_000)
            towns = rng.integers(110_000, 115_570, size=10_000)
            file.writelines(
                f"{first + i},A90,{town},{day + 3},{day},F,10\n"
                for i, (town, day) in enumerate(zip(towns, onsets, strict=True))
            )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, costs = Path(folder) / "cases.csv", []
        for rows in (200_000, 2_000_000):
            write_line_list(path, rows)
            began = time.perf_counter()
            command = [sys.executable, "-m", "calibrate", "data", str(path)]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
            assert process.stdout is not None
            assert sum(int(line.split(",")[2]) for line in list(process.stdout)[1:]) == rows
            costs.append((time.perf_counter() - began, os.wait4(process.pid, 0)[2].ru_maxrss / 1024))
            print(f"{rows:>9,} rows: {costs[-1][0]:.1f} s, {costs[-1][1]:.0f} MB")
    print(
        f"ten times the rows: time {costs[1][0] / costs[0][0]:.1f}×, memory {costs[1][1] / costs[0][1]:.1f}×"
    )


if __name__ == "__main__":
    main()
