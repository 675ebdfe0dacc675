"""A config becomes a Study in three stages, each a frozen value.

1. `loading` validates the keys as a `ConfigSpec` and sets up the model, which gives a `Config`.
2. `inputs` does all reading, downloading and nowcasting, which gives the config's `Inputs`.
3. `study` combines the model, the priors and the inputs into a `Study`.
"""
