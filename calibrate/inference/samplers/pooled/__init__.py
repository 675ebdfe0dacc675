"""One posterior for many places, which share some parameters and draw others from a common distribution."""
