"""The samplers draw from the posterior of a LogDensity, and know nothing of ODEs or files.

`driver` runs each of them: `mixture/` (SMC, then MCMC without gradients), `hamiltonian/`, `warm_start`, and
`pooled/` for many places. `sampler` chooses between the first two.
"""
