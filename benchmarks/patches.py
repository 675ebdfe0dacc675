"""Time and memory for rings of 50 and 500 patches. Both should grow no faster than the patches."""

import timeit
import tracemalloc
from dataclasses import replace

import numpy as np

from calibrate.model.metapopulation import Network, build_shape_links
from calibrate.model.parsing import read_model
from calibrate.model.symbolic.expressions import parse
from calibrate.solvers.integrator import Integrator, Solver


def cost(count: int, draws: int) -> tuple[float, int]:
    """From the model's text to 400 days of every state, with the kernel already compiled."""

    def work() -> None:
        names = tuple(str(number + 1) for number in range(count))
        network = Network(
            names,
            tuple(build_shape_links("ring", count)),
            dict.fromkeys(("Sh", "Eh", "Rh"), parse("0.01", {})),
        )
        model = replace(read_model("seir-newton-reiter"), network=network).with_values({"Iv0": 0, "Iv0_1": 1})
        values = {"K": np.linspace(20_000, 30_000, draws)}
        assert not Integrator(model).solve(values, np.arange(401.0), Solver("rk4", 0.5)).failed.any()

    seconds = min(timeit.repeat(work, number=1, repeat=3))
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main() -> None:
    for draws in (1, 16):
        (small_time, small_memory), (large_time, large_memory) = cost(50, draws), cost(500, draws)
        print(
            f"{draws} draws, 500 patches against 50: time {large_time / small_time:.1f}× ({large_time:.2f} "
            f"s), memory {large_memory / small_memory:.1f}× ({large_memory / 1e6:.0f} MB)"
        )


if __name__ == "__main__":
    main()
