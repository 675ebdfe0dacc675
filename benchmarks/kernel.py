"""Time per trajectory of the seasonal model on one core, against scipy's odeint at the same accuracy."""

import timeit

import numpy as np
from scipy.integrate import odeint, solve_ivp

from benchmarks import seasonal
from calibrate.modeling.model_file import read_model
from calibrate.solvers.integrator import Integrator, Solver

TIMES = np.arange(0.0, 365, 7)
BETAS = np.linspace(0.08, 0.12, 1024)


def main() -> None:
    model = read_model("seir-sei-seasonal")
    integrator = Integrator(model, [model.definitions["onset"]])
    exact = solve_ivp(
        lambda t, y: seasonal.slopes(y, t, BETAS[-1]), (0, 364), seasonal.START, "DOP853", TIMES, rtol=1e-12
    )
    weekly = np.diff(exact.y[-1])

    def ours() -> np.ndarray:
        return integrator.solve({"beta_vh": BETAS}, TIMES, Solver("rk4", 1.0), np.array([7])).values[
            1:, 0, -1
        ]

    def theirs(rtol: float) -> np.ndarray:
        return np.diff(odeint(seasonal.slopes, seasonal.START, TIMES, (float(BETAS[-1]),), rtol=rtol)[:, -1])

    def error(found: np.ndarray) -> float:
        return float(np.abs(found - weekly).max() / weekly.max())

    rtol = next(rtol for rtol in np.geomspace(1e-4, 1e-9, 21) if error(theirs(rtol)) <= 1e-6)
    times = []
    for name, solve, count in (("epicalibrate", ours, len(BETAS)), ("odeint", lambda: theirs(rtol), 1)):
        times.append(min(timeit.repeat(solve, number=5, repeat=15)) / 5 / count)
        print(f"{name:13} {times[-1] * 1e6:8.1f} µs per trajectory, error {error(solve()):.1e} of the peak")
    print(f"ratio {times[1] / times[0]:.0f}")


if __name__ == "__main__":
    main()
