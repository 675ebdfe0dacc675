"""The expression language of models and configs, and the evaluation of its expressions."""
