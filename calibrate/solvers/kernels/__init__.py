"""A model's compiled integrators. Each takes one draw in each lane of the processor's vectors."""
