"""The series and covariates that a config names are read here, by `reading.read_inputs`."""
