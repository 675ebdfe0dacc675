"""The [estimate] table of a config gives a prior for each estimated parameter."""

import graphlib
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from calibrate.core.errors import InputError, at
from calibrate.model.symbolic.expressions import read_names
from calibrate.probability.hierarchy import parse_hierarchical
from calibrate.probability.priors import Prior, parse_prior
from calibrate.spec.config import ConfigSpec


def _list_names_by_prior(spec: ConfigSpec, path: Path) -> dict[str, set[str]]:
    """Return the names that the arguments of each parameter's prior use."""
    used = {}
    for name, text in spec.estimate.items():
        with at(path, f"[estimate] {name}"):
            used[name] = read_names(text) if "(" in str(text) else set()
    return used


def list_names_in_priors(spec: ConfigSpec, path: Path) -> set[str]:
    """Return the names that the arguments of any prior use."""
    return set().union(*_list_names_by_prior(spec, path).values())


def read_priors(spec: ConfigSpec, values: Mapping[str, float], path: Path) -> dict[str, Prior]:
    """Return the priors of [estimate]. Their arguments may use estimated parameters and fixed `values`."""
    fixed = {
        name: value for name, value in values.items() if name not in spec.estimate and math.isfinite(value)
    }
    parents = {
        name: sorted(used & set(spec.estimate)) for name, used in _list_names_by_prior(spec, path).items()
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
            text = spec.estimate[name]
            priors[name] = (
                parse_hierarchical(text, fixed, priors) if parents[name] else parse_prior(text, fixed)
            )
    return {name: priors[name] for name in spec.estimate}


def compute_prior_medians(priors: Mapping[str, Prior]) -> dict[str, float]:
    """Return the median of each prior."""
    return {name: float(prior.quantile(np.array(0.5))) for name, prior in priors.items()}
