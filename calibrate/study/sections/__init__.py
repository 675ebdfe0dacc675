"""Each module interprets one table of a config, or a few related keys."""
