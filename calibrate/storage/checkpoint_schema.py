"""A sampler's state is dumped as JSON and arrays, and restored from them to the last bit.

A record is stored as `{"class": name, "fields": {...}}`, under the code's own names. So renaming one of
RECORDS or of its fields makes a new format, and needs a step in `migrations/checkpoints.py`.
"""

import functools
import inspect
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.inference.diagnostics.convergence import Diagnosis
from calibrate.inference.feedback import Feedback
from calibrate.inference.gaussian_mixture import Mixture
from calibrate.inference.samplers.driver import SamplerState
from calibrate.inference.samplers.hamiltonian.chains import Chains
from calibrate.inference.samplers.hamiltonian.metric import Metric
from calibrate.inference.samplers.hamiltonian.move import Leapfrog
from calibrate.inference.samplers.hamiltonian.sampler import HamiltonianState
from calibrate.inference.samplers.hamiltonian.target import Chart
from calibrate.inference.samplers.mixture.ensembles import Ensemble
from calibrate.inference.samplers.mixture.sampler import MixtureState
from calibrate.inference.samplers.mixture.shear import Shear
from calibrate.inference.samplers.mixture.smc import SMCState
from calibrate.inference.samplers.particles import Particles
from calibrate.inference.samplers.pooled.place_peaks import PlacePeak
from calibrate.inference.samplers.pooled.state import PooledRound, PooledSamples, PooledState, Restart
from calibrate.inference.samplers.pooled.sweep import PooledChains, Proposals, SweepPoint
from calibrate.inference.samplers.pooled.tasks import Marginals, Visited
from calibrate.inference.samplers.pooled.transport import Transport
from calibrate.inference.samplers.posterior_samples import ChainSegment
from calibrate.inference.samplers.stats import EvaluationStats

FORMAT = 4
#: A checkpoint can build these classes and no others.
RECORDS: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(Particles, ChainSegment, EvaluationStats),
        *(MixtureState, SMCState, Ensemble, Mixture, Shear),
        *(HamiltonianState, Chains, Chart, Metric, Feedback, Leapfrog),
        *(PooledState, Proposals, Transport, PooledChains, SweepPoint, PooledRound, Visited),
        *(PooledSamples, Marginals, Diagnosis, Restart, PlacePeak),
    )
}


@functools.cache
def list_fields(record: str) -> tuple[str, ...]:
    """Return the stored fields of one of RECORDS, which are the arguments of its constructor."""
    return tuple(inspect.signature(RECORDS[record]).parameters)


def dump_state(state: SamplerState) -> tuple[Any, dict[str, Any]]:
    """Return a state as content that JSON can hold, and the arrays that this content refers to by name."""
    arrays: dict[str, NDArray[Any]] = {}

    def encode(value: Any) -> Any:
        if (record := type(value).__name__) in RECORDS:
            fields = {field: encode(getattr(value, field)) for field in list_fields(record)}
            return {"class": record, "fields": fields}
        match value:
            case np.ndarray():
                arrays[name := f"array{len(arrays)}"] = value
                return {"array": name}
            case np.random.Generator():
                return {"generator": value.bit_generator.state}
            case Counter():
                return {"counts": dict(value)}
            case dict():
                return {"items": [encode(item) for item in value.items()]}
            case tuple():
                return [encode(item) for item in value]
        return value

    return encode(state), arrays


def restore_state(content: Any, arrays: Mapping[str, NDArray[Any]]) -> Any:
    """Return the state, or the part of one, that `dump_state` gave this content and these arrays for."""
    match content:
        case {"class": record, "fields": fields}:
            return RECORDS[record](**{field: restore_state(item, arrays) for field, item in fields.items()})
        case {"array": name}:
            return arrays[name]
        case {"generator": state}:
            generator = np.random.Generator(np.random.PCG64())
            generator.bit_generator.state = state
            return generator
        case {"counts": counts}:
            return Counter(counts)
        case {"items": items}:
            return dict(restore_state(items, arrays))
        case list():
            return tuple(restore_state(item, arrays) for item in content)
    return content
