"""The LogDensity protocol, the Problem that implements it, and the algorithms that work on them."""
