"""This package defines and validates the keys of a config. Nothing here reads a file or computes a statistic."""
