"""What R0 needs and SBML has no place for, which `calibrate export` keeps in an annotation."""

from collections.abc import Sequence
from typing import Any

from calibrate.core.errors import InputError
from calibrate.exchange.sbml import Tables

NAMESPACE = "urn:epicalibrate:model:1"


def annotated(model: Any) -> dict[str, str]:
    """The attributes of that annotation, if the model has it."""
    annotation = model.getAnnotation()
    for child in map(annotation.getChild, range(annotation.getNumChildren())) if annotation else ():
        if child.getURI() == NAMESPACE:
            return {
                child.getAttrName(index): child.getAttrValue(index)
                for index in range(child.getAttributesLength())
            }
    return {}


def as_annotated(tables: Tables, annotation: dict[str, str]) -> Tables:
    """The names in it are checked with the rest of the model file."""
    lists = {key: annotation[key].split() for key in ("infected", "host") if key in annotation}
    infections = annotation.get("infections", "").split()
    if lost := [key for key in infections if key not in tables["flows"]]:
        raise InputError(
            'its annotation has the infection "{name}", which is no flow. Give {option:infected}.',
            "conflict",
            name=lost[0],
        )
    flows = {
        key: marked(flow, key in infections, lists.get("infected", []))
        for key, flow in tables["flows"].items()
    }
    disease_free = dict(pair.partition("=")[::2] for pair in annotation.get("diseaseFree", "").split())
    return tables | lists | {"flows": flows, "disease_free": disease_free}


def marked(flow: Tables, infects: bool, infected: Sequence[str]) -> Tables:
    enters = flow.get("to") in infected and flow.get("from") not in infected
    return flow | {"infects": infects} if infects or enters else flow
