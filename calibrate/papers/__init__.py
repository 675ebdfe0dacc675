"""Reproducing the five papers. What they print is in `published.toml`; all else is computed."""
