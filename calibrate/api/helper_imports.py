"""A run's helper process imports this module as it starts, to load what it needs to sample and to draw."""

import importlib

for module in (
    "inference.problem",
    "inference.samplers.sampler",
    "reporting.figures.diagram",
    "reporting.figures.rendering",
    "reporting.figures.run_figures",
):
    importlib.import_module(f"calibrate.{module}")
