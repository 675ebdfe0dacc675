"""What the comparisons with peers share."""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import psutil

from calibrate.core.errors import InputError
from calibrate.study.study import Study, read_study

Result = TypeVar("Result")

SEEDS = (1, 2, 3)
#: The error that every solver is held to, as a share of the peak.
ERROR = 1e-5


def study_of(name: str) -> Study:
    local = Path(__file__).parent / "problems" / f"{name}.toml"
    try:
        return read_study(local if local.exists() else name)
    except InputError as error:
        sys.exit(f"error: {error}\ndocs/methods/performance.md says where the benchmarks' data are from.")


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def timed(function: Callable[..., Result], *arguments: object) -> tuple[float, Result]:
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def resident_bytes(process: psutil.Process) -> int:
    """With those of its helpers. It is 0 if one of them has just ended."""
    with contextlib.suppress(psutil.NoSuchProcess):
        return sum(member.memory_info().rss for member in [process, *process.children(recursive=True)])
    return 0


class Process(NamedTuple):
    seconds: float
    megabytes: float  # resident at the peak, in all its processes together
    stages: dict[str, float]  # the seconds at which each line of progress came
    status: int


def run_command(arguments: list[str]) -> Process:
    """Run `calibrate` with an empty cache, and return its times and its peak memory."""
    stages: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as cache:
        environment, began, peak = {**os.environ, "CALIBRATE_CACHE": cache}, time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, "-m", "calibrate", *arguments],
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )

        def listen() -> None:
            for line in process.stderr:
                stages.setdefault(line.strip(), time.perf_counter() - began)

        (listener := threading.Thread(target=listen)).start()
        while listener.is_alive():
            peak = max(peak, resident_bytes(process))
            listener.join(0.2)
        status = process.wait()
        return Process(time.perf_counter() - began, peak / 2**20, stages, status)


def spread(values: Sequence[float] | np.ndarray) -> str:
    """The median, and the range."""
    middle, least, most = (
        f"{float(f'{statistic(values):.3g}'):,g}" for statistic in (np.median, np.min, np.max)
    )
    return f"{middle} ({least} to {most})"


def disagreement(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The largest gap between the distribution functions of a parameter, in two sets of draws."""
    shares = np.linspace(0.01, 0.99, 99)
    return float(
        np.abs(np.mean(theirs < np.quantile(ours, shares, axis=0)[:, None], axis=1).T - shares).max()
    )
