"""Random configs that combine the modelling features, each with its data and its independent truth."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats

from tests.support.cases import write_config, write_rows
from tests.support.combined_truth import (
    AGE_SHARES,
    BITING,
    CONTACTS,
    MIGRATION,
    PATCH_SIZES,
    VECTOR_DEATH,
    VECTORS_PER_HOST,
    Change,
    Epidemic,
    Move,
)

SUNDAY = np.datetime64("2024-01-07")
_LONGEST = 700.0


def day(t):
    return str(SUNDAY + int(np.floor(t)))


@dataclass(frozen=True)
class Case:
    """An epidemic and how it is observed: `text` is what the config writes for the true `flow`."""

    epidemic: Epidemic
    flow: str
    text: str
    delay: tuple[float, float] | None
    is_late: bool
    has_defined_rates: bool
    #: The day at which the derived quantities are read.
    moment: float

    @property
    def edges(self):
        return np.arange(0, self.epidemic.end + 1, 7.0)

    @property
    def expected(self):
        return self.epidemic.reported(self.flow, self.edges, self.delay)


def _draw_unchanged(rng):
    """Return an epidemic with an R0 of 2 to 3, in which nothing changes yet."""
    values = {"sigma": 1 / rng.uniform(3, 8), "gamma": 1 / rng.uniform(3, 7), "rho": rng.uniform(0.1, 0.6)}
    epidemic = Epidemic(
        values | {"beta": 1.0, "mu": VECTOR_DEATH, "E0": rng.uniform(2000, 6000)},
        ages=int(rng.choice([1, 2])),
        patches=int(rng.choice([1, 1, 2])),
        latent_stages=int(rng.choice([1, 3, 4])),
        infectious_stages=int(rng.choice([1, 2])),
        has_vector=bool(rng.random() < 0.3),
        changes=(),
        moves=(),
        start=float(rng.choice([0, 0, -10])),
        end=_LONGEST,
    )
    beta = rng.uniform(2, 3) / epidemic.host_to_host(0, epidemic.disease_free(0))
    return replace(epidemic, values=epidemic.values | {"beta": beta})


def _time_of_turn(epidemic):
    return optimize.brentq(lambda t: epidemic.effective(t) - 1, 0, _LONGEST - 1, xtol=0.1)


def draw_case(rng):
    epidemic, moves, changes = _draw_unchanged(rng), [], []
    if rng.random() < 0.5:
        moves.append(Move("S", rng.uniform(0.1, 0.25), (epidemic.start,)))
    turn = _time_of_turn(replace(epidemic, moves=tuple(moves)))

    def sometime(earliest, latest):
        return float(round(turn * rng.uniform(earliest, latest)))

    if rng.random() < 0.4:
        moves.append(Move("S", rng.uniform(0.05, 0.15), (sometime(0.3, 0.9),)))
    if rng.random() < 0.3:
        moves.append(Move("I", 0.1, tuple(range(int(sometime(0.2, 0.5)), int(_LONGEST), 30))))
    if rng.random() < 0.7:
        begin = sometime(0.3, 0.7)
        finish = begin + 21 if rng.random() < 0.3 else np.inf
        changes.append(Change("beta", rng.choice([0.8, 1.25]), begin, finish))
    if rng.random() < 0.5:
        name = rng.choice(["gamma", "sigma", *(["mu"] if epidemic.has_vector else [])])
        changes.append(Change(str(name), rng.choice([0.75, 1.15]), sometime(0.2, 0.8)))
    epidemic = replace(epidemic, moves=tuple(moves), changes=tuple(changes))
    turn = _time_of_turn(epidemic)
    if rng.random() < 0.5:
        changes.append(Change("rho", rng.uniform(0.1, 0.3), sometime(0.65, 0.8)))
    end = 7.0 * np.ceil(turn * rng.choice([0.9, 1.3, 2.0]) / 7)
    flow, text = [("infection", "infection"), ("onset", "onset"), ("onset", "sigma * E")][rng.choice(3)]
    # In the last two weeks, a nowcast cannot tell a drop in reporting from a backlog, and assumes the latter.
    can_be_late = all(change.begin < end - 14 for change in changes if change.parameter == "rho")
    return Case(
        replace(epidemic, changes=tuple(changes), end=end),
        flow,
        text,
        delay=(rng.uniform(3, 9), rng.uniform(1.5, 3)) if rng.random() < 0.4 else None,
        is_late=bool(rng.random() < 0.35) and can_be_late,
        has_defined_rates=bool(rng.random() < 0.4),
        moment=float(round(0.85 * min(end, turn))),
    )


def _write_model(case):
    epidemic = case.epidemic
    ages = ["young", "old"][: epidemic.ages]
    model = {
        "infected": ["E", "I"],
        "dimensions": {"age": ages},
        "parameters": {
            **epidemic.values,
            "N": PATCH_SIZES[0],
            "share[age]": AGE_SHARES.tolist() if len(ages) == 2 else 1,
            "C[age, age]": CONTACTS[: len(ages), : len(ages)].tolist(),
        },
        "states": {"S[age]": "share[age] * N - E0", "E[age]": "E0", "I[age]": 0, "R[age]": 0, "counter": 0},
        "stages": {"E": epidemic.latent_stages, "I": epidemic.infectious_stages},
        "define": {"force[age]": "beta * sum(C[age, b] * I[b] / (share[b] * N) for b in age)"},
        "flows": {
            "infection[age]": {
                "from": "S[age]",
                "to": "E[age]",
                "rate": "force[age] * S[age]",
                "infects": True,
            },
            "onset[age]": {"from": "E[age]", "to": "I[age]", "rate": "sigma * E[age]"},
            "recovery[age]": {"from": "I[age]", "to": "R[age]", "rate": "gamma * I[age]"},
        },
        "equations": {"counter": "sigma * E"},
        "disease_free": {"S[age]": "share[age] * N"},
    }
    if epidemic.has_vector:
        births = f"{VECTORS_PER_HOST * VECTOR_DEATH} * N"
        model |= {"infected": ["E", "I", "V"], "host": ["E", "I"]}
        model["states"] |= {"U": f"{births} / mu", "V": 0}
        model["define"] = {"force[age]": "beta * sum(C[age, b] for b in age) * V / N"}
        model["flows"]["bite"] = {"from": "U", "to": "V", "rate": f"{BITING} * U * I / N", "infects": True}
        model["equations"] |= {"U": f"{births} - mu * U", "V": "-mu * V"}
    return model


def _write_changes(epidemic):
    """Return the [[change]] tables. The size of a drop in reporting is left to be estimated."""
    tables = []
    for change in epidemic.changes:
        factor = "kept" if change.parameter == "rho" else float(change.factor)
        last = {"to": day(change.finish - 1)} if change.finish < np.inf else {}
        tables.append({"parameter": change.parameter, "factor": factor, "from": day(change.begin), **last})
    for move in epidemic.moves:
        repeats = {"every": 30} if len(move.times) > 1 else {}
        moved = {"from": move.origin, "to": "R", "share": move.share}
        tables.append({"move": moved, "at": day(move.times[0]), **repeats})
    return tables


def _write_data(case, path, rng):
    """Write Poisson counts, and return the keys that read them. Late ones come in over about five weeks."""
    weeks, expected = list(map(day, case.edges[:-1])), case.expected
    if not case.is_late:
        write_rows(path, [("onset", "cases"), *zip(weeks, rng.poisson(expected), strict=True)])
        return {"cumulative": False}
    shares = stats.binom.pmf(np.arange(5), 4, 0.3)
    rows = [
        (onset, entered, rng.poisson(expected[week] * share))
        for week, onset in enumerate(weeks)
        for entered, share in zip(weeks[week:], shares, strict=False)
    ]
    write_rows(path, [("onset", "entered", "cases"), *rows])
    return {"time": "onset", "report_time": "entered"}


def write_case(case, folder, derive, rng):
    """Write the config and its data. The priors are wide, and not centred on the truth."""
    epidemic, values = case.epidemic, case.epidemic.values
    observe = {"file": "cases.csv", "total": f"rho * {case.text}", "noise": "poisson", "date_is": "start"}
    observe |= _write_data(case, folder / "cases.csv", rng)
    if case.delay:
        observe["delay"] = "gamma(mean={}, sd={})".format(*case.delay)
    content = {
        "model": _write_model(case),
        "start": f"{day(0)} - lead" if epidemic.start else day(0),
        "set": {"lead": -epidemic.start} if epidemic.start else {},
        "estimate": {name: f"lognormal(log({1.1 * values[name]}), 0.2)" for name in ("beta", "E0")},
        "sampler": {"cores": 1, "particles": 128, "walkers": 32, "ensembles": 2, "ess": 100},
        "change": _write_changes(epidemic),
        "observe": [observe],
        "derive": derive,
    }
    if any(change.parameter == "rho" for change in epidemic.changes):
        content["estimate"]["kept"] = "uniform(0, 1)"
    if case.has_defined_rates:
        content["set"] |= {"sigma": "1 / latent", "latent": 1 / values["sigma"], "beta": "2 * half"}
        content["estimate"]["half"] = content["estimate"].pop("beta").replace("log(", "log(0.5 * ")
    if epidemic.patches == 2:
        content["patches"] = {
            "names": ["north", "south"],
            "shape": "line",
            "move": {"I": MIGRATION},
            "set": {"N": PATCH_SIZES.tolist()},
        }
    return write_config(folder / "config.toml", content)
