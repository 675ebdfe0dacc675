"""The cost of a gradient of the log posterior, in evaluations of the likelihood, on one core."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import spread, study_of, timed, use_one_core
from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers.hamiltonian.target import make_coordinates
from calibrate.inference.samplers.sampler import sample

_TURNS = 15


def _seconds(function: Callable[..., object], *arguments: object) -> float:
    return min(timed(function, *arguments)[0] for _ in range(5))


def compare(name: str) -> None:
    """At posterior draws. The likelihood is timed by the gradient's own steps, and with its error checked."""
    study = study_of(name)
    density = ProblemDensity(study.problem)
    draws = sample(density, replace(study.settings, cores=1), np.random.SeedSequence(1)).draws
    coordinates = make_coordinates(density)
    for count in (16, 1024):
        values = {name: draws[name].ravel()[:count] for name in coordinates.priors}
        guide, checked = (
            density.make_guide(density.tune_guide(values)),
            density.apply_tuning(density.tune(values)),
        )
        calls = [
            (guide.gradient, coordinates, coordinates.points(values)),
            (guide.log_likelihood, values),
            (checked.log_likelihood, values),
        ]
        gradient, same_steps, with_check = np.array(
            [[_seconds(*call) for call in calls] for _ in range(_TURNS)]
        ).T
        print(
            f"{name}, {len(coordinates)} values, {count} draws: {spread(1e6 * gradient / count)} µs each; "
            f"{spread(gradient / same_steps)} likelihoods by the same steps, "
            f"{spread(gradient / with_check)} checked ones",
            flush=True,
        )


if __name__ == "__main__":
    use_one_core()
    with threadpool_limits(1):
        for name in ("weekly-curve", "five-seasons"):
            compare(name)
