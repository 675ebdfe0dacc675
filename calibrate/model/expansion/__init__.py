"""The strata, stages and definitions of a model file are written out here as plain states and flows."""
