"""[dimensions] and [stages], against plain models, scipy and closed forms."""

import numpy as np
import pytest
import scipy

import calibrate
from calibrate.core.errors import InputError
from calibrate.core.lookup import list_bundled_files
from calibrate.model.parsing import parse_model

TIMES = np.arange(0.0, 121, 8)
AGES = list_bundled_files("models")["age-seir"].read_text(encoding="utf-8")


def paths(model, parameters=None, times=TIMES):
    solved = calibrate.load_model(model).simulate(times, parameters, rtol=1e-10)
    return {name: values.values[0] for name, values in solved.items()}


def r0(model):
    return calibrate.load_model(model).reproduction_numbers()["R0"].item()


def flow(origin, to, rate, **more):
    return {"from": origin, "to": to, "rate": rate, **more}


def test_r0_is_the_spectral_radius_with_rows_as_those_who_are_infected():
    contacts, susceptibility = np.array([[9, 4, 1], [3, 10, 1], [2, 6, 6]]), np.array([0.5, 1, 2])
    text = AGES.replace('"q * sum', '"q * u[age] * sum').replace(
        "[states]", '"u[age]" = [0.5, 1, 2]\n[states]'
    )
    spec = calibrate.core.documents.parse_toml(text, "")
    spec["parameters"]["C[age, age]"] = contacts
    assert r0(spec) == pytest.approx(max(abs(np.linalg.eigvals(0.16 * susceptibility[:, None] * contacts))))
    first = calibrate.load_model(spec).simulate([1e-4], rtol=1e-12)["E_elder"].item()
    assert first == pytest.approx(1e-4 * 0.04 * 2 * (2 + 6 + 6) * 1e-4 * 20_000, rel=1e-3)


def test_equal_groups_in_two_dimensions_are_the_plain_model():
    everyone = "sum(I[a, s] for a in age for s in sex)"
    stratified = {
        "infected": ["I"],
        "dimensions": {"age": 3, "sex": ["f", "m"]},
        "states": {"S[age, sex]": "9990 / 6", "I[age, sex]": "10 / 6"},
        "flows": {
            "infection[age, sex]": flow(
                "S[age, sex]", "I[age, sex]", f"0.5 * S[age, sex] * {everyone} / 10000", infects=True
            ),
            "recovery[age, sex]": flow("I[age, sex]", None, "0.2 * I[age, sex]"),
        },
    }
    plain = paths("sir", {"beta": 0.5, "gamma": 0.2, "N": 10_000, "I0": 10})
    assert 6 * paths(stratified)["I_2_m"] == pytest.approx(plain["I"], rel=1e-7)
    assert r0(stratified) == pytest.approx(2.5 * 0.999)


def stay(count, flows, stages=None, **more):
    states = {"E": 1, **{entry["to"]: 0 for entry in flows.values() if entry["to"]}}
    parameters = {"sigma": 0.05, "mu": 0.01, "p": 0.3}
    return {
        "parameters": parameters,
        "states": states,
        "stages": {"E": stages or count},
        "flows": flows,
        **more,
    }


@pytest.mark.parametrize("count", [1, 2, 7])
def test_stages_give_the_erlang_distribution_with_the_same_mean(count):
    solved = paths(stay(count, {"onset": flow("E", "I", "sigma * E")}))
    erlang = scipy.stats.erlang(count, scale=20 / count)
    assert solved["I"] == pytest.approx(erlang.cdf(TIMES), abs=1e-8)
    assert solved["E"] == pytest.approx(erlang.sf(TIMES), abs=1e-8)


@pytest.mark.parametrize(
    "other",
    [
        flow("E", "D", "p * sigma * E"),
        flow("E", None, "p * sigma * E"),
        flow("E", None, "onset * p / (1 - p)"),
    ],
)
def test_outcomes_of_one_stay_keep_their_shares(other):
    solved = paths(stay(4, {"onset": flow("E", "I", "(1 - p) * sigma * E"), "other": other}))
    assert solved["I"] == pytest.approx(0.7 * scipy.stats.erlang(4, scale=5).cdf(TIMES), abs=1e-8)


@pytest.mark.parametrize(
    "keys",
    [
        {"death": flow("E", None, "mu * E")},
        {"equations": {"E": "-mu * E"}},
        {"death": flow("E", "D", "mu * E"), "stages": {"count": 4, "exits": ["onset"]}},
    ],
)
def test_deaths_compete_in_every_stage(keys):
    keys = dict(keys)
    flows = {"onset": flow("E", "I", "sigma * E")} | ({"death": keys.pop("death")} if "death" in keys else {})
    survival = scipy.stats.erlang(4, scale=5).sf(TIMES) * np.exp(-0.01 * TIMES)
    assert paths(stay(4, flows, **keys))["E"] == pytest.approx(survival, abs=1e-8)


