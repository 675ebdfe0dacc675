"""A model's kernels: integrators that take one draw in each lane of the processor's vectors."""
