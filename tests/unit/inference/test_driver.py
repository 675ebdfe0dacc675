"""The driver is tried on a sampler that only counts, and the checkpoint's layout is held fixed."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

from calibrate.core.timing import OutOfTime
from calibrate.inference.log_density import HasCurvature, HasGuide, HasKnots
from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers.driver import Sampler, SamplerState, make_generators, run_sampler
from calibrate.storage.checkpoint_schema import FORMAT, RECORDS, list_fields


@dataclass(frozen=True, kw_only=True)
class Log(SamplerState):
    """Each piece of work adds a letter: i for initialise, a for adapt and s for step."""

    letters: str

    @property
    def is_in_round(self):
        return self.letters.endswith(("aa", "aas"))


class TwoRounds(Sampler):
    """A round takes two pieces of warm-up and two steps, and only the second round passes."""

    def initialise(self):
        return Log(letters="i")

    def adapt(self, state):
        return replace(state, letters=state.letters + "a")

    def step(self, state):
        return replace(state, letters=state.letters + "s")

    def judge(self, state):
        return state, state.letters if state.letters.count("s") == 4 else None


def test_every_state_is_saved_and_each_can_be_resumed_without_repeating_work():
    states = []
    assert run_sampler(TwoRounds(), None, math.inf, states.append) == "iaassaass"
    assert [len(state.letters) for state in states] == list(range(1, 10))
    assert {run_sampler(TwoRounds(), state, math.inf) for state in states} == {"iaassaass"}


def test_a_resumed_run_adds_to_the_seconds_of_its_state():
    states = []
    run_sampler(TwoRounds(), Log(letters="ia", seconds=100.0), math.inf, states.append)
    assert 100 <= states[-1].seconds < 110


def test_past_the_deadline_the_first_state_is_still_saved_and_a_finished_one_is_still_judged():
    states = []
    with pytest.raises(OutOfTime):
        run_sampler(TwoRounds(), None, 0.0, states.append)
    assert [state.letters for state in states] == ["i"]
    assert run_sampler(TwoRounds(), Log(letters="iaassaass"), 0.0) == "iaassaass"


def test_the_ensembles_generators_are_those_that_numpy_spawns():
    seed = np.random.SeedSequence(7, spawn_key=(3,))
    ours = [rng.random() for rng in make_generators(seed, 2, first=2)]
    assert ours == [rng.random() for rng in np.random.default_rng(seed).spawn(4)[2:]]


@pytest.mark.parametrize("protocol", [HasCurvature, HasGuide, HasKnots])
def test_a_problems_density_has_every_member_of_the_optional_protocols(protocol):
    """A member under another name would raise nothing, and only turn a fast path off."""
    assert all(hasattr(ProblemDensity, name) for name in vars(protocol) if not name.startswith("_"))


LAYOUT_OF_FORMAT_4 = """
Particles points log_likelihood rng at_prior
ChainSegment samples thin stats
EvaluationStats evaluations failures proposed accepted gradients divergences
MixtureState seconds particles ensembles last current evaluations
SMCState points log_likelihood rng at_prior scouts stats stages inverse_temperature log_evidence
Ensemble points rng mixture tuning shear
Mixture weights means covariances
Shear centre whitening forms thin
HamiltonianState seconds particles ensembles last current evaluations
Chains points rng chart leapfrog windows
Chart metric feedback tuning guide_tuning
Metric mean root origin sizing log_scales
Feedback gains others slopes intercepts offsets
Leapfrog step_size length
PooledState seconds rng proposals ensembles windows round latest searched restart
Proposals charts transport mean root
Transport rest_by_common rest_by_pooled precision pull pull_by_common mean root
PooledChains shared by_place leapfrogs rng point
SweepPoint shared local place_terms pooled_terms
PooledRound thin length visited lengthenings
Visited shared by_place stats divergences
PooledSamples shared places stats sweeps unweighed
Marginals draws diagnoses converged
Diagnosis ess_bulk ess_tail r_hat within_walker_ess
Restart before peaks
PlacePeak point curvature log_height slope precision is_visited
"""


def test_no_stored_class_or_field_changes_without_a_new_format():
    """If this fails, raise FORMAT and add a step to storage/migrations/checkpoints.py."""
    expected = {
        name: set(fields) for name, *fields in map(str.split, LAYOUT_OF_FORMAT_4.strip().splitlines())
    }
    assert (FORMAT, {name: set(list_fields(name)) for name in RECORDS}) == (4, expected)
