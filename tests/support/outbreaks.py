"""An SIR with an introduction and events, solved by scipy between them."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from tests.support.cases import FAULTS, SMALL, write_config, write_days

N = 10_000


def sir_path(times, beta=lambda t: 0.5, start=0.0, campaigns=(), stops=(), i0=10.0):
    """S, I, R and the infections so far. A campaign is a time, and the share of S that then moves to R."""

    def slopes(t, y, low, high):
        infection = beta(np.clip(t, low + 1e-10, high - 1e-10)) * y[0] * y[1] / N
        return [-infection, infection - 0.2 * y[1], 0.2 * y[1], infection]

    state, reached = np.array([N - i0, i0, 0, 0]), {}
    edges = sorted({start, *(t for t in (*times, *stops, *dict(campaigns)) if t > start)})
    initial = state.copy()
    for ends in pairwise([start, *edges]):
        if ends[1] > ends[0]:
            state = solve_ivp(slopes, ends, state, "DOP853", args=ends, rtol=1e-12, atol=1e-12).y[:, -1]
        reached[ends[1]] = state = state + dict(campaigns).get(ends[1], 0) * state[0] * np.array(
            [-1, 0, 1, 0]
        )
    return np.array([reached.get(t, initial) for t in times]).T


def outbreak(folder, cases=None, **keys):
    """The SIR of `sir_path`. With `cases`, it is fitted to them as weeks from 7 January 2024."""
    content = {"model": str(FAULTS / "sir.toml"), "sampler": SMALL}
    if cases is not None:
        write_days(folder / "cases.csv", cases, 7)
        content["observe"] = [{"file": "cases.csv", "total": "infection", "noise": "poisson"}]
    return write_config(folder / "outbreak.toml", content | keys)


def weekly_cases(weeks=8, **course):
    return np.diff(sir_path(7.0 * np.arange(weeks + 1), **course)[3]).round().astype(int)


def campaign(share, at, **keys):
    return {"move": {"from": "S", "to": "R", "share": share}, "at": at, **keys}
