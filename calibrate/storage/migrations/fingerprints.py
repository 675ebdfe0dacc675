"""The checkpoints of version 0.1.0 name each part of their fingerprint in English, and not by an id."""

import re
from collections.abc import Mapping

# The id for each English key. The first pattern that matches the whole key counts.
_IDS = {
    r"the model's (.+)": r"model:\1",
    r"the (value|prior) of (.+)": r"\1:\2",
    r"the (data|noise) of series (\d+)": r"\1:\2",
    r"what series (\d+) observes": r"observed:\1",
    r"the delay and weekdays of series (\d+)": r"notification:\1",
    r"\[\[change\]\] (\d+)": r"change:\1",
    r"the move of \[\[change\]\] (\d+)": r"move:\1",
    r"the covariate (.+)": r"covariate:\1",
    r"the (patches|start|solver|seed)": r"\1",
    r"the order of \[estimate\]": "order",
    r"the time of introduction": "introduction",
    r"what the Python functions return": "functions",
    r"the sampling method": "sampler:method",
    r"the number of (.+)": r"sampler:\1",
}


def _upgrade_part(key: str, value: str) -> tuple[str, str]:
    """Return the id and the value that one part of a stored fingerprint has today."""
    if key.startswith("the prior of "):  # its bounds were in English too
        value = re.sub(r" from (\S+) to (\S+)$", r" [\1, \2]", value)
    for pattern, part in _IDS.items():
        if match := re.fullmatch(pattern, key):
            return match.expand(part), value
    return key, value


def upgrade_fingerprint(stored: Mapping[str, str]) -> dict[str, str]:
    """Return a checkpoint's fingerprint in today's form, whichever release wrote it."""
    return dict(_upgrade_part(key, value) for key, value in stored.items())
