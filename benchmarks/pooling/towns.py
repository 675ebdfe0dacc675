"""Simulated towns with a common distribution of R0, made with scipy alone."""

from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
from scipy.integrate import solve_ivp

WEEKS, SIGMA, GAMMA = 30, 1 / 10, 1 / 6
MEDIAN_R0, SPREAD, REPORTED, K = 2.2, 0.12, 0.02, 15.0
# The median of each lognormal prior, and the standard deviation of its logarithm.
LOGNORMAL = {"reported": (0.03, 0.7), "k": (20.0, 1.0), "median_beta": (0.33, 0.5), "tau": (0.15, 0.7)}
SEEDING = (1e-3, 0.7)  # of the infectious share at the start


def _onsets(beta: float, infectious: float) -> np.ndarray:
    """In each week, as shares of the population."""

    def rhs(t: float, y: np.ndarray) -> list[float]:
        infection = beta * y[0] * y[2]
        return [-infection, infection - SIGMA * y[1], SIGMA * y[1] - GAMMA * y[2], SIGMA * y[1]]

    latent, days = infectious * GAMMA / SIGMA, 7.0 * np.arange(WEEKS + 1)
    start = [1 - latent - infectious, latent, infectious, 0.0]
    return np.diff(solve_ivp(rhs, (0, days[-1]), start, "DOP853", days, rtol=1e-10, atol=1e-14).y[3])


def write_towns(folder: Path, count: int, seed: int) -> tuple[Path, pd.DataFrame]:
    """The config, and a row for each town with its population, its true R0 and its weekly cases."""
    rng = np.random.default_rng(seed)
    people = np.geomspace(400, 200_000, count).round()
    r0 = MEDIAN_R0 * np.exp(SPREAD * rng.standard_normal(count))
    shares = SEEDING[0] * np.exp(SEEDING[1] * rng.standard_normal(count))
    means = REPORTED * people * np.transpose(list(map(_onsets, GAMMA * r0, shares)))
    names = [f"town {number + 1}" for number in range(count)]
    cases = pd.DataFrame(rng.negative_binomial(K, K / (K + means)), columns=names)
    cases.set_axis(202401 + np.arange(WEEKS)).to_csv(folder / "cases.csv", index_label="epiweek")
    towns = pd.DataFrame({"people": people, "R0": r0, "cases": cases.T.values.tolist()}, names)
    towns["people"].to_csv(folder / "people.csv", index_label="town")
    estimate = {name: f"lognormal(log({median}), {sd})" for name, (median, sd) in LOGNORMAL.items()}
    estimate["beta"] = "lognormal(log(median_beta), tau)"
    estimate["I0"] = f"lognormal(log({SEEDING[0]} * N), {SEEDING[1]})"
    config = {
        "model": "seir",
        "estimate": estimate,
        "observe": [{"file": "cases.csv", "total": "reported * onset", "noise": "negbin(k=k)"}],
        "batch": {
            "columns": "all",
            "shared": list(LOGNORMAL),
            "values": {"file": "people.csv", "key": "town", "set": {"N": "people"}},
        },
    }
    (folder / "towns.toml").write_text(tomli_w.dumps(config), encoding="utf-8")
    return folder / "towns.toml", towns
