"""The integrators are here: generated kernels, the loops that drive them, and the choice of step."""
