"""The sampler's state in a checkpoint of formats 1 to 3 is rewritten in today's layout.

Format 1 has no counts of proposals, which then start from zero, and formats 1 and 2 have no HMC.
"""

from collections.abc import Mapping, Sized
from typing import Any

_CLASSES = {"Passage": "SMCState", "Stretch": "ChainSegment", "Tally": "EvaluationStats"}
_FIELDS = {
    "passages": "particles",
    "tally": "stats",
    "heat": "inverse_temperature",
    "first_step": "tuning",
    "snapshots": "samples",
}
_SCOUTS_PER_STAGE = 8


def _rename(content: Any) -> Any:
    """Return stored content with today's names for its records and their fields."""
    match content:
        case {"class": name, "fields": fields}:
            renamed = {_FIELDS.get(field, field): _rename(item) for field, item in fields.items()}
            return {"class": _CLASSES.get(name, name), "fields": renamed}
        case list():
            return [_rename(item) for item in content]
    return content


def upgrade_state(content: Any, stored_format: int, arrays: Mapping[str, Sized]) -> Any:
    """Return the JSON content of a checkpoint's state as the present format has it.

    Before format 4, both methods had one class of state, HMC kept its draws from the prior as SMC states, and
    the stages of SMC were counted by the scouts that each had left.
    """
    if stored_format >= 4:
        return content
    fields = _rename(content)["fields"]
    is_hmc = fields.pop("method", "mixture") == "hmc"
    for particles in fields["particles"]:
        stored = particles["fields"]
        if is_hmc:
            particles["class"] = "Particles"
            particles["fields"] = {
                key: stored[key] for key in ("points", "log_likelihood", "rng", "at_prior")
            }
        else:
            stored["stages"] = len(arrays[stored["scouts"]["array"]]) // _SCOUTS_PER_STAGE
    return {"class": "HamiltonianState" if is_hmc else "MixtureState", "fields": fields}
