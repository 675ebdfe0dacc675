"""The adjoint through an estimated start and through events, against central differences."""

import pytest

from calibrate.solvers.kernels import adjoint_block
from tests.support.cases import sir_config
from tests.support.gradients import CURVE, NEAR_ONE, check
from tests.support.outbreaks import campaign

SEASON = {"parameter": "beta", "factor": "1 + 0.2 * step(sin(t / 1.7))"}
PATCHES = {"count": 2, "shape": "line", "move": {"I": 0.05}, "set": {"wait": [1.5, 4]}}
REPEATED = campaign("0.03 * c", "2024-01-01", every=2.3, delay="5 * d")


def changed(folder, changes, **more):
    estimate = {
        "beta": "lognormal(log(0.6), 0.1)",
        "I0": "lognormal(log(5), 0.1)",
        "c": NEAR_ONE,
        "d": NEAR_ONE,
    }
    fixed = {"set": {"N": 10_000, "gamma": 0.2}, "solver": {"rtol": 1e-11}}
    return sir_config(folder, change=changes, estimate=estimate, **fixed, **more)


def test_a_start_a_share_and_a_delay_each_get_their_jump_term(tmp_path):
    check(changed(tmp_path, [REPEATED], start="-4 * c * d"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "more"),
    [
        ([campaign("0.2 * c", "2024-01-07"), campaign("0.1 * d", "2024-01-20", every=7)], {}),
        ([campaign("0.2 * c", "2024-01-15", delay="wait * d")], {"patches": PATCHES, "start": "-3 * c"}),
        ([CURVE, SEASON], {"start": "2024-01-01 - 3 * c"}),
        ([CURVE], {"start": "9 * c - 9", "observe": {"noise": "normal(sd=20)"}}),
    ],
)
def test_other_starts_and_events(tmp_path, changes, more):
    check(changed(tmp_path, changes, **more))


@pytest.mark.slow
def test_events_at_the_ends_of_the_tapes_segments(tmp_path, monkeypatch):
    monkeypatch.setattr(adjoint_block, "_TAPE_BYTES", 0)
    check(changed(tmp_path, [REPEATED | {"every": 0.9}], start="-4 * c"), step=0.1)
