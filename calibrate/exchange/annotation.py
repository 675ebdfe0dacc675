"""An exported file keeps in an annotation what R0 needs and SBML has no place for."""

from collections.abc import Sequence
from typing import Any

from calibrate.core.errors import InputError
from calibrate.exchange.files import Tables

NAMESPACE = "urn:epicalibrate:model:1"


def read_annotation(model: Any) -> dict[str, str]:
    """Return the attributes of our annotation on a libsbml model. They are empty if it has none."""
    annotation = model.getAnnotation()
    for child in map(annotation.getChild, range(annotation.getNumChildren())) if annotation else ():
        if child.getURI() == NAMESPACE:
            return {
                child.getAttrName(index): child.getAttrValue(index)
                for index in range(child.getAttributesLength())
            }
    return {}


def apply_annotation(tables: Tables, annotation: dict[str, str]) -> Tables:
    """Return a model's tables with the annotated infected states, infections and disease-free state.

    The names of the states are checked later, with the rest of the model file.
    """
    lists = {key: annotation[key].split() for key in ("infected", "host") if key in annotation}
    infections = annotation.get("infections", "").split()
    if lost := [key for key in infections if key not in tables["flows"]]:
        raise InputError(
            'its annotation has the infection "{name}", which is no flow. Give {option:infected}.',
            "conflict",
            name=lost[0],
        )
    flows = {
        key: mark_flow(flow, key in infections, lists.get("infected", []))
        for key, flow in tables["flows"].items()
    }
    disease_free = dict(pair.partition("=")[::2] for pair in annotation.get("diseaseFree", "").split())
    return tables | lists | {"flows": flows, "disease_free": disease_free}


def mark_flow(flow: Tables, infects: bool, infected: Sequence[str]) -> Tables:
    """Return a flow's table with `infects`, if it is an infection or would be taken for one by default."""
    enters = flow.get("to") in infected and flow.get("from") not in infected
    return flow | {"infects": infects} if infects or enters else flow
