"""Rates that jump or pulse, against closed forms."""

import math
import warnings

import numpy as np
import pytest
from scipy import special

import calibrate
from calibrate.model.parsing import parse_model, read_model
from calibrate.solvers.integrator import Integrator, Solver
from tests.support.cases import FAULTS, write_config
from tests.support.commands import assert_one_clear_error


def decay(rate, **parameters):
    lines = "\n".join(f"{name} = {value}" for name, value in parameters.items())
    return (
        f'[parameters]\n{lines}\n[states]\nX = 1\n[flows]\nloss = {{ from = "X", rate = "X * ({rate})" }}\n'
    )


@pytest.mark.parametrize("method", ["auto", "rk45", "lsoda", "rk4"])
def test_each_yearly_campaign_halves_the_susceptibles(method):
    model = calibrate.load_model(FAULTS / "yearly-model.toml")
    assert model.simulate([365, 730, 1095], method=method)["S"][0].values == pytest.approx(
        [5000, 2500, 1250], rel=1e-5
    )


def test_a_tuned_step_serves_mild_seasons_and_still_stops_at_the_pulses_of_a_sharp_one():
    """Over a year, exp(a·(cos − 1)) has the mean exp(−a)·I₀(a)."""
    model = parse_model(decay("sqrt(a) * exp(a * (cos(2 * pi * (t - 100.3) / 365) - 1)) / 200", a=1))
    integrator, times, solver = Integrator(model), np.array([365.0]), Solver(rtol=1e-6)
    sharpness = np.array([*np.linspace(0.5, 2, 31), 1e6])
    left = integrator.solve({"a": sharpness}, times, solver, first_step=7.0).values[0, 0]
    assert -np.log(left) == pytest.approx(365 * np.sqrt(sharpness) * special.i0e(sharpness) / 200, rel=1e-4)


def test_a_constant_that_a_sine_and_a_cosine_share_compiles():
    paths = calibrate.load_model(FAULTS / "constant-angle-model.toml").simulate([60])
    assert paths["X"].item() == pytest.approx(math.exp(-2), rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("step(0.0001 - (t - c)**2)", 0.02),
        ("max(0, 1 - 100 * abs(t - c))", 0.01),
        ("step(sin(2 * pi * t) - cos(pi / 1000))", 1.0),  # a thousandth of each of 1,000 days
        ("step(t - 2 * step(t - c - 1) * t - c)", 1.0),
        ("step(1 / (t - c) - 50)", 0.02),
        ("step(sqrt(t - c)) * step(0.1 - sqrt(abs(t - c)))", 0.01),
        ("max(a * sin(t)**2, sin(t)**2) / 1000", 0.5 - math.sin(2000) / 4000),
        ("exp(-((t - c) / 0.05)**2 / 2)", 0.05 * math.sqrt(2 * math.pi)),
        ("1e5 * exp(-10 - (t - c)**2 / 0.05)", 1e5 * math.exp(-10) * math.sqrt(0.05 * math.pi)),
        ("max(t - c, 0) * exp(-abs(t - c) / 0.2)", 0.04),
        ("t * exp(-100 * a * t) * 1e4", 1.0),
        ("exp(500 * cos(2 * pi * (t - c) / 1000)) / exp(500) / 10", 100 * special.i0e(500)),
        ("(tanh((t - c) / 0.001) - tanh((t - c - 0.1) / 0.001)) / 2", 0.1),
        ("1 / (1 + ((t - c) / 0.01)**8)", 0.02 * (math.pi / 8) / math.sin(math.pi / 8)),
        ("cos(pi * (t - c) / 1000)**2000000", 1000 / math.pi * special.beta(0.5, 1_000_000.5)),
    ],
)
def test_a_short_pulse_of_any_form_is_found_in_every_draw(rate, integral):
    integrator = Integrator(parse_model(decay(rate, c=1, a=1)))
    solution = integrator.solve({"c": np.array([47.3, 611.9, 333.3])}, np.array([1000.0]), Solver())
    assert -np.log(solution.values[0, 0]) == pytest.approx([integral] * 3, rel=1e-4)


def test_a_draws_switches_do_not_depend_on_its_batch():
    integrator, widths = Integrator(read_model(FAULTS / "yearly-model.toml")), np.linspace(0.5, 40, 70)
    together = integrator.solve({"w": widths}, np.array([1095.0]), Solver()).values
    assert together[0, 0] == pytest.approx(1250, rel=1e-6)
    assert np.array_equal(
        together[..., 41], integrator.solve({"w": widths[41]}, np.array([1095.0]), Solver()).values[..., 0]
    )


def test_each_patch_has_switches_of_its_own(tmp_path):
    patches = {"count": 2, "shape": "line", "move": {"S": 0}, "set": {"w": [0.5, 20]}}
    config = write_config(
        tmp_path / "c.toml", {"model": str(FAULTS / "yearly-model.toml"), "patches": patches}
    )
    paths = calibrate.load_model(config).simulate([1095])
    assert [paths["S_1"].item(), paths["S_2"].item()] == pytest.approx([1250, 1250], rel=1e-6)


def test_steps_of_whole_periods_do_not_hide_a_wave():
    integrator = Integrator(parse_model(decay("sin(2 * pi * t)**2 / 256")))
    assert integrator.solve({}, np.array([256.0]), Solver("rk4")).values.item() == pytest.approx(
        math.exp(-0.5), rel=1e-6
    )


