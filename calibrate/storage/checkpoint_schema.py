"""How a sampler's state is laid out in a checkpoint. Classes and fields can be renamed; SCHEMA cannot.

A record is `{"class": name, "fields": {...}}`. A field that an older format lacks takes its default.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from calibrate.inference.feedback import Feedback
from calibrate.inference.samplers.ensembles import ChainSegment, Ensemble
from calibrate.inference.samplers.hamiltonian.chains import Chains
from calibrate.inference.samplers.hamiltonian.metric import Metric
from calibrate.inference.samplers.hamiltonian.move import Leapfrog
from calibrate.inference.samplers.hamiltonian.target import Chart
from calibrate.inference.samplers.mixture import Mixture
from calibrate.inference.samplers.smc import SMCState
from calibrate.inference.samplers.state import SamplerState
from calibrate.inference.samplers.stats import EvaluationStats
from calibrate.inference.samplers.transport import Shear

# Format 1 has no counts of proposals, which then start from zero. Format 2 has no HMC.
FORMAT = 3


class StoredClass(NamedTuple):
    """`fields` are the stored names. `renamed` has the attribute for each that is called otherwise here."""

    kind: type
    fields: tuple[str, ...]
    renamed: Mapping[str, str] = {}

    def attribute(self, field: str) -> str:
        return self.renamed.get(field, field)


SCHEMA = {
    "State": StoredClass(
        SamplerState,
        ("passages", "ensembles", "last", "current", "evaluations", "seconds", "method"),
        {"passages": "smc_states"},
    ),
    "Passage": StoredClass(
        SMCState,
        ("points", "log_likelihood", "scouts", "rng", "at_prior", "tally", "heat", "log_evidence"),
        {"tally": "stats", "heat": "inverse_temperature"},
    ),
    "Ensemble": StoredClass(
        Ensemble, ("points", "rng", "mixture", "first_step", "shear"), {"first_step": "tuning"}
    ),
    "Stretch": StoredClass(
        ChainSegment, ("snapshots", "thin", "tally"), {"snapshots": "samples", "tally": "stats"}
    ),
    "Tally": StoredClass(
        EvaluationStats, ("evaluations", "failures", "proposed", "accepted", "gradients", "divergences")
    ),
    "Mixture": StoredClass(Mixture, ("weights", "means", "covariances")),
    "Shear": StoredClass(Shear, ("centre", "whitening", "forms", "thin")),
    "Chains": StoredClass(Chains, ("points", "rng", "chart", "leapfrog", "windows")),
    "Chart": StoredClass(Chart, ("metric", "feedback", "tuning", "guide_tuning")),
    "Metric": StoredClass(Metric, ("mean", "root", "origin", "sizing", "log_scales")),
    "Feedback": StoredClass(Feedback, ("gains", "others", "slopes", "intercepts", "offsets")),
    "Leapfrog": StoredClass(Leapfrog, ("step_size", "length")),
}


def encode(value: Any, arrays: dict[str, Any]) -> Any:
    """As JSON can hold it. Each array is put in `arrays`, and stands as its name."""
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, np.random.Generator):
        return {"generator": value.bit_generator.state}
    if isinstance(value, Counter):
        return {"counts": dict(value)}
    if isinstance(value, tuple):
        return [encode(item, arrays) for item in value]
    for name, record in SCHEMA.items():
        if isinstance(value, record.kind):
            fields = {
                field: encode(getattr(value, record.attribute(field)), arrays) for field in record.fields
            }
            return {"class": name, "fields": fields}
    return value


def decode(value: Any, arrays: Mapping[str, Any]) -> Any:
    match value:
        case {"array": name}:
            return arrays[name]
        case {"generator": state}:
            generator = np.random.Generator(np.random.PCG64())
            generator.bit_generator.state = state
            return generator
        case {"counts": counts}:
            return Counter(counts)
        case {"class": name, "fields": fields}:
            record = SCHEMA[name]
            return record.kind(
                **{record.attribute(field): decode(item, arrays) for field, item in fields.items()}
            )
        case list():
            return tuple(decode(item, arrays) for item in value)
    return value
