"""Compiled loops that serve every model. They reach a model's kernel through its address.

Load them with `cache.load_loops`, which joins each to `calling.py` and gives it a writable cache.
"""
