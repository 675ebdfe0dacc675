"""This module finds how many people a model has, and whether each can be a case more than once."""

from collections.abc import Iterable

import numpy as np

from calibrate.analysis.epidemic import sum_host_population
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.formula import Formula


def count_people(model: OdeModel, estimated: Iterable[str], patch: int | None = None) -> float:
    """Return the number of hosts in one patch, or in all.

    It is NaN where it depends on an `estimated` parameter, or where a model in fractions has no parameter N.
    """
    known = model.broadcast_parameters(
        {"N": model.defaults.get("N", np.nan), **dict.fromkeys(estimated, np.nan)}
    )
    hosts = Formula([sum_host_population(model)])(known, (len(model.network), 1))[0]
    is_in_fractions = hosts.max() < 2
    people = hosts * known["N"] if is_in_fractions else hosts
    return float(people.sum() if patch is None else people[patch].sum())


def gives_lasting_immunity(model: OdeModel) -> bool:
    """Return whether hosts are infected by flows, and no flows lead from an infection to another."""
    infections = [flow for flow in model.flows.values() if flow.infects and flow.target in model.host]
    reached = {flow.target for flow in infections}
    flows = [flow for flow in model.flows.values() if flow.origin and flow.target]
    while more := {flow.target for flow in flows if flow.origin in reached} - reached:
        reached |= more
    return bool(infections) and all(flow.origin and flow.origin not in reached for flow in infections)
