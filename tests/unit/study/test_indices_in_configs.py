"""A config with an index in every kind of expression means what it does with the strata's plain names."""

import numpy as np
import pytest

import calibrate

INDEXED = """
model = "age-seir"
start = "-lead[child]"
[set]
"lead[age]" = 2
"tau[age]" = [2, 3, 4]
"rho[age]" = "0.1 * N[age] / N[adult]"
[estimate]
q = "uniform(0, rho[adult])"
[[observe]]
file = "cases.csv"
total = "rho[child] * onset[child]"
noise = "negbin(k=tau[elder])"
delay = "tau[adult]"
[[change]]
parameter = "C[a in age, child]"
factor = "10 * rho[a]"
from = 10
delay = "tau[adult]"
[[change]]
move = { from = "S", to = "R", share = "rho[age]" }
at = 15
"""
PLAIN = """
model = "age-seir"
start = "-2"
change = [
    { parameter = "C_child_child", factor = "1/3", from = 13 },
    { parameter = "C_elder_child", factor = "1/3", from = 13 },
    { move = { from = "S_child", to = "R_child", share = "1/30" }, at = 15 },
    { move = { from = "S_adult", to = "R_adult", share = 0.1 }, at = 15 },
    { move = { from = "S_elder", to = "R_elder", share = "1/30" }, at = 15 },
]
estimate.q = "uniform(0, 0.1)"
observe = [{ file = "cases.csv", total = "onset_child / 30", noise = "negbin(k=4)", delay = 3 }]
"""


@pytest.mark.slow
def test_indices_mean_what_the_plain_names_do(tmp_path):
    rows = "".join(f"{7 * week},{7 * week + 7},{week}\n" for week in range(6))
    (tmp_path / "cases.csv").write_text(f"start,end,value\n{rows}")
    densities = []
    for text in (INDEXED, PLAIN):
        (tmp_path / "config.toml").write_text(text)
        problem, values = calibrate.load_problem(tmp_path / "config.toml"), {"q": np.array([0.04, 0.07])}
        densities.append([problem.log_prior(values), problem.log_likelihood(values)])
    np.testing.assert_allclose(densities[0][0], np.log(10))
    np.testing.assert_allclose(*densities, rtol=1e-4)
