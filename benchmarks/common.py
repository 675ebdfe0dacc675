"""What the comparisons with peers share."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from calibrate.config.study import Study, read_study
from calibrate.core.errors import InputError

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
