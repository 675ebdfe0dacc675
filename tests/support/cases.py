"""Small problems with known answers, made without the package's own solver."""

import csv
import datetime as dt
import os
import tomllib
from pathlib import Path

import numpy as np
import tomli_w
from scipy.integrate import solve_ivp

from calibrate.study.loading import read_config

ROOT = Path(__file__).parents[2]
FAULTS = ROOT / "tests/support/faults"
SHARED = ROOT.parent / "shared"
QUICK = {"cores": 1, "particles": 512, "walkers": 96, "ess": 500}
#: `make verify` repeats the tests that `make test` runs small, with full samplers and every figure drawn.
FULL_SIZE = bool(os.environ.get("FULL_SIZE"))
SMALL = QUICK if FULL_SIZE else {"cores": 1, "particles": 256, "walkers": 64, "ensembles": 2, "ess": 200}


def sir_cases(edges, beta=0.6, gamma=0.2, n=10_000, i0=5):
    """New infections between `edges`."""

    def slopes(t, y):
        return [-beta * y[0] * y[1] / n, beta * y[0] * y[1] / n - gamma * y[1]]

    return -np.diff(
        solve_ivp(slopes, (0, edges[-1]), [n - i0, i0], "DOP853", edges, rtol=1e-12, atol=1e-12).y[0]
    )


def write_config(path, content):
    path.write_text(tomli_w.dumps(content), encoding="utf-8")
    return path


def with_sampler(config, copy, sampler):
    return write_config(copy, read_config(config).document.to_dict() | {"sampler": sampler})


def write_days(path, values, every=1, column="cases"):
    first = dt.date(2024, 1, 7)
    rows = [f"{first + dt.timedelta(every * day)},{value}" for day, value in enumerate(values)]
    path.write_text("\n".join([f"date,{column}", *rows, ""]), encoding="utf-8")


def sir_config(folder, observe=(), name="outbreak.toml", **changes):
    """Fifty days of Poisson counts from an SIR with R0 = 3."""
    write_days(folder / "cases.csv", np.random.default_rng(3).poisson(sir_cases(np.arange(51.0))))
    content = {
        "title": "A simulated outbreak",
        "model": "sir",
        "set": {"N": 10_000, "I0": 5},
        "estimate": {"beta": "lognormal(log(0.5), 0.7)", "gamma": "lognormal(log(0.25), 0.7)"},
        "observe": [
            {
                "file": "cases.csv",
                "column": "cases",
                "total": "infection",
                "noise": "poisson",
                **dict(observe),
            }
        ],
        "sampler": QUICK,
    }
    return write_config(folder / name, content | changes)


def early_config(folder, **changes):
    """Four weeks, without noise, of an outbreak with β = 0.35 that peaks in its seventh."""
    content = {"set": {"N": 10_000, "I0": 5, "gamma": 0.2}, "estimate": {"beta": "lognormal(log(0.5), 0.7)"}}
    observe = changes.pop("observe", None)
    config = sir_config(folder, **content | changes)
    if observe:
        write_config(config, tomllib.loads(config.read_text(encoding="utf-8")) | {"observe": observe})
    write_days(folder / "cases.csv", sir_cases(np.arange(0.0, 29, 7), 0.35).round().astype(int), 7)
    return config


def line_config(folder, values, estimate, level="x", noise="normal(sd=1)", **changes):
    """A model whose one state is x = a + b·t, for posteriors that have a closed form."""
    model = '[parameters]\na = 0\nb = 0\n[states]\nx = "a"\n[equations]\nx = "b"\n'
    (folder / "line.toml").write_text(model, encoding="utf-8")
    write_days(folder / "line.csv", values)
    observe = [{"file": "line.csv", "level": level, "noise": noise}]
    content = {"model": "line.toml", "estimate": estimate, "observe": observe, "sampler": QUICK}
    return write_config(folder / "line-fit.toml", content | changes)


def write_rows(path, rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)


def towns_config(folder, betas, **changes):
    """A column of twelve weeks for each town, from an SIR with γ = 0.2. Town i has 10,000·i people."""
    rng, people = np.random.default_rng(5), [10_000 * (number + 1) for number in range(len(betas))]
    columns = [
        rng.poisson(sir_cases(np.arange(0.0, 85, 7), beta, n=n))
        for beta, n in zip(betas.values(), people, strict=True)
    ]
    write_rows(
        folder / "towns.csv", [["epiweek", *betas], *zip(range(202401, 202413), *columns, strict=True)]
    )
    write_rows(folder / "people.csv", [["town", "people"], *zip(betas, people, strict=True)])
    content = {
        "title": "Towns",
        "model": "sir",
        "set": {"gamma": 0.2, "I0": 5},
        "estimate": {"beta": "lognormal(log(0.5), 0.7)"},
        "observe": [{"file": "towns.csv", "total": "infection", "noise": "poisson"}],
        "batch": {"columns": "all", "values": {"file": "people.csv", "key": "town", "set": {"N": "people"}}},
        "sampler": {key: value for key, value in SMALL.items() if key != "cores"},
    }
    return write_config(folder / "towns.toml", content | changes)