def test_the_size_of_a_yearly_campaign_is_recovered(tmp_path):
    summary = calibrate.fit(FAULTS / "yearly.toml", tmp_path / "fit").summary
    assert summary["least_squares"]["parameters"]["h"] == pytest.approx(math.log(2), rel=1e-4)


def test_too_many_switches_are_refused(command, tmp_path):
    (tmp_path / "m.toml").write_text(decay("step(sin(1e6 * t))"))
    assert_one_clear_error(command("simulate", "m.toml", "--until", 1000), "switch more often")


def test_a_state_slides_along_its_threshold():
    """While I is held at 500, infections equal recoveries: 100 a day."""
    paths = calibrate.load_model(FAULTS / "switch-model.toml").simulate([20, 60, 100]).isel(draw=0)
    assert paths["I"].values[:2] == pytest.approx([500, 500], rel=5e-4)
    assert paths["S"].values[0] - paths["S"].values[1] == pytest.approx(4000, rel=5e-4)
    assert paths["I"].values[2] < 100


def test_a_pulse_that_starts_from_zero_at_a_switch_is_found():
    integrator = Integrator(parse_model(decay("max(t - 100.3, 0) * exp(-(t - 100.3) / 0.2)")))
    assert integrator.solve({}, np.array([730.0]), Solver()).values.item() == pytest.approx(math.exp(-0.04))


@pytest.mark.parametrize(("phase", "width"), [(0, 16), (100, 16), (182, 0.5)])
def test_the_periodic_r0_has_each_pulse(tmp_path, phase, width):
    """With one infected state it is the mean rate of transmission over the rate of recovery."""
    pulse = f"step(cos(2 * pi * (t - {phase}) / 365) - cos(pi * {width} / 365))"
    births = f'doses = {{ from = "S", rate = "0.1 * S * {pulse}" }}\n'
    births += 'births = { to = "S", rate = "(N - S) / 500" }'
    text = (FAULTS / "sir.toml").read_text(encoding="utf-8")
    (tmp_path / "pulsed.toml").write_text(text.replace('"beta * S', f'"{pulse} * beta * S'))
    assert calibrate.load_model(tmp_path / "pulsed.toml").analyze()["R0_periodic"] == pytest.approx(
        2.5 * width / 365, rel=1e-5
    )
    (tmp_path / "doses.toml").write_text(text + births)
    # The susceptible share relaxes towards `level` at `rate` during the campaign, and towards 1 after it.
    rate, level, rest = 0.102, 0.002 / 0.102, 365 - width
    during, after = math.exp(-rate * width), math.exp(-rest / 500)
    before = (1 - after + after * level * (1 - during)) / (1 - after * during)
    lowest = level + (before - level) * during
    area = level * width + (before - lowest) / rate + rest - (before - lowest) * 500
    assert calibrate.load_model(tmp_path / "doses.toml").analyze()["R0_periodic"] == pytest.approx(
        2.5 * area / 365, rel=1e-5
    )


@pytest.mark.parametrize("patches", [{}, {"patches": {"count": 2, "shape": "line", "move": {"S": 0}}}])
@pytest.mark.parametrize(
    ("start", "threshold", "rate"),
    [(0, 0, 10), (1000, 0, 10), pytest.param(0, 100, 100, marks=pytest.mark.slow), (0, 100, 1e6)],
)
def test_sliding_is_right_or_named_at_a_single_time(tmp_path, patches, start, threshold, rate):
    flows = 'in = { to = "S", rate = 1 }\n'
    flows += f'out = {{ from = "S", to = "V", rate = "{rate} * step(S - {threshold})" }}'
    (tmp_path / "m.toml").write_text(f"[states]\nS = {start}\nV = 0\n[flows]\n{flows}")
    model = calibrate.load_model(write_config(tmp_path / "c.toml", {"model": "m.toml", **patches}))
    try:
        with warnings.catch_warnings(action="error"):
            last = model.simulate([365]).to_dataarray().values[[0, -1], 0, 0]
    except calibrate.InputError as error:
        assert rate >= 100 and '"out" has a step() of "S"' in str(error)
    else:
        assert last == pytest.approx([threshold, start + 365 - threshold], abs=0.3 if start else 0.08)


@pytest.mark.parametrize(
    ("change", "expected", "error"),
    [
        ("0.1 - 0.3 * step(X)", 0.0, 1e-3),  # doses while anyone is left, and births
        ("step(2 - X) - step(X - 2)", 2.0, 1e-3),
        ("1 + step(X - 3)", 99.0, 1e-5),  # it only crosses, at t = 2
    ],
)
def test_other_switches_on_a_state_are_solved(change, expected, error):
    model = parse_model(f'[states]\nX = 1\n[equations]\nX = "{change}"\n')
    assert Integrator(model).solve({}, np.array([50.0]), Solver()).values.item() == pytest.approx(
        expected, abs=error
    )


def test_a_method_that_stalls_on_a_switch_names_it(command):
    ended = command("simulate", FAULTS / "switch-model.toml", "--until", 100, "--method", "lsoda")
    assert_one_clear_error(ended, '"infection" has a step() of "I"', "by t = 14")
