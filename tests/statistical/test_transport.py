"""The shear that straightens curved ridges, alone and in the sampler."""

import numpy as np
import pytest
from scipy import stats

from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers.mixture.shear import fit_shear
from calibrate.inference.samplers.sampler import sample
from calibrate.storage.checkpoint import Checkpoint
from calibrate.study.study import read_study
from tests.support.cases import line_config


def test_a_shear_straightens_a_banana_has_an_inverse_and_keeps_volumes():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(8000, 12))
    points[:, 0] = points[:, 1:].sum(axis=1) + 0.3 * points[:, 1] * points[:, 2] + 0.02 * points[:, 0]
    shear = fit_shear(points)
    straight = shear.straighten(points)
    before, after = (np.linalg.eigvalsh(np.cov(cloud.T))[0] for cloud in (points, straight))
    assert after < before / 10
    assert shear.unstraighten(straight) == pytest.approx(points, abs=1e-10)
    assert [np.linalg.det(shear.jacobian(point)) for point in points[:5]] == pytest.approx([1] * 5)
    assert fit_shear(points[:, :5]) is None and fit_shear(points[:6]) is None


def test_a_curved_ridge_in_twelve_dimensions_is_sampled_right_and_resumes(tmp_path):
    """The data see a + Σx + 0.2·Σx² as 0 ± 0.1. Under a flat prior for a, each x keeps its own prior."""
    names = [f"x{number}" for number in range(11)]
    level = f"x + {' + '.join(f'{name} + 0.2 * {name}^2' for name in names)}"
    priors = {"a": "uniform(-100, 100)", **dict.fromkeys(names, "normal(0, 1)")}
    sampler = {"cores": 1, "particles": 256, "walkers": 128, "ensembles": 2, "ess": 800}
    study = read_study(line_config(tmp_path, [0, 0, 0, 0], priors, level, "normal(sd=0.2)", sampler=sampler))
    states = []
    posterior = sample(
        ProblemDensity(study.problem), study.settings, np.random.SeedSequence(0), save=states.append
    )
    assert posterior.converged and states[-1].ensembles[0].shear
    others = np.array([posterior.draws[name].ravel() for name in names])
    assert stats.kstest(others.ravel(), "norm").statistic < 0.02
    across = posterior.draws["a"].ravel() + np.sum(others + 0.2 * others**2, axis=0)
    assert stats.kstest(across, stats.norm(0, 0.1).cdf).statistic < 0.05
    assert posterior.draws["a"].mean() == pytest.approx(-2.2, abs=0.35)

    checkpoint = Checkpoint(tmp_path, study)
    checkpoint.save(next(state for state in states if state.ensembles and state.ensembles[0].shear))
    resumed = sample(
        ProblemDensity(study.problem), study.settings, np.random.SeedSequence(0), state=checkpoint.load()
    )
    assert np.array_equal(resumed.draws["a"], posterior.draws["a"])
