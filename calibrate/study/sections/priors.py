"""The [estimate] table of a config: a prior for each parameter."""

import graphlib
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from calibrate.core.errors import InputError, at
from calibrate.model.symbolic.expressions import mentioned
from calibrate.probability.hierarchy import parse_hierarchical
from calibrate.probability.priors import Prior, parse_prior
from calibrate.spec.config import ConfigSpec


def _arguments_by_prior(file: ConfigSpec, path: Path) -> dict[str, set[str]]:
    used = {}
    for name, text in file.estimate.items():
        with at(path, f"[estimate] {name}"):
            used[name] = mentioned(text) if "(" in text else set()
    return used


def names_in_priors(file: ConfigSpec, path: Path) -> set[str]:
    return set().union(*_arguments_by_prior(file, path).values())


def read_priors(file: ConfigSpec, values: Mapping[str, float], path: Path) -> dict[str, Prior]:
    """A prior's arguments may use estimated parameters, and fixed ones such as the population."""
    fixed = {
        name: value for name, value in values.items() if name not in file.estimate and math.isfinite(value)
    }
    parents = {
        name: sorted(used & set(file.estimate)) for name, used in _arguments_by_prior(file, path).items()
    }
    try:
        order = list(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            "the priors form a cycle: {names}. Give one of them numbers for arguments.",
            "conflict",
            path,
            f"[estimate] {cycle[0]}",
            names=" -> ".join(cycle),
        ) from None
    priors: dict[str, Prior] = {}
    for name in order:
        with at(path, f"[estimate] {name}"):
            text = file.estimate[name]
            priors[name] = (
                parse_hierarchical(text, fixed, priors) if parents[name] else parse_prior(text, fixed)
            )
    return {name: priors[name] for name in file.estimate}


def prior_medians(priors: Mapping[str, Prior]) -> dict[str, float]:
    return {name: float(prior.quantile(np.array(0.5))) for name, prior in priors.items()}
