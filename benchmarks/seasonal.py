"""The seasonal model written by hand, as a user of scipy would write it: the peer, and a check."""

import math
from typing import Any

LAMBDA_M, MU_H, RHO_H, RHO_M, DELTA, OMEGA, MU_D = 0.08, 1 / (70 * 365), 1 / 5, 1 / 7, 1 / 7, 1 / 365, 0.0044
K_H, K_M = 1.1e7, 5e7


def start(ill: Any = 500.0, infectious_mosquitoes: Any = 2500.0) -> list[Any]:
    return [
        K_H - 500 - ill,
        500.0,
        ill,
        0.0,
        K_M - 500 - infectious_mosquitoes,
        500.0,
        infectious_mosquitoes,
        0.0,
    ]


def slopes(y: Any, t: Any, p: Any, xp: Any = math) -> list[Any]:
    """Seven states, and the running total of onsets. `p` starts with beta_vh, beta_hv and mu_m."""
    s, e, i, r, ms, me, mp, _ = y
    beta_vh, beta_hv, mu_m = p[:3]
    humans, mosquitoes = s + e + i + r, ms + me + mp
    infection, bites = beta_vh * s * mp / humans, beta_hv * ms * i / humans
    season = 2 + xp.cos(2 * math.pi / 365 * (t + 30))
    return [
        MU_H * (1 - humans / K_H) * humans - infection + OMEGA * r - MU_H * s,
        infection - (RHO_H + MU_H) * e,
        RHO_H * e - (DELTA + MU_H + MU_D) * i,
        DELTA * i - (OMEGA + MU_H) * r,
        LAMBDA_M * season * mosquitoes * (1 - mosquitoes / K_M) - bites - mu_m * ms,
        bites - (RHO_M + mu_m) * me,
        RHO_M * me - mu_m * mp,
        RHO_H * e,
    ]
