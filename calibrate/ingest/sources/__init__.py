"""These modules download data, and keep it in the cache."""
