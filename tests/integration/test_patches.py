import shutil

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import calibrate
from calibrate.solvers.kernels.rhs import write_rhs_block
from calibrate.solvers.system import System
from calibrate.study.loading import read_config
from tests.support.cases import SMALL, write_config, write_days
from tests.support.commands import assert_one_clear_error

ALL_MOVE = {"S": "m", "I": "m", "R": "m"}


def patched(folder, patches, **content):
    content = {"model": "sir", "set": {"m": 0.1}, "patches": {"move": ALL_MOVE, **patches}} | content
    return write_config(folder / "patches.toml", content)


@pytest.mark.parametrize("method", ["auto", "abm4", "rk45", "lsoda"])
def test_migration_alone_follows_the_matrix_exponential_with_unequal_links_and_rates(tmp_path, method):
    matrix = [[0, 0.2, 0.8], [1, 0, 0], [0, 0.5, 0]]
    by_patch = {"N": [100, 0.5, 30], "I0": [0, 0, 0], "m": [0.1, 0.3, 0.05]}
    paths = calibrate.load_model(patched(tmp_path, {"matrix": matrix, "set": by_patch}, set={})).simulate(
        [7.0], method=method
    )
    coupling = np.array(matrix) - np.diag(np.sum(matrix, axis=1))
    wanted = expm(7 * coupling.T * by_patch["m"]) @ by_patch["N"]
    assert [paths[f"S_{patch}"].item() for patch in (1, 2, 3)] == pytest.approx(wanted, rel=1e-5)


def test_a_shape_a_matrix_and_an_edge_list_give_the_same_network(tmp_path):
    (tmp_path / "links.csv").write_text(
        "\ufeffFrom;To;Weight\r\na;b;1\r\nb;a;0,5\r\nb;c;0,5\r\nc;b;1\r\n", encoding="utf-8"
    )
    ways = [
        {"shape": "line", "count": 3},
        {"matrix": [[-1, 1, 0], ["1/2", -1, "1/2"], [0, 1, -1]]},
        {"edges": "links.csv"},
    ]
    for way in ways:
        coupling = read_config(patched(tmp_path, way)).model.network.coupling.toarray()
        assert coupling.tolist() == [[-1, 1, 0], [0.5, -1, 0.5], [0, 1, -1]]


def test_the_kernel_does_not_grow_with_the_number_of_patches(tmp_path):
    lengths = {
        len(
            write_rhs_block(
                System(read_config(patched(tmp_path, {"shape": "ring", "count": count})).model)
            ).code.lines
        )
        for count in (2, 300)
    }
    assert len(lengths) == 1


def test_a_batch_over_many_patches_equals_its_draws_alone(tmp_path):
    model = calibrate.load_model(
        patched(tmp_path, {"shape": "ring", "count": 70}, set={"m": 0.1, "I0": 0, "I0_1": 5})
    )
    betas = np.linspace(0.3, 0.9, 8)
    together = model.simulate([30.0], {"beta_2": betas}, step=0.5)["I_3"].values[:, 0]
    assert together == pytest.approx(
        [model.simulate([30.0], {"beta_2": beta}, step=0.5)["I_3"].item() for beta in betas]
    )
    assert np.all(np.diff(together) != 0)


def test_migration_leaves_the_r0_of_equal_patches_unchanged():
    numbers = calibrate.load_model("patches-7-wheel").reproduction_numbers({"m": [0, 0.01, 10]})
    alone = calibrate.load_model("seir-newton-reiter").reproduction_numbers({"K": 3001, "Sh0": 1500})
    assert numbers["R0_host"].values == pytest.approx(alone["R0_host"].item())


def test_r0_of_unequal_patches_goes_from_the_largest_to_the_mean_as_migration_grows(tmp_path):
    model = calibrate.load_model(patched(tmp_path, {"shape": "line", "count": 2, "set": {"beta": [1, 0.2]}}))
    assert model.reproduction_numbers({"m": [0, 1e6]})["R0"].values == pytest.approx([4, 2.4])


def test_the_spectrum_of_equal_patches_splits_by_the_eigenvalues_of_the_network(tmp_path):
    simulated = calibrate.load_model(patched(tmp_path, {"shape": "complete", "count": 3})).analyze()
    wanted = sorted(
        (migration + 0.1 * shift for migration in (0.25, 0, 0) for shift in (0, -1.5, -1.5)), reverse=True
    )
    assert [value["real"] for value in simulated["equilibria"][0]["eigenvalues"]] == pytest.approx(
        wanted, abs=1e-7
    )


def test_calibration_recovers_the_migration_rate_of_two_patches(tmp_path):
    def slopes(t, y):
        s, i = y[:2], y[2:4]
        new = 0.6 * s * i / 20_000
        return [*(-new + 0.004 * (s[::-1] - s)), *(new - 0.25 * i + 0.004 * (i[::-1] - i)), *new]

    truth = solve_ivp(
        slopes, (0, 70), [19_990, 20_000, 10, 0, 0, 0], t_eval=np.arange(71), rtol=1e-10, atol=1e-10
    )
    for name, counts in zip("ab", np.random.default_rng(0).poisson(np.diff(truth.y[4:])), strict=True):
        write_days(tmp_path / f"{name}.csv", counts)
    (tmp_path / "links.csv").write_text("from,to\na,b\nb,a\n")
    config = patched(
        tmp_path,
        {"edges": "links.csv", "set": {"I0": {"a": 10, "b": 0}}},
        set={"N": 20_000},
        estimate={"m": "loguniform(1e-5, 1)", "beta": "uniform(0.2, 2)"},
        observe=[
            {"file": f"{name}.csv", "patch": name, "total": "infection", "noise": "poisson"} for name in "ab"
        ],
        sampler=SMALL,
    )
    result = calibrate.run(config, tmp_path / "run")
    marginal = result.summary["posterior"]["m"]
    assert result.converged
    assert 0.003 < marginal["q2.5"] < 0.004 < marginal["q97.5"] < 0.005
    (tmp_path / "links.csv").unlink()
    assert calibrate.load_model(shutil.move(result.folder, tmp_path / "moved") / "config.toml").states[
        :2
    ] == ("S_a", "S_b")


@pytest.mark.parametrize(
    ("patches", "fixed", "part"),
    [
        ({"count": 2}, {}, "exactly one way"),
        ({"shape": "rnig", "count": 3}, {}, '"ring"'),
        ({"shape": "ring"}, {}, "two patches or more"),
        ({"shape": "ring", "names": ["a b", "a_b"]}, {}, '"a_b" cannot name'),
        ({"matrix": [[-1, 2], [1, -1]]}, {}, "row 1 sums to 1"),
        ({"matrix": [[0, 1], [1]]}, {}, "row 2 has 1"),
        ({"shape": "ring", "count": 2, "move": {"Q": "m"}}, {}, '"Q" is not a state'),
        ({"shape": "ring", "count": 2, "set": {"N": [1]}}, {}, "1 value for 2"),
        ({"shape": "ring", "count": 2, "set": {"N": [1, 2]}}, {"N": 5}, '"N_1"'),
        ({"shape": "ring", "count": 2}, {"N_3": 5}, 'no parameter "N_3"'),
        ({"shape": "ring", "count": 2}, {"m": -1}, "negative"),
    ],
)
def test_a_fault_in_the_patches_is_named(command, tmp_path, patches, fixed, part):
    assert_one_clear_error(
        command("simulate", patched(tmp_path, patches, set={"m": 0.1, **fixed}), "--until", 1), part
    )
