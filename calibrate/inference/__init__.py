"""Fitting: priors, noise, the Problem, least squares, sampling and their diagnostics."""
