import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import special

from calibrate.codegen import maths
from calibrate.codegen.builder import REALS, WHOLE, Builder
from calibrate.codegen.compiler import Kernel, vector_width

RNG = np.random.default_rng(0)
WIDE = np.exp(RNG.uniform(-700, 700, 5001))
SIGNED = np.concatenate([RNG.uniform(-40, 40, 5000), np.geomspace(1e-30, 1, 101)])
EDGES = np.array(
    [0.0, -0.0, 1.0, -1.0, 5e-324, 1e-310, 709.7, 710.0, -744.0, -800.0, np.inf, -np.inf, np.nan]
)


def applied(function, *arrays):
    code = Builder(REALS, WHOLE, *[REALS] * len(arrays))
    out, count, *given = code.arguments
    for index, width in code.across(count, vector_width()):
        out.put(index, function(*(array.get(index, width) for array in given)))
    result = np.empty(len(arrays[0]))
    Kernel(code)(result, len(result), *arrays)
    return result


@pytest.mark.parametrize(
    ("function", "reference", "points"),
    [
        (maths.exp, np.exp, np.concatenate([17 * SIGNED, EDGES])),
        (maths.log, np.log, np.concatenate([WIDE, 1 + SIGNED / 100, EDGES])),
        (maths.log1p, np.log1p, np.concatenate([SIGNED, [-1.0]])),
        (maths.tanh, np.tanh, np.concatenate([SIGNED, EDGES])),
        (maths.expit, special.expit, SIGNED),
        (maths.log_expit, special.log_expit, 17 * SIGNED),
        (maths.FUNCTIONS["sinh"], np.sinh, SIGNED),
        (maths.FUNCTIONS["cosh"], np.cosh, SIGNED),
        (maths.FUNCTIONS["sin"], np.sin, np.concatenate([1000 * SIGNED, EDGES])),
        (maths.FUNCTIONS["cos"], np.cos, np.concatenate([1000 * SIGNED, EDGES])),
    ],
)
def test_a_compiled_function_is_numpys_to_rounding(function, reference, points):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(applied(function, points), reference(points), rtol=2e-15, atol=1e-322)


def test_log_gamma_is_scipys():
    points = np.concatenate([np.geomspace(1e-200, 1e17, 3000), np.linspace(0.01, 20, 2000)])
    np.testing.assert_allclose(
        applied(maths.log_gamma, points), special.gammaln(points), rtol=1e-14, atol=2e-14
    )


def test_powers_of_zero_and_of_negative_numbers_are_as_in_c():
    base, exponent = (
        grid.ravel() for grid in np.meshgrid([0.0, 1.0, 0.3, 70.0, -2.0, -1.0], [0.0, 1, 2, 3, -1, 0.5, -7.3])
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(applied(maths.power, base, exponent), base**exponent, rtol=1e-14)


def test_an_array_of_the_wrong_kind_is_refused_and_not_misread():
    for wrong in (np.arange(4), np.ones(8)[::2]):
        with pytest.raises((TypeError, ValueError)):
            applied(abs, wrong)


SCRIPT = """
import sys
import calibrate
from calibrate.codegen import compiler
real, compiled = compiler._optimise_module, []
compiler._optimise_module = lambda *arguments: compiled.append(1) or real(*arguments)
last = calibrate.load_model("sir").simulate([0, 1], method="euler", step=1)["I"].values[0, 1]
print(round(last, 4), "compiled" if compiled else "cached", "numba" in sys.modules)
"""


def simulated(cache):
    environment = {**os.environ, "CALIBRATE_CACHE": str(cache)}
    ended = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    return ended.stdout.strip()


def test_a_second_run_compiles_nothing_and_a_damaged_kernel_is_compiled_again(tmp_path):
    assert [simulated(tmp_path) for _ in range(2)] == ["1.2495 compiled False", "1.2495 cached False"]
    for path in tmp_path.rglob("*.bin"):
        path.write_bytes(path.read_bytes()[:-9] + b"damaged!!")
    assert simulated(tmp_path) == "1.2495 compiled False"


def test_kernels_work_without_a_cache(tmp_path):
    (tmp_path / "file").touch()
    assert simulated(tmp_path / "file" / "cache") == "1.2495 compiled False"
