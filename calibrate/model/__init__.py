"""This package reads a model from text, and builds from it the ODE model that can be solved."""
