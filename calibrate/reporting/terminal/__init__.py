"""These modules print results, warnings and progress on the terminal."""
