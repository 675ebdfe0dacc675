"""Converters from SBML and PEtab to a model file and a config. No lower layer knows those formats."""
