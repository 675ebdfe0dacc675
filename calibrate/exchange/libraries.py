"""The libraries of the optional extra `exchange`."""

import importlib
from typing import Any

from calibrate.core.errors import InputError
from calibrate.core.messages import say


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            say(
                "SBML and PEtab need two more libraries. Install them with: python -m pip install "
                "python-libsbml petab"
            ),
            "missing",
        ) from None
