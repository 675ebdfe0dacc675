"""The seasonal model written by hand, as a user of scipy would write it: the peer, and a check."""

import math

import numpy as np

BETA_HV, LAMBDA_M, MU_M = 0.211, 0.08, 0.1
MU_H, RHO_H, RHO_M, DELTA, OMEGA, MU_D = 1 / (70 * 365), 1 / 5, 1 / 7, 1 / 7, 1 / 365, 0.0044
K_H, K_M = 1.1e7, 5e7
START = (K_H - 1000, 500.0, 500.0, 0.0, K_M - 3000, 500.0, 2500.0, 0.0)


def slopes(y: np.ndarray, t: float, beta_vh: float) -> list[float]:
    """Seven states, and the running total of onsets."""
    s, e, i, r, ms, me, mp, _ = y.tolist()  # plain floats are several times faster than NumPy scalars
    humans, mosquitoes = s + e + i + r, ms + me + mp
    infection, bites = beta_vh * s * mp / humans, BETA_HV * ms * i / humans
    season = 2 + math.cos(2 * math.pi / 365 * (t + 30))
    return [
        MU_H * (1 - humans / K_H) * humans - infection + OMEGA * r - MU_H * s,
        infection - (RHO_H + MU_H) * e,
        RHO_H * e - (DELTA + MU_H + MU_D) * i,
        DELTA * i - (OMEGA + MU_H) * r,
        LAMBDA_M * season * mosquitoes * (1 - mosquitoes / K_M) - bites - MU_M * ms,
        bites - (RHO_M + MU_M) * me,
        RHO_M * me - MU_M * mp,
        RHO_H * e,
    ]
