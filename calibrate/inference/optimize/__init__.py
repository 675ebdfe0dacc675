"""Least squares, and local maxima of a log density."""
