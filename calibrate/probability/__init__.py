"""Priors, their transforms, observation models and reporting delays are defined here."""
