"""Convergence, modes, identifiability, prior sensitivity and predictive checks."""
