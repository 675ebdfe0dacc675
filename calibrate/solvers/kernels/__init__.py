"""These modules write a model's compiled integrators, which take one draw in each lane of a vector."""
