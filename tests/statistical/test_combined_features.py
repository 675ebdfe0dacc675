"""Every number of a run, for random combinations of features, against a truth that scipy solves.

The counts are so large that the posteriors are about a thousandth wide, so an error of a percent shows. Set
COMBINED_SEEDS, as in COMBINED_SEEDS=100:200, to try other combinations.
"""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import calibrate
from tests.support.combined_configs import SUNDAY, day, draw_case, write_case

QUICK, SLOW = (1,), (0, *range(2, 8))
SEEDS = [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in SLOW)]
if chosen := os.environ.get("COMBINED_SEEDS"):
    SEEDS = list(range(*map(int, chosen.split(":"))))
TOLERANCE = 0.01


def derived_truths(case):
    """Return each entry of [derive], and its true value."""
    epidemic, t, end = case.epidemic, case.moment, case.epidemic.end - 1e-9
    state, free, everyone = epidemic.state(t), epidemic.disease_free(t), epidemic.people.sum()
    _, exposed, infectious, *_ = epidemic.split(state)
    onsets = epidemic.so_far("onset", t)

    def at(text, **keys):
        return {"level": text, "at": day(t), **keys}

    leaving = epidemic.latent_stages * epidemic.value("sigma", t) * exposed[-1].sum()
    at_start = epidemic.host_to_host(epidemic.start, epidemic.disease_free(epidemic.start))
    truths = {
        "herd": ("1 - 1 / R0_host", 1 - 1 / at_start),
        "attack": ("R / N", epidemic.split(epidemic.state(end))[3].sum() / everyone),
        "R0_then": (at("R0"), epidemic.per_generation(t, free)),
        "R0_host_then": (at("R0_host"), epidemic.host_to_host(t, free)),
        "Rt_then": (at("R_effective"), epidemic.per_generation(t, state)),
        "Rt_host_then": (at("R_effective_host"), epidemic.effective(t)),
        "beta_then": (at("beta"), epidemic.value("beta", t)),
        "stay_then": (at("1 / sigma + 1 / gamma"), sum(1 / epidemic.value(r, t) for r in ("sigma", "gamma"))),
        "young_infectious": (at("I[young]"), infectious[..., 0].sum()),
        "onsets_then": (at("sigma * E"), leaving),
        "counted": (at("counter"), onsets.sum()),
        "later_onsets": (
            {"total": "sigma * E[young]", "from": day(t)},
            (epidemic.so_far("onset", end) - onsets)[:, 0].sum(),
        ),
        "reported": (
            {"total": "rho * infection"},
            epidemic.reported("infection", np.array([epidemic.start, epidemic.end]))[0],
        ),
    }
    if epidemic.patches == 2:
        truths["south_then"] = (at("beta_south"), epidemic.value("beta", t))
        truths["south_share"] = (at("counter / N", patch="south"), onsets[1].sum() / epidemic.people[1].sum())
    return truths


def compare_posterior(case, summary):
    """Yield the name, the estimate and the truth of the parameters and of all that follows from them."""
    epidemic, start = case.epidemic, case.epidemic.start
    truths = {name: truth for name, (_, truth) in derived_truths(case).items()}
    truths |= {name: epidemic.values[name] for name in ("beta", "E0")}
    for change in epidemic.changes:
        if change.parameter == "rho":
            truths["kept"] = change.factor
    for name, state in (("R0", epidemic.disease_free(start)), ("R_effective", epidemic.state(start))):
        truths[name] = epidemic.per_generation(start, state)
        truths[f"{name}_host"] = epidemic.host_to_host(start, state)
    for name, truth in truths.items():
        yield name, summary["posterior"][name], truth


def compare_curves(case, result):
    epidemic = case.epidemic
    for (_, row), truth in zip(result.fit.iterrows(), case.expected, strict=True):
        # With a delay, the first week has a handful of reports, which depend on incidence within half a day.
        if not (case.delay and row["start"] == day(0)):
            yield f"fit of {row['start']}", row.rename(lambda key: key.removeprefix("model_")), truth
    curves = {
        "R_effective": lambda t: epidemic.per_generation(t, epidemic.state(t)),
        "R_effective_host": epidemic.effective,
        **{name: lambda t, name=name: epidemic.value(name, t) for name in ("beta", "sigma", "gamma", "rho")},
    }
    if epidemic.patches == 1:
        for place, name in enumerate("SEIR"):
            curves[name] = lambda t, place=place: epidemic.split(epidemic.state(t))[place].sum()
    course = pd.read_csv(result.folder / "course.csv")
    for name, rows in course[course["name"].isin(list(curves))].groupby("name"):
        for _, row in rows.iloc[:-1:12].iterrows():
            yield f"{name} at t = {row['t']:g}", row, curves[name](row["t"] + 1e-7 * (row["t"] > 0))


