"""The keys of a config and their validation. Nothing here reads a file or computes a statistic."""
