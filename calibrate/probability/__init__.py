"""Priors, their transforms, and observation models."""
