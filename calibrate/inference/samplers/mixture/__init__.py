"""This sampler needs no gradient: it runs SMC, and then MCMC with a Gaussian mixture as the proposal."""
