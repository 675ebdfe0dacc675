"""Inference has the LogDensity protocol, the Problem that implements it, and the algorithms that use them."""
