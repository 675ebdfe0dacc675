"""Many places have one posterior, in which they share some parameters and draw others from a common prior."""
