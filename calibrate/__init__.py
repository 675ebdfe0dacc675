"""This package fits epidemic ODE models to case series. `__init__.pyi` lists its whole public API.

Each name is imported when it is first used, so that the command starts without the numerical libraries.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