def test_ageing_keeps_the_stage_and_stops_at_the_last_group():
    solved = paths(
        {
            "dimensions": {"age": ["young", "old"]},
            "states": {"E[young]": 1, "E[age]": 0, "all": 0},
            "stages": {"E": 3},
            "flows": {
                "onset[age]": flow("E[age]", None, "E[age] / 30"),
                "ageing[age]": flow("E[age]", "E[age + 1]", "0.02 * E[age]"),
            },
            "equations": {"all": "onset"},
        }
    )
    erlang = scipy.stats.erlang(3, scale=10)
    assert solved["E_old"] == pytest.approx(erlang.sf(TIMES) * (1 - np.exp(-0.02 * TIMES)), abs=1e-8)
    assert solved["all"] == pytest.approx(erlang.cdf(TIMES), abs=1e-8)


def test_the_serotype_model_follows_its_equations():
    given = {"phi": 1.5, "omega": 0.02, "mu": 0.001}

    def slopes(t, y):
        susceptible, (first, cross, partly, second) = y[0], y[1:].reshape(4, 4)
        force = 0.2 * (first + 1.5 * second) / 1e5
        changes = [
            [100 - force.sum() * susceptible],
            force * susceptible - first / 15,
            first / 15 - 0.02 * cross,
            0.02 * cross - (force.sum() - force) * partly,
            force * (partly.sum() - partly) - second / 15,
        ]
        return np.concatenate(changes) - 0.001 * y

    start, times = [1e5 - 18, 10, 5, 2, 1, *[0] * 12], 3 * TIMES
    expected = scipy.integrate.solve_ivp(slopes, (0, 360), start, "DOP853", times, rtol=1e-11, atol=1e-11).y
    solved = np.array(list(paths("dengue-serotypes", given, times).values()))
    assert solved[:-1] == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert r0("dengue-serotypes") == pytest.approx(0.2 / (1 / 15 + 1 / (75 * 365)))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("sigma * E[age]", "sigma * E[aeg]", r'\[flows\] onset\[age\]: unknown index "aeg"'),
        ("sigma * E[age]", "sigma * E", "has a value in each stratum"),
        ("sigma * E[age]", "sigma[age] * E[age]", '"sigma" has no strata'),
        ("sigma * E[age]", "sigma * E[age, age]", r"declared as E\[age\]"),
        ("sigma * E[age]", "sigma * E[age + 1]", "past the end"),
        ("sigma * E[age]", "sigma", 'a rate times "E_child"'),
        ("sigma * E[age]", "sigma * delay(E[age], 3)", r"\[stages\]"),
        ('"onset[age]"', "onset", 'nothing says which "age"'),
        ('"onset[age]"', '"onset[ages]"', 'Did you mean "age"'),
        ('"onset[age]"', '"onset[age, age]"', 'has "age" twice'),
        ('from = "E[age]"', 'from = "E"', "joins single compartments"),
        ('for other in age)"\n\n', 'for other in sex)"\n\n', r"not in the model's \[dimensions\]"),
        ('for other in age)"\n\n', 'for other in age if other)"\n\n', "cannot read the condition"),
        ('for other in age)"\n\n', 'for other in age if other != baby)"\n\n', 'unknown index "baby"'),
        ("[1, 3, 4]]", "[1, 3]]", "row 3 has a length of 2"),
        (", [1, 3, 4]]", "]", "the list has a length of 2"),
        ("[20000, 60000, 20000]", "[[1], [2], [3]]", "more levels"),
        ('"elder"]', '"child"]', "cannot name a stratum"),
        ('"elder"]', '"age"]', "would mean two things"),
        ("[states]", "S_child = 1\n[states]", '"S_child" is already a name'),
        ("[states]", "S = 1\n[states]", '"S" has an index in another key'),
        ("[states]", "N_child = 1\n[states]", "also the name of a stratum"),
        ("[states]", "E_child_1 = 1\n[states]", r"already a name in \[stages\]"),
        ("E = 2", "F = 2", '"F" is not a state'),
        ("E = 2", "R = 2", "no flow leaves"),
        ("E = 2", "E = 0", "greater than or equal to 1"),
        ("E = 2", "E = 400", "1,209 states"),
        ("E = 2", 'E = { count = 2, exits = ["recovery"] }', "is not a flow from"),
        ('["child", "adult", "elder"]', "200", "40,000 strata"),
    ],
)
def test_a_fault_is_named(old, new, said):
    assert AGES.count(old) == 1
    with pytest.raises(InputError, match=said):
        parse_model(AGES.replace(old, new))


def test_two_ways_out_of_the_model_need_the_one_that_ends_the_stay():
    with pytest.raises(InputError, match='which of "recovery", "death" end the stay'):
        calibrate.load_model(
            stay(2, {"recovery": flow("E", None, "sigma * E"), "death": flow("E", None, "mu * E")})
        )
