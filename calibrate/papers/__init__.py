"""This package reproduces five papers. `published.toml` has what they print, and all else is computed."""
