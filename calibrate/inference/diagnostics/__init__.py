"""The diagnostics judge convergence, modes, identifiability, prior sensitivity and predictions."""
