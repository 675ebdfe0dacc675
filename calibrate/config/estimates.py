"""The [estimate] table of a config: a prior for each parameter."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from calibrate.config.schema import ConfigSpec
from calibrate.core.errors import at
from calibrate.model.expressions import mentioned
from calibrate.probability.priors import Prior, parse_prior


def names_in_priors(file: ConfigSpec, path: Path) -> set[str]:
    used: set[str] = set()
    for name, text in file.estimate.items():
        with at(path, f"[estimate] {name}"):
            used |= mentioned(text) if "(" in text else set()
    return used


def read_priors(file: ConfigSpec, values: Mapping[str, float], path: Path) -> dict[str, Prior]:
    """A prior's arguments may use the fixed parameters, so that it can scale with the population."""
    fixed = {
        name: value for name, value in values.items() if name not in file.estimate and math.isfinite(value)
    }
    priors = {}
    for name, text in file.estimate.items():
        with at(path, f"[estimate] {name}"):
            priors[name] = parse_prior(text, fixed)
    return priors


def prior_medians(priors: Mapping[str, Prior]) -> dict[str, float]:
    return {name: float(prior.quantile(np.array(0.5))) for name, prior in priors.items()}
