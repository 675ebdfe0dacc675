"""This package imports SBML models and PEtab problems, and exports models as SBML.

An import goes from `sbml_file` through `quantities` and `sbml` to the tables of a model file, and from
`petab_tables` through `petab` to those of a config. Formulas travel as the `trees` in between.
"""
