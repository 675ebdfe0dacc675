"""Many towns in one posterior: `python -m benchmarks.pooling.growth`."""
