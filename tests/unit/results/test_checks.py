"""Each check gives its warning for made-up evidence, with no fit."""

from dataclasses import fields

import numpy as np
import pytest

from calibrate.core.messages import say
from calibrate.inference.diagnostics.predictive import Check
from calibrate.probability.priors import parse_prior
from calibrate.results.assessment import is_piled
from calibrate.results.present import is_fall_stated
from calibrate.results.summaries.present import Present
from calibrate.results.summaries.rise import BelowOne
from calibrate.results.warnings.collect import sort_warnings
from calibrate.results.warnings.pooled import carry_warnings
from calibrate.results.warnings.registry import make_warning
from calibrate.results.warnings.reliability import check_derived_values, check_series_fit


def warn(*ids, **options):
    return [make_warning(warning_id, say("text"), **options) for warning_id in ids]


@pytest.mark.parametrize(
    ("p_values", "expected"),
    [
        ({}, []),
        ({"p_runs": 0.001}, []),
        ({"p_runs": 0.001, "p_autocorrelation": 0.009}, ["poor-fit.long-runs"]),
        ({"p_autocorrelation": 0.0001}, ["poor-fit.long-runs"]),
        ({"p_dispersion": 0.001, "p_peak": 0.001}, ["poor-fit.overdispersed", "poor-fit.total-or-peak"]),
    ],
)
def test_a_series_fits_poorly_only_on_strong_evidence(p_values, expected):
    check = Check(**{field.name: 0.5 for field in fields(Check)} | p_values)
    assert [warning.id for warning in check_series_fit("cases", check)] == expected


def test_a_derived_value_is_named_with_the_share_of_its_undefined_draws():
    never, sometimes = check_derived_values(
        {"fine": np.ones(4), "never": np.full(4, np.nan), "sometimes": np.array([1, 2, 3, np.nan])}
    )
    assert (never.id, never.arguments) == ("undefined.always", {"name": "never"})
    assert (sometimes.id, sometimes.arguments["share"]) == ("undefined.sometimes", 25)


def test_fatal_warnings_come_first_and_no_cases_stands_alone():
    warnings = warn("late-start", "coarse-data", "time-limit")
    assert [each.id for each in sort_warnings(warnings)] == ["coarse-data", "late-start", "time-limit"]
    assert [each.id for each in sort_warnings(warnings + warn("no-cases"))] == ["no-cases"]


def test_pooling_takes_over_only_the_faults_that_it_cannot_mend():
    alone = {
        "north": warn("cumulative", "implausible-r0", "poor-fit.long-runs", is_strong=True),
        "south": warn("cumulative"),
    }
    totals, r0 = carry_warnings(alone)
    assert (totals.id, totals.fatal, r0.code, r0.fatal) == (
        "cumulative.fitted-alone",
        True,
        "implausible-r0",
        False,
    )
    assert totals.message.startswith("2 of the series have") and r0.message.startswith("1 of the series has")


@pytest.mark.parametrize(
    ("mode", "scale", "expected"), [(3, -0.01, True), (1, 0.01, True), (2, 0.01, False), (2.9, -0.01, False)]
)
def test_a_posterior_is_piled_only_if_it_is_densest_at_a_bound(mode, scale, expected):
    draws = mode + scale * np.random.default_rng(0).exponential(size=2000)
    assert is_piled(parse_prior("uniform(1, 3)"), draws) == expected


@pytest.mark.parametrize(
    ("fallen", "ongoing", "nowcast", "growing", "expected"),
    [
        (0.85, False, False, 0.0, False),
        (0.95, False, False, 0.5, True),
        (0.95, True, False, 0.5, False),
        (0.95, True, False, 0.08, True),
        (0.95, True, True, 0.08, False),
        (None, False, False, 0.0, False),
    ],
)
def test_a_fall_below_one_is_stated_only_if_it_is_sure_and_still_holds(
    fallen, ongoing, nowcast, growing, expected
):
    crossing = BelowOne.model_validate(BelowOne.make_unknown().to_json() | {"probability": fallen})
    present = Present.model_construct(ongoing=ongoing, nowcast=nowcast, probability_growing=growing)
    assert is_fall_stated(crossing, present) == expected
