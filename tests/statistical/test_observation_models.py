"""A small simulation-based calibration. benchmarks/observation_models.py has every kind, at full size."""

import pytest

from benchmarks import observation_models
from benchmarks.calibration import uniformity


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["betabinomial", "censored-values", "ar1"])
def test_ranks_are_uniform(kind, tmp_path):
    problem = observation_models.problem_of(observation_models.KINDS[kind], tmp_path)
    fits = observation_models.fit_replicates(problem, 24)
    for name in problem.interpretable_names:
        uniform, coverage = uniformity(fits, name)
        assert uniform > 0.002 and coverage >= 0.79, name
