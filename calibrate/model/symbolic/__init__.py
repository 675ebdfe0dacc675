"""This package parses the expression language of models and configs, and evaluates its expressions."""
