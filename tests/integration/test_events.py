"""Events, which move a share of a compartment at once, against scipy and closed forms."""

import datetime as dt
import json

import numpy as np
import pytest

import calibrate
from calibrate.study.study import read_study
from tests.support.cases import write_config, write_days
from tests.support.outbreaks import campaign, outbreak, sir_path, weekly_cases

METHODS = [
    {},
    {"method": "rk4", "step": 0.07},
    {"method": "abm4"},
    {"method": "rk45", "rtol": 1e-9},
    {"method": "lsoda", "rtol": 1e-9},
]
POOLS = {"parameters": {"k": 0}, "states": {"A": 1000, "B": 0, "C": 0}, "equations": {"C": "k"}}


def states(config, times, parameters=None, **settings):
    """`[draw, state, time]`"""
    paths = calibrate.load_model(config).simulate(times, parameters, **settings)
    return paths.to_dataarray("state").transpose("draw", "state", "time").to_numpy()


def halving(**keys):
    return {"move": {"from": "A", "to": "B", "share": 0.5}, **keys}


@pytest.mark.parametrize("settings", METHODS)
def test_every_method_meets_each_draws_own_start_and_events(tmp_path, settings):
    changes = [campaign("p", 3, every=9.5, to=22, delay="wait"), campaign(0.1, 14), campaign(0.2, -2)]
    config = outbreak(tmp_path, start="-tau", set={"tau": 5, "p": 0, "wait": 0}, change=changes)
    draws = {"tau": [5, 2, 11.3, -4.5, -50], "p": [0.3, 1, 0.05, 0.2, 0.5], "wait": [0, 0.25, -9.1, 1, 0]}
    times = [-3.0, 0.0, 3.0, 14.0, 20.0, 40.0]
    for path, (tau, p, wait) in zip(
        states(config, times, draws, **settings), np.transpose([*draws.values()]), strict=True
    ):
        campaigns = [(-2, 0.2), (14, 0.1), *((time + wait, p) for time in (3, 12.5, 22))]
        assert path == pytest.approx(sir_path(times, start=-tau, campaigns=campaigns)[:3], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("settings", METHODS[:2] + METHODS[-1:])
def test_a_state_at_the_time_of_an_event_is_that_after_it_despite_rounding(settings):
    config = {"model": POOLS, "change": [halving(at=0, every=0.1, to=0.7)]}
    times = np.arange(10) / 10  # 3 × 0.1 is not 0.3
    assert states(config, times, **settings)[0, 0] == pytest.approx(
        1000 / 2 ** np.minimum(np.arange(10) + 1, 8)
    )


@pytest.mark.parametrize(("unit", "days"), [("day", 1), ("week", 7)])
def test_a_yearly_event_keeps_its_date_through_leap_years(unit, days):
    first = dt.date(2095, 6, 1)
    config = {
        "model": POOLS | {"time_unit": unit},
        "start": first,
        "change": [halving(at="1990-03-01", every="year")],
    }
    dates = np.array([(dt.date(year, 3, 1) - first).days for year in range(2096, 2106)])
    left = states(config, np.sort([*(dates - 0.01), *dates]) / days)[0, 0]
    assert left == pytest.approx(1000 / 2 ** (np.arange(1, 21) // 2))


def test_moves_in_one_table_are_simultaneous_and_tables_follow_each_other():
    moves = [{"from": "A", "to": "B", "share": 0.5}, {"from": "B", "to": "C", "share": 0.5}]
    together = {"model": POOLS, "change": [{"move": [*moves, {"from": "A", "share": 0.25}], "at": 1}]}
    in_turn = {"model": POOLS, "change": [{"move": move, "at": 1} for move in moves]}
    assert states(together, [2])[0, :, 0] == pytest.approx([250, 500, 0])
    assert states(in_turn, [2])[0, :, 0] == pytest.approx([500, 250, 250])


@pytest.mark.parametrize("settings", METHODS[:2] + METHODS[-1:])
def test_each_patch_has_its_own_share_and_delay(tmp_path, settings):
    patches = {"count": 2, "shape": "line", "move": {"I": 0}, "set": {"p": [0.2, 0.6], "wait": [0, 4.4]}}
    config = outbreak(tmp_path, patches=patches, change=[campaign("p", 10, delay="wait")])
    first, second = states(config, [12, 30], **settings)[0].reshape(3, 2, 2).swapaxes(0, 1)
    assert first == pytest.approx(sir_path([12, 30], campaigns=[(10, 0.2)])[:3], rel=1e-6)
    assert second == pytest.approx(sir_path([12, 30], campaigns=[(14.4, 0.6)])[:3], rel=1e-6)


AGES = {
    "dimensions": {"age": ["child", "adult", "elder"]},
    "parameters": {"k": 0, "cover[age]": [0.1, 0.2, 0.4]},
    "states": {"S[age]": 100, "E[age]": 0, "V[age]": 0},
    "stages": {"E": 2},
    "flows": {"onset[age]": {"from": "E[age]", "to": "V[age]", "rate": "k * E[age]"}},
}


def final(moves):
    changes = [{"move": move, "at": 1} for move in moves]
    paths = calibrate.load_model({"model": AGES, "change": changes}).simulate([2])
    return {name: pytest.approx(float(path[0, 0])) for name, path in paths.items() if path[0, 0]}


@pytest.mark.parametrize(("origin", "target"), [("S", "V"), ("S[age]", "V[age]")])
def test_a_move_acts_within_each_stratum(origin, target):
    after = final([{"from": origin, "to": target, "share": "cover[age]"}])
    assert [after[f"V_{age}"] for age in AGES["dimensions"]["age"]] == [10, 20, 40]
    assert final([{"from": "S[adult]", "to": target, "share": "cover[age]"}])["V_adult"] == 20


def test_ageing_keeps_the_stage_and_other_moves_take_from_every_stage_and_enter_the_first():
    moves = [
        {"from": "S", "to": "E", "share": 1},
        {"from": "E_child_1", "to": "E_child_2", "share": 0.4},
        {"from": "E[age]", "to": "E[age + 1]", "share": 0.5},
        {"from": "E[adult]", "to": "V", "share": 0.1},
    ]
    after = final(moves)
    names = ("E_child_1", "E_child_2", "E_adult_1", "E_adult_2", "E_elder_1", "V_adult")
    assert [after.get(name) for name in names] == [30, 20, 72, 18, 150, 10]


@pytest.mark.parametrize("moment", ["start", "end"])
def test_a_days_level_sees_the_event_of_that_day_and_not_that_of_the_next(tmp_path, moment):
    write_days(tmp_path / "a.csv", [1, 2, 3])
    content = {
        "model": POOLS,
        "estimate": {"k": "uniform(0, 1)"},
        "observe": [{"file": "a.csv", "level": "A", "at": moment, "noise": "poisson"}],
        "change": [halving(at="2024-01-08"), halving(at="2024-01-10")],
        "derive": {"last": "A"},
    }
    problem = read_study(write_config(tmp_path / "a.toml", content)).problem
    assert problem.predictor.predict({}).means[0][:, 0] == pytest.approx([1000, 500, 500])
    assert problem.derived_quantities({})["last"] == pytest.approx([500])


def test_a_draw_with_an_impossible_share_fails_alone(tmp_path):
    config = outbreak(tmp_path, set={"p": 0.5}, change=[campaign("p", 3)])
    with pytest.warns(UserWarning, match="not between 0 and 1"):
        paths = states(config, [5], {"p": [0.5, 1.01, -0.01]})
    assert np.isnan(paths[:, 0, 0]).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (campaign(80, "2024-01-20"), "80% is 0.8"),
        (campaign("4 * beta", "2024-01-20"), "under the priors"),
        ({"move": [{"from": "S", "share": 0.6}] * 2, "at": "2024-01-20"}, "is 1.2"),
        (campaign("I / N", "2024-01-20"), "cannot be used here"),
        (campaign(0.5, "2023-01-20"), "before the start"),
        (campaign(0.5, 20), "not a clear time"),
        (campaign(0.5, "2024-01-20", every="month"), 'Give "year"'),
        (campaign(0.5, "2024-01-20", every=1e-9), 'Give "year"'),
        (campaign(0.5, "2024-01-20", to="2024-02-20"), "ends the repeats"),
        (campaign(0.5, "2024-01-20", every=7, to="2024-01-19"), "Give a later time"),
        (campaign(0.5, "2024-01-20", parameter="beta"), "its own table"),
        ({"move": {"from": "S", "share": 0.5}, "from": "2024-01-20"}, "one moment"),
        ({"move": {"from": "V", "share": 0.5}, "at": "2024-01-20"}, 'no state "V"'),
        ({"move": {"from": "S", "to": "S", "share": 0.5}, "at": "2024-01-20"}, "to itself"),
        ({"move": {"from": "S", "shares": 0.5}, "at": "2024-01-20"}, 'unknown key "shares"'),
        ({"parameter": "beta", "factor": 0.5, "at": "2024-01-20"}, "belong to a move"),
        ({"factor": 0.5}, "give parameter"),
    ],
)
def test_a_faulty_event_is_refused_at_its_place(tmp_path, change, words):
    config = outbreak(tmp_path, [1, 5, 9], estimate={"beta": "uniform(0.1, 1)"}, change=[change])
    with pytest.raises(calibrate.InputError) as refused:
        read_study(config)
    assert "[[change]] 1" in str(refused.value) and words in str(refused.value)


@pytest.mark.parametrize(("time", "words"), [("2024-01-20", "needs a calendar"), (-1e15, "too far")])
def test_without_a_series_an_unusable_time_is_refused(time, words):
    with pytest.raises(calibrate.InputError, match=words):
        states({"model": POOLS, "change": [halving(at=time, every=1)]}, [1])


def test_analyze_says_that_r0_leaves_the_events_out_and_follows_the_epidemic_with_them(tmp_path):
    result = calibrate.analyze(outbreak(tmp_path, change=[campaign(0.4, 5, every="year")]))
    assert result["R0"] == pytest.approx(2.5)
    assert result["epidemic"]["final_size"] == pytest.approx(sir_path([365], campaigns=[(5, 0.4)])[3, 0])
    assert "without the moves" in result["notes"][0] and "repeats for ever" in result["notes"][1]


@pytest.mark.slow
def test_a_share_and_an_introduction_are_recovered_and_a_second_campaign_is_a_scenario(tmp_path, undrawn):
    truth = {"beta": lambda t: 0.4, "start": -6.5}
    config = outbreak(
        tmp_path,
        weekly_cases(campaigns=[(14, 0.3)], **truth),
        start="-tau",
        estimate={"beta": "uniform(0.1, 2)", "tau": "exponential(0.1)", "coverage": "beta(2, 2)"},
        change=[campaign("coverage", "2024-01-21")],
        scenarios={"again": campaign(0.5, "2024-01-28")},
        outlook={"weeks": 4},
    )
    run = calibrate.run(config, tmp_path / "run")
    posterior = run.summary["posterior"]
    for name, value in {"coverage": 0.3, "tau": 6.5, "R0": 2}.items():
        assert posterior[name]["q25"] < value < posterior[name]["q75"] < 1.1 * value
    assert run.summary["introduction"]["time"] == "2023-12-31"
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    assert "<code>coverage</code> of <code>S</code> moves to <code>R</code> at once." in page
    assert "This happens on 21 Jan 2024." in page
    assert "The estimated time of introduction is 31 Dec 2023" in page
    without, within = (
        np.diff(sir_path([0, 84], campaigns=[(14, 0.3), (21, share)], **truth)[3])[0] for share in (0, 0.5)
    )
    effect = json.loads((run.folder / "scenarios/scenarios.json").read_text(encoding="utf-8"))["scenarios"][0]
    assert effect["averted"]["q50"] == pytest.approx(without - within, rel=0.01)
