"""This module only keeps one import working until storage/same_likelihood.py has changed it."""

from calibrate.inference.samplers.particles import Particles as SMCState

__all__ = ["SMCState"]