def compare_headlines(case, summary):
    epidemic, rise = case.epidemic, summary["rise"]
    first, last = rise["t"]

    def mean_over_rise(curve):
        return integrate.quad(curve, first, last, points=epidemic.jumps, epsrel=1e-4)[0] / (last - first)

    middles = case.edges[1:] - 3.5
    logs = np.log([epidemic.infection(t, epidemic.state(t)).sum() for t in middles])
    growth = np.diff(np.interp([first, last], middles, logs))[0] / (last - first)
    now = epidemic.effective(epidemic.end - 1e-6)
    yield "Rt of the rise", rise["R_effective_host"], mean_over_rise(epidemic.effective)
    yield "R0 of the rise", rise["R0_host"], mean_over_rise(epidemic.with_hosts_susceptible)
    yield "generation interval", rise["generation_interval"], mean_over_rise(epidemic.generation_interval)
    yield "doubling time", rise["doubling_time"], np.log(2) / growth
    yield "latest Rt", rise["R_effective_host_latest"], now
    yield "Rt now", summary.get("present", {}).get("R_effective_host"), now


def describe_misses(comparisons):
    """Yield a line for each median that is off by over 1% and a whole 95% interval, or that is vague."""
    for name, estimate, truth in comparisons:
        if estimate is None or estimate["q50"] is None:
            yield f"{name} is missing"
            continue
        median, width = estimate["q50"], estimate["q97.5"] - estimate["q2.5"]
        if not abs(median - truth) <= TOLERANCE * abs(truth) + width + 1e-3 or width > 0.2 * truth + 1e-3:
            yield f"{name} is {median:.5g} (an interval {width:.2g} wide), and should be {truth:.5g}"


def describe_wrong_dates(case, summary):
    """Yield a line for each wrong statement on when infections rose and turned."""
    epidemic, rise = case.epidemic, summary["rise"]
    times = np.arange(0, epidemic.end, 0.25)
    incidence = np.array([epidemic.infection(t, epidemic.state(t)).sum() for t in times])
    first, last = rise["t"]
    # The rise is found in one value a week, so each of its ends is known to within a week.
    for t, share in ((first, 0.1), (last, 0.9)):
        near = incidence[abs(times - t) <= 7] / incidence.max()
        if not near.min() - 0.1 <= share <= near.max() + 0.05:
            yield f"at t = {t:.1f} infections are at {near.mean():.0%} of their peak, not {share:.0%}"
    is_above = np.array([epidemic.effective(t) > 1 for t in times])
    falls, below_one = times[1:][is_above[:-1] & ~is_above[1:]], rise["below_one"]
    if abs(epidemic.effective(times[-1]) - 1) < 0.03:
        return
    if below_one["probability"] != float(not is_above[-1]):
        yield f"the chance that Rt fell below 1 is {below_one['probability']}, and it fell at t = {falls}"
    elif (
        not is_above[-1]
        and abs((np.datetime64(below_one["q50"]) - SUNDAY).astype(int) + 0.5 - falls).min() > 1
    ):
        yield f"Rt is said to fall below 1 on {below_one['q50']}, and did on {list(map(day, falls))}"
    present = summary.get("present", {})
    if (present.get("date"), present.get("probability_growing")) != (day(epidemic.end - 1), is_above[-1]):
        yield f"the present is {present}"


@pytest.mark.parametrize("seed", SEEDS)
def test_every_number_of_a_run_with_many_features_is_the_true_one(tmp_path, undrawn, seed):
    rng = np.random.default_rng(seed)
    case = draw_case(rng)
    derive = {name: entry for name, (entry, _) in derived_truths(case).items()}
    result = calibrate.run(write_case(case, tmp_path, derive, rng), tmp_path / "run")
    summary = result.summary
    misses = [
        *describe_misses(compare_posterior(case, summary)),
        *describe_misses(compare_headlines(case, summary)),
        *describe_wrong_dates(case, summary),
        *describe_misses(compare_curves(case, result)),
    ]
    assert not misses, "\n".join([*misses[:20], str(case)])
    assert result.converged
