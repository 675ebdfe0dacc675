"""Sequential Monte Carlo, then MCMC with emcee. They know a LogDensity, and nothing of ODEs or files."""
