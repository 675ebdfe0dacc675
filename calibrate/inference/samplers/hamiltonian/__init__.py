"""Hamiltonian Monte Carlo samples the posteriors that have too many dimensions for a mixture to follow."""
