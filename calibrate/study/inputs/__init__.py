"""The series, covariates and other tables that a config names."""
