"""The libraries of the optional extra `exchange`."""

import importlib
from typing import Any

from calibrate.core.errors import InputError


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            "SBML and PEtab need two more libraries. Install them with: python -m pip install python-libsbml "
            "petab",
            "missing",
        ) from None
